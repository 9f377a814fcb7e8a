"""Which particles are of one species, and what it is called."""

import warnings

import MDAnalysis
import numpy as np
import pytest
from trajectory_runs import correlate, read, refused

import pygld

FRAMES = 200
VACF_ONLY = {"timestep": 0.1, "tmax": 0.2, "rmin": None, "rmax": 0, "dr": None, "rdf_rmax": None}


def velocities(atoms):
    """[frame, atom, xyz]. Each component of atom k is +-k, so that its C(0) is k^2."""
    signs = np.random.default_rng(0).choice([-1, 1], (FRAMES, atoms, 3))
    return signs * np.arange(1, atoms + 1)[:, None]


def write_dump(folder, types, masses, **columns):
    """A dump of atoms with the ids 1, 2, ..., and without positions."""
    columns = {"id": range(1, len(masses) + 1), "mass": masses, **columns}
    if types is not None:
        columns["type"] = types.split()
    lines = []
    for step, frame in enumerate(velocities(len(masses))):
        lines += ["ITEM: TIMESTEP", str(step), "ITEM: NUMBER OF ATOMS", str(len(masses))]
        lines += ["ITEM: BOX BOUNDS pp pp pp", *["0 10"] * 3]
        lines.append(f"ITEM: ATOMS {' '.join(columns)} vx vy vz")
        lines += [" ".join(map(str, row)) for row in zip(*columns.values(), *frame.T, strict=True)]
    (folder / "run").write_text("\n".join([*lines, ""]))
    return folder / "run"


def measure(trajectory, **settings):
    return correlate(trajectory, **VACF_ONLY, **settings)


def each(mixture, attribute):
    return [getattr(mixture[name], attribute) for name in mixture]


def assert_members(mixture, *ids):
    """Each species holds the atoms of these ids, as its C(0) shows."""
    assert each(mixture, "particles") == [len(members) for members in ids]
    found = [vacf[0] for vacf in each(mixture, "vacf")]
    assert found == pytest.approx([np.mean(np.square(members)) for members in ids])


def test_numbered_types_keep_their_numbers_and_their_order_under_a_label(tmp_path):
    (tmp_path / "data").write_text(
        "title\n\n4 atoms\n0 10 xlo xhi\n\nAtom Type Labels\n\n2 Zn\n3 Ar\n\nAtoms # atomic\n\n"
        "1 10 0 0 0\n2 2 0 0 0\n3 3 0 0 0\n4 2 0 0 0\n"
    )
    path = write_dump(tmp_path, "10 2 3 2", [1, 4, 4, 4])
    mixture = measure(path, topology=tmp_path / "data", species="type")
    assert mixture.species == ("Zn", "Ar", "10")
    assert mixture.type_numbers == (2, 3, 10)
    assert each(mixture, "mass") == [4, 4, 1]
    assert_members(mixture, [2, 4], [3], [1])


@pytest.mark.parametrize("rule", ["one", None])
def test_pooled_types_that_move_differently_get_a_warning_unless_pooled_on_purpose(tmp_path, rule):
    path = write_dump(tmp_path, "B A B", [3, 3, 3.00001])
    with warnings.catch_warnings(record=True, action="always") as caught:
        pooled = pygld.correlate(path, species=rule, **VACF_ONLY)
    assert isinstance(pooled, pygld.Correlations)
    assert pooled.particles == 3
    assert read(path, species="one", needs_positions=False).species.names == ("all",)
    # C(0) is 5 for the atoms 1 and 3, and 4 for the atom 2. Their mean is 4.5.
    message = (
        "the types B and A have one mass and are pooled, but they move differently: at t = 0 "
        f"their VACFs are {5 / 4.5:.2f} and {4 / 4.5:.2f} of C(0)"
    )
    assert any(message in str(warning.message) for warning in caught) == (rule is None)


def test_once_masses_differ_all_types_are_apart(tmp_path):
    assert measure(write_dump(tmp_path, "1 2 3", [3, 3, 5])).species == ("1", "2", "3")


@pytest.mark.parametrize(("types", "names"), [(None, ("m2", "m5")), ("1 1 1", ("1_m2", "1_m5"))])
def test_a_species_has_one_mass(tmp_path, types, names):
    mixture = measure(write_dump(tmp_path, types, [5, 2, 5]))
    assert mixture.species == names
    assert_members(mixture, [2], [1, 3])


def test_molecules_go_by_residue_name_or_else_by_composition(tmp_path):
    types, masses = "O H H H O H Na", [16, 1, 1, 1, 16, 1, 23]
    universe = MDAnalysis.Universe.empty(7, 3, atom_resindex=[0, 0, 0, 1, 1, 1, 2])
    universe.add_TopologyAttr("resnames", ["SOL", "HOH", "ION"])
    universe.add_TopologyAttr("types", types.split())
    universe.add_TopologyAttr("masses", masses)
    v, box = velocities(7), [10, 10, 10, 90, 90, 90]
    universe.load_new(np.zeros(v.shape), order="fac", velocities=v, dimensions=box, dt=0.1)
    named = measure(universe, by="molecule")
    assert (named.species, each(named, "mass")) == (("HOH", "ION", "SOL"), [18, 23, 18])
    path = write_dump(tmp_path, types, masses, mol=universe.atoms.resindices + 1)
    for trajectory, rule in ((path, None), (universe, "type")):
        mixture = measure(trajectory, by="molecule", species=rule)
        assert (mixture.species, each(mixture, "particles")) == (("H(2)+O(1)", "Na"), [2, 1])


@pytest.mark.parametrize(
    ("rule", "types", "masses", "message"),
    [
        ("one", "1 2", [1, 2], r"different masses \(atom 1: 1, atom 2: 2\).*--species type"),
        ("type", None, [1, 2], "needs atom types"),
        ("residue", "1 2", [1, 2], "needs residue names"),
        ("types", "1 2", [1, 2], "species must be"),
        ("type", "1 " * 40, range(1, 41), "more than 16 different masses, 1 to 40"),
    ],
)
def test_refusals(tmp_path, rule, types, masses, message):
    with refused(message):
        measure(write_dump(tmp_path, types, masses), species=rule)
