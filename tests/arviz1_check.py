"""Check run files under the installed ArviZ, without torch.

CI runs this in an environment that has ArviZ 1.x and no torch, on files that the main environment wrote:

    python tests/arviz1_check.py --write out/runs      # needs torch
    python tests/arviz1_check.py out/runs/*.nc
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bayeda
from bayeda.analysis import at_generation, compat, report

plt.switch_backend("agg")


def expect(condition, message):
    if not condition:
        raise SystemExit(f"Failed: {message}")


def write(folder):
    """Write runs that between them hold every group: Markov chains, an ELBO, a prior, and odd names."""
    prior = {"mean": 0, "strength": 0.01, "shape": 1, "scale": 1e-3}
    named = {"a/b $c$": bayeda.Real(1e-3, 10, log=True), "<n>": bayeda.Integer(0, 9)}
    for name, space, objective, settings, generations in (
        ("conjugate", named, lambda p: np.log(p["a/b $c$"]) ** 2 + p["<n>"], {"prior": None}, 60),
        ("hmc", [(-5, 5)] * 2, lambda x: x @ x, {"prior": prior, "inference": "hmc"}, 3),
        ("svi", [(-5, 5)], lambda x: x @ x, {"prior": prior, "inference": "svi"}, 3),
    ):
        algorithm = bayeda.preset("bayeda-cg", population=40, **settings)
        bayeda.minimize(objective, space, algorithm, generations=generations, seed=0).save(
            folder / f"{name}.nc"
        )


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
    expect("<img" in bayeda.plots.animate(result).to_jshtml() if result.nit < 5 else True, "no animation")
    plt.close("all")
    print(f"{path.name}: ok, findings: {', '.join(findings.kinds) or 'none'}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, help="run files to check")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="write run files there instead")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the reports there")
    options = parser.parse_args()
    if options.write:
        write(options.write)
        return
    if not options.files:
        parser.error("give at least one run file")
    with tempfile.TemporaryDirectory() as temporary:
        for path in options.files:
            check(path, options.keep or Path(temporary))
    expect("torch" not in sys.modules, "torch was imported")
    print(f"ArviZ {compat.arviz().__version__}: {len(options.files)} run files passed.")


if __name__ == "__main__":
    main()
