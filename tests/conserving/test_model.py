"""The conserving model in Python, against the dense coupling matrix."""

import pickle

import numpy as np
import pytest
from gld_auxiliary import channel_matrix, conserving_model, largest_timestep
from gld_reference import scattered

import pygld
from pygld._conserving.stability import largest_step
from pygld._conserving.strengths import _Sample, strength
from pygld._model.configuration import Configuration

EDGE, COUNT = 7.0, 40
TYPES, MASSES = 1 + np.arange(COUNT) % 2, (8.0, 3.0)
SHAPE = [[0, 1, 1], [1, 0, 0]]


@pytest.mark.parametrize("dimension", [2, 3])
def test_strengths_give_the_kernel_of_a_velocity_field(dimension):
    """K_u(0) = |G^T u|^2 / sum of m u^2, for waves and for white noise on one species."""
    rng, nodes = np.random.default_rng(1), np.linspace(0, 3, 5)
    weights, values = rng.normal(size=(2, 3, 2)), rng.normal(size=(2, 2, 2, 4))
    shapes = {
        (a + 1, b + 1): np.c_[nodes, np.r_[values[a, :, b].T, [[0, 0]]]]
        for a, b in np.ndindex(2, 2)
    }
    channels = pygld.Channels(dict(enumerate(weights, 1)), shapes)
    model = pygld.AuxiliaryModel("lj", np.eye(2), {}, channels=channels)
    x = scattered(COUNT, EDGE, 0.3, dimension=dimension)
    coupling = channel_matrix(model, x, TYPES, EDGE * np.eye(3)).reshape(COUNT, 3, -1)[
        :, :dimension
    ]
    sample = _Sample(Configuration(x[:, :dimension], EDGE), TYPES - 1, MASSES, nodes)

    def kernels(forms):
        return np.tensordot(strength(forms, values.reshape(2, 2, -1))[0], (weights**2).sum(axis=-1))

    noise = [
        np.sum(coupling[a + 1 == TYPES] ** 2) / (dimension * COUNT / 2 * MASSES[a]) for a in (0, 1)
    ]
    assert kernels(sample.noise()) == pytest.approx(noise)

    k = 2 * np.pi / EDGE * np.array([1.0, 2.0, -1.0])[:dimension]
    driven = np.einsum(
        "i,px,ixz->pz", np.exp(1j * x[:, :dimension] @ k), np.linalg.svd([k])[2], coupling
    )
    along, *across = np.sum(np.abs(driven) ** 2, axis=1) / (COUNT * np.mean(MASSES))
    assert kernels(sample.waves(k[None])) == pytest.approx([along, np.mean(across)])


def test_largest_step_is_that_of_the_dense_matrix():
    model, x = conserving_model(), scattered(COUNT, EDGE, 0.5)
    expected = largest_timestep(model, x, np.array(MASSES)[TYPES - 1], TYPES, EDGE * np.eye(3))
    found = largest_step(model, dict(enumerate(MASSES, 1)), Configuration(x, EDGE, TYPES))
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.friction(),
        lambda model: model.diffusion(1.0),
        lambda model: model.memory_time(),
        lambda model: model.self_kernel([0.0]),
        lambda model: model.pair_kernels([1.0], [0.0], (1, 1)),
        lambda model: model.vacf([0.0], 1.0, 1.0),
        lambda model: model.extended_drift(1.0),
        lambda model: pygld.check_kernel(model, mass=1.0),
    ],
)
def test_what_a_lone_particle_lacks_is_an_error(ask):
    with pytest.raises(pygld.InputError, match="conserves momentum"):
        ask(conserving_model(types=1))


def test_it_pickles_and_stays_read_only():
    model = pickle.loads(pickle.dumps(conserving_model()))
    assert (model.momentum, model.types, model.cutoff) == ("conserved", (1, 2), 3.0)
    assert not model.channels.weights[1].flags.writeable


@pytest.mark.parametrize(
    ("weights", "shapes", "free", "message"),
    [
        ({1: [1, 1, 1]}, {(1, 1): SHAPE}, {}, r"\[drag, shear, bulk\]\[mode\]"),
        ({1: np.ones((3, 2))}, {(1, 1): SHAPE}, {}, "must be a row of 1 modes"),
        ({1: np.ones((3, 1))}, {}, {}, "shapes must map"),
        ({1: np.ones((3, 1))}, {(1, 2): SHAPE}, {}, "must name two of the types"),
        ({1: np.ones((3, 1))}, {(1, 1): [[0.5, 1, 1], [1, 0, 0]]}, {}, "from r = 0"),
        ({1: np.ones((3, 1))}, {(1, 1): SHAPE}, {1: [1.0]}, "the other couplings empty"),
    ],
)
def test_bad_models(weights, shapes, free, message):
    with pytest.raises(pygld.InputError, match=message):
        pygld.AuxiliaryModel("lj", [[1.0]], free, channels=pygld.Channels(weights, shapes))
