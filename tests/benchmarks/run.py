"""Time the library beside its peers, check that the answers agree, and write the figures.

Each side of each case runs in a process of its own, so that its peak memory is its own.
Name cases as arguments to run only those.
"""

import csv
import importlib
import multiprocessing
import resource
import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

# For each case, its peers: (name, function in peers.py, the largest difference between answers).
# The two Vecchia approximations order the data differently. Their answer is per value.
CASES = {
    "model4_fit": [("the paper's method", "papers_method", 1e-4)],
    "jura_grid": [("gstat", "gstat_grid", 1e-6), ("gstlearn", "gstlearn_grid", 1e-6)],
    "meuse_loo": [("gstat", "gstat_loo", 1e-6)],
    "vecchia_loglik": [("gstlearn", "gstlearn_vecchia", 0.005)],
    "vecchia_fit_10k": [],
    "vecchia_fit_100k": [],
    "million_grid": [],
}


def _call(module, function, folder):
    warnings.filterwarnings("ignore", "The fit lies on a boundary")
    seconds, answer = getattr(importlib.import_module(module), function)(folder)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, answer, peak / (2**20 if sys.platform == "darwin" else 2**10)


def apart(*job):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_call, *job).result()


def has_gstat():
    command = ["Rscript", "-e", "library(gstat)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def measure(case, folder):
    seconds, answer, peak = apart("ours", case, folder)
    print(f"{case}: {seconds:.3g} s, {peak:.0f} MB", flush=True)
    head, rows = [case, f"{seconds:.4g}", round(peak)], []
    for peer, function, tolerance in CASES[case]:
        if peer == "gstat" and not has_gstat():
            print("  gstat is not installed")
            continue
        theirs, expected, _ = apart("peers", function, folder)
        gap = np.abs(np.subtract(answer, expected)).max()
        print(f"  {peer}: {theirs:.4g} s, {theirs / seconds:,.1f}× ours; answers within {gap:.1g}")
        if not gap <= tolerance:
            sys.exit(f"The answers should agree to {tolerance:g}.")
        rows.append([*head, peer, f"{theirs:.4g}"])
    return rows or [[*head, "", ""]]


def main(names):
    if unknown := set(names) - set(CASES):
        sys.exit(f"There is no case {min(unknown)}. The cases are: {', '.join(CASES)}.")
    wanted = set(names or CASES) | ({"vecchia_fit_100k"} if "million_grid" in names else set())
    with tempfile.TemporaryDirectory() as scratch:
        apart("ours", "compile_loops", Path(scratch))
        rows = [row for case in CASES if case in wanted for row in measure(case, Path(scratch))]
    output = Path("_build/benchmarks.csv")
    output.parent.mkdir(exist_ok=True)
    with output.open("w", newline="") as stream:
        header = ["case", "seconds", "peak_mb", "peer", "peer_seconds"]
        csv.writer(stream).writerows([header, *rows])


if __name__ == "__main__":
    main(sys.argv[1:])
