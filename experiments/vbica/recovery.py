"""Does the ICA mixture recover clusters of mixed non-Gaussian sources, and beat a Gaussian mixture on them?

python experiments/vbica/recovery.py [DATA_SETS]
"""

import sys

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import bayeda
from bayeda.models import ICAMixture

CLUSTERS, DIM, SOURCES, NOISE = 3, 5, 2, 0.15
TRAINING, HELD_OUT = 900, 1500


def make_data(seed: int, size: int, orthogonal: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return points, their clusters, and the `(cluster, variable, source)` mixing directions."""
    rng = np.random.default_rng(seed)
    mixing = rng.standard_normal((CLUSTERS, DIM, SOURCES))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    if orthogonal:  # and of equal length, so that principal axes cannot tell them apart
        mixing = np.linalg.qr(mixing)[0]
    bias = 3 * rng.standard_normal((CLUSTERS, DIM))
    # All four have variance 1.
    uniform = rng.uniform(-np.sqrt(3), np.sqrt(3), size)
    bimodal = 0.95 * rng.choice([-1, 1], size) + 0.31 * rng.standard_normal(size)
    laplace, skewed = rng.laplace(size=size) / np.sqrt(2), rng.exponential(size=size) - 1
    cluster = np.arange(size) % CLUSTERS
    sources = np.array([[uniform, bimodal], [laplace, bimodal], [uniform, skewed]])[
        cluster, :, np.arange(size)
    ]
    points = np.einsum("nsl,nl->ns", mixing[cluster], sources) + bias[cluster]
    return points + NOISE * rng.standard_normal((size, DIM)), cluster, mixing


def angles(truth: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return the angle in degrees between each true column and the found column that is paired with it."""
    cosines = np.abs(truth.T @ (found / np.linalg.norm(found, axis=0)))
    return np.degrees(np.arccos(cosines[linear_sum_assignment(-cosines)].clip(max=1)))


def measure(seed: int, orthogonal: bool) -> dict[str, float]:
    points, cluster, truth = make_data(seed, TRAINING + HELD_OUT, orthogonal)
    training, held_out, cluster = points[:TRAINING], points[TRAINING:], cluster[:TRAINING]
    model = ICAMixture(CLUSTERS, iterations=300)
    posterior = bayeda.fit(model, training, [(-20, 20)] * DIM, seed=seed)
    state = posterior.state
    paired = [state.responsibilities[cluster == k].sum(axis=0).argmax() for k in range(CLUSTERS)]
    errors = np.concatenate(
        [angles(truth[k], state.mixing[c][:, state.active[c]]) for k, c in enumerate(paired)]
    )
    densities = state.log_likelihood(posterior.parameters(20), held_out)
    gaussians = GaussianMixture(CLUSTERS, n_init=3, random_state=seed).fit(training)
    return {
        "smallest step of F": np.diff(posterior.health.traces["elbo_trace"]).min(),
        "adjusted Rand index": adjusted_rand_score(cluster, state.responsibilities.argmax(axis=1)),
        "sources on": state.active.sum(),
        "closest true columns": min(angles(own[:, :1], own[:, 1:])[0] for own in truth),
        "median angle": np.median(errors),
        "worst angle": errors.max(),
        "held out, ICA": (logsumexp(densities, axis=0) - np.log(len(densities))).mean(),
        "held out, Gaussian": gaussians.score(held_out),
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    for orthogonal in (True, False):
        rows = [measure(seed, orthogonal) for seed in range(count)]
        print("orthogonal columns" if orthogonal else "random columns")
        for name in rows[0]:
            values = [row[name] for row in rows]
            print(f"  {name:22} median {np.median(values):7.3g} of", *(f"{value:.3g}" for value in values))
