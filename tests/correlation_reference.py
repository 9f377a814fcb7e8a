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
            for i, j, k in np.argwhere((lengths >= max(edges[0], 1e-30)) & (lengths < edges[-1])):
                e = images[i, j, k] / lengths[i, j, k]
                b = np.digitize(lengths[i, j, k], edges) - 1
                along, across = np.outer(e, e), (np.eye(d) - np.outer(e, e)) / (d - 1)
                for side in sides:
                    counts[b] += 0.5
                    sums["auto_par"][b] += side[:, i] @ along @ v[s, i] / 2
                    sums["cross_par"][b] += side[:, j] @ along @ v[s, i] / 2
                    sums["auto_perp"][b] += side[:, i] @ across @ v[s, i] / 2
                    sums["cross_perp"][b] += side[:, j] @ across @ v[s, i] / 2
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
