"""The flags that several commands share, and the way from flags to keyword arguments."""

import argparse
from collections.abc import Callable
from typing import Any

from .._fit.settings import MEMORIES, METHODS, MOMENTA, PARTS
from .._model.units import UNIT_SYSTEMS

Command = Callable[[argparse.Namespace], int]  # from the parsed flags to the exit status


def options_of(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(args).items() if name not in ("command", "run")}


def parse_masses(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        entries = (entry.split("=") for entry in text.split(","))
        return {kind.strip(): float(mass) for kind, mass in entries}
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected M or TYPE=M,TYPE=M, not {text!r}") from None


def add_measurement_flags(parser: argparse.ArgumentParser, trajectories: bool = True) -> None:
    """The `trajectories`, and the flags that say how to read and correlate them."""
    add = parser.add_argument
    if trajectories:
        add("trajectories", nargs="+", metavar="TRAJ", help="runs, or one-frame dumps of a run")
    add("--tmax", type=float, metavar="T", help="the longest lag (default: chosen from the VACF)")
    add("--begin", type=float, metavar="T", help="leave out the frames before this time")
    add("--end", type=float, metavar="T", help="leave out the frames after this time")
    add("--timestep", type=float, metavar="DT", help="the MD step, for files without times")
    add("--units", choices=UNIT_SYSTEMS, help="default: the dump's or lj; metal for other formats")
    add("--temperature", type=float, metavar="T", help="warn if M<v^2> does not agree with it")
    add("--dimension", type=int, choices=(2, 3), help="default: as the dump shows it")
    add("--no-progress", dest="progress", action="store_false", help="show no progress bar")

    add = parser.add_argument_group("particles").add_argument
    add("--select", metavar="TEXT", help="the atoms, in MDAnalysis's language: 'type 2'")
    add("--by", choices=("atom", "molecule"), default="atom", help="what makes one particle")
    add("--species", choices=("type", "residue", "one"), help="what tells particles apart")
    add("--mass", type=parse_masses, metavar="M", help="of each atom, or by type: 1=12.011,2=1.008")
    add("--topology", metavar="FILE", help="masses and molecules: a data file, .tpr, .psf, ...")

    add = parser.add_argument_group("molecules of bonded beads").add_argument
    add("--mapping", nargs="+", metavar="FILE", help="VOTCA's XML files, or a GROMACS index file")
    add("--atoms-per-bead", type=int, metavar="N", help="a bead of every N atoms of a molecule")
    add("--bead-weights", choices=("mass", "equal"), help="of a bead's atoms (default: mass)")
    add("--bond-memory", action="store_true", help="keep the atoms' bonds, and give them memory")

    add = parser.add_argument_group("bins (default: chosen from the data)").add_argument
    add("--rmin", type=float, metavar="R", help="where the pair correlations start")
    add("--rmax", type=float, metavar="R", help="where they end; 0 for the VACF alone")
    add("--dr", type=float, metavar="R", help="the width of their bins")
    add("--rdf-rmax", type=float, metavar="R", help="where g(r) ends")
    add("--rdf-dr", type=float, metavar="R", help="the width of its bins")
    add("--stride", type=int, default=1, metavar="N", help="frames between time origins of pairs")


def add_fit_flags(parser: argparse.ArgumentParser, memory: str) -> None:
    """The flags that `pygld fit` has too. `memory` describes the default model."""
    parser.argument_default = argparse.SUPPRESS
    add = parser.add_argument_group("model").add_argument
    add("--memory", choices=MEMORIES, help=f"default: {memory}")
    add(
        "--parts",
        choices=PARTS[::-1],
        help="parallel and perpendicular pair memory (default), the parallel alone, or none",
    )
    add(
        "--dt",
        type=float,
        help="the model's step: the frame spacing, a multiple or (auxiliary) a whole fraction",
    )
    add(
        "--potential", metavar="PATH", help="a pair_style table, columns 'r U', or a model's folder"
    )

    add = parser.add_argument_group("auxiliary model").add_argument
    add(
        "--momentum",
        choices=MOMENTA,
        help="conserved keeps a liquid's viscosity in any box, and lets it flow (default: free)",
    )
    add("--modes", type=int, metavar="P", help="auxiliary modes (default: 8 or 16, as needed)")
    add("--data", metavar="FILE", help="a LAMMPS data file of the coarse-grained system")
    add("--force-field", metavar="FILE", help="its LAMMPS styles and coefficients")

    add = parser.add_argument_group("table model").add_argument
    add(
        "--method",
        choices=METHODS,
        help="regularised Newton (default), the paper's iteration, or the dilute limit alone",
    )
    add("--self-kernel", metavar="PATH", help="hold Ks at that of a kernel file or model folder")
    add("--start", metavar="PATH", help="iterate from a kernel file or model folder")
    add("--alpha", type=float, help="imrv's relaxation rate (default: up to 0.3/dt)")
    add("--t-cor", type=float, metavar="T", help="the width of imrv's filter (default: dt)")

    add = parser.add_argument_group("runs").add_argument
    add("--seed", type=int, metavar="N", help="default: 1")
    add("--particles", type=int, metavar="N", help="of a GLD run (default: 400 to 1000, or more)")
    add("--steps", type=int, metavar="N", help="of a GLD run (default: from the error bars)")
    add("--tolerance", type=float, metavar="X", help="accepted error over C(0) (default: 0.002)")
    add("--max-iterations", type=int, metavar="N", help="the most GLD runs before the fresh one")
    add_replica_flag(parser)


def add_replica_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ranks-per-replica",
        type=int,
        metavar="K",
        help="MPI ranks that share one system (default: 1, so that each runs a replica)",
    )
