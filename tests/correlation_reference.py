"""Direct sums and known processes, independent of the estimator."""

import itertools

import numpy as np
from scipy.signal import lfilter

PAIRS = ("auto_par", "cross_par", "auto_perp", "cross_perp")


def direct_sum(runs, span, edges, stride=1, periodic=True, own=None, others=None):
    """Correlations by their definition, from runs of (x, v, boxes), with every image tried.

    The masks `own` and `others` [particle] pick two species: particles, and their neighbours.
    """
    everyone = np.ones(runs[0][0].shape[1], dtype=bool)
    own, others = (everyone if mask is None else mask for mask in (own, others))
    share = 0.5 if (own == others).all() else 1  # a like pair occurs as (i, j) and as (j, i)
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
                vacf += (side * v[s])[:, own].mean(axis=(1, 2))
                windows += 1
            if s % stride:
                continue
            inside = x[s] - (np.floor(x[s] @ np.linalg.inv(boxes[s])) * periodic) @ boxes[s]
            images = inside[None, :, None] - inside[:, None, None] + shifts @ boxes[s]
            lengths = np.linalg.norm(images, axis=-1)
            in_range = (lengths >= max(edges[0], 1e-30)) & (lengths < edges[-1])
            i, j, _ = near = np.nonzero(in_range & np.outer(own, others)[..., None])
            e = images[near] / lengths[near][:, None]
            in_bin = np.eye(len(counts))[np.digitize(lengths[near], edges) - 1]
            along = e * (e * v[s, i]).sum(axis=1, keepdims=True)
            parts = {"par": along, "perp": (v[s, i] - along) / (d - 1)}
            for side in sides:
                counts += share * in_bin.sum(axis=0)
                for (kind, other), part in itertools.product([("auto", i), ("cross", j)], parts):
                    products = (side[:, other] * parts[part]).sum(axis=2)
                    sums[f"{kind}_{part}"] += share * (products @ in_bin).T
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


def direct_transport(runs, lags, rows=slice(None)):
    """The VACF and MSD of unwrapped runs at lags in frames, from the origins that multi-tau has."""
    vacf, msd = [], []
    for lag in lags:
        spacing = 1 << max(int(lag).bit_length() - 5, 0)
        products, squares = [], []
        for x, v, _ in runs:
            samples, back = len(x) // spacing, lag // spacing
            ends = x[spacing - 1 :: spacing, rows]
            means = v[: samples * spacing, rows].reshape(samples, spacing, *ends.shape[1:]).mean(1)
            earlier = slice(max(samples - back, 0))
            products += list((means[back:] * means[earlier]).mean(axis=(1, 2)))
            squares += list(((ends[back:] - ends[earlier]) ** 2).sum(axis=2).mean(axis=1))
        vacf.append(np.mean(products))
        msd.append(np.mean(squares))
    return np.array(vacf), np.array(msd)


def direct_currents(runs, vectors, lags, species):
    """Longitudinal and transverse correlations [a, b, lag] of one shell, given in the mean box."""
    members = np.eye(species.max() + 1)[species]
    members /= np.sqrt(members.sum(axis=0))
    mean_box = runs[0][2].mean(axis=0)
    indices = np.rint(vectors @ mean_box.T / (2 * np.pi))
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    sums, origins = np.zeros((2, members.shape[1], members.shape[1], lags)), np.zeros(lags)
    for x, v, boxes in runs:
        phases = np.exp(2j * np.pi * (x @ np.linalg.inv(boxes)) @ indices.T)
        j = np.einsum("pa,fpk,fpx->fakx", members, phases, v, optimize=True)
        along = (j * unit).sum(axis=3, keepdims=True) * unit
        for lag in range(min(lags, len(x))):
            origins[lag] += len(x) - lag
            for mode, part in enumerate((along, (j - along) / np.sqrt(x.shape[2] - 1))):
                early, late = part[: len(x) - lag], part[lag:]
                sums[mode, ..., lag] += np.einsum("fakx,fbkx->ab", late, early.conj()).real
    return (sums + sums.transpose(0, 2, 1, 3)) / (2 * origins * len(vectors))
