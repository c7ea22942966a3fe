"""Ways to learn one graph directly from the correlations. Each returns an acyclic `(d, d)` matrix."""

import numpy as np

from bayeda.models.network.evidence import Evidence
from bayeda.models.network.graphs import remove_cycles, spanning_tree

CRITICAL_DEVIANCE = 3.841458820694124  # the 95% point of χ² with one degree of freedom
MAX_PARENTS = 50


def tree(evidence: Evidence) -> np.ndarray:
    """Chow and Liu's tree under one Gaussian, pointing away from the first variable."""
    pairs = np.triu_indices(evidence.dim, 1)
    links = spanning_tree(evidence.dim, *pairs, np.abs(evidence.correlation[pairs]))
    return remove_cycles(links, np.arange(evidence.dim))


def chain(evidence: Evidence, width: np.ndarray) -> np.ndarray:
    """MIMIC's chain: start at the variable of least entropy, and add the least given the one before.

    Entropies depend on units, so each variable is measured in units of its range, `width`.
    """
    variance = evidence.scatter.diagonal() * (evidence.unit / width) ** 2
    edges, left = np.zeros((evidence.dim, evidence.dim), dtype=bool), np.arange(evidence.dim)
    last = variance.argmin()
    while len(left := left[left != last]):
        following = left[(variance[left] * (1 - evidence.correlation[last, left] ** 2)).argmin()]
        edges[last, following], last = True, following
    return edges


def edge_exclusion(evidence: Evidence) -> np.ndarray:
    """Keep the links whose partial correlation passes a likelihood-ratio test at 5%, and triangulate.

    With no more points than variables the test does not exist, and no link is kept.
    """
    dim = evidence.dim
    edges = np.zeros((dim, dim), dtype=bool)
    if min(evidence.count, len(evidence.points)) <= dim + 1:
        return edges
    precision = np.linalg.inv(evidence.correlation)
    explained = precision**2 / np.outer(precision.diagonal(), precision.diagonal())
    links = np.triu(explained > -np.expm1(-CRITICAL_DEVIANCE / evidence.count), 1)  # −n log(1 − r²) > 3.84
    links |= links.T
    # Eliminate the variable with the fewest neighbours: they become its parents, and are joined in pairs.
    degree = links.sum(axis=1)
    for _ in range(dim):
        child = degree.argmin()
        neighbours = np.flatnonzero(links[child])
        parents = neighbours[np.argsort(-explained[child, neighbours], kind="stable")[:MAX_PARENTS]]
        edges[parents, child] = True
        links[neighbours, child] = False
        links[parents[:, None], parents] = parents[:, None] != parents
        degree[neighbours], degree[child] = links[neighbours].sum(axis=1), dim
    return edges
