"""The C++ and Python readers of auxiliary files give the same numbers, or the same fault."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from auxiliary_samples import sample_model
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pygld

pytestmark = pytest.mark.slow

GOOD = """gld-auxiliary 1
units lj
modes 2
drift
8 -3
11 2
self 2
5 6
pair 2 1
0 1 1 2 3 4
0 2 5 6 7 8
0.5 1 9 10 11 12
0.5 2 13 14 15 16
1 1 17 18 19 20
1 2 21 22 23 24
self 1
30 7.5
"""
CONSERVING = """gld-auxiliary 2
units lj
momentum conserved
modes 2
drift
8 -3
11 2
weights 2
1 2
3 4
5 6
shape 2 2
0 1 2
0.5 3 4
1 5 6
end
# a remark
"""
BONDED = CONSERVING.replace("end\n", "bond 2\n7 8\nbond 5\n9 10\nend\n")
TEXTS = st.sampled_from([GOOD, CONSERVING, BONDED])
seeded = settings(
    derandomize=True,
    max_examples=700,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def assert_same_numbers(answer, model):
    """`answer` is a line of auxiliary_dump, which lists the sections in the order of the file."""
    status, units, *words = answer.split()
    assert (status, units) == ("ok", model.units), answer
    numbers = map(float, words)

    def take(count):
        return [next(numbers) for _ in range(count)]

    by_type = model.self_coupling
    by_pair = {key: (p.r, p.tables.transpose(1, 2, 0)) for key, p in model.pair_coupling.items()}
    if model.channels:
        by_type = model.channels.weights
        by_pair = {key: (rows[:, 0], rows[:, 1:]) for key, rows in model.channels.shapes.items()}
    assert take(3) == [model.modes, len(by_type), len(by_pair)]
    assert take(model.modes**2) == model.drift.ravel().tolist()
    for _ in by_type:
        g = by_type[next(numbers)]
        assert take(g.size) == g.ravel().tolist()
    for _ in by_pair:
        r, values = by_pair[tuple(take(2))]
        assert take(3) == [r.size, r[0], r[-1]]
        assert take(values.size) == values.ravel().tolist()
    for _ in model.bond_coupling:
        assert model.bond_coupling[next(numbers)].tolist() == take(model.modes)
    assert not list(numbers)


@pytest.fixture(scope="module")
def read_both(sanitized, tmp_path_factory):
    """Bytes to the model or the message, after checking that both readers agree."""
    path = tmp_path_factory.mktemp("files") / "m.aux"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        print(path, file=program.stdin, flush=True)
        answer = program.stdout.readline().rstrip("\n")
        try:
            model = pygld.read_auxiliary(path)
        except pygld.InputError as error:
            if answer != str(error):  # each quotes bytes that are not ASCII in its own way
                assert "\\" in str(error) or '"' in str(error)
                assert (
                    len({re.sub(r"['\"].*['\"]", "", text) for text in (answer, str(error))}) == 1
                )
            return str(error)
        assert_same_numbers(answer, model)
        return model

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sanitized / "auxiliary_dump"], **pipes) as program:
        yield read
    assert program.returncode == 0


@pytest.mark.parametrize(
    "text",
    [
        GOOD.rstrip(),
        "\ufeff" + GOOD.upper().replace("\n", "\r\n"),
        "# a title\n" + GOOD.replace(" ", "\t").replace("\n", " # remark\n\n"),
    ],
)
def test_numbers_land_in_their_places(read_both, text):
    model = read_both(text)
    assert model.drift.tolist() == [[8, -3], [11, 2]]
    assert {kind: g.tolist() for kind, g in model.self_coupling.items()} == {
        1: [30, 7.5],
        2: [5, 6],
    }
    [(types, pair)] = model.pair_coupling.items()
    assert (types, pair.r.tolist()) == ((2, 1), [0, 0.5, 1])
    assert [pair.c_par[1, 0], pair.d_par[1, 0], pair.c_perp[2, 1], pair.d_perp[0, 1]] == [
        9,
        10,
        23,
        8,
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("auxiliary 1", "auxiliary 3", "line 1: unknown format version '3'"),
        ("gld-auxiliary", "gld-kernel", "line 1: expected 'gld-auxiliary 1'; a kernel file"),
        ("modes 2", "modes 2.0", "line 3: modes must be a whole number from 1 to 128"),
        ("modes 2\n", "", "line 3: expected 'units STYLE' and 'modes NUMBER'"),
        ("11 2", "11.1 2", "line 4: A + A^T is not positive semi-definite"),
        ("8 -3\n11 2", "-1e-6 -30\n30 2", "line 4: A + A^T is not positive semi-definite"),
        ("11 2\n", "", "line 6: 'drift' has 1 of 2 rows"),
        ("self 2\n", "", "line 7: 'drift' has more than 2 rows"),
        ("self 2", "self", "line 7: expected 'self TYPE'"),
        ("self 2", "self 0", "line 7: an atom type must be a whole number from 1 to 1000"),
        ("self 2", "self 1", "line 16: a second section 'self 1'"),
        ("self 1", "self 3", "line 9: type 1 has no 'self' section"),
        ("\n5 6\n", "\n5\n", "line 8: expected g with 2 numbers, found 1"),
        ("7.5", "nan", "line 17: 'nan' is not a finite number"),
        ("7.5", "1e31", "line 17: '1e31' is beyond the limit of 1e+30"),
        (" 3 4\n", "\n", "line 10: expected the 6 columns"),
        ("0.5 1 9 10 11 12\n", "", "line 12: mode 2 where 1 is due"),
        ("0.5 2", "0.6 2", "line 13: r changes after 1 of 2 modes"),
        ("\n1 ", "\n1.1 ", "line 14: r = 1.1 breaks the grid's spacing"),
        ("1 2 21 22 23 24\n", "", "line 15: the last r has 1 of 2 modes"),
    ],
)
def test_faults_name_their_line(read_both, old, new, message):
    assert message in read_both(GOOD.replace(old, new))


def test_version_2(read_both):
    channels = read_both(CONSERVING).channels
    assert channels.weights[2].tolist() == [[1, 2], [3, 4], [5, 6]]
    assert channels.shapes[2, 2].tolist() == [[0, 1, 2], [0.5, 3, 4], [1, 5, 6]]
    free = read_both(GOOD.replace("auxiliary 1", "auxiliary 2\nmomentum free") + "end")
    assert (free.momentum, free.self_coupling[2].tolist()) == ("free", [5, 6])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "momentum conserved\n",
            "",
            "line 4: expected 'units STYLE', 'modes NUMBER' and 'momentum",
        ),
        ("auxiliary 2", "auxiliary 1", "line 3: expected 'units STYLE' and 'modes NUMBER'"),
        ("conserved", "free", "line 8: expected one 'drift' section, and then 'self' and 'pair'"),
        ("3 4\n5 6", "3 4", "line 11: 'weights' needs a row each for drag, shear and bulk"),
        ("shape 2 2\n", "", "line 12: 'weights' has more than three rows"),
        ("shape 2 2", "shape 2 1", "line 12: type 1 has no 'weights' section"),
        ("0 1 2\n", "", "line 13: a 'shape' section starts at r = 0, not at 0.5"),
        ("0.5 3 4", "0.5 3", "line 14: expected the 3 columns 'r phi psi', found 2"),
        ("shape 2 2\n0 1 2\n0.5 3 4\n1 5 6\n", "", "the file has no 'shape' section"),
        ("end\n", "", "line 16: the file lacks its last line, 'end'"),
        ("# a remark", "shape 2 2", "line 17: nothing but comments may follow 'end'"),
    ],
)
def test_faults_of_version_2_name_their_line(read_both, old, new, message):
    assert message in read_both(CONSERVING.replace(old, new))


def test_bond_sections(read_both, tmp_path):
    model = read_both(BONDED)
    assert {kind: g.tolist() for kind, g in model.bond_coupling.items()} == {2: [7, 8], 5: [9, 10]}
    pygld.write_auxiliary(
        replace(read_both(GOOD), bond_coupling=model.bond_coupling), tmp_path / "m"
    )
    assert read_both((tmp_path / "m").read_text()).bond_coupling[5].tolist() == [9, 10]
    for old, new, message in (
        ("bond 5", "bond 2", "line 18: a second section 'bond 2'"),
        ("bond 5", "bond x", "line 18: a bond type must be a whole number"),
        ("bond 5\n", "", "line 18: 'bond' has more than one row"),
        ("9 10", "9", "line 19: expected g with 2 numbers"),
    ):
        assert message in read_both(BONDED.replace(old, new))


def test_version_2_is_refused_wherever_it_is_cut(read_both):
    for length in range(CONSERVING.index("end") + 3):
        assert isinstance(read_both(CONSERVING[:length]), str)


def with_drift(drift, digits):
    rows = [" ".join(f"{value:.{digits}g}" for value in row) for row in drift]
    g = "1 " * len(drift)
    return "\n".join(
        ["gld-auxiliary 1\nunits lj", f"modes {len(drift)}\ndrift", *rows, "self 1", g]
    )


@pytest.mark.parametrize("modes", [2, 13, 64, 128])
def test_rounding_is_forgiven_but_a_growing_slow_mode_is_not(read_both, modes):
    rates = np.geomspace(50, 0.05, modes)
    drift = np.diag(rates) + 2 * np.tril(np.sqrt(np.outer(rates, rates)), -1)
    assert read_both(with_drift(drift, 5)).modes == modes
    drift[-1, -1] /= 4
    assert "not positive semi-definite" in read_both(with_drift(drift, 12))


def test_limits(read_both):
    assert "line 3: modes must be" in read_both(with_drift(np.eye(129), 3))
    nodes = "".join(f"{r} 1 1 1 1 1\n" for r in range(10_001))
    assert "more than 10000 r nodes" in read_both(with_drift([[1]], 3) + "\npair 1 1\n" + nodes)
    assert "line 1: the line is longer" in read_both("x" * 100_000)
    assert "UTF-16" in read_both(GOOD.encode("utf-16"))


def test_a_written_file_that_is_cut_inside_a_section_is_refused(read_both, tmp_path):
    pygld.write_auxiliary(sample_model(2, types=(1,)), tmp_path / "m.aux")
    text = (tmp_path / "m.aux").read_text()
    between_sections = range(text.index("\npair"), text.index("\npair") + 2)
    for length in range(text.index("# end")):
        assert isinstance(read_both(text[:length]), str) or length in between_sections


@st.composite
def models(draw):
    modes, types = (
        draw(st.integers(1, 3)),
        draw(st.sets(st.integers(1, 1000), min_size=1, max_size=2)),
    )

    def table(*shape, largest=1e30):
        size, number = int(np.prod(shape)), st.floats(-largest, largest)
        return np.reshape(draw(st.lists(number, min_size=size, max_size=size)), shape)

    def coupling():
        nodes, length = draw(st.integers(1, 3)), draw(st.floats(1e-12, 1e6))
        r = length * (1 + draw(st.floats(0.01, 3)) * np.arange(nodes))
        return pygld.PairCoupling(r, *table(4, nodes, modes))

    b, spin = table(modes, modes, largest=1e9), table(modes, modes, largest=1e9)
    units, drift = draw(st.sampled_from(["lj", "real", "si"])), b @ b.T + (spin - spin.T)
    if draw(st.booleans()):
        r = draw(st.floats(1e-12, 1e6)) * np.arange(draw(st.integers(2, 4)))
        shapes = {(i, min(types)): np.c_[r, table(r.size, 2)] for i in types}
        channels = pygld.Channels({kind: table(3, modes) for kind in types}, shapes)
        return pygld.AuxiliaryModel(units, drift, {}, channels=channels)
    return pygld.AuxiliaryModel(
        units,
        drift,
        {kind: table(modes) for kind in types},
        {(i, j): coupling() for i in types for j in types if draw(st.booleans())},
    )


@settings(seeded, max_examples=100)
@given(models())
def test_written_models_come_back_bit_for_bit(read_both, tmp_path, model):
    pygld.write_auxiliary(model, tmp_path / "m.aux")
    found = read_both((tmp_path / "m.aux").read_bytes())
    assert np.array_equal(found.drift, model.drift)
    assert found.pair_coupling.keys() == model.pair_coupling.keys()
    assert (tmp_path / "m.aux").read_text().startswith(f"gld-auxiliary {1 + bool(model.channels)}")
    for name in ("weights", "shapes") if model.channels else ():
        np.testing.assert_equal(*(dict(getattr(each.channels, name)) for each in (found, model)))
    for kind, g in model.self_coupling.items():
        assert np.array_equal(found.self_coupling[kind], g)
    for types, pair in model.pair_coupling.items():
        assert np.array_equal(found.pair_coupling[types].r, pair.r)
        assert np.array_equal(found.pair_coupling[types].tables, pair.tables)


INSERTS = st.binary(max_size=3) | st.sampled_from(
    [
        *b" |\n|\r|\v|\x85|\0|#|\xef\xbb\xbf|-|+|.|e|E5|e-400|e308|0|01|_0|0x1|inf|".split(b"|"),
        *b"self|pair|drift|\ndrift\n|\nself 1\n|\npair 2 1\n|\npair 1 1\n|modes 1".split(b"|"),
        *b"\n# 9 rows follow\n|\n#1 ROWS follow\n|\n2 1 0 0 0 0\n".split(b"|"),
        *b"end|\nend\n|\nweights 1\n|\nshape 2 2\n|\nmomentum free\n|2".split(b"|"),
    ]
)
CUTS = st.sampled_from([0, 0, 1, 2, 9, 400])


@seeded
@given(TEXTS, st.lists(st.tuples(st.integers(0, len(GOOD)), CUTS, INSERTS), min_size=1, max_size=3))
def test_damaged_bytes(read_both, good, edits):
    text = bytearray(good.encode())
    for at, removed, inserted in edits:
        text[at : at + removed] = inserted
    read_both(bytes(text))


@seeded
@given(
    TEXTS, st.lists(st.tuples(st.integers(0, 16), st.integers(0, 16), st.booleans()), max_size=3)
)
def test_lines_moved_and_doubled(read_both, good, moves):
    lines = good.splitlines()
    for source, place, keep in moves:
        lines.insert(place, lines[source] if keep else lines.pop(source))
    read_both("\n".join(lines))


@seeded
@given(
    TEXTS, st.integers(2, 16), st.integers(0, 5), st.text("0123456789+-.eE", min_size=1, max_size=7)
)
def test_any_word_in_any_place(read_both, good, line, column, word):
    rows = [row.split() for row in good.splitlines()]
    rows[line][column % len(rows[line])] = word
    read_both("\n".join(map(" ".join, rows)))


@seeded
@given(st.integers(2, 9), st.integers(0, 999), st.floats(-1e-3, 1e-3), st.integers(-300, 20))
def test_drifts_at_the_edge_of_the_tolerance(read_both, modes, seed, error, exponent):
    rng = np.random.default_rng(seed)
    b = rng.normal(size=modes) * 10 ** rng.uniform(-2, 2, modes)
    drift = np.outer(b, b) * (1 + error * rng.normal(size=(modes, modes)))
    read_both(with_drift(drift * 10.0**exponent, 17))
