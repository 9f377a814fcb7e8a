"""The auxiliary form at T = 0 against the dense step, and its check of the timestep."""

import dataclasses
import re

import numpy as np
import pytest
from gld_auxiliary import COLUMNS, conserving_model, integrate, largest_timestep, sample_model
from gld_reference import scattered, self_part
from gld_runs import DT, atoms, bath_forces, error_of, final_state, fix, system

import pygld

EDGE, STEPS = 7.0, 20
CELL = EDGE * np.eye(3)
X = scattered(24, EDGE, 0.8)
V = np.random.default_rng(2).normal(size=X.shape)
TYPES = 1 + np.arange(len(X)) % 2
MASS = np.where(TYPES == 1, 8.0, 3.0)
MODEL = sample_model()


def start(folder, model, options="", x=X, types=TYPES, **how):
    script = system(folder, model, x, EDGE, V, mass=8, types=types, **how)
    return script + "mass 2 3" + fix(folder, options, 0)


def expected(model, timesteps=(DT,) * STEPS, types=TYPES):
    return integrate(model, X, V, np.where(types == 2, 3.0, 8.0), timesteps, CELL, types=types)[1]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("bath", [MODEL, conserving_model()], ids=["free", "conserving"])
def test_triclinic_box_with_conservative_forces(tmp_path, bath, ranks):
    cell = np.array([[EDGE, 0, 0], [1.5, EDGE, 0], [-1.0, 0.8, EDGE]])
    x = X / EDGE @ cell
    script = start(tmp_path, bath, x=x, tilt=(1.5, -1.0, 0.8))
    script += "fix spring all spring/self 3.0\nrun 50"
    found = final_state(tmp_path, script, "xu yu zu vx vy vz", ranks=ranks)
    with_pairs, without = (
        np.hstack(integrate(model, x, V, MASS, [DT] * 50, cell, lambda now: 3 * (x - now), TYPES))
        for model in (bath, self_part(MODEL))
    )
    assert np.abs(found - with_pairs).max() < 1e-5
    assert np.abs(found - without).max() > 0.1


@pytest.mark.parametrize("simd", ["portable", "avx2", "avx512"])
@pytest.mark.parametrize(
    "model",
    [sample_model(modes, with_d=modes not in (8, 19)) for modes in (1, 7, 8, 13, 19, 70)]
    + [conserving_model(modes) for modes in (1, 8, 19)],
    ids=lambda model: f"{model.momentum} {model.modes}",
)
def test_any_number_of_modes_on_each_instruction_set(lmp, tmp_path, monkeypatch, simd, model):
    monkeypatch.setenv("PYGLD_SIMD", simd)
    v = expected(model, [DT] * 6)
    for precision, tolerance in ("mixed", 1e-5), ("double", 1e-12):
        try:
            lmp.commands_string(
                "clear" + start(tmp_path, model, f"precision {precision}") + "run 6"
            )
        except Exception as error:
            if "not available on this processor" in str(error):
                pytest.skip(f"this processor has no {simd}")
            raise
        assert np.abs(atoms(lmp, "v") - v).max() < tolerance


def test_sections_with_their_own_grids_and_missing_sections(lmp, tmp_path):
    rng = np.random.default_rng(1)
    grids = {(1, 2): [0, 1.1, 2.2, 3.3], (2, 1): [1.5, 2.0, 2.5], (2, 2): [2.1], (3, 1): [1, 3]}
    pairs = {
        pair: pygld.PairCoupling(
            r=r, **{name: rng.normal(size=(len(r), 5)) / 2 for name in COLUMNS}
        )
        for pair, r in grids.items()
    }
    model = dataclasses.replace(sample_model(types=3), pair_coupling=pairs)
    types = 1 + np.arange(len(X)) % 3
    lmp.commands_string(start(tmp_path, model, "precision double", types=types) + f"run {STEPS}")
    assert np.abs(atoms(lmp, "v") - expected(model, types=types)).max() < 1e-12


def test_a_pair_at_the_last_node_is_not_coupled(lmp, tmp_path):
    pair = pygld.PairCoupling(r=[1.0, 2.0], **{name: np.ones((2, 5)) for name in COLUMNS})
    model = dataclasses.replace(MODEL, pair_coupling={(1, 1): pair})
    v = np.array([[0, 1.0, 0], [0, 0, 0]])
    for distance, coupled in (2.0, False), (2 - 1e-12, True):
        script = system(tmp_path, model, [[1, 1, 1], [1 + distance, 1, 1]], EDGE, v)
        lmp.commands_string("clear" + script + fix(tmp_path, "", 0) + "run 1")
        assert atoms(lmp, "v")[1].any() == coupled


def test_seventy_types(lmp, tmp_path):
    model, types = sample_model(2, types=3), np.array([1, 35, 70] * 8)
    name = {1: 1, 2: 35, 3: 70}
    model = dataclasses.replace(
        model,
        self_coupling={i: model.self_coupling[1 + i % 3] * (1 + i / 100) for i in range(1, 71)},
        pair_coupling={(name[i], name[j]): pair for (i, j), pair in model.pair_coupling.items()},
    )
    lmp.commands_string(start(tmp_path, model, types=types) + f"run {STEPS}")
    assert np.abs(atoms(lmp, "v") - expected(model, types=types)).max() < 1e-5


def test_timestep_changes_between_runs(lmp, tmp_path):
    lmp.commands_string(start(tmp_path, MODEL, "precision double"))
    lmp.commands_string("run 5\ntimestep 0.02\nrun 5\ntimestep 0.08\nrun 5 pre no")
    assert np.abs(atoms(lmp, "v") - expected(MODEL, np.repeat([DT, 0.02, 0.08], 5))).max() < 1e-12


def test_per_atom_forces_explain_the_step(lmp, tmp_path):
    lmp.commands_string(system(tmp_path, MODEL, X, EDGE, V, 8) + fix(tmp_path) + "run 1")
    assert 8 * (atoms(lmp, "v") - V) / DT == pytest.approx(bath_forces(lmp).sum(axis=0), abs=1e-11)


def safe_timestep(message):
    return float(re.search(r"the largest safe timestep is (\S+)", message)[1])


@pytest.mark.parametrize(
    "model",
    [sample_model(coupling=0.6), self_part(MODEL), conserving_model()],
    ids=["pair", "self", "conserving"],
)
def test_unstable_step_names_the_largest_safe_one(lmp, tmp_path, model):
    limit = largest_timestep(model, X, MASS, TYPES, CELL)
    script = system(tmp_path, model, X, EDGE, mass=8, types=TYPES) + "mass 2 3"
    lmp.commands_string(script + fix(tmp_path, "", 1e-12))  # so cold that nothing moves
    with pytest.raises(Exception, match="is unstable for this coupling") as refusal:
        lmp.commands_string(f"timestep {1.01 * limit}\nrun 0")
    safe = safe_timestep(str(refusal.value))
    assert safe == pytest.approx((0.95 if model.cutoff else 0.99) * limit, rel=0.005)
    lmp.commands_string(f"timestep {safe}\nrun 300")
    assert np.mean(MASS[:, None] * atoms(lmp, "v") ** 2) < 2e-12
    assert lmp.extract_fix("bath", 0, 1, 6) == pytest.approx(limit, rel=0.005)


@pytest.mark.slow
def test_step_that_turns_unstable_as_the_box_shrinks_stops_all_ranks(tmp_path):
    model, edge = sample_model(coupling=0.5, types=1), 24.0
    x = scattered(200, edge, 1.0)
    dt = 0.5 * largest_timestep(model, x, 8, cell=edge * np.eye(3))
    script = system(tmp_path, model, x, edge, mass=8) + fix(tmp_path, "", 1e-4)
    script += f"""
        timestep {dt}
        fix squeeze all deform 1 x final 0 6.1 y final 0 6.1 z final 0 6.1
        variable heat equal temp
        fix guard all halt 1 v_heat > 2e-4
        run 2000
    """
    message = error_of(tmp_path, script, ranks=2)
    assert int(re.search(r"on step (\d+)", message)[1]) > 100
    assert 0.8 * dt < safe_timestep(message) < dt
