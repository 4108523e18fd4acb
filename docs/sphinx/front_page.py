"""Make README.md the front page, and list the manual's pages in the order of its table."""

import re

from sphinx.application import Sphinx


def setup(app: Sphinx) -> None:
    app.connect("source-read", _prepend_readme)


def _prepend_readme(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "index":
        return
    readme = app.srcdir.parent / "README.md"
    app.env.note_dependency(readme)
    text = readme.read_text("utf-8")
    pages = re.findall(r"^\| \[([^]]+)\]\(docs/([\w-]+)\.md\) \|", text, re.M)
    entries = "".join(f"{title} <{name}>\n" for title, name in pages)
    # The README's links start from the repository's root, but this page is in docs/.
    text = re.sub(r"\]\((?!https?:|#)", "](../", text).replace("](../docs/", "](")
    source[0] = f"{text}\n```{{toctree}}\n:hidden:\n:caption: Manual\n\n{entries}```\n\n{source[0]}"
