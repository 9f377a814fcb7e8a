"""The correlation file: a NumPy .npz archive without pickles.

Format 1 holds one species. Each field of `Correlations` is a key; the fields of its parts get the
prefixes in `_PARTS`, and an observable with a `record` has its name as the prefix. Format 2 holds a
mixture: `species`, the records, and for each ordered pair of species, counted from 1, the keys of
format 1 under a prefix such as `pair_1_2_`. A reader passes over the keys that it does not know.
"""

import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._io.files import StrPath, atomic_write
from .._model.molecules import Molecules
from .._observables import OBSERVABLES
from .._observables.transport import Transport, TransportSums
from .views import MAX_SPECIES, Blocks, Correlations, Measured, Mixture, record_fields

ONE_SPECIES, MIXTURE = 1, 2  # the values of the key `format`
_PARTS: dict[str, tuple[str, type]] = {
    "blocks": ("block_", Blocks),
    "transport": ("transport_", Transport),
    "sums": ("sums_", TransportSums),
    "molecules": ("molecules_", Molecules),
    **{each.name: (f"{each.name}_", each.record) for each in OBSERVABLES if each.record},
}
_SCALARS = {
    "format": int,
    "mass": float,
    "kT": float,
    "density": float,
    "dimension": int,
    "particles": int,
}


def write_correlations(correlations: Measured, path: StrPath) -> None:
    """Write a correlation file.

    Parameters
    ----------
    correlations : Correlations or Mixture
        One species is written in format 1, a mixture in format 2.
    path : str or Path
        The file gets exactly this name, and is replaced in one step.

    Examples
    --------
    >>> x, v = np.random.default_rng(0).normal(size=(2, 50, 20, 3))
    >>> correlator = pygld.Correlator(dt=0.1, tmax=0.5, mass=1)
    >>> correlator.add_frames(x, v, box=[6, 6, 6])
    >>> pygld.write_correlations(correlator.result(warn=False), "target.npz")
    """
    arrays: dict[str, Any]
    if isinstance(correlations, Mixture):
        arrays = {"format": MIXTURE, "species": correlations.species}
        if correlations.type_numbers is not None:
            arrays["type_numbers"] = correlations.type_numbers
        arrays |= _packed({"currents": correlations.currents, **correlations.observables})
        for key, prefix in _pair_prefixes(correlations.species).items():
            arrays |= _packed(_fields_of(correlations.pairs[key]), prefix)
    else:
        arrays = {"format": ONE_SPECIES, **_packed(_fields_of(correlations))}
    with atomic_write(path) as stream:
        np.savez(stream, **arrays)  # compressing would save a third, and take seconds


def read_correlations(path: StrPath) -> Measured:
    """Read a correlation file.

    Parameters
    ----------
    path : str or Path
        A file from `correlate` or `write_correlations`.

    Returns
    -------
    Correlations or Mixture
        The first for one species, the second for several.

    Raises
    ------
    InputError
        If the file is missing or faulty. The message names the file and the key.

    Examples
    --------
    >>> x, v = np.random.default_rng(0).normal(size=(2, 50, 20, 3))
    >>> correlator = pygld.Correlator(dt=0.1, tmax=0.5, mass=1)
    >>> correlator.add_frames(x, v, box=[6, 6, 6])
    >>> pygld.write_correlations(correlator.result(warn=False), "target.npz")
    >>> pygld.read_correlations("target.npz").particles
    20
    """
    try:
        with Path(path).open("rb") as stream:
            if stream.read(2) != b"PK":
                raise InputError("this is no .npz archive; make one with pygld correlate")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as archive:
                return _Reader(archive).measured()
    except InputError as error:
        raise InputError(f"correlation file {path}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(
            f"correlation file {path} is damaged or cut off ({error}); copy it again"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read correlation file {path}: {error.strerror}") from None


def _pair_prefixes(species: tuple[str, ...]) -> dict[tuple[str, str], str]:
    numbered = list(enumerate(species, 1))
    return {(a, b): f"pair_{i}_{j}_" for (i, a), (j, b) in product(numbered, numbered)}


def _fields_of(record: Any) -> dict[str, Any]:
    """Those of a dataclass by name. Further observables count as fields."""
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    further = values.pop("observables", {})
    return values | dict(further)


def _packed(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Named values and the fields of their parts, by key."""
    arrays: dict[str, Any] = {}
    for name, value in values.items():
        if is_dataclass(value):
            arrays |= _packed(_fields_of(value), prefix + _PARTS[name][0])
        elif value is not None:
            arrays[prefix + name] = value
    return arrays


class _Reader:
    def __init__(self, archive: Any) -> None:
        self._archive, self._keys = archive, set(archive.files)

    def measured(self) -> Measured:
        self._require(["format"])
        version = self._value("", "format")
        if version == ONE_SPECIES:
            return self._record(Correlations, "")
        if version == MIXTURE:
            return self._mixture()
        raise InputError(f"unknown format {version}; this release reads formats 1 and 2")

    def _mixture(self) -> Mixture:
        if "species" not in self._keys:
            raise InputError("unknown format 2 without species; make it with pygld correlate")
        names = self._array("species")
        if names.ndim != 1 or names.dtype.kind not in "US" or names.size > MAX_SPECIES:
            raise InputError(f"species must be a row of at most {MAX_SPECIES} names")
        species = tuple(map(_text, names.tolist()))
        pairs = {}
        for (a, b), prefix in _pair_prefixes(species).items():
            try:
                pairs[a, b] = self._record(Correlations, prefix)
            except InputError as error:
                raise InputError(f"pair {a}, {b}: {error}") from None
        numbers = None
        if "type_numbers" in self._keys:
            if (stored := self._array("type_numbers")).dtype.kind not in "iu":
                raise InputError("type_numbers must be whole numbers")
            numbers = tuple(stored.ravel().tolist())
        return Mixture(species=species, pairs=pairs, type_numbers=numbers, **self._records(""))

    def _records(self, prefix: str) -> dict[str, Any]:
        names = [each.name for each in OBSERVABLES if each.record]
        return record_fields({name: self._part(name, prefix) for name in names})

    def _record(self, kind: type, prefix: str) -> Any:
        needed = [f.name for f in fields(kind) if f.default is f.default_factory is MISSING]
        self._require([prefix + name for name in needed if name != "molecules"])
        values = self._records(prefix) if kind is Correlations else {}
        for name in (field.name for field in fields(kind) if field.name not in values):
            if name == "molecules":
                values[name] = self._record(Molecules, prefix + _PARTS[name][0])
            elif name in _PARTS and kind in (Correlations, Transport):
                values[name] = self._part(name, prefix)
            elif prefix + name in self._keys:
                values[name] = self._value(prefix, name)
        return kind(**values)

    def _part(self, name: str, prefix: str) -> Any:
        """An optional part, or None if the file has none of its keys."""
        its_prefix, kind = _PARTS[name]
        present = any(prefix + its_prefix + field.name in self._keys for field in fields(kind))
        return self._record(kind, prefix + its_prefix) if present else None

    def _require(self, keys: list[str]) -> None:
        if missing := [key for key in keys if key not in self._keys]:
            raise InputError(f"it lacks {', '.join(missing)}; make it with pygld correlate")

    def _array(self, key: str) -> Any:
        try:
            return np.asarray(self._archive[key])
        except ValueError as error:
            raise InputError(f"{key} is not a plain array ({error})") from None

    def _value(self, prefix: str, name: str) -> Any:
        values = self._array(key := prefix + name)
        if name == "units":
            if values.size != 1 or values.dtype.kind not in "US":
                raise InputError(f"{key} must be the name of a LAMMPS unit style")
            return _text(values.item())
        if name.endswith("_names"):
            if values.ndim != 1 or values.dtype.kind not in "US":
                raise InputError(f"{key} must be a row of names")
            return tuple(map(_text, values.tolist()))
        if values.dtype.kind not in "iuf":
            raise InputError(f"{key} must hold real numbers, not {values.dtype}")
        if name not in _SCALARS:
            return values.astype(np.int64 if key.endswith("block_run") else np.float64)
        if values.size != 1 or not np.isfinite(values) or _SCALARS[name](values.item()) != values:
            raise InputError(f"{key} must be one finite {_SCALARS[name].__name__}")
        return _SCALARS[name](values.item())


def _text(name: str | bytes) -> str:
    return name.decode("latin-1") if isinstance(name, bytes) else name
