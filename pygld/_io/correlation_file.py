"""The correlation file: a NumPy .npz archive without pickles."""

import zipfile
import zlib
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.blocks import SUMS, Blocks
from .._model.correlations import Correlations
from .files import StrPath, atomic_write

FORMAT_VERSION = 1
_FIELDS = tuple(field.name for field in fields(Correlations) if field.name != "blocks")
_REQUIRED = tuple(field.name for field in fields(Correlations) if field.default is MISSING)
_BLOCK_KEYS = {f"block_{name}": name for name in ("run", *SUMS)}
_SCALARS = {
    "format": int,
    "mass": float,
    "kT": float,
    "density": float,
    "dimension": int,
    "particles": int,
}


def write_correlations(correlations: Correlations, path: StrPath) -> None:
    """Write a correlation file atomically, under exactly this name."""
    arrays = {name: getattr(correlations, name) for name in _FIELDS}
    if correlations.blocks is not None:
        arrays |= {key: getattr(correlations.blocks, name) for key, name in _BLOCK_KEYS.items()}
    arrays = {key: values for key, values in arrays.items() if values is not None}
    with atomic_write(path) as stream:
        np.savez_compressed(stream, format=FORMAT_VERSION, **arrays)


def read_correlations(path: StrPath) -> Correlations:
    """Read a correlation file. A fault raises `InputError` with the file's name and the key."""
    try:
        with Path(path).open("rb") as stream:
            if stream.read(2) != b"PK":
                raise InputError("this is no .npz archive; make one with pygld correlate")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as archive:
                return _unpack(archive)
    except InputError as error:
        raise InputError(f"correlation file {path}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(
            f"correlation file {path} is damaged or cut off ({error}); copy it again"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read correlation file {path}: {error.strerror}") from None


def _unpack(archive: Any) -> Correlations:
    if "format" in archive and (version := _value(archive, "format")) != FORMAT_VERSION:
        raise InputError(f"unknown format {version}; this release reads format {FORMAT_VERSION}")
    has_blocks = any(key in archive for key in _BLOCK_KEYS)
    needed = ("format", *_REQUIRED, *(_BLOCK_KEYS if has_blocks else ()))
    if missing := [key for key in needed if key not in archive]:
        raise InputError(f"it lacks {', '.join(missing)}; make it with pygld correlate")
    values = {name: _value(archive, name) for name in _FIELDS if name in archive}
    if has_blocks:
        values["blocks"] = Blocks(
            **{name: _value(archive, key) for key, name in _BLOCK_KEYS.items()}
        )
    return Correlations(**values)


def _value(archive: Any, key: str) -> Any:
    try:
        values = np.asarray(archive[key])
    except ValueError as error:
        raise InputError(f"{key} is not a plain array ({error})") from None
    if key == "units":
        if values.size != 1 or values.dtype.kind not in "US":
            raise InputError("units must be the name of a LAMMPS unit style")
        name = values.item()
        return name.decode("latin-1") if isinstance(name, bytes) else name
    if values.dtype.kind not in "iuf":
        raise InputError(f"{key} must hold real numbers, not {values.dtype}")
    if key not in _SCALARS:
        return values.astype(np.int64 if key == "block_run" else np.float64)
    if values.size != 1 or not np.isfinite(values) or _SCALARS[key](values.item()) != values:
        raise InputError(f"{key} must be one finite {_SCALARS[key].__name__}")
    return _SCALARS[key](values.item())
