"""Turn a table of `fix gle/pair` into a kernel file."""

import argparse

import pygld

from .._model.units import UNIT_SYSTEMS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="IN", help="the table of fix gle/pair")
    parser.add_argument("kernel", metavar="OUT", help="the kernel file to write (.gld)")
    parser.add_argument(
        "--units", choices=UNIT_SYSTEMS, default="lj", help="those of the table (default: lj)"
    )


def run(args: argparse.Namespace) -> int:
    kernel = pygld.read_gle_pair_table(args.table, units=args.units)
    pygld.write_kernel(kernel, args.kernel)
    print(f"wrote {args.kernel}, for units {kernel.units} and timestep {kernel.dt:g}")
    return 0
