"""What warm starts and beliefs save when they are right, and what they cost when they are wrong.

The problem is an ellipsoid of condition 1e6 in a random rotation. In the related one, each coordinate of the
optimum has moved by a normal step of 1% of the range. The unrelated one has another rotation and optimum.
"""

import numpy as np
from scipy.stats import ortho_group

import bayeda
from bayeda.models import Belief

RUNS = 10


def ellipsoid(dim, seed, moved=0.0, power=1.0):
    """Return the function and its optimum. A power other than 1 keeps the contours, but is no quadratic."""
    rng = np.random.default_rng(seed)
    rotation, weights = ortho_group.rvs(dim, random_state=rng), np.geomspace(1, 1e6, dim)
    optimum = rng.uniform(-3, 3, dim) + moved * rng.standard_normal(dim)
    return lambda x: (((x - optimum) @ rotation) ** 2 @ weights) ** power, optimum


def evaluations(dim, seed, power=1.0, **options):
    """Return the evaluations to 1e-8 (before the power) of each way to start on the related problem."""

    def solve(function, belief=None, **start):
        algorithm = bayeda.preset("auto", belief=belief, **options)
        limits = {"target": 1e-8**power, "budget": 100_000, "vectorized": True, "seed": seed}
        result = bayeda.minimize(function, [(-5, 5)] * dim, algorithm, **limits, **start)
        if not result.success:
            raise RuntimeError(result.message)
        return result

    related, optimum = ellipsoid(dim, seed, 0.1, power)
    earlier, near = ellipsoid(dim, seed, power=power)
    return {
        "cold": solve(related).nfev,
        "warm start": solve(related, warm_start=solve(earlier)).nfev,
        "wrong warm start": solve(related, warm_start=solve(ellipsoid(dim, seed + 1000, 0, power)[0])).nfev,
        "belief": solve(related, Belief(near, spread=0.01, strength=10)).nfev,
        "wrong belief": solve(related, Belief(-optimum, spread=0.01, strength=1000)).nfev,
    }


if __name__ == "__main__":
    cases = {
        "5 variables": {"dim": 5},
        "10 variables": {"dim": 10},
        "20 variables": {"dim": 20},
        "10 variables, square root": {"dim": 10, "power": 0.5},
        "10 variables, `regression=False`": {"dim": 10, "regression": False},
    }
    for index, (label, case) in enumerate(cases.items()):
        runs = [evaluations(seed=seed, **case) for seed in range(RUNS)]
        cold, *others = (np.mean([run[way] for run in runs]) for way in runs[0])
        if not index:
            print("| problem |", " | ".join(runs[0]), "|\n|---|" + "---:|" * len(runs[0]))
        print(f"| {label} | {cold:,.0f} |", " | ".join(f"{mean / cold:.2f}" for mean in others), "|")
