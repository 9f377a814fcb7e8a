"""Frames straight from a LAMMPS instance."""

import pytest
from correlation_reference import assert_same
from trajectory_runs import GRID, correlate, dump, fluid, molecules, start

import pygld

pytestmark = pytest.mark.slow

SPHERES = "atom_style sphere\n" + fluid().replace("mass 1 2", "set type 1 mass 7")
COLUMNS = "id type mass xu yu zu vx vy vz"


@pytest.mark.parametrize(
    ("setup", "live", "saved"),
    [
        (fluid("2d"), {}, {}),
        (SPHERES, {}, {}),
        (molecules(), {"by": "molecule"}, {"by": "molecule"}),
        (molecules(8, 1), {"by": "molecule"}, {"by": "molecule"}),
        (
            molecules() + "group gone type 1\ngroup solvent type 3\ngroup gone delete",
            {"group": "solvent"},
            {"select": "type 3"},
        ),
    ],
    ids=["2d", "per-atom masses", "molecules", "long molecules", "group"],
)
def test_the_same_result_as_from_a_dump(tmp_path, setup, live, saved):
    correlator = pygld.Correlator(dt=0.05, **GRID)
    with start() as lmp:
        lmp.commands_string(setup + dump(tmp_path / "run", COLUMNS + " mol" * ("bond" in setup)))
        for frame in range(30):
            lmp.command("run 5 pre no post no" if frame else "run 0")
            correlator.add_lammps(lmp, **live)
    assert_same(correlator.result(warn=False), correlate(tmp_path / "run", **saved))


@pytest.mark.parametrize(
    ("settings", "commands", "options", "message"),
    [
        ({}, "run 6", {}, "step 6: uneven frame spacing"),
        ({}, "create_atoms 1 single 0 12 -5\nrun 5", {}, "step 5: the set of particles"),
        ({}, "run 5", {"group": "colloids"}, "no group 'colloids'"),
        ({}, "run 5", {"by": "molecule"}, "needs an atom style with molecule ids"),
        ({"mass": 3}, "", {}, "the mass 2 in LAMMPS, not 3"),
        ({"units": "real"}, "", {}, "LAMMPS runs in lj units"),
    ],
)
def test_refusals(settings, commands, options, message):
    correlator = pygld.Correlator(dt=0.05, **GRID, **settings)
    with start() as lmp, pytest.raises(pygld.InputError, match=message):
        lmp.commands_string(fluid() + "run 0")
        correlator.add_lammps(lmp)
        lmp.commands_string(commands)
        correlator.add_lammps(lmp, **options)
