"""`pygld correlate` against another installation of pygld: its time, and its numbers.

python benchmarks/correlate_speed.py [--baseline PYTHON] [--quick] [TRAJ FLAGS...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from read_dump import write_gas

MAX_RATIO, ROUND_OFF = 0.5, 1e-5
GAS_FLAGS = "--timestep 0.05 --mass 80 --tmax 5 --rmin 10 --rmax 30 --dr 1.25"  # 50 neighbours


def seconds(python: str, arguments: list[str], output: Path) -> float:
    """The processor time of the whole command."""
    script = "import sys, pygld._cli; sys.exit(pygld._cli.main(sys.argv[1:]))"
    command = [python, "-P", "-c", script, "correlate", *arguments, "-o", str(output)]
    before = os.times()
    subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, check=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def largest_difference(ours: Path, theirs: Path) -> float:
    """Over all arrays of the second file, relative to the largest entry of each."""
    with np.load(ours) as new, np.load(theirs) as old:
        keys = [key for key in old if old[key].dtype.kind == "f" and old[key].any()]
        return max(np.abs(new[key] - old[key]).max() / np.abs(old[key]).max() for key in keys)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("--baseline", metavar="PYTHON", help="the interpreter of the other pygld")
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    args, arguments = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        gas, ours, theirs = (Path(name, file) for file in ("gas.lammpstrj", "a.npz", "b.npz"))
        if not arguments:
            write_gas(gas, *((120, 150) if args.quick else (600, 2000)))
            arguments = [str(gas), *GAS_FLAGS.split()]
        new = seconds(sys.executable, arguments, ours)
        print(f"this installation: {new:.1f} s")
        if args.baseline is None:
            return 0
        old, difference = (
            seconds(args.baseline, arguments, theirs),
            largest_difference(ours, theirs),
        )
    print(f"baseline: {old:.1f} s; ratio {new / old:.2f}; numbers differ by {difference:.1g}")
    print(f"targets: a ratio below {MAX_RATIO:g}, and a difference below {ROUND_OFF:g}")
    return int(difference > ROUND_OFF or (new > MAX_RATIO * old and not args.quick))


if __name__ == "__main__":
    raise SystemExit(main())
