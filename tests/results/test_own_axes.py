"""A gama-local file gets its results back in its own axes and sense of rotation."""

import numpy as np
import pytest

import sparsenet

FILE = """<gama-local><network axes-xy="{axes}" angles="{sense}"><points-observations>
<point id="A" x="0" y="0" z="0" fix="xyz"/><point id="B" x="100" y="0" z="0" fix="xyz"/><point id="P" adj="xyz"/>
<obs from="A"><angle bs="B" fs="P" val="{angle}" stdev="1000"/></obs>
<vectors><vec from="A" to="P" dx="30.002" dy="40" dz="5"/><vec from="A" to="P" dx="30" dy="40.006" dz="5"/>
<cov-mat dim="6" band="1">4 1 9 0 16 0 4 1 9 0 16</cov-mat></vectors>
</points-observations></network></gama-local>"""


@pytest.mark.parametrize("sense", ["left-handed", "right-handed"])
@pytest.mark.parametrize("axes", ["ne", "sw", "es", "wn", "en", "nw", "se", "ws"])
def test_results_do_not_depend_on_what_the_axes_are_called(axes, sense, tmp_path):
    from_x_to_y = (axes in ("ne", "sw", "es", "wn")) == (sense == "left-handed")
    angle = 59.0334 if from_x_to_y else 400 - 59.0334
    (tmp_path / "network.gkf").write_text(FILE.format(axes=axes, sense=sense, angle=angle))
    result = sparsenet.adjust(sparsenet.read(tmp_path / "network.gkf"), sigma="apriori")
    assert result.coordinates["x", "y", "z"].row(2) == pytest.approx((30.001, 40.003, 5), abs=1e-5)
    assert result.coordinates["sd_x", "sd_y"].row(2) == pytest.approx(np.sqrt([2e-6, 4.5e-6]), rel=1e-3)
    np.testing.assert_allclose(result.covariance(["P"], "xy"), [[2e-6, 0.5e-6], [0.5e-6, 4.5e-6]], rtol=2e-3)
    rows = result.residuals
    assert rows["component"].to_list() == [None, *"xyzxyz"]
    assert rows["observed"].to_list() == pytest.approx([angle * 0.9, 30.002, 40, 5, 30, 40.006, 5])
    assert rows["residual"][1:].to_list() == pytest.approx([-0.001, 0.003, 0, 0.001, -0.003, 0], abs=1e-5)
    assert rows["residual"][0] == pytest.approx((rows["adjusted"][0] - rows["observed"][0]) * 3600)
    assert (rows["w"] * rows["residual"]).min() >= -1e-12
