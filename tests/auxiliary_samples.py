"""An auxiliary model with every feature, and its coupling matrix G built pair by pair."""

import numpy as np

import pygld


def sample_model(modes=3, types=(1, 2), units="lj", pairs=True, seed=0):
    """Oscillating modes, noise of rank one, and four tables on its own grid for each pair."""
    rng = np.random.default_rng(seed)
    rates = np.geomspace(6, 1, modes)
    b, spin = np.sqrt(2 * rates), np.triu(rng.normal(size=(modes, modes)), 1)
    drift = np.diag(rates) + np.tril(np.outer(b, b), -1) + spin - spin.T
    self_coupling = {kind: rng.uniform(2, 5, modes) for kind in types}
    pair_coupling = {
        (i, j): pygld.PairCoupling(
            np.linspace(1, 2 + 0.2 * i, 4 + j), *0.4 * rng.normal(size=(4, 4 + j, modes))
        )
        for i in types
        for j in types
        if pairs
    }
    return pygld.AuxiliaryModel(units, drift, self_coupling, pair_coupling)


def dense_coupling(model, x, types, box):
    """G as [particle, axis, particle, axis, mode], straight from its definition."""
    count, dimension = x.shape
    unit = np.eye(dimension)
    G = np.zeros((count, dimension, count, dimension, model.modes))
    for i in range(count):
        G[i, :, i] += unit[..., None] * model.self_coupling[types[i]]
        for j in range(count):
            pair = model.pair_coupling.get((types[i], types[j]))
            delta = x[i] - x[j] - box * np.round((x[i] - x[j]) / box)
            r = np.linalg.norm(delta)
            if i == j or pair is None or r >= pair.r[-1]:
                continue
            along = np.outer(delta, delta) / r**2
            for k, tables in ((j, (pair.c_par, pair.c_perp)), (i, (pair.d_par, pair.d_perp))):
                for projector, table in zip((along, unit - along), tables, strict=True):
                    G[i, :, k] += projector[..., None] * [np.interp(r, pair.r, c) for c in table.T]
    return G
