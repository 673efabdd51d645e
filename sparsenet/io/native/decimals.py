"""Decimal commas, thousands separators and typographic signs, rewritten as plain numbers."""

import polars as pl

from sparsenet.io.native.header import LAYOUTS
from sparsenet.io.native.sheet import Sheet

DECIMAL_MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}
_NAME = {mark: name for name, mark in DECIMAL_MARKS.items()}
_SPACED = r"^[+-]?[1-9][0-9]{0,2}(?:[\s'’][0-9]{3})+(?:[.,][0-9]*)?$"
_SETTLE = "Give --decimal point or --decimal comma, or save the numbers with no thousands separator."


def _either(mark: str) -> str:
    """1,234: a decimal fraction, or a whole number with its thousands marked."""
    return rf"^[+-]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$"


def _decimal(mark: str) -> str:
    return rf"^[+-]?[0-9]*[{mark}][0-9]+(?:[eE][+-]?[0-9]+)?$"


def _grouped(mark: str) -> str:
    """1,234.5 or 1,234,567, where `mark` is the decimal mark."""
    group = rf"[{_OTHER[mark]}][0-9]{{3}}"
    return rf"^[+-]?[1-9][0-9]{{0,2}}(?:(?:{group})+[{mark}][0-9]*|(?:{group}){{2,}})$"


def standardise_numbers(sheet: Sheet, separator: str = "") -> None:
    """Rewrite the numbers in the sheet's text columns so that they parse. Other cells are left as they are."""
    layout = LAYOUTS[sheet.table]
    columns = {
        name: cells
        for name, cells in sheet.texts(*layout.numbers, *layout.numbers_or_text).items()
        if cells.dtype == pl.String
    }
    for name, cells in columns.items():
        if cells.cast(pl.Float64, strict=False).null_count() > cells.null_count():
            sheet.columns[name] = columns[name] = _plain_signs(cells)
    # 1.234 is in doubt only beside commas, or where semicolons show a land of decimal commas.
    has_commas = any(cells.str.contains(",", literal=True).any() for cells in columns.values())
    if not columns or not (has_commas or separator == ";"):
        return
    marks = {name: _marks(cells) for name, cells in columns.items()}
    meanings = _meanings(sheet, columns, set().union(*marks.values()), separator)
    for name, cells in columns.items():
        # A column that was typed as text may keep a decimal mark of its own.
        own = {mark: True for mark in ".," if _with_role(marks[name], "decimal") == {mark}}
        for mark in sorted(_with_role(marks[name], "open")):
            if (meanings | own)[mark] is None:
                _refuse_ambiguous(sheet, name, mark)
        sheet.columns[name] = _rewritten(cells, meanings | own)


def _plain_signs(cells: pl.Series) -> pl.Series:
    if not cells.str.contains(r"[−–\s'’dD]").any():
        return cells
    text = pl.first().str.replace_all("[−–]", "-").str.replace(r"^([+-]?[0-9]*\.[0-9]+)[dD]([+-][0-9]+)$", "${1}e${2}")
    unspaced = pl.when(text.str.contains(_SPACED)).then(text.str.replace_all(r"[\s'’]", "")).otherwise(text)
    return cells.to_frame().select(unspaced).to_series()


def _marks(cells: pl.Series) -> set[tuple[str, str]]:
    """The roles in which points and commas stand in a column: "decimal", "thousands" or "open"."""
    found = set()
    for mark in (mark for mark in ".," if cells.str.contains(mark, literal=True).any()):
        either = cells.str.contains(_either(mark))
        if either.any():
            found.add((mark, "open"))
        if (cells.str.contains(_decimal(mark)) & ~either).any():
            found.add((mark, "decimal"))
        if cells.str.contains(_grouped(_OTHER[mark])).any():
            found |= {(mark, "thousands"), (_OTHER[mark], "decimal")}
    return found


def _with_role(marks: set[tuple[str, str]], role: str) -> set[str]:
    return {mark for mark, its_role in marks if its_role == role}


def _meanings(
    sheet: Sheet, columns: dict[str, pl.Series], marks: set[tuple[str, str]], separator: str
) -> dict[str, bool | None]:
    """For each mark that stands in a number like 1,234: is it decimal? None if the table leaves that open."""
    open_marks, shown, grouping = (_with_role(marks, role) for role in ("open", "decimal", "thousands"))
    meanings: dict[str, bool | None] = {}
    for mark in open_marks:
        if shown == {mark} or (shown == {_OTHER[mark]} and mark in grouping):
            meanings[mark] = mark in shown
        elif sheet.reading.decimal:
            meanings[mark] = DECIMAL_MARKS[sheet.reading.decimal] == mark
        elif shown or len(open_marks) > 1 or mark == separator:
            meanings[mark] = None
        else:
            meanings[mark] = True
            if (mark, separator) != (",", ";"):
                _warn_of_guess(sheet, columns, mark)
    return meanings


def _warn_of_guess(sheet: Sheet, columns: dict[str, pl.Series], mark: str) -> None:
    for name, cells in columns.items():
        rows = cells.str.contains(_either(mark)).fill_null(False).to_numpy()
        if rows.any():
            example, other = sheet.quote(name, int(rows.argmax())), _NAME[_OTHER[mark]]
            text = f"the {_NAME[mark]} in {example} was read as decimal. If it marks thousands, give --decimal {other}."
            sheet.warn(rows, text)
            return


def _refuse_ambiguous(sheet: Sheet, column: str, mark: str) -> None:
    sheet.fault(
        sheet.columns[column].str.contains(_either(mark)).fill_null(False).to_numpy(),
        lambda row: (
            f"{column} is {sheet.quote(column, row)}, which is ambiguous: "
            f"its {_NAME[mark]} may be decimal, or may mark thousands. {_SETTLE}"
        ),
    )


def _rewritten(cells: pl.Series, meanings: dict[str, bool | None]) -> pl.Series:
    text = pl.first()
    plain = pl.when(text.str.contains(_decimal(","))).then(text.str.replace(",", ".", literal=True)).otherwise(text)
    for mark, other in _OTHER.items():
        pattern = _grouped(mark) + (f"|{_either(other)}" if meanings.get(other) is False else "")
        if cells.str.contains(pattern).any():
            ungrouped = text.str.replace_all(other, "", literal=True).str.replace(",", ".", literal=True)
            plain = pl.when(text.str.contains(pattern)).then(ungrouped).otherwise(plain)
    return cells.to_frame().select(plain).to_series()
