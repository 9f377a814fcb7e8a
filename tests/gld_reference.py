"""Dense numpy versions of the method, written from the equations and not from the plugin."""

import dataclasses

import numpy as np

import pygld

PAIR_TABLES = ("kp_par", "dks_par", "kp_perp", "dks_perp")


def discrete(values, dt):
    """K_0 = K(0) dt/2 and K_m = K(m dt) dt, along the last axis."""
    result = np.array(values) * dt
    result[..., 0] /= 2
    return result


def memory_matrix(kernel, x, cell=None):
    """K_m as [lag, 3N, 3N]. `cell` has the periodic box's edges as rows."""
    count, lags = len(x), kernel.ks.size
    matrix = np.einsum("m,ij,ab->miajb", kernel.ks, np.eye(count), np.eye(3))
    for i in range(count if kernel.r is not None else 0):
        for j in range(i):
            d = x[i] - x[j]
            if cell is not None:
                d = d - np.round(d @ np.linalg.inv(cell)) @ cell
            r = np.linalg.norm(d)
            if r >= kernel.r[-1]:
                continue
            place = np.interp(r, kernel.r, np.arange(kernel.r.size))
            shares = (1 - np.abs(place - np.arange(kernel.r.size))).clip(0)
            along = np.outer(d, d) / r**2
            pair = np.multiply.outer(shares @ kernel.kp_par, along)
            own = np.multiply.outer(shares @ kernel.dks_par, along)
            if kernel.kp_perp is not None:
                pair += np.multiply.outer(shares @ kernel.kp_perp, np.eye(3) - along)
                own += np.multiply.outer(shares @ kernel.dks_perp, np.eye(3) - along)
            for a, b in (i, j), (j, i):
                matrix[:, a, :, b] += pair
                matrix[:, a, :, a] += own
    matrix = matrix.reshape(lags, 3 * count, 3 * count) * kernel.dt
    matrix[0] /= 2
    return matrix


def integrate(kernel, x, v, mass, steps, cell, force=np.zeros_like):
    """The paper's integrator at T = 0, in its own form with a and b. Returns x and v."""
    dt, instant = kernel.dt, kernel.ks[0] * kernel.dt / 2
    mass = np.repeat(np.broadcast_to(mass, len(x)), 3)
    b = 1 / (1 + dt * instant / (2 * mass))
    a = b * (1 - dt * instant / (2 * mass))
    x, v, history = x.ravel(), v.ravel(), []
    for _ in range(steps):
        matrix = memory_matrix(kernel, x.reshape(-1, 3), cell)
        friction = instant * v - matrix[0] @ v
        for lag, displacement in zip(matrix[1:], history, strict=False):
            friction -= lag @ displacement / dt
        old = force(x.reshape(-1, 3)).ravel()
        history.insert(0, dt * b * v + dt**2 / (2 * mass) * b * (old + friction))
        x = x + history[0]
        new = force(x.reshape(-1, 3)).ravel()
        v = a * v + dt / (2 * mass) * (a * old + new) + dt / mass * b * friction
    return x.reshape(-1, 3), v.reshape(-1, 3)


def exact_correlation(matrix, mass, dt, kT, steps):
    """<V(n) V(0)^T> from M (C[n+1] - C[n]) = -dt sum K_m (C[n-m] + C[n-m+1]) / 2."""
    unit = np.eye(matrix.shape[1])
    result = [kT / mass * unit]
    for n in range(steps - 1):
        known = (mass * unit - dt / 2 * matrix[0]) @ result[n]
        for m in range(1, min(n + 1, len(matrix))):
            known -= dt / 2 * matrix[m] @ (result[n - m] + result[n - m + 1])
        result.append(np.linalg.solve(mass * unit + dt / 2 * matrix[0], known))
    return np.array(result)


def threefry(counter, key):
    """Threefry-4x32-20 on four arrays of counters and four of keys."""
    turns = [(10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20)]
    words = np.array(np.broadcast_arrays(*counter, *key), dtype=np.uint32).reshape(8, -1)
    key = [*words[4:], np.bitwise_xor.reduce(words[4:]) ^ np.uint32(0x1BD11BDA)]
    x = list(words[:4] + words[4:])
    for done in range(1, 21):
        for a, turn in zip((0, 2), turns[(done - 1) % 8], strict=True):
            x[a] = x[a] + x[a + 1]
            x[a + 1] = (x[a + 1] << turn | x[a + 1] >> (32 - turn)) ^ x[a]
        x[1], x[3] = x[3], x[1]
        if done % 4 == 0:
            x = [x[i] + key[(done // 4 + i) % 5] for i in range(4)]
            x[3] += np.uint32(done // 4)
    return x


def white_noise(seed, ids, steps):
    """The plugin's standard normal numbers as [step, 3N], from exact logarithms and sines."""
    steps = np.asarray(steps)[:, None]
    bits = threefry((steps & 0xFFFFFFFF, steps >> 32 & 0xFFFFFFFF, 0, 0), (ids, 0, 0, seed))
    uniform = [(word >> 1).astype(np.float32) + np.float32(0.5) for word in bits[::2]]
    radii = np.sqrt(-2 * np.log(np.array(uniform, dtype=float) / 2**31))
    waves = radii * np.exp(2j * np.pi * np.array(bits[1::2]) / 2**32)
    return np.stack([waves[0].real, waves[0].imag, waves[1].real], -1).reshape(len(steps), -1)


def spectra(matrix, length):
    """The memory matrix at the frequencies 2 pi k / length, k = 0 .. length/2."""
    return 2 * np.fft.rfft(matrix, length, axis=0).real


def random_forces(matrix, length, seed, centre, offsets=(0,)):
    """The random forces [offset, N, 3] over sqrt(kT / dt), by dense square roots."""
    values, vectors = np.linalg.eigh(spectra(matrix, length))
    roots = vectors * np.sqrt(values.clip(0))[:, None] @ vectors.transpose(0, 2, 1)
    shifts = np.arange(-length // 2 + 1, length // 2 + 1)
    white = white_noise(seed, np.arange(1, matrix.shape[1] // 3 + 1), centre + shifts)
    taps = np.fft.irfft(roots, length, axis=0)
    forces = [np.einsum("sab,sb->a", taps[(shifts - j) % length], white) for j in offsets]
    return np.reshape(forces, (len(offsets), -1, 3))


def sample_kernel(lags=13, coupling=0.15, perpendicular=True, dt=0.05, cutoff=3.0, scale=40.0):
    """A smooth kernel in lj units, whose four pair tables differ, and are not zero at t = 0."""
    t = np.arange(lags) / max(lags, 2)
    taper = 1 - t
    r = np.linspace(cutoff / 3, cutoff, 6)
    reach = (1 - r[:, None] / cutoff) * 1.5 * coupling * scale
    shapes = {
        "kp_par": -np.exp(-7 * t) * np.cos(2 * r[:, None] * t),
        "dks_par": 0.4 * np.exp(-5 * t),
        "kp_perp": 0.35 * np.exp(-6 * t) * np.cos(3 * t),
        "dks_perp": -0.15 * np.exp(-8 * t),
    }
    names = list(shapes)[: 4 if perpendicular else 2]
    tables = {name: reach * shapes[name] * taper for name in names}
    return pygld.Kernel(units="lj", dt=dt, ks=scale * np.exp(-6 * t) * taper, r=r, **tables)


def self_part(model):
    """A kernel or an auxiliary model without its pair memory."""
    if isinstance(model, pygld.Kernel):
        return pygld.Kernel(units=model.units, dt=model.dt, ks=model.ks)
    return dataclasses.replace(model, pair_coupling={})


def scattered(count, edge, closest, seed=1, dimension=3):
    """Random positions in a periodic cube, no two nearer than `closest`."""
    rng, x = np.random.default_rng(seed), np.empty((0, 3))
    while len(x) < count:
        trial = rng.random(3) * edge * (np.arange(3) < dimension)
        if (np.linalg.norm((x - trial + edge / 2) % edge - edge / 2, axis=1) > closest).all():
            x = np.vstack([x, trial])
    return x
