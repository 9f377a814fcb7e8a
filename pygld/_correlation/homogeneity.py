"""Whether a few frames show a homogeneous fluid, by the structure factor of each species."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._model.configuration import Species
from .._model.numbers import Array

_FEWEST = 24  # particles of a kind, below which chance hides any order
_CELLS_PER_SPACING, _MOST_CELLS = 4, 2**23
_MOST_FRAMES = 8
_LONG_WAVE = 3.0  # spacings
# By chance, one frame's S(k) is distributed exponentially about its mean. These factors leave
# chances of 1e-5 and 2e-9 a wave vector, of which few are long and thousands short.
_CLUMPED, _ORDERED = 12, 20
_NEED = "pygld needs a homogeneous fluid in equilibrium"


def inhomogeneity(
    frames: Sequence[tuple[Array, Array]], kinds: Species, largest_molecule: int
) -> str | None:
    """For positions [particle, xyz] and periodic boxes. A molecule's beads may clump."""
    frames = frames[:: math.ceil(len(frames) / _MOST_FRAMES)]
    groups = {"the particles": np.arange(len(kinds.index))}
    if len(kinds) > 1:
        groups |= {
            f"the particles {n}": np.flatnonzero(kinds.index == a)
            for a, n in enumerate(kinds.names[:16])
        }
    for name, rows in groups.items():
        if len(rows) < _FEWEST:
            continue
        spacing = (abs(np.linalg.det(frames[0][1])) / len(rows)) ** (1 / len(frames[0][1]))
        k, factor = _structure_factor([(x[rows], box) for x, box in frames], spacing)
        is_long = (k < 2 * np.pi / (_LONG_WAVE * spacing)) | (k < 1.01 * k.min())
        peak = np.argmax(factor * is_long)
        if factor[peak] > max(_CLUMPED * largest_molecule, 0.005 * len(rows)):
            return (
                f"the system is not homogeneous: {name} gather in a slab, a droplet or around a "
                f"bubble (S(k) = {factor[peak]:.3g} at the wavelength {2 * np.pi / k[peak]:.3g}). "
                f"{_NEED}: simulate one phase alone, at its own density"
            )
        peak = np.argmax(factor * ~is_long)
        shell = np.median(factor[np.abs(k / k[peak] - 1) < 0.1])
        if factor[peak] > max(_ORDERED * max(shell, 1), 0.05 * len(rows)) and not is_long[peak]:
            return (
                f"the system is not homogeneous: {name} form a crystal or layers (S(k) = "
                f"{factor[peak]:.3g} at the wavelength {2 * np.pi / k[peak]:.3g}). {_NEED}: melt "
                "it, or equilibrate until its first lattice is gone"
            )
    return None


def _structure_factor(frames: Sequence[tuple[Array, Array]], spacing: float) -> tuple[Array, Array]:
    """The wave numbers of the box but 0, and the mean S(k), from the density on a grid."""
    box = frames[0][1]
    cells = _CELLS_PER_SPACING * np.linalg.norm(box, axis=1) / spacing
    cells = np.ceil(cells * min(_MOST_CELLS / cells.prod(), 1) ** (1 / len(box))).astype(int)
    total = np.zeros(1, dtype=np.float32)
    for positions, own_box in frames:
        index = np.floor(positions @ np.linalg.inv(own_box) * cells).astype(int) % cells
        density = np.bincount(np.ravel_multi_index(index.T, cells), minlength=cells.prod())
        total = total + np.abs(fft.rfftn(density.reshape(cells).astype(np.float32))) ** 2
    orders = [fft.fftfreq(n, 1 / n) for n in cells[:-1]] + [np.arange(cells[-1] // 2 + 1)]
    vectors = np.stack(np.meshgrid(*orders, indexing="ij"), axis=-1).reshape(-1, len(box))
    k = 2 * np.pi * np.linalg.norm(vectors[1:] @ np.linalg.inv(box).T, axis=1)
    return k, total.ravel()[1:] / (len(frames) * len(frames[0][0]))
