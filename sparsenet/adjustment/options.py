"""The options of an adjustment, and their checks."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any

from sparsenet.errors import InputError

CHOICES = {
    "model": ("local", "geocentric", "ellipsoid", "grid"),
    "heights": ("apart", "held"),
    "sigma": ("apriori", "aposteriori"),
    "test": ("w", "tau"),
    "ordering": ("auto", "amd", "nd"),
}
EXTRA_UNKNOWNS = ("scale", "azimuth_bias", "refraction")


@dataclass(frozen=True)
class Options:
    """Keyword arguments of `sparsenet.adjust`. Each is the command-line flag of the same name."""

    model: str | None = None
    crs: str | None = None
    geoid: str | None = None
    transform: bool = True
    frame: str | None = None
    epoch: float | None = None
    allow_ballpark: bool = False
    heights: str = "apart"
    refraction: float | None = None
    estimate: Sequence[str] = ()  # "scale", or "scale:GROUP" for one group.
    levelling_sd: float = 1.0  # mm per √km.
    distance_sd: float | None = None  # mm.
    distance_ppm: float | None = None
    direction_sd: float | None = None  # Arcseconds.
    zenith_sd: float | None = None  # Arcseconds.
    centring_sd: float = 0.0  # mm, of the instrument and of each target.
    height_sd: float = 0.0  # mm, of the instrument's height and of the target's.
    series_limit: float = 4.0  # Arcseconds.
    sigma: str | None = None
    confidence: float | None = None
    alpha: float = 0.001
    power: float = 0.8
    reject: bool = False
    max_rejections: int | None = None
    test: str = "w"
    variance_components: bool = False
    rescale: bool = False
    strict: bool = False
    max_iterations: int = 30
    solver: str | None = None
    ordering: str = "auto"
    threads: int | None = None

    @staticmethod
    def checked(**given: Any) -> "Options":
        """Options from keyword arguments. Raises InputError for an unknown name or an impossible value."""
        known = [field.name for field in fields(Options)]
        for name in given.keys() - known:
            hint = "".join(f" Did you mean {near}?" for near in get_close_matches(name, known, 1))
            raise InputError(f"There is no option {name}.{hint}")
        if given.get("geoid") is not None:
            given["geoid"] = os.fspath(given["geoid"])
        if given.get("crs") is not None:
            given["crs"] = f"EPSG:{given['crs']}" if str(given["crs"]).isdigit() else str(given["crs"])
        estimate = given.get("estimate") or ()
        given["estimate"] = (estimate,) if isinstance(estimate, str) else tuple(estimate)
        options = Options(**{name: value for name, value in given.items() if value is not None})
        if faults := options._faults():
            raise InputError(*faults)
        return options

    def _faults(self) -> list[str]:
        faults = []

        def require(names: str, holds: Callable[[Any], bool], wanted: str) -> None:
            for name in names.split():
                value = getattr(self, name)
                try:
                    good = value is None or holds(value)
                except TypeError:
                    good = False
                if not good:
                    faults.append(f"--{name.replace('_', '-')} must be {wanted}, not {value!r}.")

        for name, choices in CHOICES.items():
            require(name, choices.__contains__, "one of " + ", ".join(choices))
        require("confidence alpha power", lambda value: 0 < value < 1, "between 0 and 1")
        require("levelling_sd direction_sd zenith_sd series_limit", lambda value: 0 < value < math.inf, "positive")
        require("distance_sd distance_ppm centring_sd height_sd", lambda value: 0 <= value < math.inf, "0 or more")
        require("refraction epoch", math.isfinite, "a finite number")
        require("max_rejections", lambda value: isinstance(value, int) and value >= 0, "a whole number, 0 or more")
        require("max_iterations threads", lambda value: isinstance(value, int) and value > 0, "a whole number above 0")
        require("transform allow_ballpark reject variance_components rescale strict", _is_flag, "true or false")
        faults += [
            f"--estimate must be one of {', '.join(EXTRA_UNKNOWNS)}, with an optional :GROUP, not {item!r}."
            for item in self.estimate
            if str(item).partition(":")[0] not in EXTRA_UNKNOWNS
        ]
        if self.max_rejections is not None and not self.reject:
            faults.append("--max-rejections needs --reject.")
        if not faults and self.power <= self.alpha:
            faults.append("--power must be larger than --alpha.")
        return faults


def _is_flag(value: Any) -> bool:
    return value in (True, False)
