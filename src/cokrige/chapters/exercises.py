"""A Sphinx extension: sphinx-exercise, numbered by page, with folds that need no script."""

from docutils.nodes import SkipNode
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.writers.html5 import HTML5Translator
from sphinx_exercise.nodes import solution_node


def _number_by_page(app: Sphinx, environment: BuildEnvironment) -> list[str]:
    """Count each page's exercises from 1, and take the numbers off everything else.

    sphinx-exercise makes Sphinx number figures too, and those numbers would be mistaken for the
    papers'.
    """
    for page, kinds in environment.toc_fignumbers.items():
        labels = enumerate(kinds.get("exercise", {}), 1)
        environment.toc_fignumbers[page] = {"exercise": {label: (n,) for n, label in labels}}
    return []


def _write_fold(writer: HTML5Translator, solution: solution_node) -> None:
    _title, *content = solution.children
    writer.body.append(writer.starttag(solution, "details") + "<summary>Solution</summary>\n")
    for part in content:
        part.walkabout(writer)
    writer.body.append("</details>\n")
    raise SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    """Load sphinx-exercise, and adapt it."""
    app.setup_extension("sphinx_exercise")
    app.add_node(solution_node, override=True, html=(_write_fold, None))
    app.connect("env-get-updated", _number_by_page, priority=900)
    return {"parallel_read_safe": True}
