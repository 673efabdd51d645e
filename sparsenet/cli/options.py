"""The flags that several commands share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

Flags = dict[str, tuple[Any, Any, Any]]  # By keyword: type, default and Typer's description.


def _flag(
    kind: Any, default: Any, panel: str, text: str, *names: str, metavar: str | None = None
) -> tuple[Any, Any, Any]:
    return kind, default, typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _text(panel: str, metavar: str, text: str) -> tuple[Any, Any, Any]:
    return _flag(str | None, None, panel, text, metavar=metavar)


def _number(panel: str, metavar: str, text: str, kind: Any = float) -> tuple[Any, Any, Any]:
    return _flag(kind | None, None, panel, text, metavar=metavar)


def _switch(panel: str, name: str, text: str) -> tuple[Any, Any, Any]:
    return _flag(bool, False, panel, text, name)


READ: Flags = {
    "angle_unit": _flag(str, "deg", "Input", "Unit of plain numbers in CSV angles.", metavar="deg|gon|dms"),
    "encoding": _text("Input", "NAME", "Default: a byte-order mark, else UTF-8, else Windows-1252."),
    "decimal": _text("Input", "point|comma", "The decimal mark of CSV files, where it is ambiguous."),
}

ADJUST: Flags = {
    "model": _text("Model", "NAME", "local, geocentric, ellipsoid or grid. Default: what the input implies."),
    "crs": _flag(str | None, None, "Model", "The ellipsoid (default GRS80) and projection.", "--crs", metavar="CRS"),
    "geoid": _text("Model", "FILE", "A geoid grid (NTv2, GTX, GeoTIFF) or table."),
    "no_transform": _switch("Model", "--no-transform", "Leave GNSS observations in the frames they came in."),
    "frame": _text("Model", "NAME", "The network's reference frame. Default: the input's, or that of --crs."),
    "epoch": _number("Model", "YEAR", "The network's epoch, as a decimal year."),
    "allow_ballpark": _switch("Model", "--allow-ballpark", "Accept a frame transformation that PROJ only guesses."),
    "heights": _text("Model", "apart|held", "Heights in the ellipsoid and grid models. Default: apart."),
    "refraction": _number("Model", "K", "Coefficient of refraction. In the local model it also turns curvature on."),
    "estimate": _flag(
        list[str] | None, None, "Model", "An unknown for each group, or for one: scale, azimuth_bias or refraction.",
        metavar="NAME[:GROUP]",
    ),
    "levelling_sd": _number("Weights", "MM", "mm per root km, for height differences with a length. Default: 1."),
    "distance_sd": _number("Weights", "MM", "Constant part, for distances with no sd."),
    "distance_ppm": _number("Weights", "PPM", "Proportional part, added to the constant one."),
    "direction_sd": _number("Weights", "ARCSEC", "Of one direction, for directions, angles and azimuths with no sd."),
    "zenith_sd": _number("Weights", "ARCSEC", "For zenith and vertical angles with no sd."),
    "centring_sd": _number("Weights", "MM", "Of the instrument and of each target, for rows with no sd."),
    "height_sd": _number("Weights", "MM", "Of the instrument's height and the target's, for rows with no sd."),
    "series_limit": _number("Weights", "ARCSEC", "Drop a raw series with a residual this large. Default: 4."),
    "variance_components": _switch("Weights", "--variance-components", "Estimate a variance factor for each group."),
    "rescale": _switch("Weights", "--rescale", "Scale all weights by the variance factor."),
    "sigma": _text("Tests", "apriori|aposteriori", "Scaling of precisions. Default: the file's, else aposteriori."),
    "confidence": _number("Tests", "P", "Of the global tests, ellipses and intervals. Default: 0.95."),
    "alpha": _number("Tests", "A", "Level of the test of one observation. Default: 0.001."),
    "power": _number("Tests", "B", "Its power, for the minimal detectable bias. Default: 0.8."),
    "reject": _switch("Tests", "--reject", "Remove gross errors."),
    "max_rejections": _number("Tests", "N", "Reject at most this many, the worst first.", int),
    "test": _text("Tests", "w|tau", "The statistic for --reject. Default: w."),
    "strict": _switch("Tests", "--strict", "Stop where the default would leave something out with a warning."),
    "max_iterations": _number("Solver", "N", "Default: 30.", int),
    "solver": _text("Solver", "cholmod|superlu", "Default: cholmod if it is installed."),
    "ordering": _text("Solver", "auto|amd|nd", "Minimum degree or nested dissection. Default: by size."),
    "threads": _number("Solver", "N", "Most threads to use. Default: all cores, where that is faster.", int),
}  # fmt: skip

WRITE: Flags = {
    "no_report": _switch("Output", "--no-report", "Skip report.html."),
    "gis": _switch("Output", "--gis", "Also write network.gpkg (needs the gis extra)."),
}


def with_flags(*groups: Flags) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags after its own. They arrive in its **keywords: see `values`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        signature = inspect.signature(command)
        parameters = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        for name, (kind, default, option) in (item for group in groups for item in group.items()):
            command.__annotations__[name] = annotation = Annotated[kind, option]  # type: ignore[valid-type]
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, keyword, default=default, annotation=annotation))
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return command

    return decorate


def values(group: Flags, given: dict[str, Any]) -> dict[str, Any]:
    """One group's flags that were set, as keyword arguments of `read`, `adjust` or `Result.write`."""
    chosen = {name: given[name] for name, (_, default, _) in group.items() if given[name] != default}
    return {name.removeprefix("no_"): False if name.startswith("no_") else value for name, value in chosen.items()}
