"""Whether the error bands hold: two known kernels are simulated and fitted again, several times.

    python benchmarks/error_bands.py [--targets N] [--quick]

Each target has the bins of the demo and about as much data. The exit status is 1 if the true errors
of a smooth table are more than 1.3 times its bands.
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

import pygld
from pygld._workflow.reconstruct import TARGET

DENSITY = 2e-4  # where both kernels are positive in every cluster
TABLES = ("ks", "kp_par", "dks_par")
LIMIT = 1.3
UNTAPERED = 42  # of the 50 lags: on the last 15%, the fit forces the pair tables to zero


def rippled_kernel(nodes: np.ndarray) -> pygld.Kernel:
    """benchmark.gld at the fit's distances. Its ripples are finer than such a target resolves."""
    given = pygld.read_kernel(Path(__file__).with_name("benchmark.gld"))
    inside = np.maximum(nodes, given.r[0])
    tables = {n: make_interp_spline(given.r, getattr(given, n), k=1)(inside) for n in TABLES[1:]}
    return replace(given, r=nodes, **tables)


def smooth_kernel(like: pygld.Kernel) -> pygld.Kernel:
    """A sound pulse between two particles, and less friction near a neighbour."""
    t, r = like.t, like.r[:, None]
    pulse = sum(np.exp(-(((t + sign * (r - 5) / 6) / 0.35) ** 2)) for sign in (1, -1))
    near = np.exp(-(r - r[0]) / 1.2 - (t / 0.6) ** 2)
    return replace(like, kp_par=-70 * (7 / r) ** 2 * pulse, dks_par=-70 * near)


def errors_in_bands(true: pygld.Kernel, seed: int, quick: bool) -> dict[str, np.ndarray]:
    r = np.linspace(0.01, 7.2, 720)
    spheres = pygld.PairPotential(units="lj", r=r, energy=10 * (7.2 - r) ** 2, force=20 * (7.2 - r))
    small = {"particles": 100, "steps": 300} if quick else {}
    size = {"particles": 300, "steps": 3000} | small
    target = pygld.simulate(true, TARGET, potential=spheres, density=DENSITY, seed=seed, **size)
    with tempfile.TemporaryDirectory() as out:
        model = pygld.reconstruct(target, out, parts="parallel", seed=seed, report=False, **small)
    return {
        name: (getattr(model.kernel, name) - getattr(true, name))
        / getattr(model.kernel_error, name)
        for name in TABLES
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--targets", type=int, default=6, help="of each kernel")
    parser.add_argument("--quick", action="store_true", help="one small target, and no verdict")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pygld.PygldWarning)
    rippled = rippled_kernel(pygld.read_correlations(TARGET).r_edges)
    kernels = {"smooth": smooth_kernel(rippled)} | ({} if args.quick else {"rippled": rippled})
    seeds = [1] if args.quick else range(1, args.targets + 1)

    print("| kernel | table | rms of error / band | within 1 band | within 2 |")
    print("| --- " * 5 + "|")
    sizes = {}
    for label, true in kernels.items():
        fits = [errors_in_bands(true, seed, args.quick) for seed in seeds]
        for name in TABLES:
            z = np.abs([fit[name][..., :UNTAPERED] for fit in fits])
            sizes[label, name] = size = np.sqrt(np.mean(z**2))
            print(
                f"| {label} | {name} | {size:.2f} | {np.mean(z < 1):.0%} | {np.mean(z < 2):.0%} |"
            )
    print(f"exact bands give 1, 68% and 95%; the limit for the smooth kernel is {LIMIT}")
    return int(not args.quick and max(sizes["smooth", name] for name in TABLES) > LIMIT)


if __name__ == "__main__":
    raise SystemExit(main())
