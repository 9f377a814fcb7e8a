"""Boltzmann inversion, and the table's file."""

from dataclasses import replace

import known_model as known
import numpy as np
import pytest

import pygld
from pygld._io.pair_table import read_potential, write_potential
from pygld._lammps.instance import open_lammps
from pygld._model.system import System
from pygld._parallel import Replicas
from pygld._simulation.sampler import Sampler


def sampler(target, seed):
    return Sampler(Replicas(), System.like(target, 0, target.density, 150), target, seed)


def test_removes_the_layering_that_the_potential_of_mean_force_holds():
    like = known.grids(density=0.05)
    free = pygld.Kernel(units="lj", dt=known.DT, ks=[400.0])
    target = pygld.simulate(free, like, potential=known.potential(), particles=250, steps=5000)
    found = sampler(target, 3).inverted_structure()
    r = np.linspace(2.2, 4, 30)
    exact = np.interp(r, known.potential().r, known.potential().energy)
    mean_force = -np.log(np.interp(r, target.rdf_r, target.rdf))
    fitted = np.interp(r, found.potential.r, found.potential.energy)
    assert np.linalg.norm(fitted - exact) < 0.7 * np.linalg.norm(mean_force - exact)
    assert found.residuals.min() < 1.5 < found.residuals[0]


@pytest.mark.parametrize("error_bars", [True, False])
def test_noisy_rdf_gives_a_smooth_potential_with_a_safe_core(error_bars):
    like = known.grids(density=0.002)
    exact = np.exp(-np.interp(like.rdf_r, known.potential().r, known.potential().energy))
    expected = 4 * like.rdf_r**2  # counts in each bin of an ideal gas
    counts = np.random.default_rng(4).poisson(exact * expected)
    errors = np.sqrt(counts) / expected if error_bars else None
    target = replace(like, rdf=counts / expected, rdf_err=errors)
    found = sampler(target, 1).inverted_structure().potential
    outside = like.rdf_r > 2.6
    fitted = np.interp(like.rdf_r[outside], found.r, found.energy)
    raw = -np.log(target.rdf[outside])
    assert np.std(fitted) < 0.6 * np.std(raw)
    assert np.std(np.diff(fitted)) < 0.2 * np.std(np.diff(raw))
    assert (found.force[found.r < 2.1] > 0).all()
    assert np.interp(1.5, found.r, found.energy) > 8
    assert found.energy[0] > 90
    assert found.energy[-1] == pytest.approx(0, abs=1e-12) == found.force[-1]
    slope = -np.gradient(found.energy, found.r)
    np.testing.assert_allclose(found.force[1:-1], slope[1:-1], atol=0.01 * found.force.max())


@pytest.mark.parametrize("spacing", ["r", "rsq"])
def test_reads_what_lammps_writes(tmp_path, spacing):
    with open_lammps() as lmp:
        lmp.commands_string(
            f"""region box block 0 9 0 9 0 9
            create_box 1 box
            mass 1 1
            pair_style lj/cut 2.5
            pair_coeff * * 1 1
            pair_write 1 1 50 {spacing} 0.8 2.4 {tmp_path}/lj.table LJ"""
        )
    found = read_potential(tmp_path / "lj.table", "lj")
    np.testing.assert_allclose(found.energy, 4 * (found.r**-12 - found.r**-6), atol=1e-9)
    with pytest.raises(pygld.InputError, match="in lj units and the target in real"):
        read_potential(tmp_path / "lj.table", "real")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: text.index("\n100 ")], "99 rows and announces 240"),
        (lambda text: text.replace("\n3 ", "\n3 x "), "line 8: expected the four numbers"),
        (lambda text: text.replace("\n2 0.02", "\n2 0.5"), "must be above 0 and rise"),
        (lambda text: text.replace("N 240", "240"), "N COUNT"),
        (lambda text: text.replace("CG", "A") + text.replace("CG", "B"), "sections A, B"),
    ],
)
def test_faults_in_a_table_are_named(tmp_path, change, message):
    path = tmp_path / "pair.table"
    write_potential(known.potential(), path)
    np.testing.assert_array_equal(read_potential(path, "lj").force, known.potential().force)
    path.write_text(change(path.read_text()))
    with pytest.raises(pygld.InputError, match=message):
        read_potential(path, "lj")
