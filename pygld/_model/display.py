"""How an object shows itself in a terminal and in a notebook."""

from collections.abc import Iterable
from html import escape


class Displayed:
    """Has a short `repr` and an HTML one, both from its `_facts`."""

    def _facts(self) -> dict[str, str]:
        """A few names and values, with their units."""
        raise NotImplementedError

    def __repr__(self) -> str:
        facts = "; ".join(f"{name}: {value}" for name, value in self._facts().items())
        return f"<{type(self).__name__} | {facts}>"

    def _repr_html_(self) -> str:
        return f"<b>{type(self).__name__}</b>\n{html_table(self._facts().items())}"


def html_text(value: str) -> str:
    """The name of a file or a species may hold markup, or bytes that are no UTF-8."""
    return escape(value.encode(errors="replace").decode())


def html_table(rows: Iterable[tuple[str, str]]) -> str:
    body = "".join(f"<tr><th>{html_text(a)}</th><td>{html_text(b)}</td></tr>\n" for a, b in rows)
    return f'<table class="details">\n{body}</table>\n'


def a_few(items: Iterable[str]) -> str:
    """A list that stays short."""
    names = list(items)
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)
