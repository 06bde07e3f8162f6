"""The project's tasks. `python noxfile.py` runs the checks, and `--list` shows every task.

The tasks share one environment, `.nox/env`, with the versions in requirements.txt.
"""

import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".nox" / "env"
INTERPRETER = Path("Scripts/python.exe" if os.name == "nt" else "bin/python")
PYTHON = str(ENVIRONMENT / INTERPRETER)
PINS = ROOT / "requirements.txt"
WORKFLOWS = sorted(map(str, ROOT.glob(".github/workflows/*.yml")))
UV_INSTALL = ("-m", "uv", "pip", "install", "--quiet", "--python", PYTHON)

# Workers fill the cores, so threads inside each would only compete.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
PYTEST = ("-m", "pytest", "--quiet", "--numprocesses=auto", "--maxprocesses=8")

# Where every pin has a wheel: the system, uv's name for it, and the versions of Python 3.
SUPPORTED = {
    "linux-x86_64": ("x86_64-manylinux_2_28", range(11, 16)),
    "linux-aarch64": ("aarch64-manylinux_2_28", range(11, 16)),
    "win-amd64": ("x86_64-pc-windows-msvc", range(11, 16)),
    "darwin-arm64": ("aarch64-apple-darwin", range(11, 16)),
    "darwin-x86_64": ("x86_64-apple-darwin", range(11, 14)),
}
OLDEST_MACOS = "15.0"

QUICK_TESTS = ("tests/core", "tests/observations", "tests/fitted", "tests/test_fitting.py")

# A quick tour of the dependencies: draws from neighbours, Dask, files, figures, ArviZ and a page.
TESTS_OF_THE_LOWEST_VERSIONS = (
    "tests/core/test_textbook.py",
    "tests/test_every_model.py::test_draws_have_the_right_means_and_covariances[lcm-100]",
    "tests/test_executors.py",
    "tests/fitted/test_storage.py",
    "tests/tables",
    "tests/plots",
    "tests/test_sklearn.py",
    "tests/bayes/test_bayes.py::test_arviz_reads_the_draws",
    "tests/chapters/test_run.py::test_a_draft_has_the_ledger_the_parameters_and_the_links",
)


def refuse_if_unsupported() -> None:
    """Stop at once where an installer would start compiling, and most likely fail."""
    system = sysconfig.get_platform() if os.name == "nt" else f"{sys.platform}-{platform.machine()}"
    if system not in SUPPORTED:
        sys.exit(f"The pinned packages are for {', '.join(SUPPORTED)}, not {system}.")
    _, minors = SUPPORTED[system]
    if sys.version_info[:2] not in [(3, minor) for minor in minors]:
        wanted = f"3.{minors[0]} to 3.{minors[-1]}"
        sys.exit(f"On {system} this needs Python {wanted}, not {platform.python_version()}.")


def prepare() -> None:
    """Create the environment, unless it is up to date."""
    refuse_if_unsupported()
    inputs = [PINS.read_text("utf-8"), (ROOT / "pyproject.toml").read_text("utf-8"), sys.version]
    wanted = hashlib.sha256(repr([*inputs, ROOT]).encode()).hexdigest()
    stamp = ENVIRONMENT / "stamp"
    if stamp.exists() and stamp.read_text() == wanted:
        return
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
nox.options.sessions = ["lint", "workflows", "types", "tests", "nbval"]


def run(
    session: nox.Session, *command: str, env: dict[str, str] = ONE_THREAD, python: str = PYTHON
) -> None:
    """Run Python, by default in the shared environment."""
    prepare()
    path = f"{Path(python).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    # uv installs no bytecode. Without leave to write it, every kernel would compile SciPy anew.
    session.run(python, *command, env={"PATH": path, "PYTHONDONTWRITEBYTECODE": "", **env})


def warm_up(session: nox.Session) -> None:
    """Compile the library once, or each worker would."""
    run(session, "-m", "cokrige.chapters.warm_up")


def micromamba(session: nox.Session, *command: str) -> None:
    """Run micromamba, on conda-forge alone."""
    session.run("micromamba", *command, "--override-channels", "--channel=conda-forge", "-yq")


@nox.session
def lint(session: nox.Session) -> None:
    """Check the style of all code, and the workflows and citation file against their schemas."""
    run(session, "-m", "ruff", "check")
    run(session, "-m", "ruff", "format", "--check")
    schema = ("-m", "check_jsonschema", "--builtin-schema")
    run(session, *schema, "vendor.github-workflows", *WORKFLOWS)
    run(session, *schema, "vendor.citation-file-format", "CITATION.cff")


@nox.session
def workflows(session: nox.Session) -> None:
    """Lint the GitHub workflows with actionlint, from the PATH or else from conda-forge."""
    folder = ROOT / ".nox" / "actionlint"
    program = Path(shutil.which("actionlint") or folder / "bin" / "actionlint")
    if not program.exists():
        if not shutil.which("micromamba"):
            session.skip("This needs actionlint or micromamba on the PATH.")
        micromamba(session, "create", f"--prefix={folder}", "actionlint")
    session.run(program, *WORKFLOWS)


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
def quick(session: nox.Session) -> None:
    """Run the tests of the core, and of the path from observations to predictions."""
    warm_up(session)
    run(session, *PYTEST, "--dist=worksteal", *QUICK_TESTS, *session.posargs)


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
        # The stored outputs are those without the downloaded data, so their folder is empty.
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
def lowest(session: nox.Session) -> None:
    """Install the lowest versions that pyproject.toml allows, and run some tests on them."""
    folder = ROOT / ".nox" / "lowest"
    python = str(folder / INTERPRETER)
    install = ("-m", "uv", "pip", "install", "--quiet", "--python", python)
    run(session, "-m", "uv", "venv", "--quiet", "--clear", "--python", PYTHON, str(folder))
    run(session, *install, "--resolution=lowest-direct", "--all-extras", "-r", "pyproject.toml")
    run(session, *install, "--editable", ".", "hypothesis", "pytest", "pytest-xdist", "tifffile")
    # Two versions of Numba would overwrite each other's compiled code.
    env = ONE_THREAD | {"NUMBA_CACHE_DIR": str(folder / "numba")}
    chosen = session.posargs or TESTS_OF_THE_LOWEST_VERSIONS
    run(session, *PYTEST, "--dist=loadfile", *chosen, env=env, python=python)


@nox.session
def wheels(session: nox.Session) -> None:
    """Check that every pin has a wheel for each supported system and Python."""
    prepare()
    for system, minors in SUPPORTED.values():
        for minor in minors:
            session.run(
                *(PYTHON, "-m", "uv", "pip", "compile", "--only-binary=:all:", PINS.name),
                *(f"--python-platform={system}", f"--python-version=3.{minor}"),
                env={"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS},
                silent=True,
            )


@nox.session
def conda(session: nox.Session) -> None:
    """Build environment.yml with micromamba, and run a chapter in it."""
    folder = ROOT / ".nox" / "conda"
    micromamba(session, "create", f"--prefix={folder}", "--file=environment.yml")
    inside = ("micromamba", "run", f"--prefix={folder}")
    session.run(*inside, "jupyter", "lab", "--version")
    chapter = session.posargs or ["special_cases"]
    session.run(*inside, "cokrige", "run", *chapter, "--out=_build/conda", env=ONE_THREAD)


def benchmark(session: nox.Session, script: str) -> None:
    """Run a script of tests/benchmarks on every core, with the peers installed."""
    run(session, *UV_INSTALL, "--group", "benchmarks", "--constraints", PINS.name)
    run(session, f"tests/benchmarks/{script}", *session.posargs, env={})


@nox.session
def benchmarks(session: nox.Session) -> None:
    """Time the library and its peers, and write _build/benchmarks.csv."""
    benchmark(session, "run.py")


@nox.session
def surveys(session: nox.Session) -> None:
    """Score large-data prediction against exact cokriging, on simulated surveys."""
    benchmark(session, "surveys.py")


@nox.session
def league(session: nox.Session) -> None:
    """Score the automatic choice of model on real data sets."""
    benchmark(session, "league.py")


@nox.session
def small_tables(session: nox.Session) -> None:
    """Score the intervals and the cross-validation of `select` on small simulated tables."""
    benchmark(session, "small_tables.py")


@nox.session
def satellite(session: nox.Session) -> None:
    """Score the automatic choice of model on the satellite test of Heaton et al. (2019)."""
    benchmark(session, "satellite.py")


@nox.session
def stations(session: nox.Session) -> None:
    """Score and time the models for stations through time, and write _build/stations.csv."""
    benchmark(session, "stations.py")


@nox.session
def decisions(session: nox.Session) -> None:
    """Score the intervals of `summarise` and the sites of `design` on Walker Lake."""
    benchmark(session, "decisions.py")


@nox.session
def drillholes(session: nox.Session) -> None:
    """Score the kinds of cross-validation, and the transforms, on simulated deposits."""
    benchmark(session, "drillholes.py")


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
