"""The auxiliary model in dense numpy, written from the equations and not from the plugin."""

import numpy as np
from scipy.linalg import expm

import pygld

COLUMNS = ("c_par", "d_par", "c_perp", "d_perp")


def coupling_matrix(model, x, types=1, cell=None):
    """G as [3N, 3N modes]. `cell` has the periodic box's edges as rows."""
    if model.channels:
        return channel_matrix(model, x, types, cell)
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


def separations(x, cell):
    """x_j - x_i as [i, j, xyz], to the nearest image."""
    apart = x - x[:, None]
    return apart if cell is None else apart - np.round(apart @ np.linalg.inv(cell)) @ cell


def link_blocks(model, x, types=1, cell=None):
    """For each link i, j: the matrix [component, mode, xyz] that takes v_j - v_i to G^T V of i.

    The components are 3 of drag, all 9 of the traceless strain, and the trace. Positions that
    all have z = 0 count as two-dimensional.
    """
    types, apart = np.broadcast_to(types, len(x)), separations(x, cell)
    unit, distances = np.diag([1.0, 1.0, x[:, 2].any()]), np.linalg.norm(apart, axis=-1)
    for i, j in np.argwhere((distances < model.cutoff) & ~np.eye(len(x), dtype=bool)):
        table, r = model.channels.shapes.get((types[i], types[j])), distances[i, j]
        if table is None or r >= table[-1, 0]:
            continue
        phi, psi = (np.interp(r, table[:, 0], column) for column in table.T[1:])
        columns = []
        for dv in unit:
            strain = psi * (np.outer(apart[i, j], dv) + np.outer(dv, apart[i, j])) / (2 * r)
            trace, dimension = np.trace(strain), np.trace(unit)
            traceless = strain - trace * unit / dimension
            columns.append([*phi * dv, *traceless.ravel(), trace / np.sqrt(dimension)])
        weights = np.repeat(model.channels.weights[types[i]], [3, 9, 1], axis=0)
        yield i, j, weights[:, :, None] * np.transpose(columns)[:, None]


def channel_matrix(model, x, types, cell):
    transposed = np.zeros((len(x), 13, model.modes, len(x), 3))
    for i, j, block in link_blocks(model, x, types, cell):
        transposed[i, :, :, j] += block
        transposed[i, :, :, i] -= block
    return transposed.reshape(-1, x.size).T


def integrate(model, x, v, mass, timesteps, cell, force=np.zeros_like, types=1):
    """The step at T = 0, for each of `timesteps`. Returns x and v."""
    mass, z = np.broadcast_to(mass, len(x))[:, None], 0
    for h in timesteps:
        coupling = coupling_matrix(model, x, types, cell)
        z = z - h * (v.ravel() @ coupling).reshape(-1, model.modes)
        y = np.linalg.solve(np.eye(model.modes) + h / 2 * model.drift, z.T).T
        z, bath = 2 * y - z, (coupling @ y.ravel()).reshape(-1, 3)
        u = v + h / (2 * mass) * (force(x) + bath)
        x = x + h * u
        v = u + h / (2 * mass) * (force(x) + bath)
    return x, v


def exact_correlation(model, x, types, mass, times):
    """<V(t) V(0)^T> sqrt(M M^T) / kT of a cluster that keeps its shape, in continuous time."""
    scaled = coupling_matrix(model, x, types) / np.sqrt(np.repeat(mass, 3))[:, None]
    drift = np.kron(np.eye(scaled.shape[1] // model.modes), model.drift)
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


def conserving_model(modes=5, strength=1.2, types=2, noise_rank=1, cutoff=3.0):
    """The A of `sample_model` with three channels, and other shapes for each pair of types."""
    free, rng = (
        sample_model(modes, types=3 * types, noise_rank=noise_rank),
        np.random.default_rng(7),
    )
    names, g = range(1, types + 1), np.array(list(free.self_coupling.values()))
    weights = strength / 6 * g.reshape(types, 3, modes) * [[1], [1.5], [-2]]

    def shape(i, j):
        r = np.linspace(0, cutoff * (1 - 0.1 * (i > j)), 4 + i)
        return np.c_[r, (1 - r[:, None] / r[-1]) * rng.uniform(1, 2, (r.size, 2))]

    shapes = {(i, j): shape(i, j) for i in names for j in names}
    channels = pygld.Channels(dict(zip(names, weights, strict=True)), shapes)
    return pygld.AuxiliaryModel("lj", free.drift, {}, channels=channels)


def in_units(model, units, mass, time, length):
    """The same model where its lj units have these sizes."""
    size = np.sqrt(mass) / time
    if model.channels:
        weights = {i: g * size for i, g in model.channels.weights.items()}
        shapes = {pair: table * [length, 1, 1] for pair, table in model.channels.shapes.items()}
        channels = pygld.Channels(weights, shapes)
        return pygld.AuxiliaryModel(units, model.drift / time, {}, channels=channels)
    pairs = {
        types: pygld.PairCoupling(
            pair.r * length, *(getattr(pair, name) * size for name in COLUMNS)
        )
        for types, pair in model.pair_coupling.items()
    }
    own = {i: g * size for i, g in model.self_coupling.items()}
    return pygld.AuxiliaryModel(units, model.drift / time, own, pairs)
