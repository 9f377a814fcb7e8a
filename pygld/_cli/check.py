"""Tell up to which density a kernel stays positive, or which step an auxiliary model allows."""

import argparse

import pygld

from .correlate import _masses


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The exit status is 1 if a tabulated kernel fails at --density, or at every density. "
        "An auxiliary model is positive at any density."
    )
    add = parser.add_argument
    add("kernel", metavar="MODEL", help="a kernel file, an auxiliary model, or a fit's folder")
    add("--density", type=float, metavar="RHO", help="the number density to judge it at")
    add(
        "--closest",
        type=float,
        metavar="R",
        help="the closest approach of two particles (default: the first distance of the tables)",
    )
    add("--dimension", type=int, default=3, help="2 or 3 (default: 3)")
    add("--seed", type=int, default=1, metavar="N", help="default: 1")

    add = parser.add_argument_group("auxiliary models").add_argument
    add(
        "--mass",
        type=_masses,
        metavar="M",
        help="for the step; by type as 1=23,2=35.5 (default: from system.data beside the model)",
    )
    add("--temperature", type=float, metavar="T", help="for D")


def run(args: argparse.Namespace) -> int:
    options = {name: value for name, value in vars(args).items() if name not in ("command", "run")}
    result = pygld.check_kernel(**options)
    print(result)
    return 0 if result.positive else 1
