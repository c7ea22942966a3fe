"""Print the paper's tables, and draw its Figures 3 to 7 beside this file, from the two studies' folders.

Run ``python experiments/helmholtz/report.py out/helmholtz out/helmholtz-origin``.
"""

import sys
import tomllib
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayeda import studies
from bayeda.analysis.style import line, style

HERE = Path(__file__).parent
FUNCTIONS = ("sphere", "ackley", "griewank", "rastrigin", "rosenbrock")
ALGORITHMS = ("bea, no bias", "bea, printed rules", "bea", "bea-bayes", "ga", "es", "auto")
Cells = dict[tuple[str, int, str], list[dict[str, Any]]]


def read(folder: str) -> Cells:
    cells: Cells = defaultdict(list)
    for run in studies.load(folder).runs():
        cells[run["problem"], run["dim"], run["algorithm"]].append(run)
    return cells


def short(value: float) -> str:
    if value == 0 or 0.01 <= value < 1e6:
        return f"{float(f'{value:.3g}'):,g}"
    return f"{value:.1e}".replace("e-0", "e-")


def mean(runs: list[dict[str, Any]]) -> str:
    return short(np.mean([run["best"] for run in runs])) if runs else ""


def table(title: str, head: list[str], rows: list[list[Any]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in [head, *rows]]
    return "\n".join([f"## {title}\n", lines[0], "|---" * len(head) + "|", *lines[1:], ""])


def published() -> dict[tuple[str, int], dict[str, float]]:
    problems = tomllib.loads((HERE / "study.toml").read_text(encoding="utf-8"))["problems"]
    return {
        (p["label"], p.get("dim", 10)): {
            k: v["mean"] if isinstance(v, dict) else v for k, v in p["published"].items()
        }
        for p in problems
        if "published" in p
    }


def tables(cells: Cells, origin: Cells) -> str:
    paper = published()

    def results(title: str, names: tuple[str, ...], dims: tuple[int, ...]) -> str:
        rows = [
            [label, dim, short(paper[label, dim]["BEA"]) if label == name else ""]
            + [mean(cells[label, dim, algorithm]) for algorithm in ALGORITHMS]
            for name in names
            for dim in dims
            for label in (name, f"{name} shifted")
        ]
        return table(title, ["function", "d", "published BEA", *ALGORITHMS], rows)

    effort = [
        [
            name,
            dim,
            f"{np.mean([run['trace'][-1][0] for run in cells[name, dim, ALGORITHMS[0]]]):,.0f}",
            short(paper[name, dim]["GA"]),
            mean(cells[name, dim, "ga, long"]),
        ]
        for name in FUNCTIONS
        for dim in (50, 100)
    ]
    places, labels = (list(dict.fromkeys(key[at] for key in origin)) for at in (0, 2))
    moves = [[label, *(mean(origin[place, 50, label]) for place in places)] for label in labels]
    return "\n".join(
        [
            results("Table 1", FUNCTIONS, (50, 100)),
            table(
                "Effort, and the GA",
                ["function", "d", "evaluations to best", "published GA", "ga, long"],
                effort,
            ),
            results("Table 2", ("test1", "test2", "test3"), (10,)),
            table("The origin", ["algorithm", *places], moves),
        ]
    )


@style()
def draw(cells: Cells) -> None:
    figure, paper, at = Figure(figsize=(12, 5.6)), published(), np.arange(1000, 50_001, 500)
    grid = figure.subplots(2, 5, sharex=True, sharey="col")
    for column, name in enumerate(FUNCTIONS):
        for axes, label in zip(grid[:, column], (name, f"{name} shifted"), strict=True):
            for index, algorithm in enumerate(ALGORITHMS):
                traces = [np.array(run["trace"]) for run in cells[label, 100, algorithm]]
                curves = [trace[np.searchsorted(trace[:, 0], at, "right") - 1, 1] for trace in traces]
                if curves:
                    median = np.maximum(np.median(curves, axis=0), 1e-8)
                    axes.semilogy(at / 1000, median, label=algorithm, **line(index))
            axes.set_title(label)
        grid[0, column].axhline(
            paper[name, 100]["BEA"], color="#888888", lw=4, alpha=0.4, label="published BEA"
        )
    figure.supxlabel("thousands of evaluations", fontsize=9)
    figure.supylabel("best value, median of runs", fontsize=9)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=8)
    figure.savefig(HERE / "figures-3-to-7.png", dpi=110)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    study = read(sys.argv[1])
    print(tables(study, read(sys.argv[2])))
    draw(study)
