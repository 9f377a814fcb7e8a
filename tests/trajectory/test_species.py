"""Which particles are of one species, and what it is called."""

import MDAnalysis
import numpy as np
import pytest

import pygld
from pygld._trajectory.frames import Atoms
from pygld._trajectory.particles import Particles
from pygld._trajectory.species import BY_KIND, WHERE_MASSES_DIFFER


def particles(rule, types, masses, *, by="atom", **known):
    atoms = Atoms(
        ids=np.arange(1, len(masses) + 1),
        types=None if types is None else np.array(types.split()),
        masses=np.array(masses, dtype=float),
        **known,
    )
    return Particles(atoms, (True,) * 3, chosen=np.ones(len(masses), bool), by=by, species=rule)


def test_numbered_types_keep_their_numbers_and_their_order_under_a_label():
    species = particles("type", "10 2 3 2", [1, 4, 4, 4], labels={"2": "Zn", "3": "Ar"}).species
    assert species.names == ("Zn", "Ar", "10")
    assert species.numbers == (2, 3, 10)
    assert species.masses == (4, 4, 1)
    assert species.counts == (2, 1, 1)
    assert species.index.tolist() == [2, 0, 1, 0]


@pytest.mark.parametrize("rule", ["one", WHERE_MASSES_DIFFER])
def test_pooled_particles_still_know_their_types(rule):
    pooled = particles(rule, "B A B", [3, 3, 3.00001])
    assert (pooled.species.names, pooled.species.counts) == (("all",), (3,))
    assert (pooled.kinds.names, pooled.kinds.index.tolist()) == (("A", "B"), [1, 0, 1])


def test_once_masses_differ_all_types_are_apart():
    assert particles(WHERE_MASSES_DIFFER, "1 2 3", [3, 3, 5]).species.names == ("1", "2", "3")


@pytest.mark.parametrize(("types", "names"), [(None, ("m2", "m5")), ("1 1 1", ("1_m2", "1_m5"))])
def test_a_species_has_one_mass(types, names):
    species = particles(BY_KIND, types, [5, 2, 5]).species
    assert (species.names, species.index.tolist()) == (names, [1, 0, 1])


def test_molecules_go_by_residue_name_or_else_by_composition():
    universe = MDAnalysis.Universe.empty(7, 3, atom_resindex=[0, 0, 0, 1, 1, 1, 2])
    universe.add_TopologyAttr("resnames", ["SOL", "HOH", "ION"])
    atoms = ("O H H H O H Na", [16, 1, 1, 1, 16, 1, 23])
    known = {"by": "molecule", "molecules": universe.atoms.resindices + 1}
    named = particles(BY_KIND, *atoms, **known, group=universe.atoms).species
    assert (named.names, named.masses) == (("HOH", "ION", "SOL"), (18, 23, 18))
    for rule, group in ((BY_KIND, None), ("type", universe.atoms)):
        species = particles(rule, *atoms, **known, group=group).species
        assert (species.names, species.counts) == (("H(2)+O(1)", "Na"), (2, 1))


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
def test_refusals(rule, types, masses, message):
    with pytest.raises(pygld.InputError, match=message):
        particles(rule, types, masses)
