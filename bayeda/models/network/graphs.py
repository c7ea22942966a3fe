"""Directed graphs as Boolean matrices, and what every learnt structure has in common."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_array

from bayeda._codec import stored


@stored("graphs")
@dataclass(frozen=True, eq=False)
class Graphs:
    """The acyclic graphs of one generation."""

    edges: np.ndarray  # (graph, parent, child)
    order: np.ndarray  # (graph, d): the variables, each after its parents

    @classmethod
    def single(cls, edges: np.ndarray) -> "Graphs":
        """Hold one acyclic graph."""
        return cls(edges[None], depth_first_order(edges, np.arange(len(edges)))[None])

    @property
    def edge_probability(self) -> np.ndarray:
        """The probability that two variables are linked in either direction, shape `(d, d)`."""
        return (self.edges[0] | self.edges[0].T).astype(float)

    def draw_sites(self, chosen: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Return the values of the structure's Pyro sites, a row for each index of a graph in `chosen`."""
        return {"edges": self.edges[chosen].astype(float)}


def depth_first_order(edges: np.ndarray, priority: np.ndarray) -> np.ndarray:
    """Return the nodes by falling finishing time in a depth-first search.

    The search starts at the node of the lowest `priority`, and prefers low ones at every later choice. The
    edges that point backwards in the result are exactly its back edges, so an acyclic graph has none.
    """
    nodes = np.argsort(priority)
    children: list[list[int]] = [[] for _ in nodes]
    parents, ranks = np.nonzero(edges[:, nodes])
    for parent, child in zip(parents.tolist(), nodes[ranks].tolist(), strict=True):
        children[parent].append(child)
    seen, finished, path = set(), [], [(-1, iter(nodes.tolist()))]
    while path:
        for child in path[-1][1]:
            if child not in seen:
                seen.add(child)
                path.append((child, iter(children[child])))
                break
        else:
            finished.append(path.pop()[0])
    return np.array(finished[-2::-1])


def forward(order: np.ndarray) -> np.ndarray:
    """Return the edges that `(..., d)` orders allow, shape `(..., d, d)`."""
    position = np.argsort(order, axis=-1)
    return position[..., :, None] < position[..., None, :]


def remove_cycles(edges: np.ndarray, priority: np.ndarray) -> np.ndarray:
    """Return a graph without the back edges of a depth-first search."""
    return edges & forward(depth_first_order(edges, priority))


def parent_lists(edges: np.ndarray) -> np.ndarray:
    """Return each node's parents, shape `(graph, d, p)`, filled up with the index d."""
    count, dim = edges.shape[:2]
    graph, parent, child = np.unravel_index(np.flatnonzero(edges), edges.shape)
    family = graph * dim + child
    degree = np.bincount(family, minlength=count * dim)
    lists = np.full((count * dim, degree.max()), dim)
    lists[np.arange(lists.shape[1]) < degree[:, None]] = parent[np.argsort(family, kind="stable")]
    return lists.reshape(count, dim, -1)


def part_leaders(parents: np.ndarray) -> np.ndarray:
    """Return the first variable of each variable's connected part, shape `(graph, d)`."""
    count, dim = parents.shape[:2]
    real = parents < dim
    columns = (parents + dim * np.arange(count)[:, None, None])[real]
    starts = np.concatenate([[0], real.sum(axis=2).cumsum()])
    joined = csr_array((np.ones(len(columns)), columns, starts), shape=(count * dim, count * dim))
    labels = csgraph.connected_components(joined, connection="weak")[1]
    return (np.unique(labels, return_index=True)[1][labels] % dim).reshape(count, dim)


def spanning_tree(dim: int, first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the heaviest forest that spans some weighted pairs, with each link in both directions."""
    ranks = np.argsort(np.argsort(-weights, kind="stable")) + 1.0  # positive, since SciPy skips zeros
    starts = np.searchsorted(first, np.arange(dim + 1))  # `first` ascends, as np.nonzero gives it
    pairs = csr_array((ranks, second.astype(np.int32), starts.astype(np.int32)), shape=(dim, dim))
    tree = csgraph.minimum_spanning_tree(pairs, overwrite=True).toarray() > 0
    return tree | tree.T
