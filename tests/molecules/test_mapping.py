"""Mappings from atoms to bonded beads, against MDAnalysis's own geometry."""

import re
import shutil
import subprocess
from dataclasses import replace

import MDAnalysis
import molecule_md
import numpy as np
import pytest
from command import main
from MDAnalysis.lib import distances
from MDAnalysisTests import datafiles

import pygld

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pygld.PygldWarning")]
EDGE, FRAMES = 7.0, 40
# With so short a tmax, every frame counts in the distributions.
OPTIONS = {"tmax": 0.25, "rmin": 0.5, "rmax": 1.5, "rdf_rmax": 3, "rdf_dr": 0.1}
INDEX = "[ head ]\n1 2\n[ middle ] ; shares an atom\n3 4 4 5\n[ neck ]\n5 6\n[ tail ]\n7\n8\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """20 chains of eight, and then 10 of four."""
    folder = tmp_path_factory.mktemp("md")
    bath = "fix move all nve\nfix bath all langevin 1 1 1 5"
    molecule_md.trajectory(folder, [8] * 20 + [4] * 10, EDGE, FRAMES - 1, bath)
    return folder


def measured(folder, **options):
    return pygld.correlate(folder / "md.dump", topology=folder / "md.data", **OPTIONS | options)


def atoms_of(folder):
    """Whole molecules' positions, and velocities [frame, atom, xyz], and the masses."""
    rows = [line.split() for line in (folder / "md.dump").read_text().splitlines()]
    table = np.array([row for row in rows if len(row) == 9], float).reshape(FRAMES, -1, 9)
    steps = np.diff(table[..., 3:6], axis=1, prepend=0)
    x = np.cumsum(steps - EDGE * np.rint(steps / EDGE), axis=1)
    return x, table[..., 6:], np.where(table[0, :, 2] == 1, 1.0, 3.0)


def assert_distribution(bonded, label, values):
    term = [bonded.molecules.label(t) for t in range(len(bonded.ranges))].index(label)
    expected = np.histogram(values, 180, bonded.ranges[term])[0]
    # The shortest and the longest bond lie on the edges of bins.
    assert np.abs(bonded.counts[:, term].sum(axis=0) - expected).sum() <= 4, label


def test_atoms_keep_their_bonds_angles_and_dihedrals(folder):
    target = measured(folder, bond_memory=True, select="id 161:200")
    bonded, box = target.observables["bonded"], [EDGE] * 3 + [90] * 3
    assert (target.species, target.type_numbers) == (("1", "2"), (1, 2))
    a, b, c, d = atoms_of(folder)[0][:, 160:].reshape(-1, 4, 3).swapaxes(0, 1)
    assert_distribution(bonded, "bond 2-2", distances.calc_bonds(b, c, box))
    assert_distribution(
        bonded, "angle 1-2-2", distances.calc_angles(np.r_[a, b], np.r_[b, c], np.r_[c, d])
    )
    assert_distribution(bonded, "dihedral 1-2-2-1", distances.calc_dihedrals(a, b, c, d))


def test_equal_beads_of_two_kinds(folder, tmp_path):
    pygld.write_correlations(measured(folder, atoms_per_bead=2), tmp_path / "target.npz")
    target = pygld.read_correlations(tmp_path / "target.npz")
    molecules = target.observables["bonded"].molecules
    assert [(target[name].particles, target[name].mass) for name in target] == [
        (40, 4),
        (40, 4),
        (20, 4),
    ]
    assert molecules.term_names == ("A-B", "B-B", "C-C", "A-B-B"), "the dihedral can be straight"
    assert (molecules.kind_names, molecules.sizes.tolist()) == (("M1", "M2"), [4, 2])

    x, v, mass = atoms_of(folder)
    beads, speeds = (
        (each * mass[:, None]).reshape(FRAMES, -1, 2, 3).sum(axis=2) / 4 for each in (x, v)
    )
    assert target["C"].vacf[0] == pytest.approx(np.mean(speeds[:, 80:] ** 2), rel=0.03)
    chains = beads[:, :80].reshape(FRAMES, 20, 4, 3)
    assert_distribution(
        target.observables["bonded"],
        "bond B-B",
        np.linalg.norm(chains[:, :, 1] - chains[:, :, 2], axis=-1),
    )

    # g(r) of the ends A with the inner beads B leaves out the pairs within a chain.
    apart = chains[::2, :, None, ::3, None] - chains[::2, None, :, None, 1:3]
    r = np.linalg.norm(apart - EDGE * np.rint(apart / EDGE), axis=-1)[:, ~np.eye(20, dtype=bool)]
    counts, edges = np.histogram(r, 30, (0, 3))
    ideal = len(r) * 40 * 40 / EDGE**3 * 4 / 3 * np.pi * np.diff(edges**3)
    assert target.pair("A", "B").rdf == pytest.approx(counts / ideal, abs=2e-3)

    motion, ends = target.observables["molecular"], chains[:, :, 3] - chains[:, :, 0]
    centres = speeds[:, :80].reshape(FRAMES, 20, 4, 3).mean(axis=2)
    for is_ends, series in ((True, ends), (False, centres)):
        sums = motion.of(0, ends=is_ends)
        expected = [np.mean(series[lag:] * series[: FRAMES - lag]) for lag in range(6)]
        assert sums.mean(sums.vacf)[:6] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("weights", ["mass", "equal"])
def test_index_file_with_a_shared_and_a_doubled_atom(folder, tmp_path, weights):
    (tmp_path / "map.ndx").write_text(INDEX)
    target = measured(folder, mapping=tmp_path / "map.ndx", bead_weights=weights)
    x, _, mass = atoms_of(folder)
    w = np.zeros((4, 8))
    w[0, :2], w[1, 2:5], w[2, 4:6], w[3, 6:] = 1, [1, 2, 1], 1, 1
    w *= mass[:8] if weights == "mass" else 1
    w /= w.sum(axis=1, keepdims=True)
    assert target.species == ("head", "middle", "neck") and target["head"].particles == 40
    assert [target[name].mass for name in target] == pytest.approx(
        1 / (w[:3] ** 2 @ (1 / mass[:8]))
    )
    bonded, beads = target.observables["bonded"], w @ x[:, :160].reshape(FRAMES, 20, 8, 3)
    assert_distribution(
        bonded, "bond middle-neck", np.linalg.norm(beads[:, :, 1] - beads[:, :, 2], axis=-1)
    )
    shared = w[1] * w[2] @ (1 / mass[:8]) * np.sqrt(target["middle"].mass * target["neck"].mass)
    assert bonded.velocity_correlation == pytest.approx([0, shared, 0], abs=0.1)


def test_beads_that_share_their_motion_and_frames_that_are_too_rare_get_warnings(folder, tmp_path):
    (tmp_path / "map.ndx").write_text("[a]\n1 2 3 4 5 6\n[b]\n3 4 5 6 7 8")
    with pytest.warns(
        pygld.PygldWarning, match=r"bond a-a have velocities with a correlation of 0\.[6-9]"
    ):
        measured(folder, mapping=tmp_path / "map.ndx")
    text = (folder / "md.dump").read_text()
    frames = re.split(r"(?=ITEM: TIME\n)", text)
    (tmp_path / "md.dump").write_text("".join([frames[0], *frames[1::5]]))
    shutil.copy(folder / "md.data", tmp_path)
    with pytest.warns(pygld.PygldWarning, match=r"cannot resolve the bond 1-1.*every 0\.0[5-6]"):
        measured(tmp_path, bond_memory=True, tmax=0.5)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode(),
        lambda text: text.replace(" ", "\t").rstrip().encode("utf-16"),
        lambda text: ("; café\r" + text.replace("\n", "\r")).encode("latin-1"),
    ],
)
def test_index_file_however_it_is_saved(folder, tmp_path, saved):
    (tmp_path / "plain").write_text(INDEX)
    (tmp_path / "other").write_bytes(saved(INDEX))
    plain, other = (measured(folder, mapping=tmp_path / name) for name in ("plain", "other"))
    assert np.array_equal(plain.observables["bonded"].counts, other.observables["bonded"].counts)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ("1 2", r"line 1: expected '\[ BEAD \]'"),
        ("[a]\n1 two", "line 2: .* not 'two'"),
        ("[a]\n1\n[b]\n", "line 3: the bead b has no atom"),
        ("[a]\n1 2\n[b]\n3 9", "line 3: the bead b has the atom 9, which is not among the 8"),
        ("[a]\n999", "line 1: the bead a has the atom 999"),
        ("[a]\n1 2\n[b]\n5 6", "no bonds join the beads a and b"),
        ("[all]\n1 2 3 4 5 6 7 8\n[a]\n1", "line 1: the group all is the whole molecule"),
        ("", "is empty"),
    ],
)
def test_a_wrong_index_file_is_refused_before_any_frame(folder, tmp_path, index, message):
    (tmp_path / "map.ndx").write_text(index)
    (tmp_path / "md.dump").write_text("ITEM: TIMESTEP\nbroken\n")
    with pytest.raises(pygld.InputError, match=rf"mapping .*map\.ndx.*{message}"):
        pygld.correlate(
            tmp_path / "md.dump", topology=folder / "md.data", mapping=tmp_path / "map.ndx"
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"atoms_per_bead": 8}, "does not divide the 4 atom"),
        ({"atoms_per_bead": 0}, "atoms_per_bead must be"),
        ({"atoms_per_bead": 2, "by": "molecule"}, "both say what a particle is"),
        ({"bead_weights": "equal"}, "--bead-weights needs"),
        ({"mapping": "absent.xml"}, "cannot read mapping absent.xml"),
        ({"atoms_per_bead": 2, "topology": None}, "would fall apart: give a --topology"),
        ({"bond_memory": True, "topology": None}, "no bonds join the selected atoms"),
    ],
)
def test_options_that_cannot_be_meant(folder, options, message):
    with pytest.raises(pygld.InputError, match=message):
        pygld.correlate(
            folder / "md.dump", **{"topology": folder / "md.data", "tmax": 0.25} | options
        )


def test_two_ranks_and_pooled_runs(folder, tmp_path):
    command = ["pygld", "correlate", folder / "md.dump", "--topology", folder / "md.data"]
    command = [*map(str, command), "--atoms-per-bead", "4", "--tmax", "0.25", "-o"]
    assert main([*command[1:], str(tmp_path / "one.npz")]) == 0
    subprocess.run(
        ["mpiexec", "-n", "2", *command, tmp_path / "two.npz"], check=True, capture_output=True
    )
    one, two = (pygld.read_correlations(tmp_path / name) for name in ("one.npz", "two.npz"))
    bonded = one.observables["bonded"]
    assert np.array_equal(bonded.counts, two.observables["bonded"].counts)
    assert one.observables["molecular"].vacf == pytest.approx(
        two.observables["molecular"].vacf, abs=1e-3
    )

    halves = bonded.counts.reshape(len(bonded.counts), -1, 90, 2).sum(axis=-1)
    wider = replace(
        bonded,
        ranges=bonded.ranges @ [[1, -1], [0, 2]],
        counts=np.pad(halves, [(0, 0), (0, 0), (0, 90)]),
    )
    pooled = pygld.pool_correlations(
        [replace(one, observables={**one.observables, "bonded": wider}), two]
    )
    assert pooled.observables["bonded"].shares == pytest.approx(wider.shares, abs=1e-9)


# Two beads of a water molecule, in a GROMACS run that has a protein and ions as well.
XML = """<?xml version="1.0" encoding="UTF-8"?>
<cg_molecule> <name>W</name> <ident>SOL</ident> <!-- its name in the topology -->
  <topology>
    <cg_beads>
      <cg_bead> <name>O</name> <type>HEAVY</type> <mapping>one</mapping>
        <beads> 1:SOL:OW </beads> </cg_bead>
      <cg_bead> <name>H</name> <type>LIGHT</type> <mapping>two</mapping>
        <beads> 1:SOL:HW1
                1:SOL:HW2 </beads> </cg_bead>
    </cg_beads>
    <cg_bonded> <bond> <name>OH</name> <beads> O H </beads> </bond> </cg_bonded>
  </topology>
  <maps>
    <map> <name>one</name> <weights> 1 </weights> </map>
    <map> <name>two</name> <weights> 3 1 </weights> </map>
  </maps>
</cg_molecule>
"""


@pytest.fixture(scope="module")
def universe():
    """100 of its waters with flexible bonds, and its ions."""
    whole = MDAnalysis.Universe(datafiles.TPR_xvf, datafiles.TRR_xvf)
    atoms = whole.select_atoms("name OW HW1 HW2")[:300] + whole.select_atoms("name NA CL")
    small = MDAnalysis.Merge(atoms)
    rng = np.random.default_rng(0)
    x = atoms.positions + 0.05 * rng.normal(size=(12, len(atoms), 3))
    small.load_new(
        x % whole.dimensions[:3],
        velocities=rng.normal(size=x.shape),
        dimensions=whole.dimensions,
        dt=0.01,
    )
    return small


@pytest.mark.parametrize(
    "saved", [str.encode, lambda text: ("\r\n" + text.replace("\n", "\r\n")).encode("utf-16")]
)
def test_xml_file(universe, tmp_path, saved):
    (tmp_path / "water.xml").write_bytes(saved(XML))
    target = pygld.correlate(universe, mapping=tmp_path / "water.xml", tmax=0.05, rmax=0)
    assert (target.species, target.particles) == (("HEAVY", "LIGHT"), 200)
    assert target["LIGHT"].mass == pytest.approx(1.008 / (0.75**2 + 0.25**2), rel=1e-3)
    x = universe.trajectory.timeseries(order="fac")[:, :300].reshape(-1, 3, 3)
    arms = [distances.minimize_vectors(x[:, k] - x[:, 0], universe.dimensions) for k in (1, 2)]
    lengths = np.linalg.norm(0.75 * arms[0] + 0.25 * arms[1], axis=1)
    assert_distribution(target.observables["bonded"], "bond OH", lengths)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1:SOL:HW2", "1:SOL:HW3", "the bead H has the atom 1:SOL:HW3, and the molecule SOL.*HW2"),
        ("<ident>SOL", "<ident>WAT", "its ident is WAT, but the molecules are SOL, "),
        ("3 1 <", "3 <", "the bead H has 2 atoms, but its map two has 1 weights"),
        ("3 1 <", "3 x <", "the weights of the map two"),
        ("<mapping>two", "<mapping>three", "the bead H needs one <map> named three"),
        ("O H <", "O X <", "the bond OH has the bead X"),
        ("O H <", "O H O <", "in groups of 2"),
        ("<name>H<", "<name>O<", "two beads have the name O"),
        ("<type>LIGHT</type>", "", "the bead H has no <type>"),
        ("</cg_molecule>\n", "", "line 17: this is no valid XML"),
    ],
)
def test_a_wrong_xml_file_is_refused(universe, tmp_path, old, new, message):
    (tmp_path / "water.xml").write_text(XML.replace(old, new))
    with pytest.raises(pygld.InputError, match=rf"^mapping .*water\.xml.*{message}"):
        pygld.correlate(universe, mapping=[tmp_path / "water.xml"], tmax=0.05, rmax=0)
