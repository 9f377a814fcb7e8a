"""Every command and snippet in the docs, run in the order of its page.

CONTRIBUTING.md says which blocks run when, and how a page shrinks or exempts one.
"""

import ast
import itertools
import re
import shlex
from dataclasses import replace
from functools import partial

import doc_inputs
import pytest
import released
from doc_inputs import ROOT
from doc_pages import Reader, blocks_of

import pygld

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# What a new user types first runs to its end in `make test` too.
FIRST_PAGES = ("README.md", "tutorial.md")

FIT = re.compile(r"pygld[ .](fit|reconstruct|demo|Reconstruction|simulate|verify)\b|\bexamples/")
BENCHMARK = re.compile(r"python benchmarks/")
REST_OF_COMMAND = r"(?:\\\n|[^#\n])*[^#\s\\]"

SMALL_FIT = {"particles": 100, "steps": 300, "tolerance": 0.05}
SMALL_FLAGS = " ".join(f"--{name} {value}" for name, value in SMALL_FIT.items())
# In every shell block, each pattern is replaced by the form that runs in a test.
STAND_INS = [
    # The demo has no flags that make it small, but it is the same fit as this one.
    (r"\bpygld demo\b", "pygld reconstruct target.npz -o pygld-demo"),
    # So short a fit need not converge, which is exit status 1.
    (rf"\bpygld (fit|reconstruct) {REST_OF_COMMAND}", rf"\g<0> {SMALL_FLAGS} || test $? = 1"),
    (r"(lmp -in in\.(gld|production|continue))( -var steps \d+)?", r"\1 -var steps 100"),
    (r"\bsrun |\bmpiexec -n \d+ ", "mpiexec -n 2 "),
    (r"--ranks-per-replica \d+", "--ranks-per-replica 2"),
    (rf"python benchmarks/(?!validate){REST_OF_COMMAND}", r"\g<0> --quick"),
    # The suspension's trajectories do not come with pygld.
    (r"validate\.py DATA", r"\g<0> --only published"),
    # The examples have tests of their own, and the suite must not start itself.
    (rf"python examples/{REST_OF_COMMAND}", r"\g<0> --help"),
    (r"^(\.venv/bin/)?pytest ", "pytest --collect-only "),
    (r"^make ", "make --dry-run "),
    # tests/test_packaging.py installs, and tests/fix/test_own_build.py compiles.
    (r"^pip install \.$", "test -f pyproject.toml"),
    (r"cmake --build build", 'cp "$(pygld plugin-path)" build'),
    (r"\$LAMMPS_SRC", str(doc_inputs.HEADERS)),
]

each_page = partial(pytest.mark.parametrize, "page", ids=lambda page: page.name)


def shrunk(block):
    code = block.code
    for pattern, form in STAND_INS if block.language == "sh" else []:
        code = re.sub(pattern, form, code, flags=re.MULTILINE)
    if "md.trr" in code:  # the GROMACS run at hand has its frames 50 ps apart
        code = re.sub(r"(tmax[ =])1(\.0)?\b", r"\g<1>100", code)
    return replace(block, code=code)


def cheap_part(page):
    """All but the benchmarks, up to the first fit or example: what follows may need its output."""
    blocks = [block for block in blocks_of(page.read_text()) if not BENCHMARK.search(block.code)]
    if page.name in FIRST_PAGES:
        return blocks
    return list(itertools.takewhile(lambda block: not FIT.search(block.code), blocks))


@pytest.fixture
def follow(tmp_path, monkeypatch):
    def small(function):
        return lambda *arguments, **options: function(*arguments, **options | SMALL_FIT)

    for name in {"demo", "fit", "reconstruct", "Reconstruction"} & set(pygld.__all__):
        monkeypatch.setattr(pygld, name, small(getattr(pygld, name)))
    monkeypatch.setattr(pygld, "simulate", partial(pygld.simulate, steps=300))

    def run(blocks):
        blocks, names = [shrunk(block) for block in blocks], {"__name__": "__main__"}
        folder = tmp_path / "reader"
        folder.mkdir()
        for pattern, provide in doc_inputs.PROVIDERS.items():
            if any(re.search(pattern, block.code) for block in blocks):
                provide(folder, names)
        Reader(folder, names).follow(blocks)

    return run


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pygld.PygldWarning", "ignore:::MDAnalysis")
@each_page(PAGES)
def test_cheap_part_of_page_runs(page, follow):
    follow(cheap_part(page))


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::pygld.PygldWarning", "ignore:::MDAnalysis")
@each_page(PAGES)
def test_whole_page_runs(page, follow):
    follow(blocks_of(page.read_text()))


def pygld_commands(code):
    """The arguments of each `pygld` command in a shell block."""
    for line in code.replace("\\\n", " ").splitlines():
        if found := re.match(r"\s*(?:srun |mpiexec -n \d+ )?pygld (.*)", line):
            words = shlex.split(found[1], comments=True)
            yield list(itertools.takewhile(lambda word: word[:1] not in "|&>", words))


@each_page(PAGES)
def test_commands_and_names_exist_whether_they_run_or_not(page):
    for block in blocks_of(page.read_text()):
        if block.language == "python":
            ast.parse(block.written)
            assert set(re.findall(r"\bpygld\.(\w+)", block.written)) <= set(dir(pygld))
        for arguments in pygld_commands(block.written) if block.language == "sh" else []:
            try:
                released.command_line().parse_args(arguments)
            except SystemExit as stop:
                assert stop.code == 0, f"line {block.line}: pygld {shlex.join(arguments)}"


@each_page(PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


@pytest.mark.parametrize(
    "text",
    [
        "Run\n\n    pygld demo\n",
        "```\npygld demo\n```\n",
        "```bash\nls\n```\n",
        "```sh\nls\n",
        "<!-- not run: -->\n```sh\nls\n```\n",
        "<!-- run with: pwd => ls -->\n```sh\nls\n```\n",
        "<!-- not run: slow -->\nText.\n\n```sh\nls\n```\n",
    ],
)
def test_a_block_that_would_be_skipped_unseen_is_refused(text):
    with pytest.raises(ValueError, match="with one of"):
        blocks_of(text)


def test_comments_shrink_or_exempt_only_the_next_block():
    block = "```sh\nsleep 60\n```\n"
    text = f"<!-- run with: 60 => 0 -->\n{block}\n<!-- not run: slow -->\n\n{block}\n{block}"
    assert [block.code for block in blocks_of(text)] == ["sleep 0\n", "", "sleep 60\n"]


@pytest.mark.parametrize(
    ("language", "code"),
    [
        ("sh", "false\ntrue"),
        ("sh", "python -c 1/0 || test $? = 1"),
        ("python", "assert False"),
        ("lammps", "fix 1 all gld 1 1 1 table no"),
    ],
)
def test_a_failing_block_fails_its_page(tmp_path, language, code):
    (tmp_path / "reader").mkdir()
    with pytest.raises(AssertionError, match="block at line 1"):
        Reader(tmp_path / "reader", {}).follow(blocks_of(f"```{language}\n{code}\n```\n"))
