"""LAMMPS text dumps: from the rows of a frame to positions and velocities in the order of ids."""

import io
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.arrays import Array
from .dump_records import CutOff, Record, parse_box, periodic_flags, records
from .frames import CHUNK, Atoms, Frames, Integers, Stamp, System

DUMP_LINE = "dump 1 all custom 10 run.lammpstrj id type mass xu yu zu vx vy vz"
_ADVICE = f"write the dump with `{DUMP_LINE}` (add mol for molecules; in 2d leave out zu and vz)"
_POSITIONS = ("u", "su", "", "s")  # suffixes of x, y and z, the most telling first
_LABELS = {"id": "i8", "mol": "i8", "type": "S32", "typelabel": "S32", "mass": "f8"}
_TYPES = ("type", "typelabel")

Table = NDArray[Any]  # structured, [frame, atom]


def _text(labels: NDArray[np.bytes_]) -> NDArray[np.str_]:
    kinds, index = np.unique(labels, return_inverse=True)
    return np.array([kind.decode(errors="replace") for kind in kinds])[index]


class DumpFile:
    """A `Source` for the text that `dump custom` writes."""

    counter = "step"
    time_resolution = 1e-14

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, str(path)

    def _records(self, location: int = 0) -> Iterator[Record | CutOff]:
        return records(self.path, location)

    def _first(self) -> Record | None:
        return next((record for record in self._records() if isinstance(record, Record)), None)

    def first_ids(self) -> tuple[Record, Integers] | None:
        """The first complete frame and the ids of its atoms, if there are both."""
        first = self._first()
        if first is None or "id" not in self._columns(first):
            return None
        return first, self._table([first])[0]["id"] if first.atoms else np.empty(0, np.int64)

    def scan(self, notices: list[str], tick: Callable[[], None]) -> Iterator[Stamp]:
        follows, units = True, None
        for record in self._records():
            tick()
            if isinstance(record, CutOff):
                which = "a frame" if record.step is None else f"the frame of step {record.step}"
                notices.append(f"{self.name}: {which} is cut off and is dropped")
                follows = False
                continue
            if units and record.units and record.units != units:
                raise self._fault(record, f"the units change from {units} to {record.units}")
            units = units or record.units
            yield Stamp(record.offset, record.step, record.time, follows)
            follows = True

    def time_scale(self, units: str) -> float:
        return 1.0

    def system(self, units: str | None, dimension: int | None) -> System:
        if (first := self._first()) is None:
            raise InputError(f"{self.name} holds no complete frame")
        if units and first.units and units != first.units:
            raise self._fault(first, f"the dump is in {first.units} units, not {units}")
        if not first.atoms:
            raise self._fault(first, "the frame has no atoms; check the group of the dump")
        columns = self._columns(first)
        if "id" not in columns:
            raise self._fault(first, f"no id column, so atoms cannot be followed: {_ADVICE}")
        table = self._table([first])[0]
        table = table[np.argsort(table["id"])]
        if (twice := np.diff(table["id"]) == 0).any():
            raise self._fault(first, f"the id {table['id'][1:][twice][0]} stands twice")
        types, names = (_text(table[name]) if name in columns else None for name in _TYPES)
        labels = {}
        if types is not None and names is not None:
            labels = dict(zip(types.tolist(), names.tolist(), strict=True))
        atoms = Atoms(
            ids=table["id"].copy(),
            types=names if types is None else types,
            labels=labels,
            molecules=table["mol"].copy() if "mol" in columns else None,
            masses=table["mass"].copy() if "mass" in columns else None,
        )
        dimension = dimension or self._dimension(first, table)
        return System(
            atoms=atoms,
            units=units or first.units or "",
            periodic=periodic_flags(first)[:dimension],
            has_positions=self._suffix(first, dimension) is not None,
        )

    def read(self, system: System, location: int, wanted: range) -> Iterator[Frames]:
        batch: list[Record] = []
        size, done = max(CHUNK // len(system.atoms.ids), 1), 0
        frames = self._records(location)
        for record in islice(frames, wanted.start, wanted[-1] + 1, wanted.step):
            if isinstance(record, CutOff):
                break
            if batch and record.columns != batch[0].columns:
                yield self._frames(system, batch)
                batch = []
            batch.append(record)
            done += 1
            if len(batch) == size or done == len(wanted):
                yield self._frames(system, batch)
                batch = []
        if done < len(wanted):
            raise InputError(f"{self.name} has changed while it was read; read a copy of it")

    def _fault(self, record: Record, message: str) -> InputError:
        return InputError(f"{self.name}, step {record.step}: {message}")

    def _columns(self, record: Record) -> list[str]:
        return record.columns.decode("latin-1").split()

    def _suffix(self, record: Record, dimension: int) -> str | None:
        """Which position columns to use, if any. A frame without velocities is refused."""
        columns, axes = self._columns(record), "xyz"[:dimension]
        if missing := [f"v{axis}" for axis in axes if f"v{axis}" not in columns]:
            raise self._fault(record, f"no velocities ({' '.join(missing)}): {_ADVICE}")
        for suffix in _POSITIONS:
            if all(axis + suffix in columns for axis in axes):
                return suffix
        return None

    def _dimension(self, first: Record, table: Table) -> int:
        """A dump does not say it. In 2d all atoms stay in one plane, and the box is thin."""
        columns = self._columns(first)
        heights = [name for name in ("z" + suffix for suffix in _POSITIONS) if name in columns]
        if "vz" in columns and table["vz"].any():
            return 3
        if heights:
            return 3 if np.ptp(table[heights[0]]) else 2
        box, origin = self._boxes([first])
        lx, ly, lz = box[0].diagonal()
        if origin[0, 2] < 0 < origin[0, 2] + lz and lz < min(lx, ly) / 2:
            return 2
        if "vz" in columns and not table["vx"].any():
            return 3  # the run starts at rest
        self._suffix(first, 2)
        raise self._fault(
            first, f"no z columns, but the box is not flat: give --dimension 2, or {_ADVICE}"
        )

    def _table(self, batch: list[Record]) -> Table:
        """The rows of frames that share their columns and their number of atoms."""
        numeric = {f"{axis}{suffix}" for axis in "xyz" for suffix in _POSITIONS}
        kinds = _LABELS | dict.fromkeys([*numeric, "vx", "vy", "vz"], "f8")
        kinds |= dict.fromkeys(["ix", "iy", "iz"], "i8")
        dtype = np.dtype(
            [
                (name, kinds.pop(name)) if name in kinds else (f"unused {k}", "S1")
                for k, name in enumerate(self._columns(batch[0]))
            ]
        )
        text = io.BytesIO(b"".join([record.body for record in batch]))
        try:
            table = np.loadtxt(text, dtype=dtype, comments=None, ndmin=1, encoding="latin-1")
            return table.reshape(len(batch), batch[0].atoms)
        except ValueError as error:
            if len(batch) > 1:
                return np.concatenate([self._table([record]) for record in batch])
            reason = str(error).partition("; use")[0].rstrip(".")
            raise self._fault(
                batch[0], f"the rows do not match ITEM: ATOMS ({reason}); the file is damaged"
            ) from None

    def _boxes(self, batch: list[Record]) -> tuple[Array, Array]:
        known: dict[bytes, tuple[Array, Array]] = {}
        for record in batch:
            if record.box_rows not in known:
                try:
                    known[record.box_rows] = parse_box(record)
                except ValueError:
                    raise self._fault(record, "the rows of BOX BOUNDS are damaged") from None
        boxes, origins = zip(*(known[record.box_rows] for record in batch), strict=True)
        return np.array(boxes), np.array(origins)

    def _frames(self, system: System, batch: list[Record]) -> Frames:
        dimension, columns = len(system.periodic), self._columns(batch[0])
        suffix = self._suffix(batch[0], dimension)
        if suffix is None and system.has_positions:
            raise self._fault(batch[0], f"no full set of positions (x, xs, xu or xsu): {_ADVICE}")
        table = self._sorted(system.atoms, batch)
        if dimension == 2 and "vz" in columns and table["vz"].any():
            raise self._fault(
                batch[int(np.argmax(table["vz"].any(axis=1)))],
                "atoms move along z, so the system is not 2d: give --dimension 3",
            )
        axes = "xyz"[:dimension]
        boxes, origins = self._boxes(batch)
        boxes = boxes[:, :dimension, :dimension]
        velocities = np.stack([table[f"v{axis}"] for axis in axes], axis=-1)
        positions, unwrapped = np.zeros_like(velocities), False
        if suffix is not None and system.has_positions:
            positions = np.stack([table[axis + suffix] for axis in axes], axis=-1)
            if "s" in suffix:
                positions = positions @ boxes + origins[:, None, :dimension]
            unwrapped = "u" in suffix
            if not unwrapped and all(f"i{axis}" in columns for axis in axes):
                positions += np.stack([table[f"i{axis}"] for axis in axes], axis=-1) @ boxes
                unwrapped = True
        return Frames(
            name=self.name,
            steps=[record.step for record in batch],
            positions=positions,
            velocities=velocities,
            boxes=boxes,
            unwrapped=unwrapped,
        )

    def _sorted(self, atoms: Atoms, batch: list[Record]) -> Table:
        """The table in the order of ids, if its atoms are those of the run's first frame."""
        cure = "the set of particles must not change; dump a static group, and name all its files"
        columns = self._columns(batch[0])
        if "id" not in columns:
            raise self._fault(batch[0], f"no id column, so atoms cannot be followed: {_ADVICE}")
        for record in batch:
            if record.atoms != len(atoms.ids):
                raise self._fault(record, f"{record.atoms} atoms, not {len(atoms.ids)}: {cure}")
        table = self._table(batch)
        if (table["id"] != atoms.ids).any():
            order = (
                np.argsort(table["id"], axis=1) + len(atoms.ids) * np.arange(len(batch))[:, None]
            )
            table = table.ravel().take(order)
        types = None if atoms.types is None else np.char.encode(atoms.types)
        type_column = "type" if "type" in columns else "typelabel"
        labels = {"id": atoms.ids, type_column: types, "mol": atoms.molecules, "mass": atoms.masses}
        for name, expected in labels.items():
            if name in columns and expected is not None and (table[name] != expected).any():
                changed = batch[int(np.argmax((table[name] != expected).any(axis=1)))]
                raise self._fault(
                    changed, f"the {name} column differs from the first frame: {cure}"
                )
        return table
