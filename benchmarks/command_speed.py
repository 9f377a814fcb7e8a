"""The processor time of a command of pygld, against that of another installation.

    python benchmarks/command_speed.py [--baseline PYTHON] [--seeds N] [COMMAND TRAJ FLAGS...]

The command is `correlate` or `fit`, without its `-o`. By default it correlates a gas. The number of
a fit's runs varies by chance, so it is repeated with several seeds. Use an idle machine.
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
    command = [python, "-P", "-c", script, *arguments, "-o", str(output)]
    before = os.times()
    result = subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, check=False)
    after = os.times()
    if not (output / "result.json").exists():  # a fit that misses its MD says so, and has its time
        result.check_returncode()
    return sum(after[2:4]) - sum(before[2:4])


def largest_difference(ours: Path, theirs: Path) -> float:
    """Over all arrays of the second file, relative to the largest entry of each."""
    with np.load(ours) as new, np.load(theirs) as old:
        keys = [key for key in old if old[key].dtype.kind == "f" and old[key].any()]
        return max(np.abs(new[key] - old[key]).max() / np.abs(old[key]).max() for key in keys)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("--baseline", metavar="PYTHON", help="the interpreter of the other pygld")
    parser.add_argument("--seeds", type=int, default=3, help="of a fit (default: 3)")
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    args, arguments = parser.parse_known_args()
    pythons = [sys.executable, *filter(None, [args.baseline])]
    with tempfile.TemporaryDirectory() as name:
        if not arguments:
            write_gas(
                gas := Path(name, "gas.lammpstrj"), *((120, 150) if args.quick else (600, 2000))
            )
            arguments = ["correlate", str(gas), *GAS_FLAGS.split()]
        is_fit, times = arguments[0] == "fit", []
        for seed in range(1, 1 + (args.seeds if is_fit else 1)):
            outputs = [
                Path(name, f"{seed}-{k}{'' if is_fit else '.npz'}") for k in range(len(pythons))
            ]
            command = arguments + ["--seed", str(seed)] * is_fit
            times.append([seconds(p, command, o) for p, o in zip(pythons, outputs, strict=True)])
        for label, own in zip(("this installation", "baseline"), np.transpose(times), strict=False):
            print(f"{label}: {', '.join(f'{each:.1f}' for each in own)} s")
        if args.baseline is None:
            return 0
        difference = 0.0 if is_fit else largest_difference(*outputs)
    ratio = np.divide(*np.sum(times, axis=0))
    print(f"ratio {ratio:.2f} (target: at most {MAX_RATIO:g})")
    if not is_fit:
        print(f"the numbers differ by {difference:.1g} (target: at most {ROUND_OFF:g})")
    return int(difference > ROUND_OFF or (ratio > MAX_RATIO and not args.quick))


if __name__ == "__main__":
    raise SystemExit(main())
