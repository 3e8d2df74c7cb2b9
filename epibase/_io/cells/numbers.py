"""Numbers as people write them: decimal commas, thousands separators, marks for unknown."""

from __future__ import annotations

import contextlib
import decimal
import re
import unicodedata
from collections.abc import Collection, Iterable
from numbers import Real

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._io.cells.headers import tidy
from epibase._io.cells.hints import Caution, flag
from epibase._io.cells.sheet import Sheet, texts

_MISSING_MARKS = "|na|n/a|n.a.|nan|null|none|nat|<na>|#n/a|-|--|–|—|.|..|...|…|?|missing|no data"
MISSING = frozenset(_MISSING_MARKS.split("|"))
_WITHHELD = re.compile(r"x|\*+|:|\[[a-z]\]|n\.?[dr]\.?|suppressed|unknown|not (available|reported)")
"""Agencies' marks for a number that exists, but is not given."""

_TRUTH = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_ANSWERS = dict.fromkeys(("1", "1.0", "y", "t", "ja", "oui", "si", "sí"), True)
_ANSWERS |= dict.fromkeys(("0", "0.0", "n", "f", "nein", "non"), False)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def _plain(cell: object) -> str:
    if isinstance(cell, str) and cell.isascii() and cell.isdigit():
        return cell
    text = unicodedata.normalize("NFKC", tidy(cell)).lower().replace("−", "-").replace("’", "'")
    if text in MISSING:
        return ""
    text = re.sub(r"^\((\d[^)]*)\)$|^(\d[\d., ]*)-$|^–(\d.*)", r"-\1\2\3", text.lstrip("'"))
    return _TRUTH.get(text, text)


def _is_typed(cell: object) -> bool:
    return not isinstance(cell, str) and isinstance(cell, Real | decimal.Decimal | np.bool_)


def numeric_share(cells: pd.Series) -> float:
    """The share of a column's distinct filled cells that are numbers; NaN if none is filled."""
    if cells.dtype.kind in "biuf":
        return 1.0 if cells.notna().any() else np.nan
    shown = [text for cell in cells.dropna().unique()[:2000] if (text := _plain(cell))]
    fits = [any(form.fullmatch(t.rstrip(" %")) for form in _WITH_MARK.values()) for t in shown]
    if any(fits):
        fits = [fit for fit, t in zip(fits, shown, strict=True) if not _WITHHELD.fullmatch(t)]
    return float(np.mean(fits)) if fits else np.nan


def yes_or_no(cells: pd.Series) -> pd.Series | None:
    """The column as True, False and NaN, if it holds nothing else, in words or as 1 and 0."""
    written = texts(cells)
    plain = {text: _plain(text) for text in written.unique()}
    if not all(
        text in _ANSWERS or not text or _WITHHELD.fullmatch(text) for text in plain.values()
    ):
        return None
    answers = written.map(plain).map(_ANSWERS)
    return answers if answers.notna().any() else None


def _proven_marks(written: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks = set()
    for text in written:
        if "." in text or "," in text:
            fits = [mark for mark, form in _WITH_MARK.items() if form.fullmatch(text)]
            if len(fits) == 1:
                marks.add(fits[0])
    return marks


class UnclearMark(InputError):
    """A column in which a point or a comma may mark decimals or thousands."""

    column: object = None


class _Column:
    """The distinct cells of one column, or of a block of columns that hold the same thing."""

    def __init__(self, cells: pd.DataFrame, whole: bool) -> None:
        self.cells, self.whole = cells, whole
        self.codes, self.distinct = pd.factorize(cells.to_numpy().ravel())
        self.written = ["" if _is_typed(cell) else _plain(cell) for cell in self.distinct]
        if not whole:
            self.written = [text.rstrip(" %") or text for text in self.written]
        self.marks = _proven_marks(self.written)

    def _holding(self, sheet: Sheet, which: int) -> str:
        row, column = divmod(int(np.argmax(self.codes == which)), self.cells.shape[1])
        place = sheet.where(self.cells.index[row], self.cells.columns[column])
        return f"{place} holds {tidy(self.distinct[which])[:60]!r}"

    def _mark(self, sheet: Sheet, elsewhere: set[str], small: bool) -> str:
        if len(self.marks) == 1:
            if sheet.hints.decimal in self.marks:
                sheet.hints.use("decimal")
            return next(iter(self.marks))
        open_cells = [i for i, t in enumerate(self.written) if len(t) > 4 and _EITHER.fullmatch(t)]
        if not self.marks and not open_cells:
            return "."
        if sheet.hints.decimal or self.marks:
            return sheet.hints.use("decimal") or "."
        example = self.written[open_cells[0]]
        seen, other = (".", ",") if example[-4] == "." else (",", ".")
        if small:
            return seen
        if len({self.written[i][-4] for i in open_cells}) == 1:
            if len(elsewhere) == 1 and (other in elsewhere or not self.whole):
                return next(iter(elsewhere))
            if seen == "," == sheet.separator:
                return "."
            if seen == "." and not self.whole and sheet.separator != ";":
                return "."
            fractions = any(not self.written[i].endswith("000") for i in open_cells)
            if self.whole and fractions and (seen == "," or sheet.separator == ";"):
                sheet.warn(f"{example} is read as a whole number; --decimal says otherwise.")
                return other
        error = UnclearMark(
            f"{self._holding(sheet, open_cells[0])}, in which {seen!r} may mark decimals or "
            f"thousands. Name the decimal mark with {flag('decimal', '. or ,')}."
        )
        error.column = self.cells.columns[0]
        raise error

    def values(
        self, sheet: Sheet, elsewhere: set[str], small: bool = False, spare: bool = False
    ) -> np.ndarray:
        mark = self._mark(sheet, elsewhere, small)
        form = _WITH_MARK[mark]
        strip = str.maketrans(mark, ".", " '" + ".,".replace(mark, ""))
        values = np.full(len(self.distinct) + 1, np.nan)
        for i, text in enumerate(self.written):
            if text.isascii() and text.isdigit():
                values[i] = float(text)
            elif text:
                values[i] = float(text.translate(strip)) if form.fullmatch(text) else np.inf
            elif _is_typed(self.distinct[i]):
                values[i] = self.distinct[i]
        unread = np.flatnonzero(np.isinf(values))
        if len(unread) and (spare or all(_WITHHELD.fullmatch(self.written[i]) for i in unread)):
            count = np.isin(self.codes, unread).sum()
            more = f", as are {count - 1:,} more cells that hold no number" if count > 1 else ""
            warning = f"{self._holding(sheet, int(unread[0]))}, which is read as unknown{more}."
            sheet.notes.append(Caution(warning))
            values[unread] = np.nan
        elif len(unread):
            first = next(i for i in unread if not _WITHHELD.fullmatch(self.written[i]))
            remedy = "; give a finite number, or nothing if it is unknown"
            if len(self.marks) > 1:
                remedy = ", but other cells have another decimal mark. Use one throughout"
            raise InputError(f"{self._holding(sheet, int(first))}{remedy}.")
        return values[self.codes].reshape(self.cells.shape)


def parse_columns(
    sheet: Sheet,
    cells: pd.DataFrame,
    whole: Collection[int] = (),
    small: Collection[int] = (),
    *,
    spare: Collection[int] = (),
) -> dict[int, np.ndarray]:
    """Each column as floats. A column's decimal mark may be proven by its neighbours.

    Args:
        sheet: The source of the cells.
        cells: The columns to read.
        whole: The columns of counts, where `1,234` is hardly a fraction.
        small: The columns of degrees, where `1,234` is not a thousand.
        spare: The columns in which a cell that is no number is unknown, and no error.
    """
    typed = {i: cells[i].to_numpy(float, na_value=np.nan) for i in cells if _has_floats(cells[i])}
    written = {i: _Column(cells[[i]], i in whole) for i in cells if i not in typed}
    marks = set().union(*(column.marks for column in written.values()))
    parsed = {
        i: column.values(sheet, marks, i in small, i in spare)[:, 0]
        for i, column in written.items()
    }
    return {i: typed[i] if i in typed else parsed[i] for i in cells}


def _has_floats(cells: pd.Series) -> bool:
    kind = cells.dtype.kind
    return kind in "biu" or (kind == "f" and not cells.isin([np.inf, -np.inf]).any())


def parse_block(sheet: Sheet, cells: pd.DataFrame, *, whole: bool) -> np.ndarray:
    """The body of a wide table as floats."""
    grid = cells.to_numpy(object)
    with contextlib.suppress(TypeError, ValueError):
        digits = "".join(grid.ravel())
        if digits.isascii() and digits.isdigit() and (values := grid.astype(float)).max() < np.inf:
            return values
    return _Column(cells.astype(object), whole).values(sheet, set())
