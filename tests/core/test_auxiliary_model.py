"""AuxiliaryModel against closed forms, quadrature and dense matrices."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from auxiliary_samples import dense_coupling, sample_model
from scipy.constants import R
from scipy.integrate import simpson
from scipy.linalg import expm

import pygld

MODEL = sample_model()
ZERO = np.zeros((2, 3))


def test_one_mode_is_a_damped_oscillator():
    rate, g, mass, t = 3.0, 20.0, 16.0, np.linspace(0, 2, 41)
    model = pygld.AuxiliaryModel("metal", [[rate]], {1: [g]})
    omega = math.sqrt(g**2 / mass - rate**2 / 4)
    shape = np.exp(-rate * t / 2) * (np.cos(omega * t) + rate / 2 / omega * np.sin(omega * t))
    kT = R * 250 / 10  # in g/mol A^2/ps^2
    np.testing.assert_allclose(model.self_kernel(t), g**2 * np.exp(-rate * t))
    np.testing.assert_allclose(model.vacf(t, mass, 250), kT / mass * shape, rtol=1e-5)
    assert model.diffusion(250) == pytest.approx(kT * rate / g**2, rel=1e-5)
    assert model.memory_time() == pytest.approx(math.log(100) / rate, rel=0.03)


def test_friction_and_diffusion_are_the_integrals():
    t = np.linspace(0, 120, 12001)
    assert simpson(MODEL.self_kernel(t, 2), x=t) == pytest.approx(MODEL.friction(2), rel=1e-5)
    vacf = MODEL.vacf(t, 9.0, 1.3, 2)
    assert simpson(vacf, x=t) == pytest.approx(MODEL.diffusion(1.3, 2), rel=1e-4)


def test_modes_that_never_decay():
    tethered = pygld.AuxiliaryModel("lj", [[2, 0], [0, 0]], {1: [1, 1], 2: [2, 0], 3: [0, 0]})
    assert [tethered.friction(kind) for kind in (1, 2, 3)] == [math.inf, 2, 0]
    assert [tethered.diffusion(1, kind) for kind in (1, 2, 3)] == [0, 0.5, math.inf]
    assert tethered.memory_time(1) == math.inf
    assert tethered.memory_time(2) < 2.5


@pytest.mark.parametrize("r", [0.5, 1.63, 2.3, 2.4])  # below, between and beyond the nodes
def test_pair_kernels_are_those_of_two_particles(r):
    t = np.array([0.7, 0, 0.05, 0.3])
    G = dense_coupling(MODEL, np.array([[0, 0, 0], [r, 0, 0]]), [2, 1], box=99)
    K = np.array([np.einsum("iajbp,pq,kcjbq->iakc", G, expm(-MODEL.drift * s), G) for s in t])
    alone = MODEL.self_kernel(t, 2)
    expected = [row for a in (0, 1) for row in (K[:, 0, a, 1, a], K[:, 0, a, 0, a] - alone)]
    np.testing.assert_allclose(MODEL.pair_kernels([r], t, (2, 1))[:, 0], expected, atol=1e-11)


def test_it_stays_read_only_through_pickling():
    copy = pickle.loads(pickle.dumps(MODEL))
    assert np.array_equal(copy.pair_coupling[2, 1].tables, MODEL.pair_coupling[2, 1].tables)
    for array in (copy.drift, copy.self_coupling[1], copy.pair_coupling[1, 2].c_perp):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(TypeError):
        copy.self_coupling[3] = [1, 2, 3]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(MODEL, drift=-MODEL.drift), "positive semi-definite"),
        (lambda: replace(MODEL, drift=[1, 2, 3]), "square matrix"),
        (lambda: replace(MODEL, drift=np.eye(129)), "1 to 128 modes"),
        (lambda: replace(MODEL, drift=np.eye(3) * 1e31), "must not exceed"),
        (lambda: replace(MODEL, self_coupling=[1, 2, 3]), "must map each atom type"),
        (lambda: replace(MODEL, self_coupling={0: [1, 2, 3]}), "1 to 1000, not 0"),
        (lambda: replace(MODEL, self_coupling={1: [1, 2]}), "a row of 3 modes"),
        (lambda: replace(MODEL, self_coupling={1: [1, 2, np.nan]}), "NaN"),
        (lambda: replace(MODEL, self_coupling={1: [1, 2, 3]}), r"\(1, 2\)\] must name two"),
        (lambda: pygld.PairCoupling([2, 1], ZERO, ZERO, ZERO, ZERO), "rise in equal steps"),
        (lambda: pygld.PairCoupling([1, 2], ZERO, ZERO, ZERO, ZERO.T), "must all be"),
        (lambda: MODEL.friction(), r"name one of the model's atom types \(1, 2\)"),
        (lambda: MODEL.self_kernel([-1], 1), "0 or more"),
        (lambda: MODEL.vacf([0], 0, 1, 1), "mass must be"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(pygld.InputError, match=message):
        make()
