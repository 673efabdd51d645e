"""Columns of numbers and angles as text, with a note of the digits that narrow fields lose."""

import polars as pl

from sparsenet.errors import InputError

_DIGITS = 14  # All that is left of a double after a conversion of units, and 0.1 µm of a geocentric coordinate.


class Numerals:
    def __init__(self, target: str) -> None:
        self.target = target
        self.losses: dict[tuple[str, str], float] = {}

    def warnings(self) -> list[str]:
        return [
            f"{self.target}'s fixed columns round {what} by up to {loss:.2g}{unit}. DynaML and CSV keep the digits."
            for (what, unit), loss in self.losses.items()
        ]

    def _note(self, what: str, unit: str, losses: pl.Series) -> None:
        if len(losses):
            self.losses[what, unit] = max(self.losses.get((what, unit), 0.0), losses.to_numpy().max())

    def number(self, values: pl.Series, width: int = 30, what: str = "lengths", unit: str = " m") -> pl.Series:
        """As many digits as fit. With the unit % the loss is noted relative to the value."""
        most = min(_DIGITS, width - 1)
        rounded = values.round_sig_figs(most)
        texts = rounded.cast(pl.String)
        for digits in range(most - 1, -1, -1):
            long = (texts.str.len_bytes() > width).arg_true()
            if not len(long):
                break
            if not digits:
                raise InputError(f"{self.target} cannot hold {what} such as {values[long[0]]:g} in {width} columns.")
            shorter = values[long].round_sig_figs(digits)
            rounded, texts = rounded.scatter(long, shorter), texts.scatter(long, shorter.cast(pl.String))
        error = (rounded - values).abs()
        relative = error / values.abs()
        lost = (rounded != values.round_sig_figs(_DIGITS)) & (relative > 1e-11 if unit == "%" else error > 1e-9)
        self._note(what, unit, (100 * relative if unit == "%" else error).filter(lost))
        return texts

    def angle(self, degrees: pl.Series, decimals: int = 9, packed: bool = True) -> pl.Series:
        """`dd.mmssss` or `ddd mm ss.ssss`, with `decimals` of a second. Rounding comes first, so that 60 carries."""
        per_second = 10**decimals
        exact = degrees.abs() * (3600 * per_second)
        ticks = exact.round().cast(pl.Int64)
        error = (ticks - exact).abs() / per_second
        self._note("angles", "″", error.filter(error > 1e-8))
        seconds = ticks // per_second
        parts = {
            "sign": ((degrees < 0) & (ticks > 0)).replace_strict(
                {True: "-", False: ""}, default=None, return_dtype=pl.String
            ),
            "d": (seconds // 3600).cast(pl.String),
            "m": (seconds // 60 % 60).cast(pl.String).str.zfill(2),
            "s": (seconds % 60).cast(pl.String).str.zfill(2),
            "f": (ticks % per_second).cast(pl.String).str.zfill(decimals),
        }
        if packed:
            parts["f"] = parts["f"].str.strip_chars_end("0")
        return pl.select(pl.format("{}{}.{}{}{}" if packed else "{}{} {} {}.{}", *parts.values())).to_series()

    def coordinate(self, values: pl.Series, geographic: pl.Series, width: int = 30) -> pl.Series:
        """Packed angles where `geographic`, and lengths elsewhere."""
        if not geographic.any():
            return self.number(values, width)
        return self.angle(only(geographic, values)).zip_with(geographic, self.number(only(~geographic, values), width))


def only(chosen: pl.Series, values: pl.Series) -> pl.Series:
    """The values where chosen, and null elsewhere."""
    return pl.select(pl.when(chosen).then(values)).to_series()
