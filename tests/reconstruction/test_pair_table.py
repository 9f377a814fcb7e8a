"""The pair table's file, and the checks of a potential that the user brings."""

from dataclasses import replace
from tempfile import mkdtemp

import known_model as known
import numpy as np
import pytest
import run_inputs as inputs

import pygld

pytestmark = known.SHARES_TARGET
GOOD = known.potential()


def scaled(energy=1.0, length=1.0):
    return replace(
        GOOD, r=length * GOOD.r, energy=energy * GOOD.energy, force=energy / length * GOOD.force
    )


@pytest.fixture
def model_with(tmp_path):
    """Gives a small model that has this potential, or the one in this file."""

    def model(potential, species=("1",), target=None):
        count = len(species)
        target = target or inputs.like(11 * np.eye(3), [6] * count, [known.MASS] * count, species)
        place = mkdtemp(dir=tmp_path)
        return inputs.unfitted(target, place, potential=potential, particles=6 * count)

    return model


@pytest.mark.parametrize("spacing", ["r", "rsq"])
def test_reads_what_lammps_writes(tmp_path, model_with, spacing):
    with pygld.open_lammps() as lmp:
        lmp.commands_string(
            f"""region box block 0 9 0 9 0 9
            create_box 1 box
            mass 1 1
            pair_style lj/cut 2.5
            pair_coeff * * 1 1
            pair_write 1 1 50 {spacing} 0.8 2.4 {tmp_path}/lj.table LJ"""
        )
    found = model_with(tmp_path / "lj.table").potential
    np.testing.assert_allclose(found.energy, 4 * (found.r**-12 - found.r**-6), atol=1e-9)
    cube = replace(inputs.like(11 * np.eye(3), [6]), r_edges=known.EDGES)
    with pytest.raises(pygld.InputError, match="in lj units and the target in real"):
        model_with(tmp_path / "lj.table", target=known.in_units(cube, "real", 1, 100, 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: text.index("\n100 ")], "99 rows and announces 240"),
        (lambda text: text.replace("\n3 ", "\n3 x "), "line 8: expected the four numbers"),
        (lambda text: text.replace("\n2 0.02", "\n2 0.5"), "must be above 0 and rise"),
        (lambda text: text.replace("N 240", "240"), "N COUNT"),
        (lambda text: text.replace("CG", "A") + text.replace("CG", "B"), "sections A, B"),
        (lambda text: text + text, "line 248: the keyword CG appears twice.*line 3"),
        (lambda text: text.replace("\n3 0.03", "\n3 nan"), "line 8: .* all finite"),
    ],
)
def test_faults_in_a_table_are_named(tmp_path, model_with, change, message):
    (tmp_path / "pair.table").write_text(change(inputs.table_text(GOOD)))
    with pytest.raises(pygld.InputError, match=message):
        model_with(tmp_path / "pair.table")


def test_a_folder_keeps_its_potential_bit_for_bit(model_with):
    path = model_with(GOOD).folder / "pair.table"
    np.testing.assert_array_equal(model_with(path).potential.force, GOOD.force)


def test_a_mixture_has_a_section_for_each_pair_and_is_read_back_by_name(model_with):
    tables = {
        ("Na+", "Na+"): scaled(1),
        ("Cl #1", "Na+"): scaled(2, 1.5),
        ("Cl #1", "Cl #1"): scaled(3),
    }
    names = ("Na+", "Cl #1")
    path = model_with(pygld.PairPotentials(names, tables), names).folder / "pair.table"
    for species in (names, names[::-1]):
        found = model_with(path, species).potential
        for pair, table in tables.items():
            np.testing.assert_array_equal(found[pair].force, table.force)
    assert found.cutoff == pytest.approx(3.6)
    with pytest.raises(pygld.InputError, match="lacks K"):
        model_with(path, ("Na+", "K"))


def test_sections_may_be_named_after_the_species(tmp_path, model_with):
    path, text = tmp_path / "pair.table", ""
    for keyword, energy in (("A-A", 1), ("B_A", 2), ("CG_2_2", 3)):
        text += inputs.table_text(scaled(energy), keyword)
    path.write_text(text)
    np.testing.assert_array_equal(model_with(path, "AB").potential["A", "B"].force, 2 * GOOD.force)
    path.write_text(text.replace("B_A", "other"))
    with pytest.raises(pygld.InputError, match="A and B need one section, called A-B or CG_1_2"):
        model_with(path, "AB")


def test_a_force_of_the_wrong_sign_is_refused_before_any_run(tmp_path, model_with):
    flipped = replace(GOOD, force=-GOOD.force)
    (tmp_path / "flipped.table").write_text(inputs.table_text(flipped))
    target = known.isolated_pairs(known.kernel())
    for source in (flipped, tmp_path / "flipped.table"):
        with pytest.raises(pygld.InputError, match="wrong sign"):
            pygld.reconstruct(target, tmp_path / "out", potential=source)
    assert not (tmp_path / "out").exists()
    tables = {("A", "A"): GOOD, ("A", "B"): flipped, ("B", "B"): GOOD}
    with pytest.raises(pygld.InputError, match="between the types 1 and 2 has the wrong sign"):
        model_with(pygld.PairPotentials("AB", tables), "AB")


def test_coarse_rounded_and_force_only_tables_pass(model_with):
    r = np.linspace(0.5, 3, 26)
    energy, force = 4 * (r**-12 - r**-6), 48 * r**-13 - 24 * r**-7
    for column in (energy, energy.round(2), 0 * energy):
        table = pygld.PairPotential(units="lj", r=r, energy=column, force=force)
        assert "dU/dr" not in " ".join(model_with(table).warnings)


def test_a_force_in_other_units_than_its_energy_is_named(model_with):
    model = model_with(replace(GOOD, force=10 * GOOD.force))
    assert "is 10 times -dU/dr" in " ".join(model.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("energy", "length"), [(1, 1), (1 / 4.184, 1), (1, 0.1)])
def test_a_potential_in_other_units_misses_the_structure_and_warns(tmp_path, energy, length):
    options = known.QUICK | {"particles": 300, "method": "volterra", "parts": "self"}
    model = pygld.reconstruct(
        known.precise_target(), tmp_path, potential=scaled(energy, length), **options
    )
    assert ("potential misses g(r)" in " ".join(model.warnings)) == (energy * length != 1)
