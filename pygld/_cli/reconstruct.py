"""Fit a model with pair memory to correlations, or a self kernel to a VACF."""

import argparse

import pygld


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The same command resumes an interrupted run. The exit status is 1 if the fit does not "
        "converge; its best model is written all the same."
    )
    # An option that is not given is left out, so that the defaults are those of the function.
    parser.argument_default = argparse.SUPPRESS
    add = parser.add_argument
    add("target", metavar="TARGET", help="a file from pygld correlate, or two columns 't C(t)'")
    add("-o", "--output", metavar="DIR", required=True, help="the folder of the model")
    add(
        "--method",
        choices=("newton", "imrv", "volterra"),
        help="regularised Newton (default), the paper's iteration, or the dilute limit alone",
    )
    add("--seed", type=int, metavar="N", help="default: 1")
    add("--mass", type=float, metavar="M", help="of a particle, for a two-column VACF")
    add("--units", metavar="STYLE", help="LAMMPS units of a two-column VACF (default: lj)")
    add("--dt", type=float, help="the model's step, a multiple of the target's spacing")

    add = parser.add_argument_group("model").add_argument
    add(
        "--parts",
        choices=("both", "parallel", "self"),
        help="parallel and perpendicular pair memory (default), the parallel alone, or none",
    )
    add("--self-kernel", metavar="PATH", help="hold Ks at that of a kernel file or model folder")
    add("--potential", metavar="PATH", help="use a pair_style table file, or a model folder's")
    add("--start", metavar="PATH", help="iterate from a kernel file or model folder")

    add = parser.add_argument_group("runs").add_argument
    add(
        "--particles", type=int, metavar="N", help="of a GLD run (default: 1000, or what fits rmax)"
    )
    add("--steps", type=int, metavar="N", help="of a GLD run (default: from the error bars)")
    add("--tolerance", type=float, metavar="X", help="accepted error over C(0) (default: 0.002)")
    add("--max-iterations", type=int, metavar="N", help="default: 8, or two sweeps of imrv")
    add("--alpha", type=float, help="imrv's relaxation rate (default: up to 0.3/dt)")
    add("--t-cor", type=float, metavar="T", help="the width of imrv's filter (default: dt)")
    add(
        "--ranks-per-replica",
        type=int,
        metavar="K",
        help="MPI ranks that share one system (default: 1, so that each runs a replica)",
    )


def run(args: argparse.Namespace) -> int:
    options = {name: value for name, value in vars(args).items() if name not in ("command", "run")}
    return pygld.reconstruct(**options).exit_status
