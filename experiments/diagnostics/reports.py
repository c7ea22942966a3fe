"""The report of every preset, in 1 and in 200 variables: its plots, time and size.

python experiments/diagnostics/reports.py FOLDER --run    # write the run files; needs torch
python experiments/diagnostics/reports.py FOLDER          # report on each, under the installed ArviZ
"""

import argparse
import re
import time
import warnings
from pathlib import Path

import bayeda
from bayeda.analysis import compat, report


def run(name, dim):
    algorithm, space = bayeda.preset(name, population=40), bayeda.Space([(-5, 5)] * dim)
    try:
        algorithm.resolve(space)
    except ValueError:  # a model of discrete variables
        space = bayeda.Binary(dim)
    return bayeda.minimize(lambda x: ((x - 0.9) ** 2).sum(), space, algorithm, generations=4, seed=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--run", action="store_true", help="write the run files that are missing")
    parser.add_argument("--only", default="*", help="report on the files that match this pattern")
    options = parser.parse_args()
    if options.run:
        options.folder.mkdir(parents=True, exist_ok=True)
        for name, dim in ((name, dim) for name in bayeda.presets.names() for dim in (1, 200)):
            if not (path := options.folder / f"{name}-{dim}.nc").exists():
                run(name, dim).save(path)
        return
    print(f"ArviZ {compat.arviz().__version__}\n\n| run | plots | CPU s | MB |\n|---|---:|---:|---:|")
    warnings.filterwarnings("always", "The plot .* could not be drawn")
    for path in sorted(options.folder.glob(f"{options.only}.nc")):
        began = time.process_time()
        page = report(path, path.with_suffix(".html")).read_text(encoding="utf-8")
        seconds, plots = time.process_time() - began, len(re.findall("<figure", page))
        print(f"| {path.stem} | {plots} | {seconds:.1f} | {len(page) / 1e6:.2f} |", flush=True)


if __name__ == "__main__":
    main()
