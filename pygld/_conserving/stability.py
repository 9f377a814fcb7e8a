"""The largest stable time step of a model that conserves momentum."""

import math
import re
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .._auxiliary.model import AuxiliaryModel
from .._auxiliary.stability import Stability, masses_for, random_fluid, step_of_couplings
from .._errors import InputError
from .._model.configuration import Configuration, links
from .._simulation.runs import CheckRequest
from .._trajectory.data_file import read_data_file
from .strengths import SHAPE_OF, input_blocks


def check_stability(model: AuxiliaryModel, request: CheckRequest) -> Stability:
    """A lone particle has no bath, so this needs a density: the given one, or the folder's."""
    masses, density = masses_for(model, request), request.density or _folder_density(request)
    configuration, closest = random_fluid(
        model, request, density, 0.7 * density ** (-1 / request.dimension)
    )
    return Stability(
        units=model.units,
        friction={},
        memory_time={},
        diffusion={},
        masses=masses,
        max_timestep=largest_step(model, masses or dict.fromkeys(model.types, 1.0), configuration),
        density=density,
        closest=closest,
        cutoff=model.cutoff,
        momentum=model.momentum,
    )


def _folder_density(request: CheckRequest) -> float:
    data = request.file and request.file.with_name("system.data")
    if not (data and data.is_file()):
        raise InputError(
            "this model conserves momentum, so its memory acts only among neighbours: give their "
            "number density (--density)"
        )
    edges = re.findall(r"^\s*(\S+)\s+(\S+)\s+[xyz]lo ", data.read_text(errors="replace"), re.M)
    if len(edges) != 3:
        raise InputError(f"{data} states no box: restore it, or give --density")
    volume = math.prod(float(high) - float(low) for low, high in edges[: request.dimension])
    return read_data_file(data).ids.size / volume


def largest_step(
    model: AuxiliaryModel, masses: Mapping[int, float], configuration: Configuration
) -> float:
    """That of one configuration. A channel's modes act as one, with the norm of its weights."""
    channels, types = model.channels, configuration.atom_types
    assert channels is not None
    i, j, r = links(configuration, model.cutoff)
    distance, (count, dimension) = np.linalg.norm(r, axis=1), configuration.positions.shape
    shapes = np.zeros((2, i.size))
    for pair in channels.shapes:
        of_pair = (types[i] == pair[0]) & (types[j] == pair[1])
        shapes[:, of_pair] = channels.at(pair, distance[of_pair])
    norms = np.array([np.linalg.norm(channels.weights[kind], axis=1) for kind in types])
    root_mass, couplings = np.sqrt([masses[kind] for kind in types]), []
    for channel, block in enumerate(input_blocks(r / distance[:, None])):
        block = block * (norms[i, channel] * shapes[SHAPE_OF[channel]])[:, None, None]
        components, movers = block.shape[1], np.r_[j, i][:, None, None]
        rows, columns = np.broadcast_arrays(
            dimension * movers + np.arange(dimension),
            components * np.r_[i, i][:, None, None] + np.arange(components)[:, None],
        )
        entries = (
            (np.r_[block, -block] / root_mass[movers]).ravel(),
            (rows.ravel(), columns.ravel()),
        )
        couplings.append(sparse.csr_array(entries, (count * dimension, count * components)))
    return step_of_couplings(couplings)
