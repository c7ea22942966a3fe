"""Generic inference as a population contracts: one fit at two spreads, and a search with a user's model."""

import runpy
import time
import warnings
from pathlib import Path

import numpy as np

import bayeda

SCHEMES = ("svi", "hmc", "nuts")
student_t = runpy.run_path(str(Path(__file__).parents[2] / "models" / "student_t.py"))["student_t"]


def spread_over_exact(scheme, spread):
    """Return the least and the greatest ratio over 10 variables, for 50 points near 1000."""
    data = 1000 + spread * np.random.default_rng(0).standard_normal((50, 10))
    posterior = bayeda.fit(bayeda.models.DiagonalGaussian(), data, [(-2000, 2000)] * 10, scheme, seed=0)
    exact = data.std(axis=0, ddof=1) * np.sqrt((1 + 1 / 50) * 49 / 47)
    ratios = posterior.predictive(50_000).std(axis=0) / exact
    return f"{ratios.min():.2f} to {ratios.max():.2f}"


warnings.simplefilter("ignore", bayeda.inference.FitWarning)
sphere = bayeda.problems.get("sphere", dim=5, shift=True)
print("| scheme | spread 1 | spread 1e-6 | Sphere's value | generations | doubtful fits | CPU seconds |")
print("|---|---|---|---:|---:|---:|---:|")
for scheme in SCHEMES:
    fits, began = [spread_over_exact(scheme, spread) for spread in (1, 1e-6)], time.process_time()
    algorithm = bayeda.Algorithm(student_t, scheme, population=200)
    run = bayeda.minimize(
        sphere, sphere.space, algorithm, target=1e-10, budget=40_000, vectorized=True, seed=0
    )
    search = (
        f"{run.fun:.1e} | {run.nit} | {run.history['bad_fit'].sum():.0f} | {time.process_time() - began:.0f}"
    )
    print(f"| `{scheme}` | {' | '.join(fits)} | {search} |", flush=True)
