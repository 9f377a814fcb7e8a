"""A model's folder holds what its verdict judged, and bad flags cost no work."""

import json
import logging
import shutil
import signal
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import pytest
import run_inputs as inputs
from gld_runs import contents

import pygld

T = 0.025 * np.arange(80)
STIFF = T, np.exp(-6 * T) * (np.cos(41 * T) + 6 / 41 * np.sin(41 * T))
SMALL = {"rmax": 0, "modes": 2, "steps": 200, "max_iterations": 1, "particles": 50}
MD = """
    region box block 0 9 0 9 0 9
    create_box 1 box
    create_atoms 1 random 30 1 NULL
    mass 1 1
    velocity all create 1 1
    fix move all nve
    fix bath all langevin 1 1 0.2 1
    dump out all custom 4 md.dump id mass x y z vx vy vz
    dump_modify out time yes
    run 3000
"""


def quietly(call, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return call(*arguments, **options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    (folder / "in.md").write_text(MD)
    inputs.lmp(folder, "in.md")
    quietly(pygld.fit, folder / "md.dump", folder / "model", **SMALL)
    return folder


@pytest.fixture
def again(finished, tmp_path):
    shutil.copytree(finished / "model", tmp_path / "model")
    return lambda **more: quietly(
        pygld.fit, finished / "md.dump", tmp_path / "model", **SMALL | more
    )


@pytest.mark.slow
@pytest.mark.parametrize("state", ["as written", "edited", "older release"])
def test_a_resumed_fit_that_changes_the_time_step(tmp_path, state):
    """The first run of this stiff memory is too cold, so the later ones halve the step."""
    with pygld.open_lammps() as lmp:
        lmp.commands_string(
            "lattice sc 0.8\nregion box block 0 6 0 6 0 6\ncreate_box 1 box\ncreate_atoms 1 box\n"
            f"mass 1 1\nwrite_data {tmp_path}/gas.data"
        )
    (tmp_path / "soft.ff").write_text("pair_style soft 1.2\npair_coeff * * 2.0\n")
    options = {"data": tmp_path / "gas.data", "force_field": tmp_path / "soft.ff"}
    options |= {"modes": 4, "steps": 1500, "report": False}
    script = tmp_path / "model/in.gld"
    first = quietly(pygld.reconstruct, STIFF, script.parent, max_iterations=1, **options)
    if state == "edited":
        script.write_text(script.read_text() + "# mine\n")
    if state == "older release":
        (script.parent / "written.json").unlink()
    before = script.read_text()
    model = quietly(pygld.reconstruct, STIFF, script.parent, max_iterations=3, **options)
    assert model.timestep < first.timestep
    assert (
        pygld.read_auxiliary(script.with_name("memory.aux")).friction() == model.kernel.friction()
    )
    judged = script if state == "as written" else script.with_suffix(".gld.new")
    assert f"timestep {model.timestep}\n" in judged.read_text()
    assert any("in.gld is out of date" in text for text in model.warnings) == (judged != script)
    assert (script.read_text() == before) == (judged != script)


@pytest.mark.slow
def test_files_that_are_cut_short_are_written_again(again, tmp_path):
    whole = contents(tmp_path / "model")
    names = "target.npz fresh.npz in.gld system.data memory.aux report.html"
    for path in (tmp_path / "model" / name for name in names.split()):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2].rstrip(b"\n"))
    again()
    for name, content in contents(tmp_path / "model").items():
        assert content == whole[name] or name.suffix in (".npz", ".html")
        assert len(content) > 0.9 * len(whole[name])


@pytest.mark.slow
def test_an_edited_memory_survives_a_longer_fit(again, tmp_path):
    path = tmp_path / "model/memory.aux"
    pygld.write_auxiliary(inputs.memory(3), path)
    mine = path.read_bytes()
    model = again(max_iterations=3, report=False)
    assert path.read_bytes() == mine
    assert any("memory.aux is out of date" in text for text in model.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["correlations.npz", "memory.aux"])
def test_a_damaged_run_is_named_with_a_cure_that_works(again, tmp_path, name):
    place = tmp_path / "model/iterations/000"
    (place / name).write_bytes(b"")
    with pytest.raises(pygld.InputError, match=f"delete {place}/done.json.*{place / name}"):
        again()
    (place / "done.json").unlink()
    assert len(again().iterations) == 1


@pytest.mark.slow
def test_damaged_settings_are_named(again, tmp_path):
    (tmp_path / "model/run.json").write_text("")
    with pytest.raises(pygld.InputError, match=r"run\.json is damaged"):
        again()


@pytest.mark.slow
def test_flags_and_outputs_are_refused_before_the_measurement(finished, tmp_path, caplog):
    caplog.set_level(logging.INFO, "pygld")
    (tmp_path / "bad.ff").write_text("pair_style typo")
    forces = {"data": finished / "model/system.data", "force_field": tmp_path / "bad.ff"}
    for output, options, text in (
        (tmp_path / "m", {"potential": "typo"}, "cannot read typo"),
        (finished / "md.dump/m", {}, "md.dump is a file"),
        (tmp_path / "m", forces, "bad.ff, line 1"),
        (tmp_path / "m", {"stride": 10**21}, "stride must be"),
        (tmp_path / "m", {"dr": 1e-320}, "check its exponent"),
    ):
        with pytest.raises(pygld.InputError, match=text):
            pygld.fit(finished / "md.dump", output, **options)
    assert "temperature" not in caplog.text
    with pytest.raises(pygld.InputError, match="would never end"):
        pygld.reconstruct(
            finished / "model/target.npz", tmp_path / "m", memory="auxiliary", dt=1e-9
        )
    with pytest.raises(pygld.InputError, match="give trajectories to pygld fit"):
        pygld.reconstruct(finished / "md.dump", tmp_path / "m")


@pytest.mark.slow
def test_a_scratch_folder_without_room_is_named(finished, tmp_path):
    code = (  # MPI needs room to start, so the limit comes after that
        "import pygld, resource, sys; pygld.open_lammps().close(); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); pygld.verify(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", code, finished / "model"], capture_output=True)
    assert b"set TMPDIR to another folder" in done.stderr


@pytest.mark.slow
def test_ctrl_c_ends_a_long_run_of_lammps(finished, tmp_path):
    command = ["pygld", "reconstruct", finished / "model/target.npz", "-o", tmp_path / "m"]
    command += ["--memory", "auxiliary", "--dt", "0.000002", "--particles", "100000"]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as process:
        try:
            next(line for line in process.stderr if "replica" in line)
            time.sleep(1.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("name", ['B"""', "B\nrun 1", "B &"])
def test_a_name_stays_text_in_every_file(tmp_path, name):
    target = inputs.like(12 * np.eye(3), (30, 30), (2.0, 5.0), ("A", name))
    model = inputs.unfitted(target, tmp_path / "model", potential=inputs.cores(("A", name)))
    assert "for 10 steps" in inputs.lmp(model.folder, "in.gld", "-var", "steps", "10")
    assert json.loads((model.folder / "result.json").read_text())["species"]["2"] == name


def test_a_long_vacf_gets_true_advice(tmp_path, caplog):
    t = 5.0 * np.arange(50_001)
    vacf = np.exp(-t / 200) + 0.3 / (1 + t / 200) ** 0.5
    pygld.Reconstruction((t[:1001], vacf[:1001]), tmp_path / "table", mass=1.0)
    assert "--memory auxiliary fits so long a memory much faster" in caplog.text
    model = inputs.unfitted((t, vacf), tmp_path / "model", mass=1.0, particles=20)
    (advice,) = (text for text in model.warnings if "has not settled" in text)
    assert "The data reach t = 250000" in advice
