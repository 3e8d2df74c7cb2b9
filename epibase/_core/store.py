"""Saving and loading without pickle.

A stored object is a zip of `content.json` and the `.npy` arrays that it points to. Only
subclasses of `Stored` are ever built from a file, so opening one cannot run code.
"""

from __future__ import annotations

import dataclasses
import datetime
import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._core.files import PathLike, atomic
from epibase._core.former import FORMER_CLASSES, FORMER_FIELDS, FORMER_VALUES
from epibase._core.limits import MAX_UNPACKED_BYTES

FORMAT_VERSION = 2
_CONTENT = "content.json"
_OUR_PACKAGES = ("epibase", "epiinfer", "epiweave", "simlr_pgm", "ilm_bayes", "hybrid")

Fields = dict[str, Any]
# By stored name, the classes that claim it; each under its module and name, as a notebook may
# define the same class again.
_CLASSES: dict[str, dict[str, type[Stored]]] = {}


class Stored:
    """Gives a frozen dataclass `save` and `load`.

    The stored name is the top-level package and the class name, so modules may move. A field
    added later needs a default, which older files then take. A class or field that is renamed
    gets a line in `former.py`.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        name, home = _stored_name(cls), f"{cls.__module__}.{cls.__qualname__}"
        rivals = [other for other in _CLASSES.get(name, ()) if other != home]
        rivals += ["a class of an earlier release"] if name in FORMER_CLASSES else []
        if rivals and name.partition(".")[0] in _OUR_PACKAGES:
            raise TypeError(f"{home} would be stored as {name}, like {rivals[0]}. Rename it.")
        _CLASSES.setdefault(name, {})[home] = cls

    @classmethod
    def _upgrade(cls, fields: Fields) -> Fields:
        """Today's fields from those of an older file, where more than their names changed."""
        return fields

    def save(self, path: PathLike) -> None:
        """Write this object to one file, atomically and without pickle.

        Args:
            path: The file; one that exists is replaced.
        """
        save(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote.

        Args:
            path: The file, which must hold an object of this class.

        Returns:
            The stored object.
        """
        found = load(path)
        if not isinstance(found, cls):
            raise InputError(
                f"{path} holds a {type(found).__name__}, not a {cls.__name__}. "
                "epiweave.load opens any stored object."
            )
        return found


def _stored_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}.{kind.__name__}"


def _class_called(name: str) -> type[Stored]:
    found = _CLASSES.get(name, {})
    if not found:
        raise InputError(
            f"The file holds a {name}, which is not imported. "
            "Open it with epiweave.load, or import that class first."
        )
    if len(found) > 1:
        raise InputError(f"{' and '.join(found)} are both stored as {name}. Rename one.")
    return next(iter(found.values()))


def _build(stored_name: str, fields: Fields) -> Stored:
    name = FORMER_CLASSES.get(stored_name, stored_name)
    kind, renamed = _class_called(name), FORMER_FIELDS.get(name, {})
    fields = FORMER_VALUES.get(stored_name, {}) | fields
    return kind(**kind._upgrade({renamed.get(key, key): value for key, value in fields.items()}))


class _Encoder:
    """Turns an object into plain JSON values and a list of arrays."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if value is pd.NA:
            return None
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        kind, parts = self._take_apart(value)
        return {kind: parts}

    def _take_apart(self, value: Any) -> tuple[str, Any]:
        if isinstance(value, Stored) and dataclasses.is_dataclass(value):
            _class_called(_stored_name(type(value)))
            names = [field.name for field in dataclasses.fields(value) if field.init]
            fields = {name: self.encode(getattr(value, name)) for name in names}
            return "object", [_stored_name(type(value)), fields]
        if isinstance(value, tuple):
            return "tuple", self.encode(list(value))
        if isinstance(value, datetime.date | np.datetime64):
            return "date", pd.Timestamp(value).isoformat()
        if isinstance(value, np.ndarray):
            if value.dtype.kind == "O":
                items = value.ravel().tolist()
                all_text = set(map(type, items)) <= {str}
                return "objects", [list(value.shape), items if all_text else self.encode(items)]
            self.arrays.append(value)
            return "array", len(self.arrays) - 1
        if isinstance(value, pd.Index):
            levels = [value.get_level_values(i).to_numpy() for i in range(value.nlevels)]
            return "index", self.encode([levels, list(value.names)])
        if isinstance(value, pd.Series):
            return "series", self.encode([value.to_numpy(), value.index, value.name])
        if isinstance(value, pd.DataFrame):
            if (value.dtypes == "float64").all():
                return "matrix", self.encode([value.to_numpy(float), value.index, value.columns])
            columns = [column.to_numpy() for _, column in value.items()]
            return "frame", self.encode([columns, value.index, value.columns])
        if type(value).__module__.startswith("xarray"):
            return self._take_apart_labelled(value)
        if isinstance(value, Mapping):
            return "dict", [self.encode([key, item]) for key, item in value.items()]
        raise InputError(
            f"A {type(value).__name__} cannot be stored without pickle. Use the built-in choice "
            "for that setting, or save the forecast or posterior, which holds only numbers."
        )

    def _take_apart_labelled(self, value: Any) -> tuple[str, Any]:
        def plain(variables: Any) -> dict[str, Any]:
            return {k: (v.dims, v.to_numpy(), dict(v.attrs)) for k, v in variables.items()}

        coords, attrs = plain(value.coords), dict(value.attrs)
        if hasattr(value, "data_vars"):
            return "dataset", self.encode([plain(value.data_vars), coords, attrs])
        return "dataarray", self.encode([value.to_numpy(), coords, value.dims, value.name, attrs])


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    ((kind, raw),) = node.items()
    if kind == "array":
        return np.load(io.BytesIO(archive.read(f"{raw}.npy")), allow_pickle=False)
    if kind == "object":
        name, fields = raw
        return _build(name, {key: _decode(value, archive) for key, value in fields.items()})
    return _assemble(kind, _decode(raw, archive))


def _assemble(kind: str, parts: Any) -> Any:
    match kind:
        case "tuple":
            return tuple(parts)
        case "dict":
            return dict(parts)
        case "date":
            return pd.Timestamp(parts).as_unit("ns")
        case "objects":
            return np.fromiter(parts[1], object, len(parts[1])).reshape(parts[0])
        case "index":
            levels, names = parts
            if len(levels) > 1:
                return pd.MultiIndex.from_arrays(levels, names=names)
            return pd.Index(levels[0], name=names[0])
        case "series":
            return pd.Series(parts[0], index=parts[1], name=parts[2])
        case "matrix":
            return pd.DataFrame(*parts)
        case "frame":
            frame = pd.DataFrame(dict(enumerate(parts[0])), index=parts[1])
            return frame.set_axis(parts[2], axis="columns")
        case "dataset" | "dataarray":
            import xarray as xr

            return (xr.Dataset if kind == "dataset" else xr.DataArray)(*parts)
    raise KeyError(kind)


def save(value: Any, path: PathLike) -> None:
    """Store `Stored` objects, tables, arrays, or plain containers of them."""
    encoder = _Encoder()
    content = {"format": "epiweave", "version": FORMAT_VERSION, "value": encoder.encode(value)}
    with (
        atomic(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_CONTENT, json.dumps(content))
        for number, array in enumerate(encoder.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: PathLike) -> Any:
    """Read what `save` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{path} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB.")
            content = json.loads(archive.read(_CONTENT))
            if content["version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {content['version']}, and this epiweave reads "
                    f"up to version {FORMAT_VERSION}. Upgrade epiweave."
                )
            return _decode(content["value"], archive)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from error
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, or was not written by `.save()` ({error}). Save it again."
        ) from error


def fingerprint(value: Any) -> str:
    """A digest of the content. Raises `InputError` for what cannot be stored."""
    encoder = _Encoder()
    digest = hashlib.sha256(json.dumps(encoder.encode(value)).encode())
    for array in encoder.arrays:
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()[:32]
