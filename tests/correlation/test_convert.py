import numpy as np
import pytest
from command import main

import pygld

TABLE = """# a comment
COLLOID
dStart 6 dStep 0.5 dStop 7 tStart 0 tStep 0.05 tStop 0.05
0 0 100
0 0.05 60

6.0 0 -8 4
6.0 0.05 -4 2
6.5 0 -3 1
6.5 0.05 -2 0.5
7.0 0 -1 0.25
7.0 0.05 1 0
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_range_and_integral_are_kept(tmp_path, encoding):
    (tmp_path / "in").write_text(TABLE, encoding=encoding, newline="\r\n")
    assert main(["convert", str(tmp_path / "in"), str(tmp_path / "out"), "--units", "real"]) == 0
    kernel = pygld.read_kernel(tmp_path / "out")
    assert (kernel.units, kernel.dt, kernel.ks.tolist()) == ("real", 0.05, [100, 60])
    assert kernel.r[-1] == 7.5
    assert np.interp([0, 6.25, 6.75, 7.25], kernel.r, kernel.kp_par[:, 0]).tolist() == [
        -8,
        -8,
        -3,
        -1,
    ]
    assert np.interp([6.25, 6.75, 7.25], kernel.r, kernel.dks_par[:, 1]).tolist() == [2, 0.5, 0]
    r = np.linspace(6, 7.5, 601)
    area = np.trapezoid(np.interp(r, kernel.r, kernel.kp_par[:, 0]), r)
    assert area == pytest.approx(0.5 * (-8 - 3 - 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7.0 0.05 1 0\n", "", "line 11: the file ends before .* d = 7, t = 0.05"),
        ("7.0 0.05 1 0\n", "7.0 0.05 1 0\n7.5 0 0 0\n", "line 13: the file goes on"),
        ("6.5 0 -3", "6.6 0 -3", "line 9: .* found d = 6.6"),
        ("0 0.05 60\n", "", "line 6: expected a row 'd t Ks'"),
        ("-3", "nan", "line 9: 'nan' is not a finite number"),
        ("tStart 0", "tStart 1", "line 3: tStart must be 0"),
        ("dStep 0.5", "dStep 0.3", "line 3: dStop must lie a whole number"),
        ("dStep 0.5", "dStep 0", "line 3: dStop must lie a whole number"),
        ("tStop 0.05", "", "line 3: expected 'dStart a"),
        ("COLLOID", "gld-kernel 1", "a kernel file already"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    (tmp_path / "in").write_text(TABLE.replace(old, new))
    with pytest.raises(pygld.InputError, match=message):
        pygld.read_gle_pair_table(tmp_path / "in")
