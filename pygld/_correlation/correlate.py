"""From trajectories to correlations: plan the reading, share it among ranks, and sum it up."""

import logging
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from .._errors import InputError, PygldWarning
from .._io.files import CORRELATIONS, StrPath, require_output
from .._model.numbers import require_choice, require_count, require_positive
from .._model.units import unit_system
from .._observables import OBSERVABLES
from .._observables.base import Accumulator, Measurement
from .._parallel import Communicator
from .._progress import progress_bar
from .._trajectory.inputs import Input, open_inputs
from .._trajectory.mapping import EqualBeads
from .._trajectory.mapping_files import read_mapping
from .._trajectory.particles import WHERE_MASSES_DIFFER, Masses, require_rule
from .._trajectory.runs import (
    ModelAtoms,
    ReadOptions,
    Segment,
    check_mapping,
    open_runs,
)
from .._trajectory.timeline import Timeline, join_runs
from .diagnostics import Checks, warn_of_faults
from .estimator import RunStream, Tally, box_fault, require_stride
from .file import write_correlations
from .grid import GridRequest
from .plan import Plan, make_plan, require_one_system
from .run_checks import Recorder, RunRecord, run_faults
from .views import Measured, view_of

log = logging.getLogger("pygld")

BEAD_WEIGHTS = ("mass", "equal")

# One rank's sums, the run and the accumulators of each piece that is not a whole run, and the
# record of each run.
_RankSums = tuple[Tally, list[tuple[int, dict[str, Accumulator]]], dict[int, RunRecord]]


@dataclass(frozen=True, kw_only=True)
class MeasureOptions:
    """The keywords of `correlate` that say how to read and what to measure. They are checked."""

    tmax: float | None = None
    begin: float | None = None
    end: float | None = None
    timestep: float | None = None
    rmin: float | None = None
    rmax: float | None = None
    dr: float | None = None
    rdf_rmax: float | None = None
    rdf_dr: float | None = None
    stride: int = 1
    mass: Masses | None = None
    units: str | None = None
    topology: StrPath | None = None
    select: str | None = None
    by: str = "atom"
    species: str | None = None
    beads: Any = None
    mapping: StrPath | Sequence[StrPath] | None = None
    atoms_per_bead: int | None = None
    bead_weights: str | None = None
    bond_memory: bool = False
    dimension: int | None = None
    temperature: float | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        for name in ("tmax", "timestep", "temperature"):
            if (value := getattr(self, name)) is not None:
                require_positive(name, value)
        for name in ("begin", "end"):
            if (value := getattr(self, name)) is not None and not abs(value) < 1e100:
                raise InputError(f"{name} must be a finite time, not {value}")
        if self.begin is not None and self.end is not None and self.begin >= self.end:
            raise InputError(f"begin = {self.begin:g} must come before end = {self.end:g}")
        if isinstance(self.mass, Mapping):
            for kind, value in self.mass.items():
                if not 0 <= value < math.inf:
                    raise InputError(f"the mass of type {kind} must be 0 or more, not {value}")
        elif self.mass is not None:
            require_positive("mass", self.mass)
        if self.dimension not in (None, 2, 3):
            raise InputError(f"dimension must be 2 or 3, not {self.dimension}")
        require_stride(self.stride)
        require_rule(self.species or WHERE_MASSES_DIFFER)
        unit_system(self.units or "lj")
        self.grid()
        require_count("atoms_per_bead", self.atoms_per_bead, 1)
        require_choice("bead_weights", self.bead_weights or "mass", BEAD_WEIGHTS)
        ways = {
            "--mapping": bool(self.mapping_files),
            "--atoms-per-bead": self.atoms_per_bead is not None,
            "--bond-memory": self.bond_memory and not (self.mapping_files or self.atoms_per_bead),
            "--by molecule": self.by == "molecule" and self.beads is None,
            "beads=": self.beads is not None,
        }
        if len(given := [name for name, is_given in ways.items() if is_given]) > 1:
            raise InputError(f"{given[0]} and {given[1]} both say what a particle is: give one")
        if self.bead_weights and not (self.mapping_files or self.atoms_per_bead):
            raise InputError("--bead-weights needs --mapping or --atoms-per-bead: leave it out")

    @property
    def mapping_files(self) -> list[StrPath]:
        files = self.mapping or []
        return [files] if isinstance(files, str | os.PathLike) else list(files)

    def grid(self) -> GridRequest:
        names = "rmin", "rmax", "dr", "rdf_rmax", "rdf_dr"
        return GridRequest(**{name: getattr(self, name) for name in names})

    def reading(self, bonds_if_any: bool) -> ReadOptions:
        by_mass = None if self.bead_weights is None else self.bead_weights == "mass"
        is_asked, mapping = (
            bool(self.mapping_files or self.atoms_per_bead or self.bond_memory),
            None,
        )
        if self.mapping_files:
            mapping = read_mapping(self.mapping_files, by_mass)
        elif is_asked or bonds_if_any:
            mapping = EqualBeads(self.atoms_per_bead or 1, by_mass is not False)
        return ReadOptions(
            timestep=self.timestep,
            begin=self.begin,
            end=self.end,
            mass=self.mass,
            units=self.units,
            topology=None if self.topology is None else Path(self.topology),
            select=self.select,
            by=self.by,
            dimension=self.dimension,
            species=self.species or WHERE_MASSES_DIFFER,
            needs_positions=self.rmax != 0 or bool(self.rdf_rmax),
            mapping=mapping,
            bonds_if_any=not is_asked,
        )


MEASURE_OPTIONS = frozenset(each.name for each in fields(MeasureOptions))


def correlate(
    trajectories: Any,
    *,
    tmax: float | None = None,
    begin: float | None = None,
    end: float | None = None,
    timestep: float | None = None,
    rmin: float | None = None,
    rmax: float | None = None,
    dr: float | None = None,
    rdf_rmax: float | None = None,
    rdf_dr: float | None = None,
    stride: int = 1,
    mass: Masses | None = None,
    units: str | None = None,
    topology: StrPath | None = None,
    select: str | None = None,
    by: str = "atom",
    species: str | None = None,
    beads: Any = None,
    mapping: StrPath | Sequence[StrPath] | None = None,
    atoms_per_bead: int | None = None,
    bead_weights: str | None = None,
    bond_memory: bool = False,
    dimension: int | None = None,
    temperature: float | None = None,
    output: StrPath | None = None,
    progress: bool = True,
    comm: Any = None,
) -> Measured:
    """Measure the velocity correlations, g(r), transport and currents of MD runs.

    Parameters
    ----------
    trajectories : path, Universe, AtomGroup, or a list of these
        Each is an independent run. In a path, * is a wildcard. Dumps of one frame are joined by
        their steps, one run for each folder and name. A Universe's transformations are skipped,
        with a warning, for dumps, GSD, XYZ, H5MD with ids and chained files.
    tmax : float, optional
        The longest lag of the VACF and the pair correlations. By default it is chosen from the
        VACF, and frames that are far denser than the VACF needs are skipped.
    begin, end : float, optional
        Only the frames between these times count, by each run's own clock.
    timestep : float, optional
        The MD step, for files without times, or the frame spacing where no steps are counted.
        There, precise times overrule it, unless they are a writer's default 0, 1, 2, ...
    rmin, rmax, dr : float, optional
        The bins of the pair correlations. ``rmax=0`` measures none, and no currents. What is left
        out is chosen from the data.
    rdf_rmax, rdf_dr : float, optional
        The bins of g(r), which start at 0.
    stride : int
        Frames between the time origins of the pair correlations.
    mass : float or dict, optional
        The mass of an atom, or the masses by atom type.
    units : str, optional
        The LAMMPS unit system of all numbers. By default it is the one that a dump names, else
        lj, and metal for files in physical units.
    topology : path, optional
        A file with masses and molecules: any of MDAnalysis's, or a LAMMPS data file of the style
        atomic, charge, bond, angle, molecular, full, dipole, template, sphere or bpm/sphere. Of a
        ``fix property/atom`` section, the columns count that its comment names rmass and mol.
    select : str, optional
        The atoms that count, in MDAnalysis's selection language.
    by : {"atom", "molecule"}
        Whether particles are atoms, or the centres of mass of molecules.
    species : {"type", "residue", "one"}, optional
        What tells particles apart. By default they are one species if their masses are equal, and
        otherwise go by atom type or, for molecules, by residue name or composition.
    beads : list of AtomGroup, or a dict of such lists by species name, optional
        The centre of mass of each group is one particle. The groups are of one Universe, and apply
        to every run. They may also be given as `trajectories`. But equally large groups of one mass
        from a Universe without a file then count as independent runs, with a warning.
    mapping : path, or a list of paths, optional
        Makes molecules of bonded beads: VOTCA's XML files, one for each kind of molecule, or one
        GROMACS index file whose groups are the beads of one molecule. Other kinds are left out.
    atoms_per_bead : int, optional
        Makes a bonded bead of every so many consecutive atoms of a molecule.
    bead_weights : {"mass", "equal"}, optional
        Whether such a bead, or one of an index file, lies at the centre of mass (the default) or at
        the geometric centre.
    bond_memory : bool
        Keeps the atoms' bonds, as ``atoms_per_bead=1`` does. A fit then gives them memory.
    dimension : {2, 3}, optional
        By default as the file shows it.
    temperature : float, optional
        Serves only to check the result.
    output : path, optional
        A correlation file to write.
    progress : bool
        Whether long work shows a progress bar.
    comm : mpi4py.MPI.Comm, optional
        All its ranks call this function, share the frames and get the same result.

    Returns
    -------
    Correlations or Mixture
        The first for one species, the second for several.

    Examples
    --------
    >>> from lammps import lammps
    >>> with lammps(cmdargs=["-screen", "none", "-log", "none"]) as lmp:
    ...     lmp.commands_string('''
    ...         region box block 0 9 0 9 0 9
    ...         create_box 1 box
    ...         create_atoms 1 random 50 1 NULL
    ...         mass 1 2
    ...         fix move all nve
    ...         fix bath all langevin 1 1 0.2 1
    ...         dump out all custom 4 gas.lammpstrj id mass x y z vx vy vz
    ...         run 1600''')
    >>> gas = pygld.correlate("gas.lammpstrj", timestep=0.005, rmax=0)
    >>> diffusion, error = gas.transport.diffusion(1, 2)
    >>> round(diffusion, 1)  # kT / M times the damping time
    0.1
    """
    given = {name: value for name, value in locals().items() if name in MEASURE_OPTIONS}
    return view_of(
        measure(trajectories, MeasureOptions(**given), Communicator(comm), output=output)
    )


def measure(
    trajectories: Any,
    options: MeasureOptions,
    communicator: Communicator,
    *,
    output: StrPath | None = None,
    model_atoms: ModelAtoms | None = None,
    model_step: float | None = None,
    bonds_if_any: bool = False,
    earlier_rmax: float | None = None,
    faults: list[str] | None = None,
) -> Measurement:
    """What `correlate` does. `model_atoms` are those of `ReadOptions`.

    Frames are thinned only to a multiple or a whole fraction of `model_step`. With `bonds_if_any`,
    atoms keep their bonds unasked. An `earlier_rmax` stands for the one that would be chosen. On
    rank 0, `faults` gets the warnings of MD that breaks an assumption of the method.
    """
    show = options.progress and communicator.is_root
    with communicator.root_logs_only():
        reading = communicator.on_root(lambda: options.reading(bonds_if_any))
        reading = replace(reading, model_atoms=model_atoms)
        inputs = communicator.each(
            lambda: open_inputs(
                trajectories,
                beads=options.beads,
                by=options.by,
                needs_positions=reading.needs_positions,
            )
        )
        if output is not None:
            sources = [
                *(item.source.name for item in inputs),
                options.topology,
                *options.mapping_files,
            ]
            communicator.on_root(lambda: require_output(output, CORRELATIONS, sources))
        communicator.on_root(lambda: check_mapping(inputs, reading))
        shares = communicator.gather(lambda: _scan(inputs, communicator, show))
        timelines = [
            shares[k % communicator.size][k // communicator.size] for k in range(len(inputs))
        ]
        runs = communicator.each(lambda: _open(inputs, timelines, reading))
        plan = communicator.on_root(
            lambda: make_plan(
                runs,
                replace(options.grid(), earlier_rmax=earlier_rmax),
                options.tmax,
                options.stride,
                compare_kinds=options.species is None,
                model_step=model_step,
            )
        )
        found = [] if faults is None else faults
        _warn_of(plan.faults, found)
        segments = plan.segments(runs)
        parts = communicator.gather(
            lambda: _sum_share(segments, plan, communicator, show), everywhere=False
        )
        communicator.on_root(lambda: _warn_of(_faults_of(segments, plan, parts), found))
        checks = Checks(options.temperature, static_pairs=options.tmax is not None)
        return communicator.on_root(lambda: _conclude(plan, parts, checks, output))


def _warn_of(messages: Sequence[str], found: list[str]) -> None:
    found += messages
    for message in messages:
        warnings.warn(message, PygldWarning, stacklevel=4)


def _faults_of(segments: list[Segment], plan: Plan, parts: list[_RankSums]) -> list[str]:
    records = [RunRecord() for _ in segments]
    for *_, shares in parts:
        for run, share in shares.items():
            records[run].join(share)
    return run_faults(segments, records, plan.every)


def _conclude(
    plan: Plan, parts: list[_RankSums], checks: Checks, output: StrPath | None
) -> Measurement:
    total, beginnings = Tally(plan.layout), dict[int, dict[str, Accumulator]]()
    for tally, pieces, _ in parts:
        total.absorb(tally)
        for run, piece in pieces:
            if (beginning := beginnings.setdefault(run, piece)) is not piece:
                for name, accumulator in beginning.items():
                    accumulator.join(piece[name], total.stores[name])
    measured = total.result()
    warn_of_faults(measured, total, checks)
    log.info(f"temperature {measured.kT / unit_system(measured.units).boltz:.4g} from M<v^2>")
    for line in (line for each in OBSERVABLES for line in each.summary(measured)):
        log.info(line)
    if output is not None:
        write_correlations(view_of(measured), output)
        log.info(f"wrote {output}")
    return measured


def _scan(inputs: list[Input], communicator: Communicator, show: bool) -> list[Timeline]:
    """This rank's share of the files, in a pass of its own: later frames can replace earlier."""

    def tick() -> None:
        communicator.poll()
        bar.update()

    timelines = []
    with progress_bar("indexing", "frames", None, show) as bar:
        for index in range(communicator.rank, len(inputs), communicator.size):
            source = inputs[index].source
            timeline = Timeline(source.time_resolution)
            stamps = source.scan(timeline.notices, tick)
            timeline.extend(index, f"{source.name}, {source.counter}", stamps)
            if not len(timeline) and not timeline.notices:
                timeline.notices.append(f"{source.name} is empty and is dropped")
            timelines.append(timeline)
    return timelines


def _open(
    inputs: list[Input], timelines: list[Timeline], options: ReadOptions
) -> list[list[Segment]]:
    for timeline in timelines:
        for notice in timeline.notices:
            log.warning(notice)
    runs = open_runs(inputs, join_runs(inputs, timelines), options)
    require_one_system(runs)
    return runs


def _sum_share(
    segments: list[Segment], plan: Plan, communicator: Communicator, show: bool
) -> _RankSums:
    """Sum up this rank's equal share of all frames."""
    layout, frames_of = plan.layout, [plan.frames(segment) for segment in segments]
    total, start = sum(map(len, frames_of)), 0
    low, high = (
        total * rank // communicator.size for rank in (communicator.rank, communicator.rank + 1)
    )
    tally, tasks, pieces, records = Tally(layout), [], [], {}
    for run, frames in enumerate(frames_of):
        if piece := range(len(frames))[max(low - start, 0) : max(high - start, 0)]:
            needed = tally.needed_frames(piece)
            tasks.append((run, piece, frames[needed.start : needed.stop]))
        start += len(frames)
    with progress_bar(
        "correlating", "frames", sum(len(wanted) for *_, wanted in tasks), show
    ) as bar:
        for run, piece, wanted in tasks:
            particles = segments[run].particles
            kinds = particles.kinds.index if particles.kinds.names == layout.kinds else None
            stream = RunStream(tally, run, particles.species.index, kinds, piece)
            recorder = Recorder(segments[run], layout.dt, piece, stream.end)
            records[run] = recorder.record
            for chunk, positions, velocities in segments[run].read(wanted):
                communicator.poll()
                if fault := box_fault(layout, chunk.boxes):
                    raise chunk.fault(*fault)
                stream.add(positions, velocities, chunk.boxes)
                recorder.add(positions, velocities, chunk.boxes)
                bar.update(len(positions))
            stream.finish()
            if len(piece) < len(frames_of[run]):
                pieces.append((run, stream.accumulators))
    return tally, pieces, records
