"""Check run files under the installed ArviZ, without torch.

.ci/arviz1 runs this in an environment that has ArviZ 1.x and no torch:

    python tests/arviz1_check.py tests/files/fixtures/*.nc
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import bayeda
from bayeda.analysis import at_generation, compat, report
from bayeda.analysis.style import literal

plt.switch_backend("agg")


def expect(condition, message):
    if not condition:
        raise SystemExit(f"Failed: {message}")


def check_importance_sampling():
    """The workbench's LOO and sensitivity, for the mean of unit Gaussians under a flat prior."""
    rng, count = np.random.default_rng(0), 20
    points = rng.standard_normal(count)
    means = rng.normal(points.mean(), count**-0.5, (2, 4000, 1))
    terms = stats.norm.logpdf(points, means)
    exact = stats.norm.logpdf(points, (points.sum() - points) / (count - 1), (1 + 1 / (count - 1)) ** 0.5)
    expect(np.allclose(compat.loo(terms)[0], exact, atol=0.03), "LOO differs from its closed form")
    columns = np.column_stack([means.ravel(), rng.standard_normal(means.size)])
    moved, unmoved = compat.power_sensitivity(columns, terms.sum(axis=2).ravel())
    expect(unmoved < 0.02 < 0.07 < moved < 0.12, f"the sensitivities are {moved} and {unmoved}")


def check_statistics(result):
    az, first = compat.arviz(), int(result.tree["posterior"]["generation"][0])
    expect(set(compat.groups(result.to_arviz())) == set(result.tree.children), "to_arviz lost a group")
    data = at_generation(result, first)
    name, draws = next(iter(compat.groups(data)["posterior"].items()))
    summary = az.summary(data, var_names=[name], kind="stats", round_to="none")
    expect(
        np.allclose(summary["mean"], draws.mean(("chain", "draw")).values.ravel()), "summary's means are off"
    )
    if result.tree["posterior"].attrs["markov"]:
        found = compat.mixing(draws.values.reshape(*draws.shape[:2], -1))
        summary = az.summary(data, var_names=[name], kind="diagnostics", round_to="none")
        expect(np.allclose(found["r_hat"], summary["r_hat"]), "R-hat differs from summary's")
        expect(np.allclose(found["ess_bulk"], summary["ess_bulk"]), "ESS differs from summary's")
    if "log_likelihood" in result.tree.children:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of Pareto k, which is not the point here
            expect(np.isfinite(az.loo(data, pointwise=True).pareto_k).any(), "LOO gave no Pareto k")


def check(path, folder):
    result = bayeda.load(path)
    check_statistics(result)
    findings = bayeda.diagnose(result)
    expect("misfit" not in findings.skipped, "diagnose could not read the predictive")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The plot .* could not be drawn")
        page = report(result, folder / f"{path.stem}.html").read_text(encoding="utf-8")
    plots = ["convergence", "spread", "landscape", "parameters", "predictive"]
    plots += ["health", "trace", "rank"] * int(result.tree["posterior"].attrs["markov"])
    for name in plots:
        expect(f'id="{name}"' in page, f"the report lacks the plot {name}")
    expect(bayeda.plots.trace(result, 0).axes[1].lines, "the trace plot is empty")
    label = bayeda.plots.predictive(result, 0, 0).axes[0].get_xlabel()
    expect(literal(result.space.names[0]) in label, f"the predictive check is labelled {label!r}")
    plt.close("all")
    print(f"{path.name}: ok, findings: {', '.join(findings.kinds) or 'none'}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path, help="run files to check")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the reports there")
    options = parser.parse_args()
    check_importance_sampling()
    with tempfile.TemporaryDirectory() as temporary:
        for path in options.files:
            check(path, options.keep or Path(temporary))
    expect("torch" not in sys.modules, "torch was imported")
    print(f"ArviZ {compat.arviz().__version__}: {len(options.files)} run files passed.")


if __name__ == "__main__":
    main()
