"""The auxiliary fit left alone: kills, MPI, changed settings, rare species and bad options."""

import json
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import auxiliary_md as md
import numpy as np
import pytest
import released_fits
from command import main
from gld_runs import contents

import pygld

pytestmark = pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
FLAGS = "--tmax 1.2 --rmin 0.8 --rmax 3.2 --dr 0.8 --particles 120 --steps 1500 --modes 4 --dt 0.04"
T = 0.05 * np.arange(200)
VACF = np.exp(-2 * T) * (np.cos(T) + 2 * np.sin(T))  # of K(t) = 5 exp(-4 t), so D = 0.8


@pytest.fixture(scope="module")
def trajectory(tmp_path_factory):
    return md.run_known_model(tmp_path_factory.mktemp("md"), (120,), 1500)


def arguments(trajectory, folder, *flags):
    return ["fit", str(trajectory), "-o", str(folder), *FLAGS.split(), *flags]


@pytest.fixture(scope="module")
def unbroken(trajectory, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    main(arguments(trajectory, folder))
    return folder


@pytest.mark.slow
def test_resumes_after_a_kill_without_measuring_again(trajectory, unbroken, tmp_path, caplog):
    with subprocess.Popen(
        ["pygld", *arguments(trajectory, tmp_path)], stderr=subprocess.DEVNULL
    ) as p:
        while not (tmp_path / "iterations/002").exists():
            assert p.poll() is None
            time.sleep(0.001)
        p.kill()
    assert not (tmp_path / "result.json").exists()
    with caplog.at_level("INFO", "pygld"):
        main(arguments(trajectory, tmp_path))
    assert "resuming" in caplog.text and "frames" not in caplog.text
    for name in ("memory.aux", "pair.table", "system.data", "in.gld", "result.json"):
        assert (tmp_path / name).read_bytes() == (unbroken / name).read_bytes(), name


@pytest.mark.slow
def test_resumed_after_any_run_a_fit_takes_the_same_next_step(trajectory, tmp_path):
    """Without --steps, so that each run's length is the schedule's."""
    options = {"tmax": 1.2, "rmin": 0.8, "rmax": 3.2, "dr": 0.8, "report": False}
    settings = {"particles": 120, "modes": 4, "dt": 0.04}
    whole = pygld.fit(trajectory, tmp_path / "whole", **options, **settings)
    assert len({iteration.steps for iteration in whole.iterations}) >= 3
    for count, expected in enumerate(whole.iterations[1:], 1):
        folder = released_fits.interrupted(whole.folder, tmp_path / str(count), count)
        target = pygld.read_correlations(folder / "target.npz")
        found = pygld.Reconstruction(target, folder, memory="auxiliary", **settings).step()
        assert (found.steps, found.vacf_rms) == (expected.steps, expected.vacf_rms)


@pytest.mark.slow
def test_a_long_run_skips_time_origins_that_the_noise_of_the_md_makes_needless(tmp_path):
    trajectory, frames = md.run_known_model(tmp_path, (120,), 400), 20_000
    options = {"tmax": 1.2, "rmin": 0.8, "rmax": 3.2, "dr": 0.8, "particles": 120, "dt": md.DT}
    model = pygld.fit(
        trajectory, tmp_path / "model", steps=frames, max_iterations=1, report=False, **options
    )
    target, run = model.target, model.final.correlations
    stride = target.counts.sum() / 400 / (run.counts.sum() / frames)
    assert stride > 12  # the VACF alone would allow 10 at most
    assert np.median(run.cross_par_err / target.cross_par_err) < 0.35


@pytest.mark.slow
def test_a_finished_folder_is_only_read_and_refuses_other_input(trajectory, unbroken, capsys):
    before = contents(unbroken)
    main(arguments(trajectory, unbroken))
    assert main(arguments(trajectory, unbroken, "--modes", "5")) == 2
    assert "modes was 4 and is now 5" in capsys.readouterr().err
    assert main(arguments(trajectory, unbroken, "--tmax", "1")) == 2
    assert "target differs" in capsys.readouterr().err
    assert contents(unbroken) == before


@pytest.mark.slow
def test_two_replicas_share_the_runs(trajectory, tmp_path):
    command = [
        "mpiexec",
        "-n",
        "2",
        "pygld",
        *arguments(trajectory, tmp_path, "--max-iterations", "5"),
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=500)
    assert done.stderr.count("shared by 2 replica") == 1, done.stderr
    result = json.loads((tmp_path / "result.json").read_text())
    assert done.returncode == 1 - result["converged"]
    assert any(pygld.read_auxiliary(path).pair_coupling for path in tmp_path.rglob("memory.aux"))
    assert set(pygld.read_correlations(tmp_path / "fresh.npz").blocks.run) >= {0, 1}


@pytest.mark.slow
def test_a_rare_species_gets_no_invented_table(tmp_path):
    trajectory = md.run_known_model(tmp_path, (59, 1), 1200)
    options = {"particles": 60, "steps": 1500, "modes": 4, "max_iterations": 5, "report": False}
    model = pygld.fit(trajectory, tmp_path / "out", tmax=1.2, rmax=3.2, **options)
    tables = {pair for iteration in model.iterations for pair in iteration.kernel.pair_coupling}
    assert (1, 1) in tables and (2, 2) not in tables
    assert "2 with 2, so their pair memory stays zero" in " ".join(model.warnings)


@pytest.mark.slow
def test_a_plain_vacf_gives_self_modes_at_the_step_that_is_asked_for(tmp_path):
    options = {"mass": 2.0, "memory": "auxiliary", "particles": 300, "report": False}
    model = pygld.reconstruct((T, VACF / 2), tmp_path, dt=0.025, **options)
    assert model.converged and model.timestep == 0.025 and not model.kernel.pair_coupling
    stored = pygld.read_auxiliary(tmp_path / "memory.aux")
    assert np.abs(2 * stored.vacf(T, 2.0, 1.0) - VACF).max() < 0.01
    assert stored.diffusion(1.0) == pytest.approx(0.4, rel=0.04)  # four errors of the last run


@pytest.mark.slow
def test_a_target_that_no_model_meets_says_so_until_the_tolerance_allows_it(tmp_path):
    """One mode cannot ring and have a tail."""
    vacf = 0.8 * np.exp(-2 * T) * np.cos(9 * T) + 0.2 * np.exp(-((T / 0.6) ** 2))
    options = {"mass": 1.0, "memory": "auxiliary", "modes": 1, "particles": 100, "steps": 1000}
    model = pygld.reconstruct((T, vacf), tmp_path, report=False, **options)
    assert not model.converged and model.exit_status == 1
    assert "did NOT converge" in model.warnings[0] and "VACF is off by" in model.warnings[0]
    assert json.loads((tmp_path / "result.json").read_text())["converged"] is False
    again = pygld.reconstruct((T, vacf), tmp_path, report=False, tolerance=0.3, **options)
    assert next(row for row in again.comparison if row.quantity == "VACF").met
    assert json.loads((tmp_path / "result.json").read_text())["converged"] is again.converged


@pytest.mark.slow
def test_a_pair_step_that_its_run_does_not_confirm_is_halved_and_then_dropped(unbroken, tmp_path):
    """The stored run of each pair step is replaced by a worse one, and the fit is resumed."""
    tried = [pygld.read_auxiliary(path) for path in sorted(unbroken.glob("iterations/*/*.aux"))]
    first = next(index for index, model in enumerate(tried) if model.pair_coupling)
    target = pygld.read_correlations(unbroken / "target.npz")
    run = pygld.read_correlations(unbroken / f"iterations/{first - 1:03d}/correlations.npz")
    worse = replace(run, cross_par=run.cross_par - 2 * target.cross_par, blocks=None)
    options = {"memory": "auxiliary", "particles": 120, "steps": 1500, "modes": 4, "dt": 0.04}
    folder, steps = unbroken, []
    for index in (first, first + 1):
        folder = released_fits.interrupted(folder, tmp_path / str(index), index + 1)
        pygld.write_correlations(worse, folder / f"iterations/{index:03d}/correlations.npz")
        steps.append(pygld.Reconstruction(target, folder, **options).step().kernel)
    halved, dropped = steps
    for name in ("c_par", "c_perp"):
        full, half = (getattr(model.pair_coupling[1, 1], name) for model in (tried[first], halved))
        np.testing.assert_allclose(half, full / 2, rtol=1e-9, atol=1e-12)
    # d is not linear in c, but it is nearer to half the step than to none or all of it.
    full, half = (model.pair_coupling[1, 1].tables[1::2] for model in (tried[first], halved))
    assert 0.25 < np.vdot(half, full) / np.vdot(full, full) < 0.75
    assert not dropped.pair_coupling


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method imrv", "use --memory table"),
        ("--memory table --modes 4", "use --memory auxiliary"),
        ("--modes 1000", "up to 32 modes"),
        ("--data system.data", "--data and --force-field go together"),
        ("--data no.data --force-field no.ff", "cannot read no.data"),
    ],
)
def test_bad_options_are_refused_before_the_trajectory_is_read(tmp_path, capsys, flags, message):
    assert main(["fit", "absent.dump", "-o", str(tmp_path / "out"), *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_dense_frames_are_thinned_to_suit_the_step_that_is_asked_for(tmp_path):
    md.lammps(
        tmp_path,
        f"""
region box block 0 20 0 20 0 20
create_box 1 box
create_atoms 1 random 40 1 box
mass 1 1
velocity all create 1 7
timestep 0.002
fix move all nve
fix bath all langevin 1 1 0.5 3
{md.dump("md.dump", 1)}
run 8000
""",
    )
    thinned = round(pygld.correlate(tmp_path / "md.dump", rmax=0).dt / 0.002)
    frames = next(n for n in (3, 4, 5, 7) if thinned % n and n % thinned)
    options = {"rmax": 0, "steps": 500, "max_iterations": 1, "particles": 40, "report": False}
    model = pygld.fit(tmp_path / "md.dump", tmp_path / "out", dt=0.002 * frames, **options)
    assert model.timestep == pytest.approx(0.002 * frames)


@pytest.mark.slow
def test_a_released_correlation_file_can_be_fitted(tmp_path):
    """It has neither an MSD nor currents."""
    target = Path(__file__).parents[1] / "stored" / "format1-run" / "target.npz"
    options = {"particles": 100, "steps": 1500, "modes": 4, "max_iterations": 5, "report": False}
    model = pygld.reconstruct(target, tmp_path, memory="auxiliary", **options)
    rows = {row.quantity: row for row in model.comparison}
    assert list(rows)[:5] == ["temperature", "D", "VACF", "cross-correlation", "g(r)"]
    assert rows["VACF"].met and rows["D"].met
    assert any(iteration.kernel.pair_coupling for iteration in model.iterations)
