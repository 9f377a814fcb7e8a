"""No wrong model passes the verdict, and the right one does not miss it."""

import numpy as np
import pytest
from known_systems import (
    KNOWN,
    NAMES,
    edited,
    rows_of,
    temperature_of,
    with_pair_coupling,
    with_slow_friction,
)

import pygld

pytestmark = pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
STEPS, SHORT = 8000, 200
each_system = pytest.mark.parametrize("name", NAMES)
# What is wrong, and the rows of which one must show it.
PAIR_ROWS = {"cross-correlation", "cross-correlation amplitude", "shear modes", "sound modes"}
FAULTS = {0: PAIR_ROWS, 0.5: PAIR_ROWS, 1.6: PAIR_ROWS, "D": {"D"}, "T": {"temperature"}}
# The share of kT / D that lowers D by a fifth. In the liquid it also slows the flow.
ADDED_FRICTION = {"solute": 0.24, "liquid": 0.15, "mixture": 0.27}


def wrong_folder(right, name, fault, copy):
    if fault == "T":
        return edited(right, copy, temperature=1.03 * temperature_of(right))
    if fault == "D":
        target = pygld.read_correlations(right / "target.npz")
        species = [target[each] for each in target] if name == "mixture" else [target]
        diffusion = np.array([each.transport.diffusion(3, 6)[0] for each in species])
        return edited(
            right, copy, with_slow_friction(KNOWN[name].model, ADDED_FRICTION[name] / diffusion)
        )
    return edited(right, copy, with_pair_coupling(KNOWN[name].model, fault))


@each_system
@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_model_misses_and_a_short_run_does_not_save_it(right_folder, name, fault, tmp_path):
    folder = wrong_folder(right_folder(name), name, fault, tmp_path / "wrong")
    result = pygld.verify(folder, steps=STEPS)
    assert (result.verdict, result.exit_status, result.converged) == ("missed", 1, False)
    assert FAULTS[fault] & {row.quantity for row in result.comparison if not row.met}
    if fault == "D":  # the fault is as large as it is meant to be
        assert all(abs(row.deviation + 0.2) < 2 * row.error for row in rows_of(result, "D"))
    assert pygld.verify(folder, steps=SHORT).exit_status in (1, 3)


@each_system
def test_the_right_model_is_met_and_noise_changes_no_accuracy(right_folder, name):
    long, short = (pygld.verify(right_folder(name), steps=steps) for steps in (None, SHORT))
    assert (long.verdict, long.exit_status) == ("met", 0), str(long)
    assert (short.verdict, short.exit_status, short.converged) == ("inconclusive", 3, True)
    accuracies = [{row.name: row.tolerance for row in each.comparison} for each in (long, short)]
    assert accuracies[0] == accuracies[1]
    assert all(bool(row.advice) == (row.verdict != "met") for row in short.comparison)


def test_the_few_blocks_of_a_short_run_do_not_make_the_right_model_miss(right_folder):
    """Their error bars are often far too small: taken at face value, 3 runs in 10 would miss."""
    runs = [pygld.verify(right_folder("mixture"), steps=SHORT, seed=seed) for seed in range(2, 12)]
    assert {run.verdict for run in runs} == {"inconclusive"}


@pytest.mark.validation
@each_system
def test_over_30_seeds_the_right_model_misses_at_most_once(right_folder, name, tmp_path):
    """Each seed has MD of its own, so the error bars of both sides are tested."""
    verdicts, amplitudes = [], []
    for seed in range(1, 31):
        trajectory = KNOWN[name].trajectory(tmp_path, 2000, seed=100 + seed)
        result = pygld.verify(
            right_folder(name),
            trajectory,
            seed=seed,
            steps=STEPS,
            particles=sum(KNOWN[name].counts),
        )
        verdicts.append(result.verdict)
        row = rows_of(result, "cross-correlation amplitude")[0]
        amplitudes.append(row.deviation / row.error)
    print(name, {verdict: verdicts.count(verdict) for verdict in set(verdicts)}, np.std(amplitudes))
    assert verdicts.count("missed") <= 1
    # 30 samples know a scatter to 13%. An error bar that is too large would hide a fault.
    assert 0.5 < np.sqrt(np.mean(np.square(amplitudes))) < 1.4


@pytest.mark.validation
def test_the_demo_needs_its_pair_coupling_and_misses_at_most_once_in_30_seeds(tmp_path):
    model = pygld.demo(tmp_path / "demo", memory="auxiliary", report=False)
    for factor in (0.4, 0.5, 1.6):
        wrong = edited(
            model.folder, tmp_path / str(factor), with_pair_coupling(model.kernel, factor)
        )
        assert not rows_of(pygld.verify(wrong), "cross-correlation amplitude")[0].met
    verdicts = [pygld.verify(model, seed=seed).verdict for seed in range(30)]
    print({verdict: verdicts.count(verdict) for verdict in set(verdicts)})
    assert verdicts.count("missed") <= 1
