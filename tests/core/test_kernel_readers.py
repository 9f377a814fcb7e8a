"""The C++ and Python readers give the same numbers, or the same fault on the same line."""

import re
import subprocess

import numpy as np
import pytest
from gld_reference import PAIR_TABLES, sample_kernel
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pygld

GOOD = """gld-kernel 1
units lj
dt 0.05

self
0 10
0.05 5
0.1 2.5

pair
1 0 1 2
1 0.05 3 4
1 0.1 5 6
1.5 0 7 8
1.5 0.05 9 10
1.5 0.1 11 12
2 0 13 14
2 0.05 15 16
2 0.1 17 18
"""
seeded = settings(
    derandomize=True,
    max_examples=600,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture(scope="module")
def read_both(sanitized, tmp_path_factory):
    """Bytes to the Kernel or the message, after checking that both readers agree."""
    path = tmp_path_factory.mktemp("files") / "k.gld"

    def without_quotes(message):
        return re.sub(r"['\"].*['\"]", "", message)  # each escapes odd bytes in its own way

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        print(path, file=program.stdin, flush=True)
        answer = program.stdout.readline().rstrip("\n")
        try:
            kernel = pygld.read_kernel(path)
        except pygld.InputError as error:
            assert without_quotes(answer) == without_quotes(str(error))
            return str(error)
        assert answer.startswith(f"ok {kernel.units} ")
        r = [] if kernel.r is None else kernel.r
        tables = [getattr(kernel, n) for n in PAIR_TABLES if getattr(kernel, n) is not None]
        expected = [kernel.dt, kernel.ks.size, len(r), *(r[[0, -1]] if tables else (0, 0))]
        expected += [*kernel.ks, *(np.stack(tables, -1).ravel() if tables else [])]
        assert [float(word) for word in answer.split()[2:]] == expected
        return kernel

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sanitized / "kernel_dump"], **pipes) as program:
        yield read
    assert program.returncode == 0


@pytest.mark.parametrize(
    "text",
    [
        GOOD,
        "\ufeff" + GOOD.upper().replace("\n", "\r\n"),
        "# a title\n" + GOOD.replace(" ", "\t").replace("\n", " # remark\n\n"),
        GOOD.rstrip(),
    ],
)
def test_layout_changes_nothing(read_both, text):
    kernel = read_both(text)
    assert kernel.ks.tolist() == [10, 5, 2.5]
    assert kernel.r.tolist() == [1, 1.5, 2]
    assert kernel.kp_par[1].tolist() == [7, 9, 11]
    assert kernel.dks_par[:, 2].tolist() == [6, 12, 18]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kernel 1", "kernel 2", "line 1: unknown format version '2'"),
        ("units lj", "units imperial", "line 2: unknown units"),
        ("dt 0.05", "dt 0", "line 3: dt must be positive"),
        ("dt 0.05", "dt 0.04", "line 7: t = 0.05 where 0.04 is due"),
        ("dt 0.05\n", "", "line 4: 'units' and 'dt' must stand before"),
        ("self", "self 1", "line 5: kernels per atom type are not supported"),
        ("0.05 5", "0.05 NaN", "line 7: 'nan' is not a finite number"),
        ("0.05 5", "0.05 1e999", "line 7: '1e999' is not a finite number"),
        ("0.05 5", "0.05 5,5", "line 7: '5,5' is not a finite number"),
        ("1.5 0.05 9 10\n", "", "line 15: t = 0.1 where 0.05 is due"),
        ("1.5 0.05 9 10", "1.5 0.05 9 10 1 1", "line 15: expected the same columns"),
        ("1.5 0.05", "1.6 0.05", "line 15: r changes after 1 of 3 lags; the grid is ragged"),
        ("\n2 ", "\n1.2 ", "line 17: r = 1.2 is out of order"),
        ("\n2 ", "\n2.1 ", "line 17: r = 2.1 breaks the grid's spacing"),
        ("2 0.1 17 18\n", "", "line 18: the last r has 2 of 3 lags; the file is truncated"),
    ],
)
def test_faults_name_their_line(read_both, old, new, message):
    assert message in read_both(GOOD.replace(old, new))


def test_limits(read_both):
    head = "gld-kernel 1\nunits lj\ndt 1\nself\n"
    lags = "".join(f"{t} 1\n" for t in range(20_000))
    assert read_both(head + lags).ks.size == 20_000
    assert "line 20005: more than 20000 lags" in read_both(head + lags + "20000 1\n")
    nodes = "".join(f"{r} 0 1 1\n" for r in range(10_001))
    assert "line 10007: more than 10000 r nodes" in read_both(head + "0 1\npair\n" + nodes)
    assert "line 1: the line is longer" in read_both("x" * 100_000)
    assert "UTF-16" in read_both(GOOD.encode("utf-16"))


def test_a_written_file_that_is_cut_inside_a_section_is_refused(read_both, tmp_path):
    pygld.write_kernel(sample_kernel(2, perpendicular=False), tmp_path / "k.gld")
    text = (tmp_path / "k.gld").read_text()
    between_sections = range(text.index("\npair"), text.index("\npair") + 2)
    for length in range(text.index("# end")):
        if length not in between_sections:
            assert isinstance(read_both(text[:length]), str), text[:length]


@st.composite
def kernels(draw):
    lags, nodes = draw(st.integers(1, 4)), draw(st.integers(0, 4))
    finite = st.floats(allow_nan=False, allow_infinity=False)

    def table(*shape):
        size = int(np.prod(shape))
        return np.reshape(draw(st.lists(finite, min_size=size, max_size=size)), shape)

    length = draw(st.floats(1e-12, 1e6))
    pair = {name: table(nodes, lags) for name in PAIR_TABLES[: draw(st.sampled_from([2, 4]))]}
    pair["r"] = length * (1 + draw(st.floats(0.01, 3)) * np.arange(nodes))
    units, dt = draw(st.sampled_from(["lj", "real", "si"])), draw(st.floats(1e-18, 1e4))
    return pygld.Kernel(units=units, dt=dt, ks=table(lags), **(pair if nodes else {}))


@settings(seeded, max_examples=150)
@given(kernels())
def test_written_kernels_come_back_bit_for_bit(read_both, tmp_path, kernel):
    pygld.write_kernel(kernel, tmp_path / "k.gld")
    found = read_both((tmp_path / "k.gld").read_bytes())
    for name in ("dt", "ks", "r", *PAIR_TABLES):
        assert np.array_equal(getattr(found, name), getattr(kernel, name))


PIECES = [
    *(b"", b" ", b"\n", b"\r", b"\v", b"\x1c", b"\x85", b"\xa0", b"\0", b"#", b"\xef\xbb\xbf"),
    *(b"-", b"+", b".", b"e", b"E5", b"e-400", b"e308", b"0", b"01", b"_0", b"0x1", b"d0", b"inf"),
    *(b"self", b"pair", b"\npair\n", b"dt 1", b"\n# 9 rows follow\n", b"\n#3 ROWS follow\n"),
]
edits = st.tuples(
    st.integers(0, len(GOOD)),
    st.sampled_from([0, 0, 1, 2, 9, 400]),
    st.sampled_from(PIECES) | st.binary(max_size=3),
)


@seeded
@given(st.lists(edits, min_size=1, max_size=3))
def test_damaged_bytes(read_both, changes):
    text = GOOD.encode()
    for at, removed, inserted in changes:
        text = text[:at] + inserted + text[at + removed :]
    read_both(text)


@seeded
@given(st.integers(0, 4), st.integers(0, 4), st.text("0123456789+-.eE", min_size=1, max_size=7))
def test_any_word_in_place_of_a_number(read_both, line, column, word):
    rows = [row.split() for row in GOOD.splitlines()]
    row = rows[[2, 6, 10, 13, 18][line]]
    row[column % len(row)] = word
    read_both("\n".join(map(" ".join, rows)))


@seeded
@given(st.lists(st.floats(-0.012, 0.012), min_size=1, max_size=7), st.floats(0, 2))
def test_grids_at_the_edge_of_the_tolerance(read_both, wobbles, first):
    r = first + np.cumsum([0, *(1 + np.array(wobbles))])
    read_both(GOOD[: GOOD.index("0.05 5")] + "pair\n" + "".join(f"{x} 0 1 1\n" for x in r))
