"""`rrr select` and `rrr fit` as they choose their threads, against one thread.

The argument is the folder of public data sets.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np


def seconds(arguments, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    command, started = [sys.executable, "-m", "pipeline", *map(str, arguments)], time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=inherited | variables)
    return time.perf_counter() - started


def compare(label, arguments):
    chosen, single = seconds(arguments), seconds(arguments, OPENBLAS_NUM_THREADS="1")
    print(f"| {label} | {chosen:.1f} s | {single:.1f} s | {chosen / single:.2f} |", flush=True)


def main(data, folder):
    yeast = "--y", data / "yeast_y.csv", "--x", data / "yeast_x.csv"
    rng = np.random.default_rng(0)
    for name in "yx":
        np.save(folder / f"{name}.npy", rng.normal(size=(4000, 500)))
    large = "select", "--y", folder / "y.npy", "--x", folder / "x.npy"
    print("| Command | As it chooses | One thread | Ratio |\n|---|---|---|---|")
    seconds(["select", *yeast])  # This fills the caches.
    compare("`select --report` on yeast", ["select", *yeast, "--report", folder / "r.html"])
    compare("`select`, n = 4,000 and p = m = 500", large)
    with ExitStack() as stack:
        for _ in range(os.cpu_count()):
            spinner = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.callback(stack.enter_context(spinner).kill)
        compare("The same, with every core busy", large)
        compare("`select` on yeast, with every core busy", ["select", *yeast])
        compare("`fit` on yeast, with every core busy", ["fit", *yeast])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
