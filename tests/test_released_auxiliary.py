"""The auxiliary model's files, runs, targets and folders, as released.py recorded them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import released
import released_fits
from gld_runs import contents, output_of

import pygld

RELEASE = Path(__file__).with_name("stored") / "release-b585733"
# Where each fit is interrupted: among the steps on the pair memory, or before them.
STORED_ITERATIONS = {"liquid": 5, "mixture": 3, "chains": 1}
VERDICT_FILES = {Path("result.json"), Path("report.html")}  # a later release may judge anew

pytestmark = pytest.mark.filterwarnings("ignore::pygld.PygldWarning")


def round_off(keywords):
    """Single precision rounds at 6e-8 a sum, and differently on each instruction set."""
    return 1e-11 if "double" in keywords else 1e-5


def test_model_file_is_read_and_written_as_it_was(tmp_path):
    pygld.write_auxiliary(pygld.read_auxiliary(RELEASE / "memory.aux"), tmp_path / "again.aux")
    assert (tmp_path / "again.aux").read_text() == (RELEASE / "memory.aux").read_text()


@pytest.mark.parametrize("name", released.AUXILIARY_RUNS)
def test_run_follows_the_released_trajectory(name, tmp_path):
    state = released.auxiliary_run(tmp_path, pygld.read_auxiliary(RELEASE / "memory.aux"), name)
    with np.load(RELEASE / "auxiliary_runs.npz") as expected:
        assert np.abs(state - expected[name]).max() < round_off(name)


@pytest.mark.parametrize("precision", released.PRECISIONS)
def test_restart_continues_with_its_modes_and_its_noise(precision, tmp_path):
    state = released.continued_run(tmp_path, RELEASE, precision)
    with np.load(RELEASE / "continued.npz") as expected:
        assert np.abs(state - expected[precision]).max() < round_off(precision)


@pytest.mark.parametrize("name", released.TARGETS)
def test_seeded_trajectory_gives_the_released_target(name, tmp_path):
    """To 1e-5 of each array's size, since the sums are in single precision."""
    target = released.measured(tmp_path, released.TARGETS[name])
    with np.load(RELEASE / f"{name}.npz") as arrays:
        for path, expected in arrays.items():
            value = released.value_at(target, path)
            assert value.shape == expected.shape, path
            if expected.dtype.kind == "f":
                assert np.abs(value - expected).max() <= 1e-5 * np.abs(expected).max(), path
            else:
                assert np.array_equal(value, expected), path


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    return released_fits.unpack(RELEASE / "fits.tar.xz", tmp_path_factory.mktemp("fits"))


@pytest.mark.slow
@pytest.mark.parametrize("name", released_fits.NAMES)
def test_finished_folder_keeps_its_model_and_runs_it(name, fits, tmp_path):
    folder, new = shutil.copytree(fits / name, tmp_path / "model"), []
    opened = pygld.read_model(folder)
    assert contents(folder) == contents(fits / name)
    model = released_fits.fit(name, fits / "inputs", folder, callback=new.append)
    assert not new and len(opened.iterations) == len(model.iterations)
    np.testing.assert_array_equal(*(each.kernel.self_coupling[1] for each in (opened, model)))
    np.testing.assert_array_equal(opened.target.t, model.target.t)
    assert len(model.iterations) == len(list(folder.glob("iterations/???")))
    before, now = contents(fits / name), contents(folder)
    assert {path for path in before if now.get(path) != before[path]} <= VERDICT_FILES
    assert not [path for path in now.keys() - before.keys() if path.parts[0] == "iterations"]

    # The file has the atom types of the data file, and the model counts its species from 1.
    stored = pygld.read_auxiliary(folder / "memory.aux")
    np.testing.assert_array_equal(model.kernel.drift, stored.drift)
    np.testing.assert_array_equal(*([*m.self_coupling.values()] for m in (model.kernel, stored)))
    assert len(model.kernel.pair_coupling) == len(stored.pair_coupling)

    output = output_of(folder, 'variable steps index 200\ninclude in.gld\nprint "END $(temp)"')
    temperature = float(output.rpartition("\nEND")[2].split()[0])
    assert temperature == pytest.approx(model.target.kT, rel=0.2)  # 4 errors of 256 particles


def by_species(measured):
    is_mixture = isinstance(measured, pygld.Mixture)
    return [measured[name] for name in measured] if is_mixture else [measured]


def vacf_misfit(run, target):
    """The rms difference of the normalised VACFs in error bars, for the worst species."""
    misfits = []
    for model, md in zip(by_species(run), by_species(target), strict=True):
        difference = model.vacf * md.vacf[0] / model.vacf[0] - md.vacf
        misfits.append(
            np.sqrt(np.mean(difference**2) / np.mean(model.vacf_err**2 + md.vacf_err**2))
        )
    return max(misfits)


@pytest.mark.slow
@pytest.mark.parametrize("name", released_fits.NAMES)
def test_interrupted_folder_resumes_to_a_model_that_moves_like_its_md(name, fits, tmp_path):
    """The fit may take another course than the release's, so a run of its own judges the model."""
    count, new = STORED_ITERATIONS[name], []
    folder = released_fits.interrupted(fits / name, tmp_path / "model", count)
    before = contents(folder)
    model = released_fits.fit(
        name, fits / "inputs", folder, callback=new.append, max_iterations=None
    )
    assert new and [iteration.index for iteration in new] == [*range(count, len(model.iterations))]
    assert before.items() <= contents(folder).items()

    target = pygld.read_correlations(fits / name / "target.npz")
    particles = released_fits.options(name, fits).get("particles")
    run = pygld.simulate(folder, target, potential=folder, particles=particles, steps=3000)
    assert vacf_misfit(run, target) < 2.5 < vacf_misfit(model.iterations[0].correlations, target)
    window = target.t[-1], 2 * target.t[-1]
    for gld, md in zip(by_species(run), by_species(target), strict=True):
        assert abs(gld.vacf[0] - md.vacf[0]) < 4 * np.hypot(gld.vacf_err[0], md.vacf_err[0])
        diffusion, errors = np.transpose([c.transport.diffusion(*window) for c in (gld, md)])
        assert abs(diffusion[0] - diffusion[1]) < 4 * np.hypot(*errors)
