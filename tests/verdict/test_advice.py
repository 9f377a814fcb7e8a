"""Each row's advice is followed, and then the row is met."""

from dataclasses import replace

import numpy as np
import pytest
from known_systems import KNOWN, advised, edit_script, edited, rows_of, with_pair_coupling

import pygld

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pygld.PygldWarning")]
T = 0.05 * np.arange(200)
SOLUTE, LIQUID = KNOWN["solute"], KNOWN["liquid"]


def row_of(result, quantity, verdict):
    row = rows_of(result, quantity)[0]
    assert row.verdict == verdict, row
    return row


def refit(right, output, **options):
    """Of the MD of a known system."""
    options = {"particles": 200, "steps": 8000, "report": False} | options
    return pygld.fit(right.parent / "md.dump", output, **options)


def test_a_noisy_run_is_told_its_steps(right_folder):
    short = pygld.verify(right_folder("solute"), steps=1000)
    steps = advised(row_of(short, "temperature", "inconclusive"), "--steps")
    row_of(pygld.verify(right_folder("solute"), steps=int(steps)), "temperature", "met")


def test_a_run_that_ends_before_the_window_of_d_says_why_the_mds_value_differs(right_folder):
    short, long = (pygld.verify(right_folder("solute"), steps=steps) for steps in (200, 8000))
    early, whole = row_of(short, "D", "inconclusive"), row_of(long, "D", "met")
    assert early.md != whole.md
    assert f"too short for the MD's D, {whole.md:.3g}" in early.advice


def test_short_md_is_told_its_length(right_folder, tmp_path):
    def verified(frames):
        return pygld.verify(
            right_folder("solute"),
            replace(SOLUTE, counts=(30,)).trajectory(tmp_path, frames),
            steps=8000,
            particles=200,
        )

    factor = advised(row_of(verified(400), "D", "inconclusive"), "measure")
    row_of(verified(400 * int(factor)), "D", "met")


def test_a_wave_that_starts_too_high_by_chance_asks_for_more_md(right_folder):
    right = right_folder("liquid")
    target = pygld.read_correlations(right / "target.npz")
    sound = target.currents.longitudinal.copy()
    sound[0] *= 1.8
    odd = replace(target, currents=replace(target.currents, longitudinal=sound))
    row = row_of(pygld.verify(right, odd, steps=3000), "sound modes", "inconclusive")
    assert "times as much MD" in row.advice


def test_an_edited_temperature_is_told_the_right_one(right_folder, tmp_path):
    folder = edited(right_folder("solute"), tmp_path / "model", temperature=1.1)
    row = row_of(pygld.verify(folder, steps=1000), "temperature", "missed")
    edit_script(folder, temperature=advised(row, "in.gld to"))
    row_of(pygld.verify(folder, steps=16000), "temperature", "met")


def test_an_edited_time_step_is_told_a_shorter_one(right_folder, tmp_path):
    folder = edited(right_folder("liquid"), tmp_path / "model", timestep=0.04)
    row = row_of(pygld.verify(folder, steps=8000), "temperature", "missed")
    edit_script(folder, timestep=advised(row, "in.gld to"))
    assert rows_of(pygld.verify(folder, steps=8000), "temperature")[0].met


def test_an_edited_memory_is_restored(right_folder, tmp_path):
    right = right_folder("solute")
    folder = edited(right, tmp_path / "model", with_pair_coupling(SOLUTE.model, 0))
    row = row_of(pygld.verify(folder, steps=2000), "cross-correlation amplitude", "missed")
    assert "delete memory.aux and repeat the fit's command" in row.advice
    (folder / "memory.aux").unlink()
    SOLUTE.fit(right.parent / "md.dump", folder)
    row_of(pygld.verify(folder, steps=4000), "cross-correlation amplitude", "met")


def test_a_kernel_with_too_few_modes_is_told_how_many(tmp_path):
    vacf = pygld.AuxiliaryModel("lj", np.diag([3.0, 0.4]), {1: [5.0, 1.5]}).vacf(T, 1.0, 1.0)
    options = {"mass": 1.0, "memory": "auxiliary", "particles": 200, "steps": 4000, "report": False}
    poor = pygld.reconstruct((T, vacf), tmp_path / "poor", modes=1, **options)
    modes = advised(row_of(poor, "VACF", "missed"), "--modes")
    assert f"--modes {modes:g}" in poor.warnings[0]
    better = pygld.reconstruct((T, vacf), tmp_path / "better", modes=int(modes), **options)
    assert better.verdict == "met", better.warnings


@pytest.mark.validation
def test_a_fit_that_was_cut_short_or_had_no_pair_memory_is_told_so(right_folder, tmp_path):
    right, options = right_folder("solute"), SOLUTE.bins
    short = refit(right, tmp_path / "cut", max_iterations=1, **options)
    assert not short.converged and "higher --max-iterations" in short.warnings[0]
    alone = refit(right, tmp_path / "alone", parts="self", **options)
    assert "--parts both" in row_of(alone, "cross-correlation amplitude", "missed").advice
    whole = refit(right, tmp_path / "cut", parts="both", **options)
    assert whole.converged
    row_of(whole, "cross-correlation amplitude", "met")


@pytest.mark.validation
def test_a_wrong_potential_is_told_to_be_left_out(right_folder, tmp_path):
    right, options = right_folder("liquid"), LIQUID.bins | {"max_iterations": 1}
    soft = replace(LIQUID, height=4).potential()
    row = row_of(refit(right, tmp_path / "given", potential=soft, **options), "g(r)", "missed")
    assert "find the potential from g(r)" in row.advice
    row_of(refit(right, tmp_path / "found", **options), "g(r)", "met")


@pytest.mark.validation
def test_a_fit_whose_time_step_is_too_long_is_told_a_shorter_one(right_folder, tmp_path):
    right = right_folder("liquid")
    options = LIQUID.bins | {"potential": LIQUID.potential(), "parts": "self"}
    row = row_of(refit(right, tmp_path / "long", dt=0.04, **options), "temperature", "missed")
    assert rows_of(
        refit(right, tmp_path / "short", dt=advised(row, "--dt"), **options), "temperature"
    )[0].met


@pytest.mark.validation
def test_pair_memory_that_ends_too_early_is_told_a_larger_rmax(right_folder, tmp_path):
    right, options = (
        right_folder("liquid"),
        LIQUID.bins | {"potential": LIQUID.potential(), "dr": 0.1},
    )
    near = refit(right, tmp_path / "near", **options | {"rmax": 0.9})
    assert "larger --rmax" in row_of(near, "shear modes", "missed").advice
    far = refit(right, tmp_path / "far", **options)
    assert all(rows_of(far, name)[0].met for name in ("shear modes", "sound modes"))


@pytest.mark.validation
def test_touching_pairs_that_no_memory_explains_are_told_to_be_left_out(right_folder, tmp_path):
    """Close pairs share their velocity at equal times, as a constraint would make them."""

    def fitted(rmin):
        target = pygld.correlate(
            right_folder("solute").parent / "md.dump", **SOLUTE.bins | {"rmin": rmin}
        )
        tied = target.cross_perp + 0.5 * np.outer(target.r < 1.6, target.vacf)
        options = {
            "potential": SOLUTE.potential(),
            "particles": 200,
            "steps": 8000,
            "report": False,
        }
        target = replace(target, cross_perp=tied)
        return pygld.reconstruct(target, tmp_path / str(rmin), memory="auxiliary", **options)

    assert "--rmin" in row_of(fitted(0.8), "cross-correlation", "missed").advice
    row_of(fitted(1.6), "cross-correlation", "met")


@pytest.mark.validation
def test_a_d_that_noisy_runs_have_set_is_told_longer_ones(right_folder, tmp_path):
    """So few particles scatter D by 9%, and the seed is one at which they are far off."""

    def verified(name, **sizes):
        options = SOLUTE.bins | {"potential": SOLUTE.potential(), "parts": "self", "modes": 8}
        return pygld.verify(
            refit(right_folder("solute"), tmp_path / name, particles=12, **options, **sizes),
            particles=200,
            steps=16000,
        )

    steps = advised(row_of(verified("noisy", steps=100, seed=5), "D", "missed"), "--steps")
    assert rows_of(verified("longer", steps=int(steps), seed=5), "D")[0].met


@pytest.mark.validation
def test_a_table_that_misses_d_is_told_to_take_auxiliary_variables(tmp_path):
    table = pygld.demo(tmp_path / "table", report=False)
    assert table.converged and table.exit_status == 0
    assert "--memory auxiliary" in row_of(pygld.verify(table), "D", "missed").advice
    row_of(pygld.demo(tmp_path / "modes", memory="auxiliary", report=False), "D", "met")
