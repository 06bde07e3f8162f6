"""A Sphinx extension that links each term of the glossary, once, from the pages of chapters."""

import re

from docutils import nodes
from sphinx.application import Sphinx

GLOSSARY = "glossary"

# These headings are also everyday words, so only a use in italics or bold is taken for the term.
_EVERYDAY = {
    *("block", "boundary", "coverage", "field", "kernel", "likelihood", "range", "shift"),
    *("structure", "trend", "validity"),
}


def _entries(app: Sphinx) -> dict[str, str]:
    """Return the anchor of each entry by its heading, which is in lower case."""
    sections = list(app.env.get_doctree(GLOSSARY).findall(nodes.section))[1:]
    return {section[0].astext().lower(): section["ids"][0] for section in sections}


def _in_prose(text: nodes.Text) -> bool:
    """Say whether text is in a paragraph of the story, and not in a link, code, table or box."""
    parent = text.parent
    if isinstance(parent, nodes.emphasis | nodes.strong):
        parent = parent.parent
    return isinstance(parent, nodes.paragraph) and isinstance(
        parent.parent, nodes.section | nodes.list_item
    )


def _link_terms(app: Sphinx, tree: nodes.document, name: str) -> None:
    is_chapter = (app.srcdir / "notebooks" / f"{name}.ipynb").exists()
    if not is_chapter or GLOSSARY not in app.env.found_docs:
        return
    glossary = app.builder.get_relative_uri(name, GLOSSARY)
    linked = {link.get("refuri") for link in tree.findall(nodes.reference)}
    for term, anchor in sorted(_entries(app).items(), key=lambda entry: -len(entry[0])):
        if (address := f"{glossary}#{anchor}") in linked:
            continue
        pattern = re.compile(rf"(?<![\w-]){re.escape(term)}s?(?![\w-])", re.I)
        for text in filter(_in_prose, tree.findall(nodes.Text)):
            if term in _EVERYDAY and isinstance(text.parent, nodes.paragraph):
                continue
            if found := pattern.search(text):
                link = nodes.reference(
                    "", found[0], refuri=address, internal=True, classes=["glossary-term"]
                )
                before, after = nodes.Text(text[: found.start()]), nodes.Text(text[found.end() :])
                text.parent.replace(text, [before, link, after])
                break


def setup(app: Sphinx) -> dict[str, bool]:
    """Link the first use of each term that a chapter does not link itself."""
    app.connect("doctree-resolved", _link_terms)
    return {"parallel_read_safe": True}
