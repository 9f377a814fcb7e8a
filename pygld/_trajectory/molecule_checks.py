"""Signs in a few frames that the molecules, or their atoms' masses, are not those of the MD."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import linkage

from .._model.configuration import half_width, nearest_image
from .._model.numbers import Array, Flags, Indices

_MOST_MOLECULES, _MOST_ATOMS, _MOST_FRAMES = 100, 300, 8  # that are searched for gaps


def in_pieces(
    positions: Array, boxes: Array, periodic: Flags, molecules: Mapping[str, Indices]
) -> str | None:
    """Find a molecule whose atoms [frame, atom, xyz] drift apart. No bonds hold these `molecules`.

    Its widest gap is the longest link of the shortest tree over its atoms. In a whole molecule that
    is a bond, which neither crosses the box nor grows manyfold.
    """
    names = [name for name, rows in molecules.items() if 1 < len(rows) <= _MOST_ATOMS]
    frames = slice(None, None, math.ceil(len(boxes) / _MOST_FRAMES))
    half = half_width(boxes, periodic).min()
    spacing = (abs(np.linalg.det(boxes[0])) / positions.shape[1]) ** (1 / len(periodic))
    for name in names[:: math.ceil(len(names) / _MOST_MOLECULES) or 1]:
        i, j = molecules[name][np.array(np.triu_indices(len(molecules[name]), 1))]
        apart = nearest_image(
            positions[frames][:, i] - positions[frames][:, j], boxes[frames], periodic
        )
        gaps = np.array([linkage(each)[-1, 2] for each in np.linalg.norm(apart, axis=2)])
        crosses = np.mean(gaps > 0.8 * half) > 0.3 and gaps.max() > 1.5 * gaps.min()
        if crosses or gaps.max() > 4 * max(gaps.min(), spacing):
            return (
                f"{name} is in pieces, which are up to {gaps.max():.3g} apart, so its centre is no "
                "particle: give each molecule an id of its own (reset_atoms mol in LAMMPS), or "
                "correct the topology"
            )
    return None


def wrong_masses(
    velocities: Array, centres: Array, masses: Array, types: NDArray[np.str_]
) -> str | None:
    """Test the atoms' velocities [frame, atom, xyz] against those of their molecules' `centres`.

    With the right masses a centre moves independently of the inner motion, <(v - V) V> = 0. Unlike
    one temperature for all atom types, that holds with constraints too.
    """
    overlaps = np.einsum("fax,fax->fa", velocities - centres, centres)
    squares = np.einsum("fax,fax->fa", centres, centres)
    names = np.unique(types[masses > 0])
    for name in names:
        own = (types == name) & (masses > 0)
        # The frames may be close, and the atoms of a molecule move together.
        by_atom, by_frame = overlaps[:, own].mean(axis=0), overlaps[:, own].mean(axis=1)
        if max(by_atom.size, by_frame.size) < 16:
            continue
        error = max(each.std() / math.sqrt(each.size) for each in (by_atom, by_frame))
        if abs(by_atom.mean()) > 0.1 * squares[:, own].mean() + 6 * error:
            energies = masses * (velocities**2).sum(axis=2).mean(axis=0)
            means = {each: energies[types == each].mean() for each in names.tolist()}
            cold, hot = min(means, key=means.__getitem__), max(means, key=means.__getitem__)
            return (
                f"the atom types have unequal temperatures, {hot} {means[hot] / means[cold]:.3g} "
                f"times that of {cold}, and the molecules' centres move with their inner motion: "
                "give the masses that the MD ran with (--topology or --mass)"
            )
    return None
