"""Measurements outside the two studies: covariance recovery, two blind searches, and the time of one run.

Run ``python experiments/helmholtz/checks.py``; it prints Markdown tables.
"""

import time

import numpy as np

import bayeda
from bayeda.inference import WakeSleep
from bayeda.models import BayesianHelmholtzMachine, HelmholtzMachine

#: Table 1's BEA at 50 variables: the mean best value.
PUBLISHED = {
    "sphere": 2.31e-5,
    "ackley": 1.48e-3,
    "griewank": 1.42e-6,
    "rastrigin": 2.32e-3,
    "rosenbrock": 49.23,
}


def recovery() -> None:
    """Fit 2000 points from a model with two factors in six variables."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(2, 6))
    truth = loadings.T @ loadings + np.diag(rng.uniform(0.2, 0.6, 6))
    points = rng.multivariate_normal(np.full(6, 3.0), truth, 2000)
    fits = {
        "delta rules, two layers": (HelmholtzMachine(2), "wake-sleep"),
        "delta rules, three layers": (HelmholtzMachine(2, layers=3), "wake-sleep"),
        "Pyro functions alone": (HelmholtzMachine(2), WakeSleep(fast=False)),
        "with priors, `vb`": (BayesianHelmholtzMachine(2), "vb"),
    }

    def error(sample: np.ndarray) -> str:
        return f"{np.linalg.norm(np.cov(sample.T) - truth) / np.linalg.norm(truth):.1%}"

    print(f"| fit | error | CPU seconds |\n|---|---|---|\n| sample covariance | {error(points)} | |")
    for label, (model, inference) in fits.items():
        start = time.process_time()
        posterior = bayeda.fit(model, points, [(-20, 20)] * 6, inference, seed=0)
        seconds = time.process_time() - start
        print(f"| {label} | {error(posterior.predictive(100_000))} | {seconds:.2f} |")


def blind(runs: int = 3) -> None:
    """Draw from shrinking noise at the origin, with no model; then give the machine random values."""
    print("\n| function | published | noise alone | machine told random values |\n|---|---|---|---|")
    for name, published in PUBLISHED.items():
        problem, alone, misled = bayeda.problems.get(f"shin-{name}"), [], []
        for seed in range(runs):
            rng = np.random.default_rng(seed)
            alone.append(problem(0.999 ** (15_000 / 2) * rng.standard_normal((1000, 50))).min())
            optimizer = bayeda.Optimizer(
                problem.space, bayeda.preset("bea", noise="decaying", bias="none"), seed=seed
            )
            best = np.inf
            for _ in range(50):
                points = optimizer.ask()
                best = min(best, problem(points).min())
                optimizer.tell(points, rng.random(len(points)))
            misled.append(best)
        print(f"| {name} | {published:.3g} | {np.mean(alone):.3g} | {np.mean(misled):.3g} |")


def speed() -> None:
    """Time 50 generations of 1000 points on the 100-variable Sphere, recording included."""
    problem = bayeda.problems.get("shin-sphere", dim=100)
    print("\n| algorithm | CPU seconds |\n|---|---|")
    for name, options in (
        ("bea", {}),
        ("bea", {"batch": 1}),
        ("bea", {"batch": 1, "layers": 3}),
        ("bea-bayes", {}),
    ):
        start = time.process_time()
        bayeda.minimize(
            problem, problem.space, bayeda.preset(name, **options), generations=50, vectorized=True, seed=0
        )
        label = ", ".join([f"`{name}`", *(f"`{key}={value}`" for key, value in options.items())])
        print(f"| {label} | {time.process_time() - start:.1f} |")


if __name__ == "__main__":
    recovery()
    blind()
    speed()
