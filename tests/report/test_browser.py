"""The page in real Chromium. Every test also fails on a console message, a dialog or a request."""

import os
import shutil

import numpy as np
import polars as pl
import pytest

import sparsenet
from sparsenet.report import page as report
from tests.support.report_networks import CORNERS, HOSTILE, example, faulty, in_axes, on_earth, simulated

FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
# Notes where the map writes each text and draws each ellipse, since it was last cleared.
SPY = """
const pen = CanvasRenderingContext2D.prototype;
const watch = (name, note) => {
  const original = pen[name];
  pen[name] = function (...given) { if (this.canvas.id === "canvas") note(...given); original.apply(this, given); };
};
watch("scale", () => { window.drawn = { texts: {}, ellipses: [] }; });
watch("fillText", (text, x, y) => { drawn.texts[text] = [x, y]; });
watch("ellipse", (...given) => drawn.ellipses.push(given.slice(0, 5)));
"""
COUNT_PIXELS = """([red, green, blue]) => {
  const canvas = document.getElementById("canvas");
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
  const matches = (_, at) => !(at % 4) && data[at] === red && data[at + 1] === green && data[at + 2] === blue;
  return data.filter(matches).length;
}"""
ALARM, ORANGE = [0xA5, 0x0F, 0x15], [0xEE, 0x94, 0x00]


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        (pytest.fail if os.environ.get("SPARSENET_REQUIRE_BROWSER") else pytest.skip)("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*FLAGS.split(), "--disable-sync"])


@pytest.fixture
def show(browser, tmp_path):
    page, complaints, path = browser.new_page(viewport={"width": 1280, "height": 900}), [], tmp_path / "report.html"
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: complaints.append(str(what)))
    page.on("request", lambda request: request.url == path.as_uri() or complaints.append(request.url))
    page.add_init_script(SPY)

    def show(result):
        report.write_report(result, path)
        page.goto(path.as_uri())
        page.wait_for_selector("#waiting", state="detached")
        page.locator("#canvas").scroll_into_view_if_needed()
        return page

    yield show
    page.close()
    assert complaints == []


@pytest.fixture(scope="module")
def result():
    return faulty()


def drawn(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate("drawn")


def centres(page):
    return np.array(drawn(page)["ellipses"])[:, :2]


def column(page, table, title):
    heads = page.locator(f"#{table} th").all_text_contents()
    return page.locator(f"#{table} td:nth-child({heads.index(title) + 1})").all_text_contents()


def numbers(page, table, title):
    return np.array([float(text.replace("−", "-") or "nan") for text in column(page, table, title)])


def sort(page, table, title):
    page.locator(f"#{table} th").get_by_text(title, exact=True).click()


def test_hostile_names_are_text(show, result):
    page = show(result)
    page.locator("#stations a", has_text=HOSTILE).click()
    assert page.text_content("#station h3 span") == HOSTILE
    assert HOSTILE in column(page, "observations", "To")
    assert HOSTILE in page.text_content("#verdict")
    assert column(page, "groups", "Group") == [f"<b>{HOSTILE}"]
    assert page.locator("img").count() == 0


def test_tables_hold_the_results(show, result):
    page = show(result)
    assert column(page, "stations", "Station") == result.coordinates["id"].to_list()
    assert column(page, "observations", "Status") == result.residuals["status"].to_list()
    for table, title, expected, half_unit in [
        ("stations", "x (m)", result.coordinates["x"], 5e-5),
        ("stations", "a (mm)", 1000 * result.coordinates["ellipse_a"], 5e-3),
        ("observations", "Observed", result.residuals["observed"], 5e-6),
        ("observations", "Residual (mm)", 1000 * result.residuals["residual"], 5e-3),
        ("observations", "w", result.residuals["w"], 5e-3),
        ("rejections", "Error", 1000 * result.rejections["estimated_error"], 5e-3),
    ]:
        np.testing.assert_allclose(numbers(page, table, title), expected.to_numpy(), rtol=0, atol=half_unit * 1.001)


def test_angles_read_as_they_were_typed(show, data):
    page = show(example(data, "vicosa-triangulation"))
    assert column(page, "observations", "Observed")[:3] == ["40°12′12.35″", "37°59′42.50″", "9°27′10.58″"]
    assert numbers(page, "observations", "w")[11] == -21.84


def test_search_and_sort(show, result):
    page = show(result)
    page.fill("#stations input", "vicosa")
    assert column(page, "stations", "Station") == ["Viçosa 7"]
    page.fill("#stations input", '"a"')
    assert column(page, "stations", "Station") == ["A"]
    page.fill("#observations input", "007 rejected")
    assert column(page, "observations", "From") == ["B"]
    assert "1 row matching" in page.text_content("#observations .count")
    page.fill("#observations input", "")
    sizes = np.sort(np.abs(numbers(page, "observations", "w")))
    sort(page, "observations", "w")
    np.testing.assert_array_equal(np.abs(numbers(page, "observations", "w")), -np.sort(-sizes))
    sort(page, "observations", "w")
    np.testing.assert_array_equal(np.abs(numbers(page, "observations", "w")), sizes)
    sort(page, "observations", "Status")
    assert column(page, "observations", "Status") == sorted(result.residuals["status"])


def test_pan_zoom_and_selection(show, result):
    page = show(result)
    box, before = page.locator("#canvas").bounding_box(), centres(page)
    corner = np.array([box["x"], box["y"]])
    page.mouse.move(*(corner + 100))
    page.mouse.down()
    page.mouse.move(*(corner + np.array([130, 110])))
    page.mouse.up()
    np.testing.assert_allclose(centres(page) - before, [[30, 10]] * 4, atol=1)
    assert page.is_hidden("#station")

    target = centres(page)[2]
    page.mouse.click(*(corner + target + 3))
    assert page.text_content("#station h3 span") == "007"
    assert f"{result.coordinates['x'][4]:.4f}" in page.text_content("#station")
    assert sorted(column(page, "selected", "Status")) == ["rejected"] + ["used"] * 4

    page.mouse.move(*(corner + target))
    page.mouse.wheel(0, 250)
    page.wait_for_function(f"() => Math.abs(drawn.ellipses[0][0] - {before[0, 0] + 30}) > 5")
    np.testing.assert_allclose(centres(page) - target, (before - before[2]) / 2, atol=1)
    page.click("#fit")
    np.testing.assert_allclose(centres(page), before)
    page.press("#canvas", "Escape")
    assert page.is_hidden("#selected")
    page.fill("#find", "loose")
    assert "Undetermined" in page.text_content("#station")
    page.fill("#find", "no such mark")
    assert page.is_visible("#unfound")


def test_ellipses_agree_with_their_scale_bar(show, result):
    page = show(result)
    expected = result.coordinates.filter(pl.col("ellipse_a") > 0)
    factors = []
    for position in ("0", "3"):
        page.fill("#exaggeration", position)
        now = drawn(page)
        x, y, minor, major, turn = np.array(now["ellipses"]).T
        label = next(text for text in now["texts"] if "×" in text)
        factors.append(float(label.split("× ")[1].strip(")").replace(",", "")))
        scale = (x[0] - x[1]) / (CORNERS[HOSTILE][0] - CORNERS["Viçosa 7"][0])
        np.testing.assert_allclose(major, expected["ellipse_a"] * factors[-1] * scale, rtol=0.01)
        np.testing.assert_allclose(minor, expected["ellipse_b"] * factors[-1] * scale, rtol=0.01)
        np.testing.assert_allclose(np.degrees(turn), expected["ellipse_azimuth"], atol=0.051)
        np.testing.assert_allclose(y[0] - y, scale * (expected["y"] - expected["y"][0]), atol=0.1)
    assert factors[1] > factors[0]


def test_faults_stand_out(show, result, data):
    page = show(result)
    assert page.evaluate(COUNT_PIXELS, ALARM) > 100
    assert {"?", "Loose", "Nowhere"} <= drawn(page)["texts"].keys()
    assert "for want of a position: 1 station" in page.text_content("#map-note")
    page = show(example(data, "levelling-imbituba"))
    assert page.evaluate(COUNT_PIXELS, ALARM) == 0
    by_w = page.evaluate(COUNT_PIXELS, ORANGE)
    page.select_option("#colour", "redundancy")
    drawn(page)
    assert 0 < by_w < page.evaluate(COUNT_PIXELS, ORANGE)  # One section fails, and two are hardly checked.


@pytest.mark.parametrize("axes", ["ne", "sw"])
def test_north_is_up_in_any_axes(show, tmp_path, axes):
    result = in_axes(tmp_path, axes)
    page = show(result)
    texts = drawn(page)["texts"]
    right, down = np.subtract(texts["P"], texts["A"])
    assert right > 0 and down / right == pytest.approx(-4 / 3, abs=0.01)
    assert column(page, "observations", "Type") == ["vector x", "vector y", "vector z"] * 2
    np.testing.assert_allclose(
        numbers(page, "observations", "Residual (mm)"), 1000 * result.residuals["residual"], atol=0.01
    )
    assert ("y 1020" if axes == "ne" else "y −1020") in texts


def test_graticule_across_the_date_line(show):
    texts = drawn(show(on_earth([(-17, 179.5), (-17, -179.5), (-16.4, 179.9)])))["texts"]
    assert texts["179°30′E"][0] < texts["179°30′W"][0]
    assert texts["P0"][0] == pytest.approx(texts["179°30′E"][0], abs=10)
    assert texts["P0"][1] == pytest.approx(texts["17°S"][1], abs=10)


@pytest.mark.parametrize("placed", [0, 2, 10])
def test_levelling_loops_are_laid_out(show, placed):
    """A ring of twelve marks, and a separate pair. With most marks placed it is a map, and otherwise a graph."""
    turn = np.arange(12) * np.pi / 6
    stations = [{"id": f"M{at}", "x": None, "y": None, "z": None, "fix": None} for at in range(14)]
    for at in range(placed):
        stations[at] |= {"x": 500 * np.sin(turn[at]), "y": 500 * np.cos(turn[at])}
    for at in (0, 12):
        stations[at] |= {"z": 0.0, "fix": "z"}
    pairs = [(at, (at + 1) % 12) for at in range(12)] + [(12, 13)]
    rows = [{"type": "height_difference", "from": f"M{a}", "to": f"M{b}", "value": 1e-4, "sd": 1e-3} for a, b in pairs]
    page = show(sparsenet.adjust(sparsenet.Network.from_tables(stations, rows)))
    texts = drawn(page)["texts"]
    assert ("N" in texts) == (placed == 10) == (page.text_content("#map h2") == "Map")
    spots = np.array([texts[f"M{at}"] for at in range(14)])
    gaps = np.linalg.norm(spots[:, None] - spots, axis=2)
    lengths = np.array([gaps[pair] for pair in pairs])
    assert lengths.max() < 2.2 * lengths.min()
    assert gaps[np.triu_indices(14, 1)].min() > lengths.min() / 2


def test_separate_lines_of_levels_are_spaced_evenly(show):
    lengths = [3, 5, 8, 13, 21, 34, 55, 89, 233, 610]
    stations = [{"id": f"{line}-0", "z": 0.0, "fix": "z"} for line in lengths]
    section = {"type": "height_difference", "value": 1.0, "sd": 1e-3}
    rows = [section | {"from": f"{line}-{at}", "to": f"{line}-{at + 1}"} for line in lengths for at in range(line)]
    page = show(sparsenet.adjust(sparsenet.Network.from_tables(stations, rows)))
    for line in lengths:
        page.click("#fit")
        drawn(page)
        page.fill("#find", f"{line}-1")
        texts = drawn(page)["texts"]
        assert 80 < np.hypot(*np.subtract(texts[f"{line}-2"], texts[f"{line}-0"])) < 200  # Two sections of 70 pixels.


def test_a_part_is_said_to_be_a_part(show, monkeypatch):
    result = simulated("gnss", 600, spoilt=[700, 1500], reject=True)
    for name, value in {"MOST_STATIONS": 200, "MOST_ROWS": 300, "MOST_ROWS_IN_FULL": 100}.items():
        monkeypatch.setattr(report, name, value)
    page = show(result)
    assert "only 200 of the 600 rows" in page.text_content("#stations .partial")
    assert f"of the {result.residuals.height:,} rows" in page.text_content("#observations .partial")
    assert "Only 200 of 600 stations" in page.text_content("#map > .partial")
    page.fill("#observations input", "rejected")
    rejected = result.residuals.filter(status="rejected")
    assert rejected.height >= 6
    for end in ("from", "to"):
        assert column(page, "observations", end.title()) == rejected[end].to_list()
    page.fill("#observations input", "")
    sort(page, "observations", "w")
    assert abs(numbers(page, "observations", "w")[0]) == pytest.approx(result.residuals["w"].abs().max(), abs=0.005)
    weakest = result.coordinates.sort("ellipse_a")["id"][-1]
    page.fill("#find", weakest)
    assert page.text_content("#station h3 span") == weakest


def test_paging_and_printing(show):
    result = simulated("gnss", 6000)
    page = show(result)
    assert "Zoom in" in page.text_content("#map-note")
    assert page.evaluate(COUNT_PIXELS, [255, 255, 255]) < 0.85 * page.evaluate("canvas.width * canvas.height")
    page.locator("#stations").get_by_label("Next page").click()
    assert page.text_content("#stations .count") == "Showing 26–50 of 6,000 rows"
    assert column(page, "stations", "Station") == result.coordinates["id"][25:50].to_list()
    page.set_viewport_size({"width": 695, "height": 1000})  # A4 between the margins.
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.text_content("#stations .count") == "Showing 26–1,025 of 6,000 rows"
    assert page.is_hidden("nav")
    assert page.evaluate("document.documentElement.scrollWidth") <= 695
