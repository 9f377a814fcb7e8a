"""Fit a model with pair memory to correlations, or self memory to a VACF."""

import argparse

import pygld

from .._model.settings import MEMORIES, METHODS, PARTS
from .options import options_of

EPILOG = (
    "The same command resumes an interrupted run. The exit status is 1 if the fit does not "
    "converge; its best model is written all the same."
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = EPILOG
    # An option that is not given is left out, so that the defaults are those of the function.
    parser.argument_default = argparse.SUPPRESS
    add = parser.add_argument
    add("target", metavar="TARGET", help="a file from pygld correlate, or a VACF as text")
    add("-o", "--output", metavar="DIR", required=True, help="the model's folder")

    add = parser.add_argument_group("what a text VACF does not tell").add_argument
    add("--mass", type=float, metavar="M", help="of a particle")
    add("--units", metavar="STYLE", help="LAMMPS units (default: lj; metal for an .xvg file)")
    add("--temperature", type=float, metavar="T", help="if the VACF is normalised or summed")
    add("--timestep", type=float, metavar="DT", help="the MD's, if the first column counts steps")
    add("--density", type=float, metavar="RHO", help="particles per volume, for a potential")
    add("--dimension", type=int, choices=(2, 3), help="default: 3")
    add_fit_flags(parser, memory="table, unless there are several species or --force-field")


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
    add("--potential", metavar="PATH", help="use a pair_style table file, or a model folder's")

    add = parser.add_argument_group("auxiliary model").add_argument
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
    add(
        "--ranks-per-replica",
        type=int,
        metavar="K",
        help="MPI ranks that share one system (default: 1, so that each runs a replica)",
    )


def run(args: argparse.Namespace) -> int:
    return pygld.reconstruct(**options_of(args)).exit_status
