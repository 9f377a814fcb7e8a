"""Check the reconstruction against real data. The exit status is 1 if a limit is missed.

    python benchmarks/validate.py DATA [--only published|suspension|prediction]

DATA/published holds vacf.txt and kernel.txt of one colloid of mass 80: Gerhard Jung's data for
Jung, Hanke and Schmid, J. Chem. Theory Comput. 13, 2481 (2017). DATA/suspension holds the six dumps
run*.lammpstrj.gz that pygld/_data/README.md describes.
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pygld
from pygld._table.residuals import rms_difference

Check = tuple[str, float, float | None]  # what, the value, and its upper limit
BINS = {"rmin": 6.6, "rmax": 15.0, "dr": 0.6}  # those of the demo
FRESH_STEPS = 10_000  # of 1000 particles: 26 times the data of the six MD runs


def published(data: Path, out: Path) -> Iterator[Check]:
    vacf = data / "published" / "vacf.txt"
    reference = np.loadtxt(data / "published" / "kernel.txt")[:, 1]
    ks = pygld.reconstruct(vacf, out / "fine", mass=80).kernel.ks
    yield "kernel, largest error / K(0)", np.abs(ks - reference[:-1]).max() / reference[0], 0.015
    model = pygld.reconstruct(vacf, out / "coarse", mass=80, dt=0.05)
    wanted = np.loadtxt(vacf)[::10, 1]
    error = np.abs(model.final.correlations.vacf - wanted).max() / wanted[0]
    yield "VACF of a run at dt = 0.05, largest error / C(0)", error, 0.007


def correlate(dumps: list[Path], **bins: float) -> pygld.Correlations:
    return pygld.correlate(
        dumps, timestep=0.005, tmax=2.5, mass=80, units="lj", progress=False, **bins
    )


def dumps_in(data: Path) -> list[Path]:
    dumps = sorted((data / "suspension").glob("run*.lammpstrj.gz"))
    if len(dumps) != 6:
        raise SystemExit(f"expected six dumps in {data / 'suspension'}, found {len(dumps)}")
    return dumps


def fresh_run(model: pygld.Model) -> pygld.Correlations:
    return pygld.simulate(
        model.kernel, model.target, potential=model.potential, steps=FRESH_STEPS, seed=2
    )


def suspension(data: Path, out: Path) -> Iterator[Check]:
    for name, bins in (("r from 6.6", BINS), ("default bins", {})):
        target = correlate(dumps_in(data), **bins)
        model = pygld.reconstruct(target, out / name)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", pygld.PygldWarning)
            run = fresh_run(model)
        yield f"{name}: not converged, or not positive", len(caught) + (not model.converged), 0
        yield f"{name}: GLD runs, with the fresh one", len(model.iterations) + 1, 5
        yield f"{name}: temperature, relative error", abs(run.kT / target.kT - 1), 0.01
        yield f"{name}: cross-correlations, rms / C(0)", rms_difference(target, run, "cross"), 0.008
        yield f"{name}: autocorrelations, rms / C(0)", rms_difference(target, run, "auto"), None


def prediction(data: Path, out: Path) -> Iterator[Check]:
    """A model that fitted the noise of four runs would predict the others worse than they do."""
    dumps = dumps_in(data)
    for first in (0, 2, 4):
        seen = correlate(dumps[:first] + dumps[first + 2 :], **BINS)
        unseen = correlate(dumps[first : first + 2], **BINS)
        run = fresh_run(pygld.reconstruct(seen, out / f"without {first}"))
        for kind in ("cross", "auto"):
            label = f"runs {first + 1} and {first + 2}, {kind}, rms / C(0)"
            baseline = rms_difference(unseen, seen, kind)
            yield f"{label}: by the other four", baseline, None
            yield f"{label}: by their model", rms_difference(unseen, run, kind), 1.1 * baseline


def main() -> int:
    checks = {check.__name__: check for check in (published, suspension, prediction)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder with published/ and suspension/")
    parser.add_argument("--only", choices=checks)
    args = parser.parse_args()
    warnings.simplefilter("ignore", pygld.PygldWarning)
    missed = 0
    with tempfile.TemporaryDirectory() as out:
        for name in [args.only] if args.only else checks:
            print(name)
            for label, value, limit in checks[name](args.data, Path(out)):
                met = limit is None or value <= limit
                verdict = (
                    "" if limit is None else f"  limit {limit:.3g}  {'ok' if met else 'MISSED'}"
                )
                print(f"  {label:58} {value:8.4g}{verdict}", flush=True)
                missed += not met
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
