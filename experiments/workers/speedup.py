"""Time one study on one and two Dask workers, and in one and two plain processes. Needs two idle cores.

Each time is the wall time of whole commands, with their imports, the cluster's start and the tables.

Usage: python experiments/workers/speedup.py [SECONDS]   (the least work in the study; 60 by default)
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bayeda import studies

HALVES = ("left", "right")
STUDY = """
study = {{ runs = {runs}, generations = 200 }}
problems = [
    {{ name = "rastrigin", dim = 50, shift = -1, label = "left" }},
    {{ name = "rastrigin", dim = 50, shift = 1, label = "right" }},
]
algorithms = [{{ name = "bayeda-cg", population = 1000 }}]
"""
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


def timed(path, out, commands):
    """Start ``bayeda study`` once for each list of options, all at once, and return the seconds taken."""
    program = [sys.executable, "-c", "from bayeda.cli import main; main()"]
    common = [*program, "study", path, "--out", out, "--no-figures"]
    start = time.perf_counter()
    processes = [
        subprocess.Popen([*common, *options], env=os.environ | ONE_THREAD, stdout=subprocess.DEVNULL)
        for options in commands
    ]
    if any([process.wait() for process in processes]):  # noqa: C419, since all must be waited for
        sys.exit("A study failed.")
    return time.perf_counter() - start


def main(seconds, folder):
    path = folder / "study.toml"
    path.write_text(STUDY.format(runs=1))
    pilot = min(row["cpu_seconds"] for row in studies.run(path, folder / "pilot", figures=False).runs())
    runs = math.ceil(seconds / pilot / len(HALVES))
    path.write_text(STUDY.format(runs=runs))
    ways = {
        "Dask workers": ([["--workers", "1"]], [["--workers", "2"]]),
        "plain processes": ([[]], [["--only", half] for half in HALVES]),
    }
    rows, answers = [], []
    for name, both in ways.items():
        times = []
        for count, commands in enumerate(both, 1):
            out = folder / f"{name} {count}"
            times.append(timed(path, out, commands))
            answers.append([(row["seed"], row["best"]) for row in studies.load(out).runs()])
        rows.append([name, len(answers[-1]), *times, times[0] / times[1]])
    if any(answer != answers[0] for answer in answers):
        sys.exit("The results differ.")
    columns = ["run by", "runs", "one (s)", "two (s)", "speed-up"]
    print(studies.Table("", "", columns, rows).to_markdown())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(float(sys.argv[1]) if len(sys.argv) > 1 else 60.0, Path(temporary))
