"""The shells of wave vectors on which the currents are measured."""

from dataclasses import dataclass

import numpy as np

from .._model.numbers import Array, Indices, ball_volume

_SHELLS = 12
_SMALLEST = 6  # shells that are taken one by one
_MOST_VECTORS, _FEW_VECTORS = 40, 4  # in a shell
_SAME_LENGTH = 0.01  # wave numbers this close make one shell, as in a nearly cubic box
_THICKNESS = 0.02  # how far the vectors of a later shell may lie from its wave number
_CANDIDATES = 50_000  # about as many lattice points are looked at for a shell


@dataclass(frozen=True)
class WaveVectors:
    """Wave vectors of a periodic box, one of each pair k and -k, shell after shell."""

    indices: Indices  # [wave, edge]: the number of wavelengths along each edge of the box
    counts: Indices  # [shell]
    box: Array  # the box in which they were chosen

    def vectors(self, box: Array) -> Array:
        """The wave vectors [wave, xyz] in a box."""
        return _in_box(self.indices, box)

    def wave_numbers(self, box: Array) -> Array:
        """The mean length [shell] of the wave vectors in a box."""
        lengths = np.linalg.norm(self.vectors(box), axis=1)
        return np.add.reduceat(lengths, self.bounds[:-1]) / self.counts

    @property
    def bounds(self) -> Indices:
        """Where each shell starts among the vectors, and where the last ends."""
        return np.r_[0, np.cumsum(self.counts)]

    @property
    def bases(self) -> Array:
        """Orthonormal vectors [wave, component, xyz], of which the first is along k."""
        return np.linalg.svd(self.vectors(self.box)[:, None])[2]

    def thinned(self, shares: Array) -> "WaveVectors":
        """With at most these `shares` [shell] of a full shell's vectors, or else a few."""
        counts = np.ceil(_MOST_VECTORS * shares).clip(_FEW_VECTORS).astype(int)
        shells = np.split(self.indices, self.bounds[1:-1])
        return _joined(list(map(_spread, shells, counts)), self.box)


def choose_wave_vectors(box: Array, particles: int, contact: float) -> WaveVectors:
    """The box's smallest shells, then sparser ones out to about the first peak of S(k)."""
    spacing = (abs(np.linalg.det(box)) / particles) ** (1 / len(box))
    # The peak is near 2 pi over the distance of contact, which in a liquid is 0.8 spacings or more.
    highest = 2 * np.pi / np.clip(contact, spacing / 3, 0.8 * spacing)
    # Within this radius lie enough multiples of the shortest reciprocal edge alone.
    radius = (_SMALLEST + 0.5) * np.linalg.norm(_in_box(np.eye(len(box)), box), axis=1).min()
    indices, lengths = _lattice_points(box, radius)
    shells: list[Indices] = []
    while len(shells) < _SMALLEST:
        same = lengths <= lengths.min() * (1 + _SAME_LENGTH)
        shells.append(_spread(indices[same]))
        reached, indices, lengths = lengths[same].max(), indices[~same], lengths[~same]
    if highest > reached:
        for k in np.geomspace(reached, highest, _SHELLS - _SMALLEST + 1)[1:]:
            shell = _shell_near(box, k)
            lengths = np.linalg.norm(_in_box(shell, box), axis=1)
            if (new := lengths > reached * (1 + 1e-9)).any():
                shells.append(shell[new])
                reached = lengths.max()
    return _joined(shells, box)


def matching_wave_vectors(vectors: Array, counts: Array, k: Array, box: Array) -> WaveVectors:
    """The `vectors` in shells of these `counts` if the box has them, or else its nearest shells."""
    indices = vectors @ box.T / (2 * np.pi)
    whole = np.rint(indices).astype(np.intp)
    # The mean box of a run at constant pressure is that of another only to a percent or so.
    if (np.abs(indices - whole).max(axis=1) < 0.02 * np.linalg.norm(whole, axis=1)).all() and (
        np.abs(indices - whole).max() < 0.3
    ):
        return WaveVectors(whole, counts.astype(np.intp), box)
    return _joined([_shell_near(box, length) for length in k], box)


def _in_box(indices: Array | Indices, box: Array) -> Array:
    return 2 * np.pi * indices @ np.linalg.inv(box).T


def _joined(shells: list[Indices], box: Array) -> WaveVectors:
    return WaveVectors(np.concatenate(shells), np.array([len(shell) for shell in shells]), box)


def _lattice_points(box: Array, radius: float) -> tuple[Indices, Array]:
    """The indices and wave numbers of all wave vectors up to `radius`, one of each k and -k."""
    reach = (radius * np.linalg.norm(box, axis=1) / (2 * np.pi)).astype(np.intp)
    indices = np.indices(2 * reach + 1).reshape(len(box), -1).T - reach
    indices = indices[len(indices) // 2 + 1 :]  # those that follow 0 in lexical order
    lengths = np.linalg.norm(_in_box(indices, box), axis=1)
    return indices[lengths <= radius], lengths[lengths <= radius]


def _shell_near(box: Array, k: float) -> Indices:
    """Up to _MOST_VECTORS wave vectors of nearly one length, as close to `k` as the box allows."""
    # In a large box a coarser lattice, of multiples of the wave vectors, has enough of them.
    points = ball_volume(k / (2 * np.pi), len(box)) * abs(np.linalg.det(box))
    multiple = int(np.ceil((points / _CANDIDATES) ** (1 / len(box))))
    step = np.linalg.norm(_in_box(np.eye(len(box)), box / multiple), axis=1).min()
    indices, lengths = _lattice_points(box / multiple, k + 1.01 * step)
    nearest = lengths[np.argmin(np.abs(lengths / k - 1).round(9))]
    return multiple * _spread(indices[np.abs(lengths / nearest - 1) <= _THICKNESS])


def _spread(indices: Indices, most: int = _MOST_VECTORS) -> Indices:
    """At most so many of them, from all directions."""
    count = min(len(indices), most)
    return indices[np.arange(count) * len(indices) // count]
