"""Fits of bonded beads, whose MD is a run of a known model with a known force field."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import auxiliary_md as md
import conserving_md
import MDAnalysis
import molecule_md
import numpy as np
import pytest
from gld_runs import contents
from known_systems import edited, rows_of
from MDAnalysis.lib import distances

import pygld
from pygld._model.molecules import Molecules

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pygld.PygldWarning")]
CHAINS, EDGE, BOND = 36, 6.6, np.array([3.0, 1.5])
OPTIONS = {"modes": 4, "steps": 4000, "dt": 0.025, "tmax": 1.5, "stride": 10}


def md_of(folder, model, edge):
    pygld.write_auxiliary(replace(model, bond_coupling={1: BOND}), folder / "known.aux")
    return molecule_md.trajectory(folder, [4] * CHAINS, edge, 5000)


@pytest.fixture(scope="module")
def melt(tmp_path_factory):
    return md_of(tmp_path_factory.mktemp("melt"), conserving_md.known_model(2), EDGE)


def fit_melt(melt, folder):
    return pygld.fit(
        melt, folder, topology=melt.with_name("md.data"), momentum="conserved", **OPTIONS
    )


@pytest.fixture(scope="module")
def model(melt, tmp_path_factory):
    return fit_melt(melt, tmp_path_factory.mktemp("model"))


def chains_in(dump):
    """Whole chains [frame, chain, bead, xyz]."""
    rows = [row for line in dump.read_text().splitlines() if len(row := line.split()) == 9]
    x = np.array(rows, float)[:, 3:6].reshape(-1, CHAINS, 4, 3)
    steps = np.diff(x, axis=2, prepend=0)
    return np.cumsum(steps - EDGE * np.rint(steps / EDGE), axis=2)


def test_in_gld_has_the_shapes_and_the_rotation_of_the_md(melt, model, tmp_path):
    assert model.converged, model.warnings
    folder = shutil.copytree(model.folder, tmp_path / "copy")
    dump = "dump d all custom 2 run.dump id mol type x y z vx vy vz\ndump_modify d sort id\n"
    script = (folder / "in.gld").read_text().replace("run ${steps}", f"{dump}run 10000")
    md.lammps(folder, script)

    def observed(x):
        a, b, c, d = x[::10].reshape(-1, 4, 3).swapaxes(0, 1)
        shapes = (
            distances.calc_bonds(b, c),
            distances.calc_angles(a, b, c),
            distances.calc_dihedrals(a, b, c, d),
        )
        ends = x[:, :, 3] - x[:, :, 0]
        return np.sort(shapes), [
            np.mean(ends[k:] * ends[:-k]) / np.mean(ends**2) for k in (10, 30, 60)
        ]

    (shapes, turning), (md_shapes, md_turning) = map(
        observed, map(chains_in, (folder / "run.dump", melt))
    )
    assert abs(np.mean(np.sin(md_shapes[2]))) > 0.2, "a mirrored dihedral would show"
    for found, wanted in zip(shapes, md_shapes, strict=True):
        assert (
            np.abs(
                np.searchsorted(wanted, found) / wanted.size - np.linspace(0, 1, found.size)
            ).max()
            < 0.04
        )
    assert turning == pytest.approx(md_turning, abs=0.03)


def test_build_gives_a_larger_melt_with_the_same_shapes(model, tmp_path):
    folder = pygld.build(model, tmp_path, particles=400)
    small, large = (
        MDAnalysis.Universe(each / "system.data", atom_style="id resid type x y z").atoms
        for each in (model.folder, folder)
    )
    assert (len(large), len(large.dihedrals)) == (400, 100)
    assert large.dimensions[:3].prod() / 400 == pytest.approx(EDGE**3 / (4 * CHAINS), rel=1e-5)
    for terms in "bonds", "angles":
        a, b = (getattr(each, terms).values(pbc=True) for each in (small, large))
        assert abs(a.mean() - b.mean()) < 4 * a.std() * np.sqrt(1 / a.size + 1 / b.size)
    script = (folder / "in.gld").read_text()
    assert "all momentum" not in script
    md.lammps(folder, script.replace("${steps}", "100"))


def test_the_folder_has_the_whole_topology_and_its_rows(model):
    universe = MDAnalysis.Universe(model.folder / "system.data", atom_style="id resid type x y z")
    assert [len(each) for each in (universe.bonds, universe.angles, universe.dihedrals)] == [
        108,
        72,
        36,
    ]
    assert universe.atoms.types.tolist() == ["1", "2", "2", "1"] * CHAINS
    rows = (model.folder / "system.data").read_text().split("molecular")[1].split("Velocities")[0]
    table = np.array(rows.split(), float).reshape(CHAINS, 4, 9)
    assert table[..., 6:].any()
    assert (
        np.linalg.norm(np.diff(table[..., 3:6] + EDGE * table[..., 6:], axis=1), axis=-1).max()
        < 1.8
    )

    names = [
        row["quantity"]
        for row in json.loads((model.folder / "result.json").read_text())["comparison"]
    ]
    assert names[-6:] == [*["bonded distribution"] * 4, "molecule's VACF", "end-to-end correlation"]
    report = (model.folder / "report.html").read_text()
    assert all(
        title in report
        for title in ("Bonded distributions", "Motion of molecules", "Friction of a bond")
    )
    assert list(model.kernel.bond_coupling) == [1, 2] and model.potential.species == ("1", "2")


def test_a_repeated_command_restores_the_files(melt, model, tmp_path):
    folder = shutil.copytree(model.folder, tmp_path / "copy")
    for name in ("bonded.table", "pair.table", "forces.in", "system.data", "memory.aux"):
        (folder / name).unlink()
    fit_melt(melt, folder)
    assert contents(folder) == contents(model.folder)


def test_verify_misses_wrong_bond_memory_and_a_wrong_table(model, tmp_path):
    assert pygld.verify(model.folder, steps=4000).converged
    stiffer = {kind: 4 * g for kind, g in model.kernel.bond_coupling.items()}
    folder = edited(model.folder, tmp_path / "m", replace(model.kernel, bond_coupling=stiffer))
    commands = (folder / "forces.in").read_text()
    harmonic = "angle_style harmonic\nangle_coeff 1 15 115\n"
    (folder / "forces.in").write_text(re.sub(r"angle_style.*\n.*\n", harmonic, commands))
    result = pygld.verify(folder, steps=4000)
    assert rows_of(result, "end-to-end correlation")[0].verdict == "missed"
    *bonds, angle, _ = rows_of(result, "bonded distribution")  # the dihedral follows its angles
    assert (angle.species, angle.verdict) == (("angle 1-2-2",), "missed")
    assert [row.met for row in bonds] == [True, True]


def test_what_cannot_serve_bonded_beads_is_refused(melt, model, tmp_path):
    target = model.folder / "target.npz"
    for options, message in (
        ({"memory": "table"}, "the auxiliary"),
        ({"potential": model.folder}, "need bonded forces"),
        ({"particles": 100}, "whole copies of the MD's box"),
    ):
        with pytest.raises(pygld.InputError, match=message):
            pygld.reconstruct(target, tmp_path / "out", **options)
    data = melt.with_name("md.data").read_text()
    (tmp_path / "cut.data").write_text(re.sub(r"(Bonds\n\n1 1 \d+) \d+", r"\1 144", data))
    with pytest.raises(pygld.InputError, match=r"cut\.data: the molecule of its atom number"):
        pygld.reconstruct(
            target,
            tmp_path / "out",
            data=tmp_path / "cut.data",
            force_field=melt.with_name("md.ff"),
        )


def test_chains_in_a_solvent_with_their_own_force_field(tmp_path):
    """The known friction of a bond comes back. The data file supplies the bonds."""
    known = replace(md.known_model(2), pair_coupling={})
    dump, files = (
        md_of(tmp_path, known, 14.0),
        {"data": tmp_path / "md.data", "force_field": tmp_path / "md.ff"},
    )
    model = pygld.fit(dump, tmp_path / "model", bond_memory=True, parts="self", **files, **OPTIONS)
    assert model.converged, model.warnings

    def friction(drift, g):  # at the rate at which the bonds turn and stretch
        return g @ np.linalg.solve(2 * np.eye(len(g)) + drift, g)

    found = friction(model.kernel.drift, model.kernel.bond_coupling[1])
    assert found == pytest.approx(friction(known.drift, BOND), rel=0.2)
    assert pygld.verify(model, dump, steps=2000).converged


@pytest.fixture(scope="module")
def two_kinds(tmp_path_factory):
    """20 chains of four atoms and 30 of two, and the options of a fit that is cut short."""
    folder = tmp_path_factory.mktemp("kinds")
    dump = molecule_md.trajectory(folder, [4] * 20 + [2] * 30, EDGE, 600, "fix move all nve")
    return dump, {"topology": folder / "md.data", "steps": 400, "max_iterations": 2, "modes": 2}


@pytest.mark.validation
def test_two_replicas_fit_molecules_among_single_beads(two_kinds, tmp_path):
    dump, options = two_kinds
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    flags += ["--atoms-per-bead=2", "--momentum=conserved", f"--output={tmp_path}"]
    command = ["mpiexec", "-n", "2", "pygld", "fit", dump, *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert "20 of M1 as 2 bead(s), 30 of M2 as 1 bead(s)" in done.stderr
    rows = json.loads((tmp_path / "result.json").read_text())["comparison"]
    by_kind = [(row["quantity"], *row["species"]) for row in rows if "M" in "".join(row["species"])]
    assert by_kind == [
        ("D", "M1"),
        ("D", "M2"),
        ("molecule's VACF", "M1"),
        ("end-to-end correlation", "M1"),
    ]


@pytest.mark.validation
def test_a_moved_folder_measures_other_md_with_its_own_mapping(two_kinds, tmp_path):
    (dump, options), mapping = two_kinds, tmp_path / "beads.ndx"
    mapping.write_text("[ head ]\n1 2\n[ tail ]\n3 4\n")
    model = pygld.fit(dump, tmp_path / "model", mapping=mapping, particles=40, **options)
    mapping.unlink()
    moved = model.folder.rename(tmp_path / "moved")
    result = pygld.verify(moved, dump, topology=options["topology"], steps=400)
    assert rows_of(result, "D")[0].md == pytest.approx(rows_of(model, "D")[0].md, rel=0.2)
    assert rows_of(result, "bonded distribution")[0].species == ("bond head-head",)


@pytest.mark.parametrize("orders", [[2], [2, 3], [2, 3, 4]])
def test_the_pairs_left_out_of_g_of_r_are_those_that_lammps_leaves_out(tmp_path, orders):
    """A ring of five with a tail. Only some of its angles and dihedrals are listed."""
    listed = {
        2: [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (4, 5), (5, 6), (6, 7)],
        3: [(0, 1, 2), (1, 2, 3), (3, 4, 5), (4, 5, 6), (5, 6, 7)],
        4: [(0, 1, 2, 3), (3, 4, 5, 6), (7, 6, 5, 4)],
    }
    terms = [[t, *beads, *[-1] * (4 - n)] for t, n in enumerate(orders) for beads in listed[n]]
    one = np.zeros(8, int)
    molecules = Molecules(
        species=one,
        molecule=one,
        kind=one[:1],
        kind_names=("M",),
        terms=terms,
        term_names=tuple("abc"[: len(orders)]),
    )
    names = {n: name for n, name in {2: "bond", 3: "angle", 4: "dihedral"}.items() if n in orders}
    text = "x\n\n8 atoms\n1 atom types\n" + "".join(
        f"{len(listed[n])} {name}s\n1 {name} types\n" for n, name in names.items()
    )
    text += "".join(f"-9 9 {axis}lo {axis}hi\n" for axis in "xyz") + "\nAtoms\n\n"
    text += "".join(f"{i + 1} 1 1 {0.1 * i} {0.1 * (i % 3)} 0\n" for i in range(8))
    for n, name in names.items():
        rows = (
            " ".join(map(str, [k, 1, *np.add(beads, 1)])) for k, beads in enumerate(listed[n], 1)
        )
        text += f"\n{name.capitalize()}s\n\n" + "\n".join(rows) + "\n"
    (tmp_path / "ring.data").write_text(text)
    with pygld.open_lammps() as lmp:
        lmp.commands_string(f"""
            atom_style molecular
            read_data {tmp_path}/ring.data
            mass 1 1
            pair_style zero 3
            pair_coeff * *
            special_bonds lj/coul 0 0 0 angle yes dihedral yes
            run 0
        """)
        pairs, ids = lmp.numpy.get_neighlist(0), lmp.numpy.extract_atom("id") - 1
        rows = (pairs.get(k) for k in range(8))
        kept = {frozenset(ids[[i, j]].tolist()) for i, others in rows for j in others}
    left_out = {frozenset((i, j)) for i in range(8) for j in range(i)} - kept
    assert set(map(frozenset, molecules.joined.tolist())) == left_out
