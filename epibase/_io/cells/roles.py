"""Which column serves a role, in any kind of table. No choice among several is made in silence."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._io.cells.headers import entries, headed
from epibase._io.cells.hints import pair
from epibase._io.cells.sheet import Sheet, texts

COORDINATES = (("x", "y"), ("latitude", "longitude"))
ROWS_AS_X = "'X' is read as x, though it looks like row numbers; --column x=HEADER says otherwise."

# What R, readr and pandas call a column that had no header.
_NO_HEADER = re.compile(r"X(\.\d)?|\.\.\.1|Unnamed: 0(\.\d)?")


def pick(
    sheet: Sheet,
    cells: pd.DataFrame,
    role: str,
    found: Sequence[int],
    preferred: Sequence[Collection[int]] = (),
    *,
    strict: bool = True,
    labels: bool = False,
) -> int | None:
    """The one of the columns `found` that serves as `role`, with a word about the others.

    Args:
        sheet: The table.
        cells: Its cells.
        role: The project's name for what the column holds.
        found: The columns that could serve.
        preferred: Sets of columns, each of which narrows the choice if it holds any that are left.
        strict: Whether a tie is refused; else no column serves.
        labels: Whether the role only names things, so that a code does as well as a name.
    """
    left = list(found)
    for better in ([i for i in found if sheet.header[i] == role], *preferred):
        left = [i for i in left if i in better] or left
    if not left:
        return None
    if tied := [i for i in left if not cells[i].equals(cells[left[0]])]:
        if strict:
            raise several_columns(sheet, role, [left[0], *tied])
        return None
    if rivals := [i for i in found if not cells[i].equals(cells[left[0]])]:
        alike = labels and all(_same_groups(cells[left[0]], cells[i]) for i in rivals)
        names = [sheet.header[i] for i in rivals]
        (sheet.note if alike else sheet.warn)(passed_over(role, sheet.header[left[0]], names))
    return left[0]


def _same_groups(a: pd.Series, b: pd.Series) -> bool:
    return bool((pd.factorize(a)[0] == pd.factorize(b)[0]).all())


def passed_over(role: str, taken: str, rivals: Sequence[str]) -> str:
    """What to say when `taken` serves as `role`, though others could."""
    return (
        f"{taken!r} is read as {role}, and not {some_of(map(repr, rivals))}; "
        f"{pair('column', role, rivals[0])} says otherwise."
    )


def several_columns(sheet: Sheet, role: str, found: Sequence[int]) -> InputError:
    """The refusal of columns that could each serve as `role`."""
    listed = " and ".join(f"{sheet.header[i]!r} (column {i + 1})" for i in found[:4])
    headers = {sheet.header[i] for i in found}
    remedy = f"Remove one, or pick one, as with {pair('column', role, sheet.header[found[0]])}."
    return InputError(
        f"{sheet.label} has more than one column for {role}: {listed}. "
        + (remedy if len(headers) > 1 else "Remove or rename one.")
    )


def lacking(sheet: Sheet, role: str) -> InputError:
    """The refusal of a table in which no column serves as `role`."""
    return InputError(
        f"{sheet.label} has no {role} column; its headers are {some_of(sheet.header, 8)}. "
        f"Add one, or name it with --column {role}=HEADER."
    )


def row_numbers(sheet: Sheet, cells: pd.DataFrame) -> list[int]:
    """The columns in which R or pandas numbered the rows, under a header that they made up."""
    found = []
    for i, header in enumerate(sheet.header[:3]):
        # Beside a `Y`, an `X` is a coordinate.
        if not _NO_HEADER.fullmatch(header) or (header == "X" and "Y" in sheet.header):
            break
        if (numbers := texts(cells[i])).str.isdigit().all() and numbers.is_unique:
            found.append(i)
    return found


def check_one_role(sheet: Sheet, roles: Mapping[str, Collection[int]]) -> None:
    """Refuse a column that the user gave two roles."""
    first: dict[int, str] = {}
    for role, columns in roles.items():
        for i in columns:
            if first.setdefault(i, role) != role:
                raise InputError(
                    f"{sheet.label}: {sheet.header[i]!r} is named as both {first[i]} and {role}. "
                    "Drop one --column."
                )


class Roles:
    """The columns of a table that has a fixed set of roles.

    Attributes:
        chosen: The columns that the user named for each role.
        usual: Those with one of a role's usual headers, in the order of those.
    """

    def __init__(
        self, sheet: Sheet, cells: pd.DataFrame, headers: Mapping[str, Sequence[str]]
    ) -> None:
        """`headers` has the usual folded headers of each role, the best first."""
        self.sheet, self.cells = sheet, cells
        self.chosen: dict[str, list[int]] = {}
        for name, header in entries(sheet.hints.columns):
            if name.lower() in headers and (found := headed(sheet.header, header)):
                self.chosen.setdefault(name.lower(), []).extend(found)
        check_one_role(sheet, self.chosen)
        taken = {i for found in self.chosen.values() for i in found}
        free = [i for i in cells if i not in taken]
        self.usual = {
            role: [i for text in usual for i in free if sheet.folded[i] == text]
            for role, usual in headers.items()
        }

    def find(
        self, role: str, unfit: Collection[int] = (), holding: str = "", *, labels: bool = False
    ) -> int | None:
        """The column of this role. Those that are `unfit` for `holding` so little come last."""
        sheet = self.sheet
        if role in self.chosen:
            sheet.acted_on(self.chosen[role])
            return pick(sheet, self.cells, role, self.chosen[role])
        usual = self.usual[role]
        fit = [i for i in usual if i not in unfit] or usual
        best = [i for i in fit if sheet.folded[i] == sheet.folded[fit[0]]]
        found = pick(sheet, self.cells, role, fit, [best], labels=labels)
        if found is not None and (rivals := [repr(sheet.header[i]) for i in usual if i not in fit]):
            sheet.warn(
                f"{sheet.header[found]!r} is read as {role}, since {some_of(rivals)} holds only "
                f"{holding}."
            )
        return found


def one_pair_of_coordinates(
    sheet: Sheet, known: Mapping[str, int], chosen: Collection[str], usual: str
) -> list[str]:
    """Refuse half a pair. Of two pairs, `usual` begins the one that models take if they get both.

    Returns:
        The roles to leave out, since the user has `chosen` the other pair.
    """
    whole = [roles for roles in COORDINATES if set(roles) <= set(known)]
    for roles in COORDINATES:
        if roles not in whole and set(roles) & set(known):
            raise lacking(sheet, next(role for role in roles if role not in known))
    if len(whole) < 2:
        return []
    first, second = sorted(whole, key=lambda roles: roles[0] != usual)
    if set(first) & set(chosen):
        return []
    if set(second) & set(chosen):
        return list(first)
    sheet.note(
        f"distances come from {' and '.join(first)}, and not from {' and '.join(second)}; "
        f"{pair('column', second[0], sheet.header[known[second[0]]])} says otherwise."
    )
    return []
