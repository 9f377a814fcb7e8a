"""Measure velocity correlations and g(r) from MD trajectories."""

import argparse

import pygld

from .._model.units import UNIT_SYSTEMS
from .options import options_of


def _masses(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        entries = (entry.split("=") for entry in text.split(","))
        return {kind.strip(): float(mass) for kind, mass in entries}
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected M or TYPE=M,TYPE=M, not {text!r}") from None


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="the correlation file (.npz)")
    add_measurement_flags(parser)


def add_measurement_flags(parser: argparse.ArgumentParser) -> None:
    """The trajectories, and the flags that say how to read and correlate them."""
    add = parser.add_argument
    add("trajectories", nargs="+", metavar="TRAJ", help="runs, or one-frame dumps of a run")
    add("--tmax", type=float, metavar="T", help="the longest lag (default: chosen from the VACF)")
    add("--timestep", type=float, metavar="DT", help="the MD step, for files without times")
    add("--units", choices=UNIT_SYSTEMS, help="default: the dump's or lj; metal for other formats")
    add("--temperature", type=float, metavar="T", help="warn if M<v^2> does not agree with it")
    add("--dimension", type=int, choices=(2, 3), help="default: as the dump shows it")
    add("--no-progress", dest="progress", action="store_false", help="show no progress bar")

    add = parser.add_argument_group("particles").add_argument
    add("--select", metavar="TEXT", help="the atoms, in MDAnalysis's language: 'type 2'")
    add("--by", choices=("atom", "molecule"), default="atom", help="what makes one particle")
    add("--species", choices=("type", "residue", "one"), help="what tells particles apart")
    add("--mass", type=_masses, metavar="M", help="of each atom, or by type: 1=12.011,2=1.008")
    add("--topology", metavar="FILE", help="masses and molecules: a data file, .tpr, .psf, ...")

    add = parser.add_argument_group("bins (default: chosen from the data)").add_argument
    add("--rmin", type=float, metavar="R", help="where the pair correlations start")
    add("--rmax", type=float, metavar="R", help="where they end; 0 for the VACF alone")
    add("--dr", type=float, metavar="R", help="the width of their bins")
    add("--rdf-rmax", type=float, metavar="R", help="where g(r) ends")
    add("--rdf-dr", type=float, metavar="R", help="the width of its bins")
    add("--stride", type=int, default=1, metavar="N", help="frames between time origins of pairs")


def run(args: argparse.Namespace) -> int:
    from .._parallel import launched_world

    pygld.correlate(**options_of(args), comm=launched_world())
    return 0
