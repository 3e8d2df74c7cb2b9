"""A submission's file: writing it, and what it keeps of the one that it replaces."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from epibase._core.errors import some_of
from epibase._core.files import csv_text
from epibase._io.hub import changes
from epibase._io.hub.clone import Hub
from epibase._io.hub.tasks import LOCATION


@dataclass(frozen=True, eq=False)
class Merged:
    """The rows of a file that is about to be written.

    Attributes:
        kept: The targets whose rows come from the file that is there.
        warnings: What that file has and this one lacks, and what else the hub would refuse.
        complete: Whether it has every target that the hub requires.
    """

    table: pd.DataFrame
    kept: list[str]
    warnings: list[str]
    complete: bool


def merged_with_file(table: pd.DataFrame, path: Path, hub: Hub | None) -> Merged:
    """The rows, with those of other targets in the file. A hub takes one file for all targets."""
    kept, warnings = [], []
    twin = path.with_suffix(".csv" if path.suffix == ".parquet" else ".parquet")
    if twin.exists():
        warnings.append(f"{twin} is of the same round, and a hub takes one file. Hand in only one.")
    earlier = _read_like(table, path) if path.is_file() else table.iloc[:0]
    if earlier is None:
        warnings.append(f"{path} had another layout, so it is replaced and none of its rows kept.")
    elif len(earlier):
        keys = _target_columns(table, hub)
        before, now = _targets(earlier, keys), _targets(table, keys)
        same = before.isin(now.unique())
        warnings += _lost(earlier[same], before[same], table, now, path)
        kept = list(before[~same].unique())
        table = pd.concat([earlier[~same], table], ignore_index=True) if kept else table
    lacking = _lacking_targets(table, path, hub)
    return Merged(table, kept, warnings + lacking, not lacking)


def _target_columns(table: pd.DataFrame, hub: Hub | None) -> list[str]:
    names = dict.fromkeys(name for task in hub.tasks for name in task.keys) if hub else ["target"]
    return [name for name in names if name in table]


def _targets(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Each row's target. The categories of change stand and fall with what they are made from."""
    names = pd.Series("", table.index)
    for key in keys:
        names = (names + " " + table[key].astype(str)).str.strip()
    return names.replace(changes.TARGET, changes.OF_TARGET)


def _lost(
    earlier: pd.DataFrame, before: pd.Series, table: pd.DataFrame, now: pd.Series, path: Path
) -> list[str]:
    warnings = []
    for target, rows in earlier.groupby(before):
        lacking = [
            f"{name} {some_of(values)}"
            for name in (LOCATION, "horizon", "output_type")
            if name in table and (values := sorted({*rows[name]} - {*table[name][now == target]}))
        ]
        if lacking:
            warnings.append(
                f"{path} had rows of {target!r} for the {' and the '.join(lacking)}, which this "
                "forecast lacks and so drops. To have them, forecast all of a target in one run."
            )
    return warnings


def _lacking_targets(table: pd.DataFrame, path: Path, hub: Hub | None) -> list[str]:
    given = {*table.get("target", ())}
    tasks = [task for task in hub.tasks if task.target in given] if hub else []
    lacking = sorted({x for task in tasks for x in task.required.get("target", ())} - given)
    warning = f"The hub also requires {some_of(map(repr, lacking))}. Add that to {path.name}."
    return [warning] if lacking else []


def _read_like(table: pd.DataFrame, path: Path) -> pd.DataFrame | None:
    """The file with the columns and types of the table; None if it has others."""
    try:
        if path.suffix == ".parquet":
            found = pd.read_parquet(path)
        else:
            found = pd.read_csv(path, dtype=str, keep_default_na=False, na_values=[""])
        if set(found) != set(table):
            return None
        for name in table.columns.drop("output_type_id"):
            if table[name].dtype.kind == "M":
                found[name] = pd.to_datetime(found[name]).astype(table[name].dtype)
            elif table[name].dtype.kind in "if":
                found[name] = pd.to_numeric(found[name].replace("NA", None))
    except (OSError, ValueError):
        return None
    return found[list(table)].astype({"output_type_id": object})


def write_hubverse_table(table: pd.DataFrame, path: Path, hub: Hub | None = None) -> None:
    """Write one submission, as Parquet if that is the path's suffix and else as CSV."""
    ids = table["output_type_id"].map(str, na_action="ignore")
    if path.suffix != ".parquet":
        values = [f"{x:.0f}" if x % 1 == 0 else x for x in table["value"]]
        path.write_bytes(csv_text(table.assign(output_type_id=ids, value=values)).encode())
        return
    import pyarrow as pa
    import pyarrow.parquet

    # A hub that also takes samples, as the COVID-19 hub does, keeps `output_type_id` as text.
    kinds = {"character": pa.string(), "double": pa.float64(), "integer": pa.int32()}
    id_type = kinds.get(hub.id_type if hub else "character", pa.string())
    rules = [t.value_rule(name) for t in hub.tasks for name in t.outputs] if hub else [{}]
    whole = all(rule.get("type") == "integer" for rule in rules)
    by_name = {"output_type_id": id_type, "value": pa.int32() if whole else pa.float64()}
    by_kind = {"M": pa.date32(), "i": pa.int32(), "f": pa.float64()}
    columns = {
        name: pa.array(column).cast(
            by_name.get(name) or by_kind.get(column.dtype.kind, pa.string())
        )
        for name, column in table.assign(output_type_id=ids).items()
    }
    pyarrow.parquet.write_table(pa.table(columns), path)
