"""Correlations by species and pair of species, and measuring a run like a target."""

import dataclasses
import itertools

import numpy as np
import pytest
from correlation_reference import PAIRS, assert_same, direct_sum, wandering
from lammps import lammps

import pygld
from pygld._correlation.pooling import thinned
from pygld._correlation.views import measurement_of, view_of

BOX = np.array([[6, 0, 0], [2.5, 7, 0], [-2, 3, 6.5]])
GRID = {"rmin": 0.4, "rmax": 2.4, "dr": 0.5, "rdf_rmax": 2.5, "rdf_dr": 0.5}
NAMES = np.array(["Na", "Cl", "Cl"] * 6 + ["K"])
MASSES = {"Na": 1, "K": 2, "Cl": 3}


def fed(correlator, runs):
    for run in runs:
        correlator.add_frames(*run)
        correlator.new_run()
    return correlator.result(warn=False)


def measure(runs, **settings):
    settings = GRID | {"mass": MASSES, "species": NAMES} | settings
    return fed(pygld.Correlator(dt=1, tmax=4, **settings), runs)


@pytest.fixture(scope="module")
def runs():
    rng = np.random.default_rng(1)
    return [wandering(rng, 24, len(NAMES), BOX) for _ in range(2)]


@pytest.fixture(scope="module")
def mixture(runs):
    return measure(runs)


def test_each_pair_matches_a_direct_sum(runs, mixture):
    assert mixture.species == ("Na", "K", "Cl")
    direct = {
        (a, b): direct_sum(runs, 4, mixture.r_edges, own=a == NAMES, others=b == NAMES)
        for a, b in itertools.product(mixture, repeat=2)
    }
    for a, b in direct.keys() - {("K", "K")}:
        crossed = {k: (direct[a, b][k] + direct[b, a][k]) / 2 for k in ("cross_par", "cross_perp")}
        assert_same(mixture.pair(a, b), direct[a, b] | crossed)


def test_a_species_is_what_it_would_be_alone(runs, mixture):
    rows = NAMES == "Cl"
    alone = measure([(x[:, rows], v[:, rows], box) for x, v, box in runs], species=None, mass=3)
    assert_same(mixture["Cl"], alone)
    assert mixture["Cl"].particles == 12


def test_the_pairs_add_up_to_the_pooled_liquid(runs, mixture):
    whole = measure(runs, species=None, mass=1)
    counts = {name: mixture[name].particles for name in mixture}
    rdf = sum(
        counts[a] * (counts[b] - (a == b)) * pair.rdf for (a, b), pair in mixture.pairs.items()
    )
    np.testing.assert_allclose(rdf / (19 * 18), whole.rdf)
    assert mixture.density == pytest.approx(whole.density)


def test_a_lone_particle_has_no_like_pairs(mixture):
    lone = mixture["K"]
    assert not (lone.counts.any() or lone.cross_par.any() or lone.rdf.any())
    assert mixture.pair("K", "Cl").counts.any()
    with pytest.raises(pygld.InputError, match="no species 'Br', only Na, K, Cl"):
        mixture["Br"]


@pytest.mark.slow
def test_sixteen_species():
    run = wandering(np.random.default_rng(2), 12, 160, BOX)
    names = np.arange(160) % 16
    mixture = measure([run], species=names, mass=1)
    assert mixture.currents.transverse.shape[1:3] == (16, 16)
    direct = direct_sum([run], 4, mixture.r_edges, own=names == 15, others=names == 2)
    assert_same(mixture.pair(15, 2), {k: direct[k] for k in ("counts", "vacf", "auto_par")})


def test_pooling_coarsening_and_the_file(runs, mixture, tmp_path):
    pooled = pygld.pool_correlations(measure([run]) for run in runs)
    for name in PAIRS:
        ours, theirs = (getattr(m.pair("Cl", "Na"), name) for m in (pooled, mixture))
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    coarse = view_of(thinned(measurement_of(mixture), 2))
    assert coarse.t.tolist() == [0, 2, 4]
    np.testing.assert_array_equal(coarse.currents.transverse, mixture.currents.transverse[..., ::2])
    pygld.write_correlations(mixture, tmp_path / "m.npz")
    assert np.load(tmp_path / "m.npz")["format"] == 2
    again = pygld.read_correlations(tmp_path / "m.npz")
    np.testing.assert_equal(dataclasses.asdict(again), dataclasses.asdict(mixture))
    with pytest.raises(pygld.InputError, match="differ in their species"):
        pygld.pool_correlations([mixture, mixture["Na"]])


def test_like_repeats_a_measurement(runs, mixture):
    index = [mixture.species.index(name) for name in NAMES]
    again = fed(pygld.Correlator.like(mixture, index), runs)
    for key, pair in mixture.pairs.items():
        for name in (*PAIRS, "rdf", "r", "mass"):
            np.testing.assert_allclose(getattr(again.pairs[key], name), getattr(pair, name))
    np.testing.assert_allclose(again.currents.transverse, mixture.currents.transverse, atol=1e-6)
    bare = fed(pygld.Correlator.like(mixture, index, pairs=False, currents=False), runs)
    assert bare.currents is None
    assert bare["Cl"].counts.tolist() == [0] * 4
    np.testing.assert_array_equal(bare["Cl"].transport.msd, mixture["Cl"].transport.msd)


def test_like_in_another_box(runs):
    target = measure(runs, species=None, mass=1)
    copies = [
        (np.concatenate([x, x + BOX[1]], 1), np.tile(v, (1, 2, 1)), BOX * [[1], [2], [1]])
        for x, v, _ in runs
    ]
    one = pygld.Mixture(species=("1",), pairs={("1", "1"): target}, currents=target.currents)
    doubled = fed(pygld.Correlator.like(one), copies).currents
    np.testing.assert_allclose(doubled.vectors, target.currents.vectors, atol=1e-12)
    # Two copies that move alike carry twice the current, and there are twice the particles.
    np.testing.assert_allclose(doubled.transverse, 2 * target.currents.transverse, atol=1e-4)
    cube = fed(pygld.Correlator.like(target), [(*runs[0][:2], 23.0 * np.eye(3))]).currents
    np.testing.assert_allclose(cube.k, target.currents.k, rtol=0.05)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mass": {"Na": 1, "K": 2}}, "mass lacks the species Cl"),
        ({"species": None}, "masses by name need species"),
        ({"species": NAMES[1:]}, "species names 18 particles, not 19"),
        ({"species": "type", "mass": 1}, "is for add_lammps"),
        ({"mass": MASSES | {"K": 0}}, "mass must be a positive"),
    ],
)
def test_bad_species_are_refused(runs, settings, message):
    with pytest.raises(pygld.InputError, match=message):
        measure(runs, **settings)


def test_like_needs_the_species_of_a_mixture(mixture):
    for index in (None, [0, 1, 1], [0, 1, 2, 3]):
        with pytest.raises(pygld.InputError, match="a number from 0 to 2, for Na, K, Cl"):
            pygld.Correlator.like(mixture, index)


def test_the_types_of_a_live_instance():
    correlator = pygld.Correlator(dt=0.01, tmax=0.02, species="type", **GRID)
    with lammps(cmdargs=["-screen", "none", "-log", "none"]) as lmp:
        lmp.commands_string("""
            region box block 0 6 0 6 0 6
            create_box 3 box
            create_atoms 3 random 7 1 NULL
            create_atoms 1 random 5 2 NULL
            mass * 2
            mass 3 5
            group heavy type 3
            velocity heavy set 0.3 0 0
            group light type 1
            velocity light set 0 0.6 0
            fix 1 all nve
        """)
        for _ in range(4):
            lmp.command("run 2")
            correlator.add_lammps(lmp)
    mixture = correlator.result(warn=False)
    assert mixture.type_numbers == (1, 3)
    assert [(mixture[a].particles, mixture[a].mass) for a in mixture] == [(5, 2), (7, 5)]
    assert mixture["3"].transport.msd[2] == pytest.approx((0.3 * 0.02) ** 2, rel=1e-5)
    np.testing.assert_allclose(mixture["1"].vacf, 0.6**2 / 3, rtol=1e-6)
