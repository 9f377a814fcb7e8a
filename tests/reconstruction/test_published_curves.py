"""g(r), potentials and VACFs as papers and other programs give them."""

import auxiliary_md as md
import numpy as np
import pytest
from command import main

import pygld
from pygld._io.radial_file import read_potential_columns, read_rdf

R = np.arange(1, 101) / 10  # in Angstrom
G = np.round(np.exp(-((3 / R) ** 12).clip(max=50) + np.exp(-((R - 3.6) ** 2))), 6)
U = np.round(2 * np.exp(-(R**2) / 8), 6)  # in kcal/mol
C = [1.25, 1.125, 0.5, -0.0625]


def rows(*columns, between=" ", end="\n"):
    return "".join(between.join(map(str, row)) + end for row in zip(*columns, strict=True))


def lammps_blocks(*curves):
    head = (
        "# Time-averaged data for fix rdf\n# TimeStep Number-of-rows\n# Row c_g[1] c_g[2] c_g[3]\n"
    )
    coordination = np.cumsum(G * R**2) / np.sum(G * R**2) * 1.1
    blocks = (rows(range(1, 101), R, g, coordination) for g in curves)
    return head + "".join(f"{step} 100\n{block}" for step, block in enumerate(blocks))


def saved(path, content):
    if isinstance(content, np.ndarray):
        with path.open("wb") as stream:
            np.save(stream, content)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.txt", rows(R, G)),
        ("g.txt", "r g(r) error\n" + rows(R, G, 0.01 + 0 * G, between="\t", end="\r\n")),
        ("g.csv", ("r (nm);g\n" + rows(R / 10, G, between=";").replace(".", ",")).encode("utf-16")),
        ("rdf.xvg", '@ title "Radial distribution"\n@ xaxis  label "r (nm)"\n' + rows(R / 10, G)),
        ("rdf.xvg", rows(R / 10, G)),
        ("A-A.dist.tgt", rows(R / 10, G, "i" * 100)),
        ("g.rdf", lammps_blocks(0.9 * G, 1.1 * G)),
        ("labelled.txt", "r g pair\n" + rows(R, G, end=" O-O\n")),
        ("g.npy", np.c_[R, G]),
        ("g.npy", np.array([R, G])),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_each_form_of_a_g_of_r_is_read_alike(tmp_path, name, content):
    for source in saved(tmp_path / name, content), (R, G):
        assert np.array(read_rdf(source, "real")) == pytest.approx(np.array([R, G]))


def test_a_damaged_first_row_is_named(tmp_path):
    path = saved(tmp_path / "g.txt", "r g\n0.05 O.0\n" + rows(R, G))
    with pytest.warns(pygld.PygldWarning, match="start at r = 0.1; line 2, '0.05 O.0', is no"):
        assert np.array(read_rdf(path, "real")) == pytest.approx(np.array([R, G]))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (rows(R / 10, G), {}, r"less than an atom: name the unit"),
        (rows(R, G), {"density": 33.4}, "check the units of r and of --density"),
        (rows(R, G), {"density": None}, "does not tell the density"),
        (rows(R, G * R**2), {}, "line 100: g.r. must level off at 1"),
        (rows(R, G, G), {}, "the columns 2, 3 could each be"),
        (rows(R[::-1], G), {}, "line 2: the first column must be distances"),
        (lammps_blocks(G)[:-200], {}, "cut off"),
        (np.zeros((3, 3, 3)), {}, r"the shape \(3, 3, 3\)"),
    ],
    ids=range(8),
)
def test_an_ambiguous_g_of_r_gets_its_cause(tmp_path, content, options, message):
    t = 20.0 * np.arange(50)
    given = {"mass": 40, "units": "real", "temperature": 100, "density": 0.01} | options
    with pytest.raises(pygld.InputError, match=message):
        pygld.reconstruct(
            (t, np.exp(-t / 150)), tmp_path / "m", rdf=saved(tmp_path / "g", content), **given
        )
    assert not (tmp_path / "m").exists()


@pytest.mark.parametrize(
    "content",
    [
        rows(R, U),
        rows(R, U, U * R / 4, between=", "),
        "# r (nm) U (kJ/mol)\n" + rows(R / 10, 4.184 * U),
        "r/Å,U/kT\n" + rows(R, U / 0.6, between=","),
        rows(R / 10, 4.184 * U, "i" * 100),
        np.c_[R, U],
    ],
    ids=range(6),
)
def test_each_form_of_a_potential_is_read_alike(tmp_path, content):
    found = read_potential_columns(saved(tmp_path / "u", content), "real", kT=0.6)
    assert np.interp(R, found.r, found.energy) == pytest.approx(U, abs=1e-6)
    assert np.interp(R, found.r, found.force) == pytest.approx(U * R / 4, abs=2e-3)
    assert found.r[0] < 1e-3


def test_a_third_column_that_is_no_force_is_refused(tmp_path):
    with pytest.raises(pygld.InputError, match="F = -dU/dr"):
        read_potential_columns(saved(tmp_path / "u", rows(R, U, -U * R / 4)), "real", kT=0.6)


@pytest.mark.parametrize(
    "content",
    [
        rows(C),
        "C(t)\r" + rows(C, end="\r"),
        rows(C).replace(".", ","),
        np.array(C),
        np.c_[range(4), C],
    ],
    ids=range(5),
)
def test_a_vacf_without_times_needs_their_spacing(tmp_path, content):
    t, vacf = pygld.read_vacf(path := saved(tmp_path / "c", content), timestep=0.5)
    assert (t.tolist(), vacf.tolist()) == ([0, 0.5, 1, 1.5], C)
    if np.ndim(content) < 2:
        with pytest.raises(pygld.InputError, match="the time between rows"):
            pygld.read_vacf(path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pygld.PygldWarning")
def test_the_curves_of_lammps_give_a_model_with_the_mds_potential(tmp_path):
    md.lammps(
        tmp_path,
        f"""
        region box block 0 10 0 10 0 10
        create_box 1 box
        create_atoms 1 random 150 1 NULL
        mass 1 1
        pair_style soft 1.5
        pair_coeff * * 3
        comm_modify cutoff 5
        timestep 0.02
        fix move all nve
        fix bath all langevin 1 1 1 1
        run 500
        compute g all rdf 40 cutoff 4
        fix g all ave/time 20 100 2000 c_g[*] file g.rdf mode vector
        {md.dump("md.dump", 4)}
        run 12000
        """,
    )
    vacf = pygld.correlate(tmp_path / "md.dump", tmax=3, rmax=0).vacf
    flags = f"--rdf {tmp_path}/g.rdf --mass 1 --density 0.15 --timestep 0.08 --memory auxiliary"
    flags += f" --steps 3000 --modes 4 -o {tmp_path}/m"
    assert main(["reconstruct", str(saved(tmp_path / "c.npy", vacf)), *flags.split()]) == 0
    table, r = pygld.read_model(tmp_path / "m").potential, np.linspace(0.8, 2, 7)
    true = 3 * (1 + np.cos(np.pi * np.minimum(r / 1.5, 1)))
    assert np.interp(r, table.r, table.energy) == pytest.approx(true, abs=0.2)
