"""The estimator's public face: frames in, `Correlations` out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._model.arrays import Array
from .._model.correlations import Correlations
from .._model.kernel import MAX_LAGS
from .._model.numbers import require_positive
from .._model.units import unit_system
from .._parallel import Communicator
from .._trajectory.live import LiveRun, box_of, local_share, periodic_flags
from .._trajectory.particles import MASS_TOLERANCE
from .grid import GridRequest
from .stream import Layout, RunStream
from .summary import summarise


def frames_within(tmax: float, dt: float) -> int:
    """How many frames follow t = 0 up to tmax."""
    require_positive("tmax", tmax)
    require_positive("dt", dt)
    if not 1 <= tmax / dt + 1e-3 < MAX_LAGS:
        raise InputError(
            f"tmax = {tmax:g} must be 1 to {MAX_LAGS - 1} times the time between frames, {dt:g}: "
            "check tmax, the timestep and their units"
        )
    return math.floor(tmax / dt + 1e-3)


def require_stride(stride: int) -> None:
    """Refuse a stride that is not a positive whole number."""
    if not isinstance(stride, int | np.integer) or stride < 1:
        raise InputError(f"stride must be a whole number of 1 or more, not {stride}")


class Correlator:
    """Measures velocity correlations and g(r) from frames that are `dt` apart, in fixed memory.

    All numbers are in the LAMMPS unit system `units`. Lags go from 0 to `tmax`; pairs are binned
    from `rmin` to `rmax` by `dr`, and g(r) from 0 to `rdf_rmax` by `rdf_dr`. What is left out is
    chosen from the first frame. `rmax=0` measures no pair correlations, and `rdf_rmax=0` no g(r).

    The pair correlations take every `stride`-th frame as a time origin, which divides their cost
    and leaves their expectation as it is; the VACF takes every frame, and g(r) two per `tmax`.
    `periodic` is one flag, or one per direction. `temperature` serves only to check the result.
    `add_lammps` takes `mass`, which is that of a particle, and `periodic` from LAMMPS.
    """

    def __init__(
        self,
        *,
        dt: float,
        tmax: float,
        mass: float | None = None,
        units: str = "lj",
        rmin: float | None = None,
        rmax: float | None = None,
        dr: float | None = None,
        rdf_rmax: float | None = None,
        rdf_dr: float | None = None,
        stride: int = 1,
        periodic: bool | Sequence[bool] = True,
        temperature: float | None = None,
    ) -> None:
        unit_system(units)
        require_stride(stride)
        for name, value in (("mass", mass), ("temperature", temperature)):
            if value is not None:
                require_positive(name, value)
        self._span = frames_within(tmax, dt)
        self._request = GridRequest(rmin=rmin, rmax=rmax, dr=dr, rdf_rmax=rdf_rmax, rdf_dr=rdf_dr)
        self._dt, self._mass, self._units, self._stride = dt, mass, units, stride
        self._periodic, self._temperature = np.array(periodic, dtype=bool), temperature
        self._layout: Layout | None = None
        self._stream: RunStream | None = None
        self._checked_box = np.empty(0)
        self._runs = 0
        self._live: LiveRun | None = None
        self._communicator = Communicator()

    def add_frame(self, positions: ArrayLike, velocities: ArrayLike, box: ArrayLike) -> None:
        """Add the next frame: positions and velocities [particle, xyz], with 2 or 3 columns.

        Each particle keeps its row. Positions may be wrapped or not. `box` is the edge lengths
        [xyz], or the edge vectors as the rows of a matrix. The arrays are copied.
        """
        self.add_frames(np.asarray(positions)[None], np.asarray(velocities)[None], box)

    def add_frames(self, positions: ArrayLike, velocities: ArrayLike, box: ArrayLike) -> None:
        """Add the next frames [frame, particle, xyz], with one box or boxes [frame, xyz, xyz]."""
        x, v = np.asarray(positions), np.asarray(velocities)
        if x.ndim != 3 or x.shape != v.shape or x.shape[2] not in (2, 3) or not x.shape[1]:
            raise InputError(
                "the positions and velocities of a frame must both be [particle, xyz], with 2 or "
                f"3 columns, not {x.shape[1:]} and {v.shape[1:]}"
            )
        if self._mass is None:
            raise InputError("give the Correlator the mass of a particle")
        if not len(x):
            return
        try:
            self._add(x, v, _as_boxes(box, len(x), x.shape[2]))
        except InputError as error:
            start = self._stream.end if self._stream else 0
            where = f"frame {start}" if len(x) == 1 else f"frames {start} to {start + len(x) - 1}"
            raise InputError(f"{where} of run {self._runs + 1}: {error}") from None

    def add_lammps(self, lmp: Any, *, group: str = "all", by: str = "atom") -> None:
        """Add the present state of a `lammps` instance as the next frame.

        Particles are the atoms of `group`, or with `by="molecule"` their centres of mass. On
        several ranks, all call this, `new_run` and `result`; the first keeps the frames.
        """
        if (units := lmp.extract_global("units")) != self._units:
            raise InputError(f"LAMMPS runs in {units} units: give the Correlator units={units!r}")
        self._communicator = Communicator(lmp.get_mpi_comm())
        shares = self._communicator.gather(lambda: local_share(lmp, group, by), everywhere=False)
        box, periodic = box_of(lmp), periodic_flags(lmp)
        step, timestep = lmp.extract_global("ntimestep"), lmp.extract_global("dt")

        def add() -> None:
            self._live = self._live or LiveRun(periodic, by, self._dt)
            positions, velocities, mass = self._live.frame(shares, box, step, timestep)
            if not math.isclose(mass, self._mass or mass, rel_tol=MASS_TOLERANCE):
                raise InputError(f"a particle has the mass {mass:g} in LAMMPS, not {self._mass:g}")
            self._mass, self._periodic = self._mass or mass, np.array(periodic)
            self.add_frames(positions, velocities, box)

        self._communicator.on_root(add)

    def new_run(self) -> None:
        """End this run: no time window reaches from its frames to those that follow."""
        self._communicator.on_root(self._end_run)

    def result(self, *, warn: bool = True) -> Correlations:
        """The correlations of all frames so far. More frames may follow.

        With `warn`, data that cannot support a model raise a `PygldWarning`.
        """
        return self._communicator.on_root(lambda: self._summarise(warn))

    def _end_run(self) -> None:
        if self._stream is not None:
            if self._stream.end <= self._span:
                raise self._too_short()
            self._stream.finish(self._store)
            self._runs += 1
        self._stream = self._live = None

    def _summarise(self, warn: bool) -> Correlations:
        if not (self._layout and self._mass) or (self._stream and self._stream.end <= self._span):
            raise self._too_short()
        store = self._layout.new_store()
        store.absorb(self._store)
        if self._stream:
            self._stream.finish(store)
        return summarise(
            self._layout,
            store,
            mass=self._mass,
            units=self._units,
            temperature=self._temperature,
            warn=warn,
        )

    def _add(self, x: Array, v: Array, boxes: Array) -> None:
        if not (np.isfinite(x).all() and np.isfinite(v).all()):
            raise InputError("a position or velocity is NaN or infinite; the run has blown up")
        new_box = not self._checked_box.size or (boxes != self._checked_box).any()
        if new_box and not (np.isfinite(boxes).all() and np.linalg.det(boxes).all()):
            raise InputError("the box must be finite and have a volume")
        layout = self._layout or self._lay_out(x[0], boxes)
        if x.shape[1:] != (layout.particles, len(layout.periodic)):
            raise InputError(
                f"the shape {x.shape[1:]} follows {(layout.particles, len(layout.periodic))}; "
                "the set of particles must not change"
            )
        if new_box:
            if fault := layout.box_fault(boxes):
                raise InputError(fault[1])
            self._checked_box = boxes[-1].copy()
        if self._layout is None:
            self._layout, self._store = layout, layout.new_store()
        if self._stream is None:
            self._stream = RunStream(layout, self._store, self._runs)
        self._stream.add(x, v, boxes)

    def _lay_out(self, positions: Array, boxes: Array) -> Layout:
        particles, dimension = positions.shape
        if self._periodic.shape not in ((), (dimension,)):
            raise InputError(f"periodic must be one flag, or {dimension} of them")
        periodic = np.full(dimension, self._periodic)
        return Layout(
            dt=self._dt,
            span=self._span,
            stride=self._stride,
            grid=self._request.resolve([(positions, boxes[0])], periodic, other_boxes=list(boxes)),
            particles=particles,
            periodic=periodic,
        )

    def _too_short(self) -> InputError:
        return InputError(
            f"run {self._runs + 1} is shorter than tmax: it has "
            f"{self._stream.end if self._stream else 0} frames and needs {self._span + 1}"
        )


def _as_boxes(box: ArrayLike, frames: int, dimension: int) -> Array:
    """Matrices [frame, xyz, xyz]."""
    boxes = np.asarray(box, dtype=np.float64)
    if boxes.shape == (dimension,):
        boxes = np.diag(boxes)
    if boxes.shape == (dimension, dimension):
        return boxes[None].repeat(frames, axis=0)
    if boxes.shape != (frames, dimension, dimension):
        raise InputError(
            f"box must be {dimension} edge lengths, a {dimension} x {dimension} matrix with the "
            f"edge vectors as rows, or such a matrix for each frame, not {boxes.shape}"
        )
    return boxes
