"""Time the library beside its peers, check that the answers agree, and write the figures.

Each side of each case runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import csv
import importlib.util
import multiprocessing
import resource
import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

PROJECT = Path(__file__).resolve().parents[2]
RELEASE = "fb0097a"


class Peer(NamedTuple):
    """Another way to do a case's work.

    Attributes:
        name: What the figures call it. If that is RELEASE, it runs on that commit's library.
        function: Its module and name.
        tolerance: The largest difference between its answers and ours.
        target: The least that its time should be, as a multiple of ours.
    """

    name: str
    function: str
    tolerance: float
    target: float | None = None


class Case(NamedTuple):
    """Some work, which the function of the same name in ours.py does.

    Attributes:
        peers: What it is compared with.
        survey: The model in work.py to simulate from, and how many values.
        most: The most seconds and megabytes that it should take on two cores.
    """

    peers: tuple[Peer, ...] = ()
    survey: tuple[str, int] | None = None
    most: tuple[float, float] | None = None


CASES = {
    "model4_fit": Case((Peer("the paper's method", "peers.papers_method", 1e-4, 2500),)),
    "jura_grid": Case(
        (Peer("gstat", "peers.gstat_grid", 1e-6), Peer("gstlearn", "peers.gstlearn_grid", 1e-6))
    ),
    "meuse_loo": Case((Peer("gstat", "peers.gstat_loo", 1e-6),)),
    # The two Vecchia approximations order the data differently. The answer is per value.
    "vecchia_loglik": Case((Peer("gstlearn", "peers.gstlearn_vecchia", 0.005),), ("PAIR", 20_000)),
    "vecchia_fit_10k": Case((Peer(RELEASE, "ours.vecchia_fit_10k", 0.01, 3),), ("SHIFTED", 10_000)),
    "vecchia_fit_100k": Case(
        (Peer(RELEASE, "ours.vecchia_fit_100k", 0.01, 2),), ("SHIFTED", 100_000)
    ),
    "million_grid": Case(),
    "million_fit": Case(survey=("LCM", 1_000_000), most=(100, 2048)),
    "fit_and_predict": Case((Peer("GPBoost", "peers.gpboost", 0.002, 10),), ("SINGLE", 200_000)),
    "censored_fit": Case((Peer("uncensored", "ours.uncensored_fit", 0.1, 0.2),), ("LCM", 100_000)),
    # The answer is the range, which censoring should move by far less than its standard error.
    "censored_small": Case(
        (Peer("uncensored", "ours.uncensored_small", 0.1, 0.25),), ("FOUR", 1876)
    ),
    "blocks_25": Case((Peer("400 blocks", "ours.blocks_400", 0.2, 0.25),), ("SINGLE", 6_000)),
    "fill_twelve": Case((Peer("predict", "ours.predict_twelve", 0.2, 1 / 3),), ("TWELVE", 3_000)),
}


def _call(function, source, *arguments):
    sys.path.insert(0, str(source))
    warnings.filterwarnings("ignore", "The fit lies on a boundary")
    module, name = function.split(".")
    result = getattr(importlib.import_module(module), name)(*arguments)
    if not Path(sys.modules["cokrige"].__file__).is_relative_to(source):
        raise RuntimeError(f"The library was not imported from {source}.")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (2**20 if sys.platform == "darwin" else 2**10)


def apart(function, *arguments, source=PROJECT / "src"):
    """Return a function's result and its peak megabytes, with the library from `source`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_call, function, source, *arguments).result()


def succeeds(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


def installed(peer):
    if peer == "gstat":
        return succeeds("Rscript", "-e", "library(gstat)")
    return peer not in ("gstlearn", "GPBoost") or importlib.util.find_spec(peer.lower())


def released_source(folder):
    """Unpack the released commit and compile its loops. A shallow clone lacks it."""
    archive, unpacked = folder / "release.tar", folder / "release"
    if not unpacked.exists():
        if not succeeds("git", "-C", PROJECT, "archive", "--output", archive, RELEASE):
            return None
        unpacked.mkdir()
        subprocess.run(["tar", "-xf", archive, "-C", unpacked], check=True)
        apart("ours.compile_loops", source=unpacked / "src")
    return unpacked / "src"


def verdict(met):
    return "met" if met else "MISSED"


def compare(peer, folder, seconds, answer):
    """Return a peer's seconds, or None if it is not at hand."""
    source = released_source(folder) if peer.name == RELEASE else PROJECT / "src"
    if not source or not installed(peer.name):
        print(f"  {peer.name} is not at hand")
        return None
    (theirs, expected), _ = apart(peer.function, folder, source=source)
    gap, ratio = np.abs(np.subtract(answer, expected)).max(), theirs / seconds
    line = f"  {peer.name}: {theirs:.4g} s, {ratio:,.2f}× ours; answers within {gap:.1g}"
    if peer.target:
        line += f"; target {peer.target:,}× {verdict(ratio >= peer.target)}"
    print(line, flush=True)
    if not gap <= peer.tolerance:
        sys.exit(f"The answers should agree to {peer.tolerance:g}.")
    return theirs


def measure(name, folder, scale):
    case = CASES[name]
    if case.survey:
        model, values = case.survey
        apart("work.simulate_survey", folder, model, round(values * scale))
    (seconds, answer), peak = apart(f"ours.{name}", folder)
    line = f"{name}: {seconds:.3g} s, {peak:.0f} MB"
    if case.most:
        met = seconds <= case.most[0] and peak <= case.most[1]
        line += f"; target {case.most[0]} s and {case.most[1]} MB {verdict(met)}"
    print(line, flush=True)
    head, rows = [name, f"{seconds:.4g}", round(peak)], []
    for peer in case.peers:
        if theirs := compare(peer, folder, seconds, answer):
            rows.append([*head, peer.name, f"{theirs:.4g}"])
    return rows or [[*head, "", ""]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument(
        "--scale", type=float, default=1, help="shrinks the simulated surveys, for a quick try"
    )
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"There is no case {min(unknown)}. The cases are: {', '.join(CASES)}.")
    wanted = set(options.cases or CASES)
    if "million_grid" in wanted:
        wanted.add("vecchia_fit_100k")

    output = Path("_build/benchmarks.csv")
    output.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, output.open("w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["case", "seconds", "peak_mb", "peer", "peer_seconds"])
        apart("ours.compile_loops")
        for name in filter(wanted.__contains__, CASES):
            writer.writerows(measure(name, Path(scratch), options.scale))
            stream.flush()


if __name__ == "__main__":
    main()
