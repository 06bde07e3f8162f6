"""One chapter as one HTML file that needs no network."""

import base64
import html
import json
import re
import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path
from string import Template

from nbformat import NotebookNode

from cokrige.chapters import page
from cokrige.chapters.execute import ChapterError
from cokrige.support import resources

_SETTINGS = {
    "extensions": [
        "myst_parser",
        "sphinxcontrib.bibtex",
        "cokrige.chapters.citations",
        "cokrige.chapters.exercises",
    ],
    "myst_enable_extensions": ["amsmath", "colon_fence", "dollarmath"],
    "bibtex_bibfiles": [str(resources.bibliography_file())],
    "bibtex_default_style": "plain",
    "bibtex_reference_style": "author_year_round",
    "html_permalinks": False,
    "html_scaled_image_link": False,
    "smartquotes": False,
}


def report(notebook: NotebookNode, name: str) -> tuple[str, str]:
    """Render an executed notebook with Sphinx. Return the page and Sphinx's warnings."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        text = page.without_book_links(page.myst(notebook, name, folder))
        if re.search(r"\{cite(:\w+)?\}`", text):
            text += "\n## References\n\n```{bibliography}\n```\n"
        (folder / "index.md").write_text(text, "utf-8")
        settings = "".join(f"{key} = {value!r}\n" for key, value in _SETTINGS.items())
        (folder / "conf.py").write_text(settings, "utf-8")
        command = [sys.executable, "-m", "sphinx", "-q", "-b", "json", ".", "out"]
        sphinx = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if sphinx.returncode:
            raise ChapterError(f"The page of {name} could not be rendered.\n{sphinx.stderr}")
        rendered = json.loads((folder / "out" / "index.fjson").read_text("utf-8"))

        def embedded(match: re.Match[str]) -> str:
            image = base64.b64encode((folder / "figures" / match[2]).read_bytes()).decode()
            return f'{match[1]}src="data:image/png;base64,{image}"'

        body = re.sub(r'(<img [^>]*)src="[./]*_images/([^"]+)"', embedded, rendered["body"])
    # MathJax's SVG output carries its own glyphs, so it fetches no fonts.
    mathjax = files("sphinx-mathjax-offline") / "static" / "mathjax" / "tex-svg-full.js"
    template = Template(Path(__file__).with_name("report.html").read_text("utf-8"))
    document = template.substitute(
        title=html.escape(html.unescape(re.sub("<[^>]*>", "", rendered["title"]))),
        body=body,
        mathjax=mathjax.read_text("utf-8") if 'class="math' in body else "",
    )
    return document, sphinx.stderr
