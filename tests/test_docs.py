"""Every command and snippet in README.md and docs/, run in the order of its page.

Blocks marked sh, python and lammps run in a scratch folder, and those marked text do not. What
cannot run in a test as it stands is in CHANGES, with the form that runs and the reason.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import doc_inputs as given
import pytest
from doc_inputs import ROOT
from doc_pages import Reader, blocks_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# What a page expects its reader to have. The others start from an empty folder.
INPUTS = {
    "README.md": [given.checkout, given.dumps],
    "cluster.md": [given.checkout, given.target],
    "correlations.md": [given.checkout, given.dumps, given.arrays, given.gle_pair_table],
    "fix_gld.md": [given.kernel],
    "performance.md": [given.checkout],
    "reconstruction.md": [given.target, given.vacf],
    "study.md": [given.checkout],
    "trajectories.md": [given.checkout, given.gromacs_run, given.live_run],
    "tutorial.md": [given.checkout],
    "validation.md": [given.checkout, given.published],
}


class Change(NamedTuple):
    """In the code of `pages`, each match of `pattern` becomes `form`."""

    pages: str
    pattern: str
    form: str
    reason: str


# Such short runs misjudge their own error bars, so convergence must not hang on them.
SMALL = "--particles 100 --steps 300 --tolerance 0.05"
CHANGES = [
    Change(
        "reconstruction.md",
        r"^pygld demo",
        "pygld reconstruct target.npz",
        "this is the same fit, and takes the flags that make it small",
    ),
    Change(
        "README.md cluster.md reconstruction.md tutorial.md",
        r"(pygld reconstruct target\.npz -o \w+)( --(particles|steps) \d+)?",
        rf"\1 {SMALL}",
        "a fit at full size takes a minute or more",
    ),
    Change(
        "reconstruction.md",
        r"(pygld\.demo\(\"\w+\"|\"parallel\", potential=model\.potential)",
        r"\1, particles=100, steps=300, tolerance=0.05",
        "the same, in Python",
    ),
    Change(
        "reconstruction.md",
        r"density=model\.target\.density / 2",
        r"\g<0>, particles=100, steps=300",
        "the same, for a single run",
    ),
    Change(
        "README.md cluster.md reconstruction.md tutorial.md",
        r"(lmp -in in\.(gld|production|continue))( -var steps \d+)?",
        r"\1 -var steps 100",
        "a production run takes minutes or hours",
    ),
    Change("README.md", r"^make ", "make --dry-run ", "it installs, and would start this test"),
    Change(
        "README.md",
        r"^pip install \.$",
        "test -f pyproject.toml",
        "it downloads, and replaces the package under test",
    ),
    Change("cluster.md", r"\$LAMMPS_SRC", str(given.HEADERS), "the wheel's is the LAMMPS at hand"),
    Change(
        "cluster.md",
        r"cmake --build build",
        'cp "$(pygld plugin-path)" build',
        "compiling takes a minute, and tests/fix/test_own_build.py does it",
    ),
    Change(
        "trajectories.md",
        r"(tmax[ =])1(\.0)?\b",
        r"\g<1>100",
        "the GROMACS run at hand has its frames 50 ps apart",
    ),
    Change("reconstruction.md study.md", r"-n (16|64)", "-n 2", "a test machine has few cores"),
    Change("reconstruction.md", r"replica 8", "replica 2", "the same"),
    Change("cluster.md", r"srun ", "mpiexec -n 2 ", "there is no Slurm, so bash runs the script"),
    Change(
        "tutorial.md",
        r"lmp -in in\.neopentane",
        r"\g<0> -var solutes 16 -var settle 500 -var steps 2000",
        "the MD at full size takes minutes",
    ),
    Change(
        "study.md",
        r"python examples/study/.*",
        r"\g<0> --help",
        "the study takes hours, and tests/test_study.py runs each part with --quick",
    ),
    Change(
        "correlations.md performance.md trajectories.md validation.md",
        r"python benchmarks/(?!validate)[^#\n]*",
        r"\g<0> --quick ",
        "a benchmark at full size takes minutes",
    ),
    Change(
        "validation.md",
        r"validate\.py DATA",
        r"\g<0> --only published",
        "the suspension's trajectories do not come with pygld",
    ),
    Change("validation.md", r"^pytest ", "pytest --collect-only ", "the suite runs these itself"),
]


def changed(page):
    blocks = blocks_of(page.read_text())
    for change in CHANGES:
        if page.name in change.pages.split():
            pattern = re.compile(change.pattern, re.MULTILINE)
            hits = [block.language != "text" and pattern.search(block.code) for block in blocks]
            assert any(hits), f"{page.name} no longer needs {change}"
            blocks = [replace(block, code=pattern.sub(change.form, block.code)) for block in blocks]
    return blocks


@pytest.mark.filterwarnings("ignore::pygld.PygldWarning", "ignore:::MDAnalysis")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs(page, tmp_path):
    blocks, folder, names = changed(page), tmp_path / "reader", {"__name__": "__main__"}
    folder.mkdir()
    for provide in INPUTS.get(page.name, []):
        provide(folder, names)
    Reader(folder, names).follow(blocks)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_tables_name_real_pages():
    named = {*INPUTS, *(name for change in CHANGES for name in change.pages.split())}
    assert named <= {page.name for page in PAGES}


@pytest.mark.parametrize(
    "text",
    [
        "Run `python a.py`.",
        "Run\n\n    pygld demo\n",
        "```\npygld demo\n```\n",
        "```bash\nls\n```\n",
        "```sh\nls\n",
    ],
)
def test_a_block_that_would_not_run_is_refused(text):
    with pytest.raises(ValueError, match="with one of"):
        blocks_of(text)


@pytest.mark.parametrize(
    ("language", "code"),
    [("sh", "false\ntrue"), ("python", "assert False"), ("lammps", "fix 1 all gld 1 1 1 table no")],
)
def test_a_failing_block_fails_its_page(tmp_path, language, code):
    (tmp_path / "reader").mkdir()
    with pytest.raises(AssertionError, match="block at line 1"):
        Reader(tmp_path / "reader", {}).follow(blocks_of(f"```{language}\n{code}\n```\n"))
