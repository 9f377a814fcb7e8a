"""From atoms to centres of mass."""

import MDAnalysis
import numpy as np
import pytest
from correlation_reference import assert_same
from trajectory_runs import (
    GRID,
    TIMESTEP,
    centres,
    correlate,
    dump,
    expected,
    fluid,
    molecules,
    simulate,
)

import pygld
from pygld._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")

COLUMNS = {
    "wrapped": "id mol type mass x y z vx vy vz",
    "unwrapped": "id mol type mass xu yu zu vx vy vz",
    "images": "id mol mass xs ys zs ix iy iz vx vy vz",
    "massless": "id mol type x y z vx vy vz",
    "bare": "id x y z vx vy vz",
}


def save(folder, setup):
    dumps = "".join(dump(folder / name, columns) for name, columns in COLUMNS.items())
    return simulate(f"{setup}\nwrite_data {folder}/system.data\n{dumps}")


@pytest.fixture(scope="module")
def trimers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trimers")
    # Image flags that tear a molecule apart are common, and LAMMPS only warns of them.
    run = save(folder, molecules() + "set atom 2 image 1 0 -2")
    assert np.ptp(run[0][:, :18].reshape(-1, 3, 3), axis=1).max() > 5  # across a boundary
    return folder, run, expected(centres(run))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("wrapped", {}),
        ("unwrapped", {}),
        ("images", {}),
        ("massless", {"mass": {1: 1, 2: 3}}),
        ("massless", {"topology": "system.data"}),
        ("bare", {"topology": "system.data"}),
    ],
)
def test_molecules_without_the_solvent(trimers, monkeypatch, name, settings):
    monkeypatch.chdir(trimers[0])
    result = correlate(name, by="molecule", **settings)
    assert_same(result, trimers[2])
    assert (result.mass, result.particles) == (5, 6)


def test_masses_by_type_on_the_command_line(trimers, tmp_path):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in GRID.items()]
    flags += ["--timestep", str(TIMESTEP), "--by", "molecule", "--mass", "1=1,2=3"]
    with pytest.warns(pygld.PygldWarning):
        assert (
            main(["correlate", str(trimers[0] / "massless"), "-o", str(tmp_path / "t"), *flags])
            == 0
        )
    assert_same(pygld.read_correlations(tmp_path / "t"), trimers[2])


def test_one_mass_is_that_of_each_atom(trimers, notices):
    assert correlate(trimers[0] / "massless", by="molecule", mass=2).mass == 6
    assert "a molecule has the mass 6" in notices.text


def test_selections(trimers):
    folder, (x, v, boxes), _ = trimers
    solvent = expected((x[:, 18:], v[:, 18:], boxes))
    for text in ("type 3", "resid 0", "id 19:28", "prop mass < 0.7"):
        assert_same(correlate(folder / "wrapped", select=text), solvent)
    middle = correlate(folder / "wrapped", select="type 2", by="molecule")
    assert_same(middle, expected((x[:, 1:18:3], v[:, 1:18:3], boxes)))
    assert middle.mass == 3
    some = correlate(
        folder / "bare", select="resid 13:53", by="molecule", topology=folder / "system.data"
    )
    x, v, _ = centres(trimers[1])
    assert_same(some, expected((x[:, 1:], v[:, 1:], boxes)))


def test_molecules_longer_than_half_the_box(tmp_path):
    whole = molecules(length=8, bond=1)
    truth = expected(centres(save(tmp_path, whole), length=8))
    for name in ("unwrapped", "images"):
        assert_same(correlate(tmp_path / name, by="molecule"), truth)
    assert_same(
        correlate(tmp_path / "bare", by="molecule", topology=tmp_path / "system.data"), truth
    )
    with pytest.raises(
        pygld.InputError, match=r"wrapped, step \d+: molecule \d+ spans half the box"
    ):
        correlate(tmp_path / "wrapped", by="molecule")


def test_long_molecules_with_wrong_image_flags_need_their_bonds(tmp_path):
    run = save(tmp_path, molecules(length=8, bond=1) + "set group all image 0 0 0")
    result = correlate(tmp_path / "unwrapped", by="molecule", topology=tmp_path / "system.data")
    assert_same(result, expected(centres(run, length=8)))
    with pytest.raises(pygld.InputError, match=r"step 0: the image flags tear molecule \d+ apart"):
        correlate(tmp_path / "unwrapped", by="molecule")


def test_masses_of_spheres(tmp_path):
    setup = fluid().replace("mass 1 2", "set type 1 diameter 0.8\nset type 1 mass 7")
    setup += f"write_data {tmp_path}/s.data\n" + dump(tmp_path / "run", COLUMNS["bare"])
    simulate("atom_style sphere\n" + setup)
    assert correlate(tmp_path / "run", topology=tmp_path / "s.data").mass == pytest.approx(7)
    universe = MDAnalysis.Universe(
        tmp_path / "s.data", tmp_path / "run", format="LAMMPSDUMP", atom_style="id type d rho x y z"
    )
    assert correlate(universe).mass == pytest.approx(7)


def test_type_labels(tmp_path):
    setup = molecules() + "labelmap atom 1 A 2 B 3 W\nlabelmap bond 1 AB\n"
    setup += f"write_data {tmp_path}/l.data types labels\n"
    run = simulate(setup + dump(tmp_path / "run", COLUMNS["bare"]))
    result = correlate(tmp_path / "run", topology=tmp_path / "l.data", by="molecule")
    assert_same(result, expected(centres(run)))


def test_a_universe_of_a_dump_is_read_anew_and_its_made_up_masses_are_not_used(trimers):
    folder, _, truth = trimers
    universe = MDAnalysis.Universe(folder / "system.data", folder / "bare", format="LAMMPSDUMP")
    assert_same(correlate(universe, by="molecule"), truth)
    assert correlate(universe.select_atoms("type 3")).particles == 10
    alone = MDAnalysis.Universe(
        folder / "massless", format="LAMMPSDUMP", topology_format="LAMMPSDUMP"
    )
    with pytest.raises(pygld.InputError, match="never guessed"):
        correlate(alone, by="molecule")
    assert_same(correlate(alone, by="molecule", mass={1: 1, 2: 3}), truth)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("wrapped", {"mass": 1}, "different masses"),
        ("wrapped", {"by": "molecule", "select": "type 3"}, "mol 0, which is no molecule"),
        ("massless", {"by": "molecule", "mass": {1: 1}}, r"atom 2 \(type 2\) is unknown"),
        ("bare", {"mass": {1: 1}}, "need the column type"),
    ],
)
def test_unknown_masses_are_refused(trimers, name, settings, message):
    with pytest.raises(pygld.InputError, match=message):
        correlate(trimers[0] / name, **settings)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("massless", {}, "types 1, 2, 3 all get the mass 4"),
        ("wrapped", {"select": "type 2"}, "overrides an atom's mass of 3"),
    ],
)
def test_a_doubtful_mass_gets_a_warning(trimers, name, settings, message):
    with pytest.warns(pygld.PygldWarning) as caught:
        result = pygld.correlate(trimers[0] / name, timestep=TIMESTEP, mass=4, **GRID, **settings)
    assert result.mass == 4
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Atoms # bond", "Atoms # hybrid", "Atoms # STYLE"),
        ("Atoms # bond", "Atoms # full", r"line \d+: this is no row of Atoms"),
        ("28 atoms", "29 atoms", "28 rows, and the header says 29"),
        ("\n2 3\n", "\n2 heavy\n", "no row of Masses"),
    ],
)
def test_bad_data_files(trimers, tmp_path, old, new, message):
    (tmp_path / "bad").write_text((trimers[0] / "system.data").read_text().replace(old, new))
    with pytest.raises(pygld.InputError, match=f"bad.*{message}"):
        correlate(trimers[0] / "bare", by="molecule", topology=tmp_path / "bad")
