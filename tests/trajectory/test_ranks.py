"""Under mpiexec."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from correlation_reference import assert_same
from trajectory_runs import GRID, TIMESTEP, correlate, dump, fluid, frames_of, simulate

import pygld

pytestmark = pytest.mark.slow

FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in GRID.items()]
FLAGS += [f"--timestep={TIMESTEP}"]

LIVE = """
import sys
from pathlib import Path
from mpi4py import MPI
from trajectory_runs import *

folder = Path(sys.argv[1])
correlator = pygld.Correlator(dt=0.05, **GRID)
with start(MPI.COMM_WORLD) as lmp:
    lmp.commands_string(molecules() + dump(folder / "run", "id mol mass x y z vx vy vz"))
    lmp.command("change_box all z scale 4")  # the upper rank owns no atom at first
    for frame in range(30):
        lmp.command("run 5 pre no post no" if frame else "run 0")
        correlator.add_lammps(lmp, by="molecule")
    pygld.write_correlations(correlator.result(warn=False), folder / f"{MPI.COMM_WORLD.rank}.npz")
    try:
        correlator.add_lammps(lmp, by="molecule")
    except pygld.InputError as error:
        print(error)
"""


def python(*arguments, ranks=None):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
    paths = [str(Path(__file__).parents[1]), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    return subprocess.run(
        [*launcher, sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.mark.parametrize(("ranks", "files", "tmax"), [(2, 1, 0.2), (3, 2, 0.05)])
def test_the_result_does_not_depend_on_the_ranks(plain, tmp_path, ranks, files, tmax):
    # The second case has too many blocks only once the ranks have pooled theirs.
    simulate(fluid(seed=3) + dump(tmp_path / "long.gz"), frames=400)
    paths = [plain[0], tmp_path / "long.gz"][:files]
    flags = [*FLAGS, f"--tmax={tmax}", "--stride=3", "-o", tmp_path / "t.npz"]
    done = python("-m", "pygld", "correlate", *paths, *flags, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("wrote") == done.stderr.count("particles of mass") == 1
    shared, alone = (
        pygld.read_correlations(tmp_path / "t.npz"),
        correlate(paths, stride=3, tmax=tmax),
    )
    assert_same(shared, alone)
    np.testing.assert_array_equal(shared.blocks.counts, alone.blocks.counts)
    waves = [each.observables["viscosity"].msd for each in (shared, alone)]
    np.testing.assert_allclose(*waves, rtol=1e-4)


def test_an_error_on_one_rank_ends_all_with_its_message(plain, tmp_path):
    frames = frames_of(plain[0])
    frames[37] = re.sub(r"\S+\n$", "nan\n", frames[37])  # only the second rank reads this frame
    (tmp_path / "bad").write_text("".join(frames))
    done = python(
        "-m", "pygld", "correlate", tmp_path / "bad", *FLAGS, "-o", tmp_path / "t", ranks=2
    )
    assert done.returncode == 2
    assert done.stderr.count("bad, step 185: a velocity is NaN") == 2
    assert not (tmp_path / "t").exists()


def test_mpi_stays_off_without_mpiexec(plain, tmp_path):
    script = (
        "import sys, pygld._cli as c; sys.exit(c.main(sys.argv[1:]) or 'mpi4py.MPI' in sys.modules)"
    )
    done = python("-c", script, "correlate", plain[0], *FLAGS, "-o", tmp_path / "t")
    assert done.returncode == 0, done.stderr


def test_a_live_instance_on_two_ranks(tmp_path):
    done = python("-c", LIVE, tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("uneven frame spacing") == 2
    for rank in range(2):
        live = pygld.read_correlations(tmp_path / f"{rank}.npz")
        assert_same(live, correlate(tmp_path / "run", by="molecule"))
