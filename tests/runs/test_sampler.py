"""What no public call can ask of the sampler and its system: a span, a bad step, a renumbering."""

from dataclasses import replace

import numpy as np
import pytest
import run_inputs as inputs

import pygld
from pygld._auxiliary.memory import AuxiliaryMemory
from pygld._correlation.views import measurement_of, view_of
from pygld._lammps.force_field import load_force_field
from pygld._parallel import Replicas
from pygld._simulation.runs import Trial
from pygld._simulation.sampler import SIMULATE, Sampler
from pygld._simulation.simulation import Runaway
from pygld._simulation.system import System

MASSES = (40.0, 100.0)


def prepared():
    target = measurement_of(inputs.like([[24.0, 0, 0], [6, 22, 0], [-5, 4, 26]], (70, 50), MASSES))
    sampler = Sampler(Replicas(), System.tiling(target, 3.0, 120), target, seed=1)
    return sampler, sampler.structure(None)


def load(folder, script=inputs.FORCES, data=None):
    (folder / "chains.data").write_text(data or inputs.chains())
    (folder / "main.ff").write_text(script)
    return load_force_field(folder / "chains.data", folder / "main.ff", "lj")


def test_short_run_is_lengthened_to_reach_its_span():
    sampler, structure = prepared()
    trial = Trial(AuxiliaryMemory(inputs.memory(50, 40)), 100, 0.025, span=30.0)
    run = sampler.run(trial, structure, SIMULATE, 0)
    found = view_of(run.measured)["B"]
    diffusion, error = found.transport.diffusion(10, 30)
    g = trial.memory.model.self_coupling[2]
    assert abs(diffusion - 1 / (g @ np.linalg.solve(trial.memory.model.drift, g))) < 4 * error
    assert error < 0.15 * diffusion
    assert run.steps * trial.timestep > 2 * trial.span


def test_unstable_step_is_a_runaway_that_names_a_step_that_runs():
    sampler, structure = prepared()
    trial = Trial(AuxiliaryMemory(inputs.memory(400, 40)), 100, 0.05)
    with pytest.raises(Runaway) as caught:
        sampler.run(trial, structure, SIMULATE, 0)
    limit = 2 * MASSES[0] ** 0.5 / np.linalg.norm(trial.memory.model.self_coupling[1])
    assert 0.95 * limit < caught.value.safe_step < limit
    assert sampler.run(replace(trial, timestep=0.025), structure, SIMULATE, 0).steps >= 100


@pytest.mark.slow
def test_estimate_of_the_time_step_that_is_too_long_is_halved(tmp_path):
    force_field, target = load(tmp_path), measurement_of(inputs.like_chains())
    sampler = Sampler(Replicas(), System.of(force_field, target), target, seed=1)
    sampler._longest_step = lambda *_: 0.08
    assert sampler.structure(force_field).timestep in (0.04, 0.02)


def test_model_is_renumbered_to_the_types_of_the_data_file_and_back(tmp_path):
    force_field = load(tmp_path, data=inputs.chains(types=(3, 2)))
    system = System.of(force_field, measurement_of(inputs.like_chains(("3", "2"))))
    coupling = pygld.PairCoupling([1.0, 2.0], *np.ones((4, 2, 2)))
    model = replace(inputs.memory(7, 9), pair_coupling={(1, 2): coupling})
    written = AuxiliaryMemory(model).with_atom_types(system).model
    assert {t: g[0] for t, g in written.self_coupling.items()} == {3: 7, 2: 9}
    assert list(written.pair_coupling) == [(3, 2)]
    back = AuxiliaryMemory(written).with_species(system).model
    assert (back.self_coupling[1][0], list(back.pair_coupling)) == (7, [(1, 2)])


def test_cutoff_of_a_force_field_is_that_of_its_pair_style(tmp_path):
    script = "comm_modify vel yes\npair_style dpd 1.0 3.0 1\npair_coeff * * 5 0\n"
    assert load(tmp_path, script).cutoff == 3
