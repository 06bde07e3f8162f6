"""The project's tasks. `python noxfile.py` runs the checks, and `--list` shows every task.

All tasks share one environment, `.nox/env`, with the versions in requirements.txt.
"""

import hashlib
import os
import re
import subprocess
import sys
import tempfile
import venv
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".nox" / "env"
BIN = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / ("python.exe" if os.name == "nt" else "python"))
PINS = ROOT / "requirements.txt"
UV_INSTALL = ("-m", "uv", "pip", "install", "--quiet", "--python", PYTHON)

# Workers fill the cores, so threads inside each would only compete.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
PYTEST = ("-m", "pytest", "--quiet", "--numprocesses=auto", "--maxprocesses=8")


def prepare() -> None:
    """Create the environment, unless it is up to date."""
    inputs = [PINS.read_text("utf-8"), (ROOT / "pyproject.toml").read_text("utf-8"), sys.version]
    wanted = hashlib.sha256(repr([*inputs, ROOT]).encode()).hexdigest()
    stamp = ENVIRONMENT / "stamp"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    if sys.version_info < (3, 11):  # noqa: UP036 - whoever runs this file chooses the Python
        sys.exit(f"This needs Python 3.11 or later, not {sys.version.split()[0]}.")
    # Debian ships ensurepip and pip apart from Python. Either one will do.
    own_pip = find_spec("ensurepip") is not None
    if not own_pip and not find_spec("pip"):
        sys.exit("This Python cannot install packages. On Debian or Ubuntu, add python3-venv.")
    print("Setting up .nox/env", file=sys.stderr)
    venv.create(ENVIRONMENT, clear=True, symlinks=os.name != "nt", with_pip=own_pip)
    pip = [PYTHON, "-m", "pip"] if own_pip else [sys.executable, "-m", "pip", "--python", PYTHON]
    (uv,) = re.findall(r"^uv==\S+", inputs[0], re.M)
    for command in (
        [*pip, "install", "--quiet", "--disable-pip-version-check", uv],
        [PYTHON, *UV_INSTALL, "--requirements", PINS.name],
        [PYTHON, *UV_INSTALL, "--no-build-isolation", "--no-deps", "--editable", "."],
    ):
        if subprocess.run(command, cwd=ROOT, check=False).returncode:
            sys.exit("The environment could not be set up.")
    stamp.write_text(wanted)


if __name__ == "__main__":
    prepare()
    sys.exit(subprocess.call([PYTHON, "-m", "nox", "--noxfile", __file__, *sys.argv[1:]]))

import nox  # noqa: E402 - only the environment is sure to have it

nox.options.default_venv_backend = "none"
nox.options.sessions = ["lint", "types", "tests", "nbval"]


def run(session: nox.Session, *command: str, env: dict[str, str] = ONE_THREAD) -> None:
    """Run Python in the shared environment."""
    prepare()
    path = f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"
    # uv installs no bytecode. Without leave to write it, every kernel would compile SciPy anew.
    session.run(PYTHON, *command, env={"PATH": path, "PYTHONDONTWRITEBYTECODE": "", **env})


def warm_up(session: nox.Session) -> None:
    """Compile the library once, or each worker would."""
    run(session, "-m", "cokrige.chapters.warm_up")


@nox.session
def lint(session: nox.Session) -> None:
    """Check the style of all code, and the workflows and citation file against their schemas."""
    run(session, "-m", "ruff", "check")
    run(session, "-m", "ruff", "format", "--check")
    workflows = map(str, sorted(Path(".github/workflows").glob("*.yml")))
    schema = ("-m", "check_jsonschema", "--builtin-schema")
    run(session, *schema, "vendor.github-workflows", *workflows)
    run(session, *schema, "vendor.citation-file-format", "CITATION.cff")


@nox.session
def types(session: nox.Session) -> None:
    """Check the library's types."""
    run(session, "-m", "mypy")


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests. Arguments after -- go to pytest."""
    warm_up(session)
    run(session, *PYTEST, "--dist=worksteal", *session.posargs)


@nox.session
def nbval(session: nox.Session) -> None:
    """Run the chapters, or those named after --, and compare with the stored outputs."""

    def seconds(source: Path) -> float:
        found = re.search(r"^# +seconds: ([\d.]+)", source.read_text("utf-8"), re.M)
        return float(found[1]) if found else 0

    folder = Path("notebooks")
    sources = sorted(folder.glob("*.py"), key=seconds, reverse=True)
    names = session.posargs or [source.stem for source in sources]
    warm_up(session)
    with tempfile.TemporaryDirectory() as scratch:
        # The stored outputs are those without the Colorado file, so its folder is an empty one.
        env = {"COKRIGE_DATA": scratch, "COKRIGE_OUTPUT": scratch, "IPYTHONDIR": scratch}
        env |= {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "TQDM_DISABLE": "1"}
        run(
            session,
            *(*PYTEST, "--dist=loadscope", "--no-loadscope-reorder"),
            *("--nbval", "--nbval-current-env", "--nbval-sanitize-with=tests/chapters/timings.cfg"),
            *("--nbval-kernel-startup-timeout=300", "--nbval-cell-timeout=3600"),
            *(str(folder / f"{name}.ipynb") for name in names),
            env=ONE_THREAD | env,
        )


@nox.session
def book(session: nox.Session) -> None:
    """Build _build/html and _build/ledger.csv. Chapters named after -- make a draft."""
    run(session, "-m", "cokrige.chapters", "book", *session.posargs)


@nox.session
def refresh(session: nox.Session) -> None:
    """Store the outputs that nbval checks, for every chapter or those named after --."""
    run(session, "-m", "cokrige.chapters", "refresh", *session.posargs)


@nox.session
def browser(session: nox.Session) -> None:
    """Open every page of the built book in Chromium."""
    run(session, *PYTEST, "-m", "browser", "tests/browser", *session.posargs)


@nox.session
def install(session: nox.Session) -> None:
    """Install from a wheel and from a git URL, and use each outside the checkout."""
    run(session, *PYTEST, "-m", "install", "tests/project", *session.posargs)


@nox.session
def benchmarks(session: nox.Session) -> None:
    """Time the library and its peers on every core, and write _build/benchmarks.csv."""
    run(session, *UV_INSTALL, "--group", "benchmarks", "--constraints", PINS.name)
    run(session, "tests/benchmarks/run.py", *session.posargs, env={})


@nox.session
def pin(session: nox.Session) -> None:
    """Write requirements.txt from pyproject.toml. Add -- --upgrade for the newest versions."""
    run(
        session,
        *("-m", "uv", "pip", "compile", "--quiet", "--universal", "--python-version=3.11"),
        *("--all-extras", "--group=dev", "--no-annotate", "pyproject.toml"),
        *("--custom-compile-command=python noxfile.py -s pin", f"--output-file={PINS.name}"),
        *session.posargs,
    )
