"""H5MD files by their specification (https://nongnu.org/h5md), through h5py."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .frames import Atoms, Integers
from .h5md_elements import LENGTH, MASS, SPEED, Element, text, unit_of
from .indexed import Block, Index, IndexedFile, Loader, changed_atoms, cut_off, missing_library
from .physical_units import PER_DALTON

MAGIC = b"\x89HDF\r\n\x1a\n"
_ELEMENTS = ("velocity", "position", "box/edges", "id", "image", "species", "mass")
_FIXED = {"id": "ids", "species": "species", "mass": "masses"}

Elements = dict[str, Element]


class H5mdFile(IndexedFile):
    """One group of particles: the one called `group`, or else the only one with velocities.

    Its elements are matched by their steps, and its particles by their ids.
    """

    def __init__(self, path: Path, group: str | None = None) -> None:
        super().__init__(path if group is None else f"{path}:{group}")
        self._path, self._group = path, group
        self._rows: dict[str, Integers] = {}  # of each element, the sample in each frame, or -1
        self._units: dict[str, float] = {}
        with self._open() as (_, elements):
            self.has_ids = "id" in elements
            self._read_units(elements)

    @contextmanager
    def _open(self) -> Iterator[tuple[Any, Elements]]:
        try:
            import h5py
        except ImportError:
            raise missing_library(self.name, "h5py", "h5md") from None
        try:
            with h5py.File(self._path, "r", rdcc_nbytes=2**26) as file:
                group = self._choose(file)
                yield group, {name: Element(group[name]) for name in _ELEMENTS if name in group}
        except InputError as error:
            named = str(error).startswith(self.name)
            raise error if named else InputError(f"{self.name}: {error}") from None
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{self.name} is cut off or damaged, and HDF5 cannot read it ({error}): copy it "
                "again, or try h5clear on the file of a killed run"
            ) from None
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"{self.name} does not follow H5MD 1.1: {error}") from None

    def _choose(self, file: Any) -> Any:
        if "particles" not in file:
            raise InputError("this HDF5 file is no H5MD: it has no group /particles")
        groups = file["particles"]
        moving = [name for name in groups if f"{name}/velocity/value" in groups]
        if not moving:
            raise InputError(f"no velocities in any group of /particles; {self.velocity_advice}")
        if self._group in moving or (self._group is None and len(moving) == 1):
            return groups[self._group or moving[0]]
        raise InputError(
            f"the groups with velocities are {', '.join(moving)}: "
            f"name one, as in {self._path}:{moving[0]}"
        )

    def _read_units(self, elements: Elements) -> None:
        kinds = {"position": LENGTH, "box/edges": LENGTH, "velocity": SPEED}
        found = {
            name: unit_of(elements[name].value, kinds[name]) for name in kinds if name in elements
        }
        self.physical = any(found.values())
        if self.physical:
            length = found.get("position") or found.get("box/edges")
            if not (length and found["velocity"]):
                raise InputError(
                    f"the {'velocities' if length else 'lengths'} have no unit, but others have: "
                    "give both the attribute unit, or neither"
                )
            self._units = {name: unit or length for name, unit in found.items()}
            if "mass" in elements and (mass := unit_of(elements["mass"].value, MASS)):
                self._units["mass"] = mass

    def _mass_scale(self, units: str) -> float:
        return self._units["mass"] * PER_DALTON[units] if "mass" in self._units else 1.0

    def _index(self, tick: Callable[[], None]) -> Index:
        with self._open() as (_, elements):
            velocity, position = elements["velocity"], elements.get("position")
            steps = velocity.steps
            self._rows = {name: element.rows(steps) for name, element in elements.items()}
            complete = np.ones(len(steps), dtype=bool)
            for name in {"box/edges", "id"} & elements.keys():
                if (self._rows[name] < 0).any() and elements[name].never_changes():
                    self._rows[name][:] = 0
                complete &= self._rows[name] >= 0
            moving = position is not None and position.sampled
            placed = self._rows["position"] >= 0 if moving else np.zeros_like(complete)
            times = velocity.times(self.physical)
            if times is None and position is not None and placed.any():
                times = _times_from(position, self._rows["position"], self.physical)
            unfinished = any(item.sampled and item.unfinished for item in elements.values())
            return Index(
                positions=placed,
                velocities=complete,
                steps=steps if velocity.counts_steps else None,
                times=times,
                notices=[cut_off(self.name, len(steps))] * unfinished,
            )

    def _values(self, elements: Elements, frames: Integers, *names: str) -> dict[str, NDArray[Any]]:
        """Those of the named elements that all these frames have, in the order of the ids."""
        values = {
            name: elements[name].at(self._rows[name][frames])
            for name in ("id", *names)
            if name in elements and (self._rows[name][frames] >= 0).all()
        }
        for name in _FIXED.keys() & values.keys():
            values[name] = values[name].reshape(len(frames), -1)  # some writers add an axis
        if "id" not in values:
            return values
        ids = values["id"].astype(np.int64)
        absent = ids == elements["id"].placeholder
        if np.ptp(absent.sum(axis=1)):
            raise changed_atoms(f"{self.name}, frames {frames[0]} to {frames[-1]}")
        order = np.lexsort((ids, absent))[:, : ids.shape[1] - absent[0].sum()]
        frame = np.arange(len(frames))[:, None]
        # A fixed element beside ids that move is in the order of the first sample of the ids.
        start = elements["id"].at(np.zeros(1, dtype=np.int64)).reshape(-1)
        fixed = np.lexsort((start, start == elements["id"].placeholder))[: order.shape[1]]
        return {
            name: value[frame, order if elements[name].sampled else fixed]
            for name, value in values.items()
        }

    def _describe(self, frame: int) -> tuple[Atoms, tuple[bool, ...]]:
        import h5py

        with self._open() as (group, elements):
            values = self._values(elements, np.array([frame]), "velocity", "species", "mass")
            known = {name: value[0] for name, value in values.items()}
            count, dimension = known["velocity"].shape
            boundary = group["box"].attrs.get("boundary", ["periodic"] * dimension)
            periodic = tuple(text(word).lower() != "none" for word in boundary)
            if dimension not in (2, 3) or len(periodic) != dimension:
                raise InputError("the box and the velocities must both have 2 or 3 dimensions")
            if any(len(value) != count for value in known.values()):
                raise InputError("the species, masses and velocities differ in their number")
            ids = known.get("id", np.arange(1, count + 1)).astype(np.int64)
            if (twice := np.diff(ids) == 0).any():
                raise InputError(f"the id {ids[1:][twice][0]} stands twice")
            types, labels = None, {}
            if "species" in known:
                types = known["species"].astype(np.int64).astype(str)
                names = h5py.check_enum_dtype(elements["species"].value.dtype) or {}
                labels = {str(number): name for name, number in names.items()}
        masses = known["mass"].astype(str).astype(np.float64) if "mass" in known else None
        return Atoms(ids=ids, types=types, labels=labels, masses=masses), periodic

    @contextmanager
    def _loader(self, with_positions: bool) -> Iterator[Loader]:
        def load(frames: Integers) -> Block:
            values = self._values(elements, frames, *names)
            for name in first.keys() & values.keys():
                if values[name].shape[1:] != first[name].shape[1:] or (
                    (values[name] != first[name]).any()
                ):
                    where = f"{self.name}, frames {frames[0]} to {frames[-1]}"
                    raise changed_atoms(where, _FIXED[name])
            if with_positions and values["position"].shape != values["velocity"].shape:
                raise InputError("the positions and the velocities differ in their number")
            if "box/edges" in elements:
                edges = elements["box/edges"].at(self._rows["box/edges"][frames])
                is_diagonal = edges.ndim == 2
                values["box/edges"] = (
                    edges[:, None] * np.eye(edges.shape[1]) if is_diagonal else edges
                )
            for name in {"position", "velocity", "box/edges"} & values.keys():
                values[name] = np.multiply(values[name], self._units.get(name, 1), dtype=np.float64)
            return Block(
                positions=values.get("position"),
                velocities=values["velocity"],
                boxes=values.get("box/edges"),
                images=values.get("image"),
            )

        usable = self._usable()[1]
        names = ["velocity", "species", "mass"]
        if with_positions:
            imaged = "image" in self._rows and (self._rows["image"][usable] >= 0).all()
            names += ["position", "image"] if imaged else ["position"]
        with self._open() as (_, elements):
            first = self._values(elements, usable[:1], "species", "mass")
            yield load


def _times_from(position: Element, rows: Integers, physical: bool) -> NDArray[Any] | None:
    """The times of the frames, where only the positions record them."""
    times = position.times(physical)
    return None if times is None else times[rows]
