"""The estimator's public face: frames in, correlations out."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._lammps.state import box_of, clock_of, communicator_of, local_share, periodic_flags, units_of
from .._model.configuration import Species
from .._model.numbers import Array, require_count, require_positive
from .._model.units import unit_system
from .._observables.currents import CURRENTS
from .._observables.layout import Layout
from .._observables.transport import TRANSPORT
from .._observables.viscosity import VISCOSITY
from .._parallel import Communicator
from .._trajectory.live import LiveRun
from .._trajectory.particles import MASS_TOLERANCE, require_rule
from .diagnostics import Checks, warn_of_faults
from .estimator import (
    IN_TRAJECTORIES,
    RunStream,
    Tally,
    box_fault,
    frames_within,
    layout_like,
    require_finite,
    require_stride,
)
from .grid import GridRequest
from .views import Measured, measurement_of, view_of


class Correlator:
    """Measures correlations from frames as they come, without keeping the trajectory.

    Parameters
    ----------
    dt : float
        The time between frames. All numbers are in the LAMMPS unit system `units`.
    tmax : float
        The longest lag of the VACF and the pair correlations.
    mass : float or dict, optional
        That of a particle; with `species`, a dict of them by name, in the order that the species
        are to have. `add_lammps` takes the masses from LAMMPS.
    units : str
        The LAMMPS unit system.
    rmin, rmax, dr : float, optional
        The bins of the pair correlations. ``rmax=0`` measures none, and no currents. What is left
        out is chosen from the first frame.
    rdf_rmax, rdf_dr : float, optional
        The bins of g(r), which start at 0. ``rdf_rmax=0`` measures none.
    stride : int
        The pair correlations take every `stride`-th frame as a time origin, which divides their
        cost and leaves their expectation as it is. g(r) takes two frames per `tmax`, and all else
        every frame.
    periodic : bool or sequence of bool
        One flag, or one per direction. `add_lammps` takes them from LAMMPS.
    temperature : float, optional
        Serves only to check the result.
    species : array_like, shape (particles,), or "type", optional
        The name of each particle's species; for `add_lammps`, "type" for LAMMPS's atom types.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> correlator = Correlator(dt=0.1, tmax=0.5, mass={"A": 1, "B": 4}, species=["A", "B"] * 20)
    >>> speeds = np.array([1, 0.5] * 20)[:, None]
    >>> for frame in range(50):
    ...     positions, velocities = 9 * rng.random((40, 3)), speeds * rng.normal(size=(40, 3))
    ...     correlator.add_frame(positions, velocities, box=[9, 9, 9])
    >>> mixture = correlator.result(warn=False)
    >>> mixture.species, round(mixture["B"].kT, 1)
    (('A', 'B'), 1.0)
    """

    def __init__(
        self,
        *,
        dt: float,
        tmax: float,
        mass: float | Mapping[Any, float] | None = None,
        units: str = "lj",
        rmin: float | None = None,
        rmax: float | None = None,
        dr: float | None = None,
        rdf_rmax: float | None = None,
        rdf_dr: float | None = None,
        stride: int = 1,
        periodic: bool | Sequence[bool] = True,
        temperature: float | None = None,
        species: ArrayLike | None = None,
    ) -> None:
        unit_system(units)
        require_stride(stride)
        for value in mass.values() if isinstance(mass, Mapping) else [mass]:
            if value is not None:
                require_positive("mass", value)
        if temperature is not None:
            require_positive("temperature", temperature)
        self._rule = "one"
        self._species: Species | None = None
        self._like: Callable[..., Layout] | None = None  # makes a target's layout
        self._observables = IN_TRAJECTORIES
        if isinstance(species, str):
            require_rule(species)
            self._rule = species
        elif species is not None:
            self._species = _named_species(species, mass)
        if isinstance(mass, Mapping) and self._species is None:
            raise InputError("masses by name need species, the name of each particle")
        self._span = frames_within(tmax, dt)
        self._request = GridRequest(rmin=rmin, rmax=rmax, dr=dr, rdf_rmax=rdf_rmax, rdf_dr=rdf_dr)
        self._dt, self._units, self._stride = dt, units, stride
        self._mass = None if isinstance(mass, Mapping) else mass
        self._periodic, self._temperature = np.array(periodic, dtype=bool), temperature
        self._tally: Tally | None = None
        self._stream: RunStream | None = None
        self._checked_box = np.empty(0)
        self._runs = 0
        self._live: LiveRun | None = None
        self._communicator = Communicator()

    @classmethod
    def like(
        cls,
        target: Measured,
        species: ArrayLike | None = None,
        *,
        stride: int = 1,
        dt: float | None = None,
        tmax: float | None = None,
        rdf_every: int | None = None,
        pairs: bool = True,
        currents: bool = True,
        transport: bool = True,
    ) -> Self:
        """A correlator with the masses, lags, bins and wave vectors of `target`.

        Parameters
        ----------
        target : Correlations or Mixture
            What the result is to be compared with. The result has the same type.
        species : array_like of int, shape (particles,), optional
            For a mixture, the position of each particle's species in ``target.species``.
        stride : int
            Frames between the time origins of the pair correlations.
        dt : float, optional
            The time between frames, if it is not ``target.dt``. The number of lags stays.
        tmax : float, optional
            The longest lag, in place of the target's. A run must be longer than this.
        rdf_every : int, optional
            Frames between the samples of g(r), or 0 for none. By default there are two per tmax.
        pairs, currents, transport : bool
            False skips that part and its cost. Without `pairs`, all bins have count 0.

        Notes
        -----
        The currents are measured if the target has them. In a box that is not the target's, or
        made of whole copies of it, they are those of the nearest shells: compare their `k`.
        """
        measured, dt = measurement_of(target), target.dt if dt is None else dt
        require_count("rdf_every", rdf_every, 0)
        tmax = dt * (target.t.size - 1) if tmax is None else tmax
        new = cls(dt=dt, tmax=tmax, mass=measured.masses[0], units=target.units, stride=stride)
        if species is not None or len(measured) > 1:
            index = np.asarray(species)
            if index.ndim != 1 or set(index.tolist()) != set(range(len(measured))):
                raise InputError(
                    f"species must give each particle a number from 0 to {len(measured) - 1}, for "
                    f"{', '.join(measured.species)}, and each must occur"
                )
            numbers = (None,) * len(measured)
            new._species = Species(
                measured.species, measured.masses, numbers, index.astype(np.int64)
            )
        new._like = partial(
            layout_like, measured, stride=stride if pairs else None, rdf_every=rdf_every
        )
        wanted = {CURRENTS.name: currents, VISCOSITY.name: currents, TRANSPORT.name: transport}
        new._observables = tuple(each for each in IN_TRAJECTORIES if wanted.get(each.name, True))
        return new

    def add_frame(self, positions: ArrayLike, velocities: ArrayLike, box: ArrayLike) -> None:
        """Add the next frame. The arrays are copied.

        Parameters
        ----------
        positions, velocities : array_like, shape (particles, dimension)
            Each particle keeps its row. Positions may be wrapped or not.
        box : array_like, shape (dimension,) or (dimension, dimension)
            The edge lengths, or the edge vectors as rows.
        """
        self.add_frames(np.asarray(positions)[None], np.asarray(velocities)[None], box)

    def add_frames(self, positions: ArrayLike, velocities: ArrayLike, box: ArrayLike) -> None:
        """Add the next frames.

        Parameters
        ----------
        positions, velocities : array_like, shape (frames, particles, dimension)
            As for `add_frame`.
        box : array_like
            One box as for `add_frame`, or one for each frame: (frames, dimension, dimension).
        """
        x, v = np.asarray(positions), np.asarray(velocities)
        if x.ndim != 3 or x.shape != v.shape or x.shape[2] not in (2, 3) or not x.shape[1]:
            raise InputError(
                "the positions and velocities of a frame must both be [particle, xyz], with 2 or "
                f"3 columns, not {x.shape[1:]} and {v.shape[1:]}"
            )
        if self._mass is None and self._species is None:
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

        On several ranks, all call this, `new_run` and `result`; the first keeps the frames.

        Parameters
        ----------
        lmp : lammps.lammps
            The instance, with the units of this correlator.
        group : str
            The LAMMPS group whose atoms count.
        by : {"atom", "molecule"}
            Whether particles are atoms, or the centres of mass of molecules.
        """
        if (units := units_of(lmp)) != self._units:
            raise InputError(f"LAMMPS runs in {units} units: give the Correlator units={units!r}")
        self._communicator = Communicator(communicator_of(lmp))
        shares = self._communicator.gather(lambda: local_share(lmp, group, by), everywhere=False)
        box, periodic = box_of(lmp), periodic_flags(lmp)
        step, timestep = clock_of(lmp)

        def add() -> None:
            self._live = self._live or LiveRun(periodic, by, self._dt, self._rule)
            positions, velocities, mass = self._live.frame(shares, box, step, timestep)
            if not math.isclose(mass, self._mass or mass, rel_tol=MASS_TOLERANCE):
                raise InputError(f"a particle has the mass {mass:g} in LAMMPS, not {self._mass:g}")
            self._mass, self._periodic = self._mass or mass, np.array(periodic)
            if self._rule != "one":
                self._species = self._live.particles.species
            self.add_frames(positions, velocities, box)

        self._communicator.on_root(add)

    def new_run(self) -> None:
        """End this run: no time window reaches from its frames to those that follow."""
        self._communicator.on_root(self._end_run)

    def result(self, *, warn: bool = True) -> Measured:
        """The correlations of all frames so far. More frames may follow.

        Parameters
        ----------
        warn : bool
            Whether data that cannot support a model give a `PygldWarning`.

        Returns
        -------
        Correlations or Mixture
            The first for one species, the second for several.
        """
        return self._communicator.on_root(lambda: self._summarise(warn))

    def _end_run(self) -> None:
        if self._stream is not None:
            if self._stream.end <= self._span:
                raise self._too_short()
            self._stream.finish()
            self._runs += 1
        self._stream = self._live = None

    def _summarise(self, warn: bool) -> Measured:
        if not self._tally or (self._stream and self._stream.end <= self._span):
            raise self._too_short()
        tally = self._stream.preview() if self._stream else self._tally
        measured = tally.result()
        if warn:
            warn_of_faults(measured, tally, Checks(self._temperature))
        return view_of(measured)

    def _add(self, x: Array, v: Array, boxes: Array) -> None:
        require_finite(x, v)
        new_box = not self._checked_box.size or (boxes != self._checked_box).any()
        if new_box and not (np.isfinite(boxes).all() and np.linalg.det(boxes).all()):
            raise InputError("the box must be finite and have a volume")
        tally = self._tally or Tally(self._lay_out(x[0], boxes), self._observables)
        layout = tally.layout
        if x.shape[1:] != (layout.particles, layout.dimension):
            raise InputError(
                f"the shape {x.shape[1:]} follows {(layout.particles, layout.dimension)}; "
                "the set of particles must not change"
            )
        if new_box:
            if fault := box_fault(layout, boxes):
                raise InputError(fault[1])
            self._checked_box = boxes[-1].copy()
        self._tally = tally
        if self._stream is None:
            species = self._species or layout.species
            if (species.names, species.counts) != (layout.species.names, layout.species.counts):
                raise InputError("the species and their numbers must be those of the first run")
            self._stream = RunStream(tally, self._runs, species.index)
        self._stream.add(x, v, boxes)

    def _lay_out(self, positions: Array, boxes: Array) -> Layout:
        particles, dimension = positions.shape
        if self._periodic.shape not in ((), (dimension,)):
            raise InputError(f"periodic must be one flag, or {dimension} of them")
        periodic = np.full(dimension, self._periodic)
        species = self._species
        if species is None:
            if self._rule != "one":
                raise InputError(f"species={self._rule!r} is for add_lammps: name each particle's")
            species = Species(("1",), (self._mass or 0,), (None,), np.zeros(particles, np.int64))
        if len(species.index) != particles:
            raise InputError(f"species names {len(species.index)} particles, not {particles}")
        if self._like:
            return self._like(species.index, boxes[0], periodic, dt=self._dt, span=self._span)
        sample = [(positions, boxes[0])]
        grid = self._request.resolve(sample, periodic, species.index, other_boxes=list(boxes))
        return Layout(
            dt=self._dt,
            span=self._span,
            grid=grid,
            stride=self._stride if len(grid.edges) > 1 else None,
            rdf_stride=max(self._span // 2, 1),
            units=self._units,
            species=species,
            periodic=periodic,
            box=boxes[0],
        )

    def _too_short(self) -> InputError:
        return InputError(
            f"run {self._runs + 1} is shorter than tmax: it has "
            f"{self._stream.end if self._stream else 0} frames and needs {self._span + 1}"
        )


def _named_species(labels: ArrayLike, mass: float | Mapping[Any, float] | None) -> Species:
    """The species of particles with these labels, in the order of the masses or else sorted."""
    if np.ndim(labels) != 1 or mass is None:
        raise InputError("species must be one name for each particle, and needs their mass")
    found, index = np.unique(np.asarray(labels), return_inverse=True)
    present = [str(label) for label in found.tolist()]
    masses = (
        dict.fromkeys(present, mass)
        if not isinstance(mass, Mapping)
        else {str(name): value for name, value in mass.items()}
    )
    if unknown := [name for name in present if name not in masses]:
        raise InputError(f"mass lacks the species {', '.join(unknown)}")
    names = tuple(name for name in masses if name in present)
    positions = np.array([names.index(name) for name in present])
    numbers = (None,) * len(names)
    return Species(names, tuple(masses[name] for name in names), numbers, positions[index])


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
