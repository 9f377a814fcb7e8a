"""The auxiliary model in dense numpy, written from the equations and not from the plugin."""

import numpy as np
from scipy.linalg import expm

import pygld

COLUMNS = ("c_par", "d_par", "c_perp", "d_perp")


def coupling_matrix(model, x, types=1, cell=None):
    """G as [3N, 3N modes]. `cell` has the periodic box's edges as rows."""
    count, unit = len(x), np.eye(3)
    types = np.broadcast_to(types, count)
    matrix = np.zeros((count, 3, count, 3, model.modes))
    apart = x[:, None] - x
    if cell is not None:
        apart -= np.round(apart @ np.linalg.inv(cell)) @ cell
    distances = np.linalg.norm(apart, axis=-1)
    for i in range(count):
        matrix[i, :, i] = np.multiply.outer(unit, model.self_coupling[types[i]])
    for i, j in np.argwhere((distances < model.cutoff) & ~np.eye(count, dtype=bool)):
        pair, r = model.pair_coupling.get((types[i], types[j])), distances[i, j]
        if pair is None or r >= pair.r[-1]:
            continue
        shares = np.array([np.interp(r, pair.r, node) for node in np.eye(pair.r.size)])
        along = np.outer(apart[i, j], apart[i, j]) / r**2
        for modes_of, par, perp in (j, pair.c_par, pair.c_perp), (i, pair.d_par, pair.d_perp):
            matrix[i, :, modes_of] += np.multiply.outer(along, shares @ par)
            matrix[i, :, modes_of] += np.multiply.outer(unit - along, shares @ perp)
    return matrix.reshape(3 * count, -1)


def integrate(model, x, v, mass, timesteps, cell, force=np.zeros_like, types=1):
    """The step at T = 0, for each of `timesteps`. Returns x and v."""
    mass, z = np.broadcast_to(mass, len(x))[:, None], np.zeros((x.size, model.modes))
    for h in timesteps:
        coupling = coupling_matrix(model, x, types, cell)
        z = z - h * (v.ravel() @ coupling).reshape(z.shape)
        y = np.linalg.solve(np.eye(model.modes) + h / 2 * model.drift, z.T).T
        z, bath = 2 * y - z, (coupling @ y.ravel()).reshape(-1, 3)
        u = v + h / (2 * mass) * (force(x) + bath)
        x = x + h * u
        v = u + h / (2 * mass) * (force(x) + bath)
    return x, v


def exact_correlation(model, x, types, mass, times):
    """<V(t) V(0)^T> sqrt(M M^T) / kT of a cluster that keeps its shape, in continuous time."""
    scaled = coupling_matrix(model, x, types) / np.sqrt(np.repeat(mass, 3))[:, None]
    drift = np.kron(np.eye(x.size), model.drift)
    generator = np.block([[np.zeros((x.size, x.size)), scaled], [-scaled.T, -drift]])
    return np.array([expm(t * generator)[: x.size, : x.size] for t in times])


def largest_timestep(model, x, mass, types=1, cell=None):
    weights = np.repeat(np.broadcast_to(mass, len(x)), 3) ** -0.5
    return 2 / np.linalg.norm(weights[:, None] * coupling_matrix(model, x, types, cell), 2)


def sample_model(modes=5, coupling=0.25, types=2, noise_rank=1, cutoff=3.0, with_d=True):
    """A model in lj units with an oscillating A, whose couplings all differ.

    Every g has a norm near 6, and a pair table `coupling` times that at its first node.
    """
    rng = np.random.default_rng(modes)

    def vector(norm):
        values = rng.normal(size=modes)
        return norm * values / np.linalg.norm(values)

    b = rng.normal(size=(modes, noise_rank)) * np.sqrt(2 / noise_rank)
    b *= np.sqrt(np.geomspace(12, 3, modes) * 2 / (b**2).sum(axis=1))[:, None]
    turning = np.triu(rng.normal(size=(modes, modes)), 1)
    drift = np.tril(b @ b.T) - np.diag((b**2).sum(axis=1)) / 2 + turning - turning.T
    names, r = range(1, types + 1), np.linspace(cutoff / 3, cutoff, 6)
    reach = 1.5 * (1 - r[:, None] / cutoff)

    def pair():
        sizes = [1, 0.4 * with_d, 0.5, 0.2 * with_d]
        tables = [reach * vector(6 * coupling * s) + reach**3 * vector(coupling * s) for s in sizes]
        return pygld.PairCoupling(r=r, **dict(zip(COLUMNS, tables, strict=True)))

    # The friction g A^-1 g is large along this vector. A random g may have next to none.
    damped = np.linalg.solve(drift.T + 2 * np.eye(modes), b[:, 0])
    self_coupling = {i: 5 * damped / np.linalg.norm(damped) + vector(2) for i in names}
    return pygld.AuxiliaryModel(
        "lj", drift, self_coupling, {(i, j): pair() for i in names for j in names}
    )


def in_units(model, units, mass, time, length):
    """The same model where its lj units have these sizes."""
    size = np.sqrt(mass) / time
    pairs = {
        types: pygld.PairCoupling(
            pair.r * length, *(getattr(pair, name) * size for name in COLUMNS)
        )
        for types, pair in model.pair_coupling.items()
    }
    own = {i: g * size for i, g in model.self_coupling.items()}
    return pygld.AuxiliaryModel(units, model.drift / time, own, pairs)
