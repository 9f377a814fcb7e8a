import numpy as np
import pytest

import pygld

PLAIN = "0 1.25\n0.05 1.125\n0.1 0.5\n0.15 -0.0625\n"
COMMAS = PLAIN.replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        PLAIN.replace("\n", " 0.01\n"),
        PLAIN.replace("\n", " 0.01\n").replace("0.01", "nan", 1),
        PLAIN.replace("\n", " checked\n"),
        "t C(t)\n" + PLAIN,
        "Run of 300 K\n300 K\n\n# t  C\n@ xaxis 1\n" + PLAIN.replace("\n", "  # ok\n\n") + "&\n",
        PLAIN.replace(" ", ","),
        '"t","C"\n' + PLAIN.replace(" ", ", "),
        "t;C\n" + COMMAS.replace(" ", ";") + ";\n",
        COMMAS.replace(" ", "\t"),
        "".join(f'"{t}","{c}"\n' for t, c in map(str.split, COMMAS.splitlines())),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("t (\xb5s) C (\xc5\xb2)\n" + PLAIN).encode("cp1252"),
        "0.0D+00 0.125D+01\n.5d-1 +1.125E0\n1.D-1 0.5+000\n0.15 -0.625-001\n",
        PLAIN.replace("-", "\N{MINUS SIGN}"),
    ],
)
def test_ways_to_save_one_table(tmp_path, content):
    path = tmp_path / "vacf.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    t, vacf = pygld.read_vacf(path)
    np.testing.assert_allclose(t, [0, 0.05, 0.1, 0.15], rtol=1e-14)
    assert vacf.tolist() == [1.25, 1.125, 0.5, -0.0625]


def test_rounded_times_are_put_on_their_grid(tmp_path):
    np.savetxt(tmp_path / "vacf", np.c_[np.arange(301) / 300, np.ones(301)], fmt="%.5f")
    t, _ = pygld.read_vacf(tmp_path / "vacf")
    np.testing.assert_allclose(t, np.arange(301) / 300, rtol=1e-11)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "0.25 0\n", "line 5: the time column is uneven"),
        (PLAIN.replace("0.05", "0.06"), "line 2: the time column is uneven"),
        (PLAIN + PLAIN, "line 5: the time column is uneven"),
        ("O" + PLAIN[1:], "line 2: the times must start at t = 0.*line 1, 'O 1.25'"),
        (PLAIN[7:], "line 1: the times must start at t = 0"),
        (PLAIN.replace("1.125", "nan"), "line 2: 'nan' is not a finite number"),
        (PLAIN.replace("1.125", "1.1x5"), "line 2: '1.1x5'"),
        (PLAIN.replace("1.25", "-1"), "must be positive"),
        (COMMAS.replace(" ", ","), "line 2: expected the 3 columns of the first row"),
        ("0,1,25\n1,1,125\n2,0,5\n", "line 1: commas seem to mark both"),
        (PLAIN + "0.2", "line 5: expected the 2 columns"),
        ("t err vacf\n0 0.1 2\n1 0.1 nan\n", "line 3: column 3 holds no number"),
        ("t C\n", "fewer than two rows"),
        ("PK\3\4\0\0", "binary"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    (tmp_path / "vacf.txt").write_text(content)
    with pytest.raises(pygld.InputError, match=f"vacf.txt.*{message}"):
        pygld.read_vacf(tmp_path / "vacf.txt")
