"""Tell up to which density a kernel stays positive, and where it fails."""

import argparse

import pygld


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if the kernel fails at --density, or at every density."
    parser.add_argument("kernel", metavar="KERNEL", help="a kernel file")
    parser.add_argument(
        "--density", type=float, metavar="RHO", help="also give the margin at this number density"
    )
    parser.add_argument(
        "--closest",
        type=float,
        metavar="R",
        help="the closest approach of two particles (default: the kernel's first distance)",
    )
    parser.add_argument("--dimension", type=int, default=3, help="2 or 3 (default: 3)")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="default: 1")


def run(args: argparse.Namespace) -> int:
    result = pygld.check_kernel(
        args.kernel,
        density=args.density,
        closest=args.closest,
        dimension=args.dimension,
        seed=args.seed,
    )
    print(result)
    return 0 if result.positive else 1
