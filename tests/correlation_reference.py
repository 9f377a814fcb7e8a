"""Direct sums and known processes, independent of the estimator."""

import itertools

import numpy as np
from scipy.signal import lfilter

PAIRS = ("auto_par", "cross_par", "auto_perp", "cross_perp")


def direct_sum(runs, span, edges, stride=1, periodic=True):
    """Correlations by their definition, from runs of (x, v, boxes), with every image tried."""
    d = runs[0][0].shape[2]
    ranges = [(-1, 0, 1) if p else (0,) for p in np.broadcast_to(periodic, d)]
    shifts = np.array(list(itertools.product(*ranges)))
    sums = {name: np.zeros((len(edges) - 1, span + 1)) for name in PAIRS}
    counts, vacf, windows = np.zeros(len(edges) - 1), np.zeros(span + 1), 0
    for x, v, boxes in runs:
        for s in range(len(x)):
            sides = [v[s + sign * np.arange(span + 1)] for sign in (1, -1)
                     if 0 <= s + sign * span < len(x)]  # fmt: skip
            for side in sides:
                vacf += (side * v[s]).mean(axis=(1, 2))
                windows += 1
            if s % stride:
                continue
            inside = x[s] - (np.floor(x[s] @ np.linalg.inv(boxes[s])) * periodic) @ boxes[s]
            images = inside[None, :, None] - inside[:, None, None] + shifts @ boxes[s]
            lengths = np.linalg.norm(images, axis=-1)
            i, j, _ = near = np.nonzero((lengths >= max(edges[0], 1e-30)) & (lengths < edges[-1]))
            e = images[near] / lengths[near][:, None]
            in_bin = np.eye(len(counts))[np.digitize(lengths[near], edges) - 1]
            along = e * (e * v[s, i]).sum(axis=1, keepdims=True)
            parts = {"par": along, "perp": (v[s, i] - along) / (d - 1)}
            for side in sides:
                counts += in_bin.sum(axis=0) / 2  # each pair is here as (i, j) and as (j, i)
                for (kind, other), part in itertools.product([("auto", i), ("cross", j)], parts):
                    products = (side[:, other] * parts[part]).sum(axis=2)
                    sums[f"{kind}_{part}"] += (products @ in_bin).T / 2
    means = {name: sums[name] / np.maximum(counts, 1)[:, None] for name in PAIRS}
    return {**means, "vacf": vacf / windows, "counts": counts}


def assert_same(result, expected, tolerance=1e-5):
    """Compare with a direct sum, or with another result in all that it holds."""
    if not isinstance(expected, dict):
        assert (result.units, result.dimension) == (expected.units, expected.dimension)
        for name in ("t", "r", "rdf_r", "mass", "kT", "density"):
            np.testing.assert_allclose(getattr(result, name), getattr(expected, name), rtol=1e-5)
        np.testing.assert_allclose(result.rdf, expected.rdf, rtol=1e-5)
        names = ["counts", *(name + end for name in ("vacf", *PAIRS) for end in ("", "_err"))]
        expected = {name: getattr(expected, name) for name in names}
    assert expected["counts"].sum() > 0
    np.testing.assert_array_equal(result.counts, expected["counts"])
    for name in expected.keys() - {"counts"}:
        np.testing.assert_allclose(
            getattr(result, name), expected[name], rtol=0, atol=tolerance * expected["vacf"][0]
        )


def autoregressive(rng, shape, decay):
    """Stationary series along the first axis, with the autocorrelation decay^lag."""
    kicks = rng.normal(size=shape)
    kicks[1:] *= np.sqrt(1 - decay**2)
    return lfilter([1], [1, -decay], kicks, axis=0)


def wandering(rng, frames, particles, box, step=0.05):
    """A run (x, v, boxes) of an ideal gas in a box [xyz, xyz] or in boxes [frame, xyz, xyz]."""
    d = np.shape(box)[-1]
    boxes = np.broadcast_to(box, (frames, d, d))
    v = autoregressive(rng, (frames, particles, d), 0.9)
    return rng.random((particles, d)) @ boxes + step * np.cumsum(v, axis=0), v, boxes
