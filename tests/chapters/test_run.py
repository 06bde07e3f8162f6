"""The tools on the guide's skeleton, with a real kernel: a run, its page, nbval and a draft."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from bs4 import BeautifulSoup

from cokrige import InputError
from cokrige.chapters import book, ipynb, page, run_chapter
from cokrige.chapters.execute import ChapterError, execute, read

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.chapter


def append(source, code):
    source.write_text(f"{source.read_text('utf-8')}\n# %%\n{code}\n", "utf-8")


def check_folds(html):
    """The parameters and the solutions start closed, and only the exercises have numbers."""
    soup = BeautifulSoup(html, "html.parser")
    assert "bins" in soup.select_one("details:not([open]) .parameters").text
    titles = [each.text.strip() for each in soup.select(".exercise .admonition-title")]
    assert titles == ["Exercise 1", "Exercise 2"]
    first, second = soup.select("details.solution:not([open])")
    assert "The median is" in first.select_one(".printed").text
    assert "independent errors" in second.text
    assert not soup.select("figure .caption-number")


def test_a_run_writes_a_notebook_and_a_page_that_stands_alone(skeleton, tmp_path):
    append(skeleton, 'for name in ["<b>x</b>", "$a_", "# 1"]:\n    chapter.say(plain(name))')
    append(skeleton, 'import warnings\nwarnings.warn("It lies on a *boundary*.")')
    out = tmp_path / "my $HOME results"
    html = run_chapter("bias", {"variable": "pressure"}, out).read_text("utf-8")
    body = html.partition("<script>")[0]
    assert "The mean pressure error is" in body
    soup = BeautifulSoup(body, "html.parser")
    notice = soup.h1.find_next_sibling()
    assert "variable is pressure. In the book it is temperature." in notice.text
    assert "1 of 1" in notice.text
    assert "The bias is small" in soup.select_one(".overturned").text
    assert "too warm" not in body
    assert 'src="data:image/png;base64,' in body
    assert "Cressie and Zammit-Mangion" in body
    assert "<p>&lt;b&gt;x&lt;/b&gt;</p>\n<p>$a_</p>\n<p># 1</p>" in body
    assert "<p>It lies on a *boundary*.</p>" in body
    assert "<script src" not in html
    assert "_images" not in body
    notebook = nbformat.read(out / "bias.ipynb", as_version=4)
    nbformat.validate(notebook)
    assert "Cressie and Zammit-Mangion (2016)" in notebook.cells[0].source
    assert "Biometrika" in notebook.cells[-1].source
    headings = [cell.source for cell in notebook.cells if cell.source.startswith("###")]
    assert headings == ["### Exercise 1", "#### Solution", "### Exercise 2", "#### Solution"]
    check_folds(body)
    assert sorted(path.name for path in out.iterdir()) == ["bias.html", "bias.ipynb"]


@pytest.mark.parametrize(
    ("code", "error", "message"),
    [
        ("import cokrige\nraise cokrige.InputError('No column.')", InputError, r"^No column\.$"),
        ("raise ImportError('Install the extra.')", InputError, "^Install the extra"),
        ("1 / 0", ChapterError, "ZeroDivisionError"),
        ("import os\nos._exit(1)", ChapterError, "Python stopped"),
    ],
)
def test_a_failed_run_keeps_the_earlier_page(skeleton, tmp_path, code, error, message):
    skeleton.write_text(f'# %% tags=["parameters"]\nx = 1\n\n# %%\n{code}\n')
    (tmp_path / "bias.html").write_text("earlier")
    with pytest.raises(error, match=message):
        run_chapter("bias", {}, tmp_path)
    assert (tmp_path / "bias.html").read_text() == "earlier"


def test_plain_papermill_means_what_cokrige_run_means(skeleton, tmp_path):
    cells = [
        '# %% tags=["parameters"]\nlonlat = True\ncoords = ["a"]\nsheet: str = None',
        'from cokrige.chapters import Chapter\nChapter("bias", globals())',
        "print([lonlat, coords, sheet])",
    ]
    skeleton.write_text("\n\n# %%\n".join(cells))
    nbformat.write(read(skeleton), tmp_path / "in.ipynb")
    line = "in.ipynb out.ipynb -p lonlat false -p coords x,y -p sheet 2020"
    environment = os.environ | {"_COKRIGE_SOURCE": str(skeleton), "IPYTHONDIR": str(tmp_path)}
    command = [sys.executable, "-m", "papermill", *line.split()]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    (printed,) = page.joined_outputs(nbformat.read(tmp_path / "out.ipynb", as_version=4).cells[-1])
    assert printed.text == "[False, ['x', 'y'], '2020']\n"


def test_nbval_fails_on_a_changed_number_and_masks_only_times(skeleton, tmp_path):
    append(skeleton, 'print("Sill 2.61")')
    append(skeleton, 'print("Took 1.23 s at 155 sites")')
    append(skeleton, 'print("Took 4.56 s at 157 sites")')
    stored = nbformat.reads(ipynb.for_nbval(execute(skeleton, {}, tmp_path, {})), as_version=4)
    changes = {"error is ": "error is 1", "| 157.0 |": "| 158.0 |", "2.61": "2.62"}
    changes |= {"1.23 s": "7.89 s", "157 sites": "158 sites"}
    for cell in stored.cells:
        for output in cell.get("outputs", []):
            holder = output.get("data", output)
            for key in {"text", "text/markdown"} & holder.keys():
                for old in [old for old in changes if old in holder[key]]:
                    holder[key] = holder[key].replace(old, changes.pop(old))
    assert not changes
    nbformat.write(stored, tmp_path / "bias.ipynb")
    command = [sys.executable, "-m", "pytest", "-q", "--tb=no", "--nbval", "--nbval-current-env"]
    command += [f"--nbval-sanitize-with={ROOT / 'tests/chapters/timings.cfg'}", "bias.ipynb"]
    environment = os.environ | {"_COKRIGE_SOURCE": str(skeleton), "IPYTHONDIR": str(tmp_path)}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "4 failed, 5 passed" in result.stdout


def test_a_draft_has_the_ledger_the_parameters_and_the_links(skeleton, tmp_path):
    tests = '-1258.211, "printed", refitted=-1257.4, maximum=True'
    append(skeleton, f'chapter.record("weather.m4.loglik", {tests})')
    append(skeleton, 'chapter.not_run("soil.m?.loglik", "The data are not public.")')
    pages = tmp_path / "book"
    wanted = ["_config.yml", "_toc.yml", "references.bib", "manual/parameters.md"]
    wanted += ["ledger.md", "ledger.yml"]
    shutil.copytree(ROOT / "book" / "_static", pages / "_static")
    (pages / "manual").mkdir()
    for name in wanted:
        shutil.copy(ROOT / "book" / name, pages / name)
    for name, old, new in [
        ("_config.yml", 'url: ""', "url: https://github.com/OWNER/NAME"),
        ("_toc.yml", "file: conditioning", "file: bias"),
    ]:
        (pages / name).write_text((pages / name).read_text("utf-8").replace(old, new), "utf-8")
    book.build({"bias": execute(skeleton, {}, tmp_path, {})}, pages, tmp_path / "out", draft=True)

    site = tmp_path / "out" / "html"
    chapter = (site / "bias.html").read_text("utf-8")
    assert "The bias is small beside the spread." in chapter
    assert chapter.count("<summary>Show the code</summary>") == 1
    check_folds(chapter)
    assert "mybinder.org/v2/gh/OWNER/NAME/HEAD?labpath=notebooks/bias.ipynb" in chapter
    assert 'href="https://github.com/OWNER/NAME"' in chapter
    (download,) = site.rglob("bias.ipynb")
    assert download.relative_to(site).as_posix() in chapter
    ledger = (site / "ledger.html").read_text("utf-8")
    assert "holds 3 published numbers" in ledger
    row = (
        BeautifulSoup(ledger, "html.parser").find("a", string="weather.m4.loglik").find_parent("tr")
    )
    assert row.text.split()[1:] == [
        "−1258.21",
        "0.005",
        "−1258.211",
        "reproduced",
        "−1257.400",
        "improved",
    ]
    assert ledger.count("The data are not public.") == 1
    assert "The number of bars" in (site / "manual" / "parameters.html").read_text("utf-8")
