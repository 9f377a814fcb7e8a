"""Write an auxiliary model as a kernel file or for `fix gle`, or import a `fix gle/pair` table."""

import argparse

import pygld

from .._model.units import UNIT_SYSTEMS
from .correlate import _masses


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A model with several atom types gives one file a type: out.1.gle, out.2.gle."
    add = parser.add_argument
    add("table", metavar="IN", help="an auxiliary model, its folder, or a table of fix gle/pair")
    add("kernel", metavar="OUT", help="a kernel file (.gld), or a matrix for fix gle (.gle)")
    add("--to", choices=("table", "gle"), help="the format of OUT (default: by its suffix)")
    add(
        "--units",
        choices=UNIT_SYSTEMS,
        default="lj",
        help="of a table of fix gle/pair (default: lj)",
    )

    add = parser.add_argument_group("auxiliary models").add_argument
    add("--dt", type=float, help="a kernel file's time step (default: from the fastest mode)")
    add("--tmax", type=float, metavar="T", help="its longest lag (default: until it has decayed)")
    add(
        "--mass",
        type=_masses,
        metavar="M",
        help="for fix gle; by type as 1=23,2=35.5 (default: from system.data beside the model)",
    )
    add("--type", type=int, dest="atom_type", metavar="I", help="write this atom type alone")


def run(args: argparse.Namespace) -> int:
    options = {name: getattr(args, name) for name in ("to", "dt", "tmax", "mass", "atom_type")}
    for path in pygld.convert(args.table, args.kernel, units=args.units, **options):
        print(f"wrote {path}")
    return 0
