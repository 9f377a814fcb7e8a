"""Time and memory of `pygld.correlate` at ten times the particles, and the frames.

python benchmarks/correlate_scaling.py [--quick]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from read_dump import write_gas

CASES = ((200, 600), (2000, 600), (200, 6000))
QUICK_CASES = ((50, 120), (100, 120), (50, 240))
MAX_TIME, MAX_MEMORY = 13.0, 1.1  # for ten times the size; for ten times the frames

# Each case is a process of its own. VmHWM is its peak: ru_maxrss would inherit the parent's.
CASE = """
import json, sys, time, warnings
from pygld import correlate

warnings.simplefilter("ignore")
start = time.process_time()
correlate(sys.argv[1], timestep=0.05, tmax=2.5, mass=80, rmin=6.6, rmax=15, dr=0.6, rdf_rmax=20,
          progress=False)
seconds = time.process_time() - start
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
print(json.dumps([seconds, peak / 1024]))
"""


def measure(path: Path) -> list[float]:
    """Processor seconds, and the peak of memory in MB."""
    command = [sys.executable, "-c", CASE, str(path)]
    return json.loads(subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "1"}))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    quick = parser.parse_args().quick
    print("| particles | frames | seconds | ratio | peak MB | ratio |")
    print("| --- " * 6 + "|")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for particles, frames in QUICK_CASES if quick else CASES:
            path = Path(folder) / f"{particles}x{frames}.lammpstrj"
            write_gas(path, particles, frames)
            results.append(measure(path))
            (seconds, peak), (base_seconds, base_peak) = results[-1], results[0]
            size = f"| {particles} | {frames} |"
            ratios = seconds / base_seconds, peak / base_peak
            print(f"{size} {seconds:.1f} | {ratios[0]:.1f} | {peak:.0f} | {ratios[1]:.2f} |")
    base, wide, long = results
    print(f"targets: time ratios up to {MAX_TIME:g}; for more frames, memory up to {MAX_MEMORY:g}")
    missed = max(wide[0], long[0]) > MAX_TIME * base[0] or long[1] > MAX_MEMORY * base[1]
    return int(missed and not quick)


if __name__ == "__main__":
    raise SystemExit(main())
