"""The Sphinx site: the pages of this folder, README.md, CONTRIBUTING.md and the docstrings."""

import re
from pathlib import Path
from typing import ClassVar

from pygments.lexer import RegexLexer
from pygments.token import Comment, Keyword, Name, Text

import pygld

project = "pygld"
author = copyright = "The pygld developers"
release = pygld.__version__

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.viewcode"]
# A .md page reads well in the repository too. A .myst page makes sense only on the site.
source_suffix = dict.fromkeys((".md", ".myst", ".ipynb"), "myst-nb") | {".rst": "restructuredtext"}
nb_execution_mode = "off"  # a test runs the notebook
html_theme = "furo"
html_title = f"pygld {release}"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # the docstrings give the types, with shapes and units
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

ROOT = Path(__file__).parents[1]
# Pages that start with the text of a file at the repository's root.
ROOT_FILES = {"index": "README.md", "contributing": "CONTRIBUTING.md"}


class LammpsLexer(RegexLexer):
    """Tells a LAMMPS command's name, its variables and its comment from its other words."""

    tokens: ClassVar = {
        "root": [
            (r"#.*", Comment),
            (r"(?<!&\n)^\w+", Keyword),
            (r"\$\{\w+\}", Name.Variable),
            (r"\w+|\W", Text),
        ]
    }


def site_links(text: str, folder: Path) -> str:
    """Point the links of a file in `folder` at the site's pages. Other files are only named."""
    pages = {ROOT / file: ROOT / "docs" / page for page, file in ROOT_FILES.items()}

    def relink(link: re.Match[str]) -> str:
        label, path, anchor = link.groups("")
        target = (folder / path).resolve()
        if target in pages:
            return f"[{label}]({pages[target].name}.myst{anchor})"
        if target.is_relative_to(ROOT / "docs"):
            return f"[{label}]({target.relative_to(ROOT / 'docs')}{anchor})"
        name = str(target.relative_to(ROOT))
        return f"`{name}`" if label.strip("`") == name else f"{label} (`{name}`)"

    return re.sub(r"\[([^][]*)\]\(([\w./-]+)(#[\w-]*)?\)", relink, text)


def prepare_page(app, name: str, source: list[str]) -> None:
    source[0] = site_links(source[0], ROOT / "docs")
    if name in ROOT_FILES:
        file = ROOT / ROOT_FILES[name]
        app.env.note_dependency(file)
        source[0] = site_links(file.read_text(), ROOT) + "\n" + source[0]


def setup(app) -> None:
    app.add_lexer("lammps", LammpsLexer)
    app.connect("source-read", prepare_page)
