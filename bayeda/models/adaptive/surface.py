"""A Bayesian quadratic regression on the evaluated points, and what it says about the next good ones."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from bayeda.models.adaptive.settings import K

_RIDGE = 1e-12  # lets columns repeat each other, as the squares and the products do
_FINEST = 1e-6  # the least relative error that the normal equations can resolve


@functools.cache
def _pairs(dim: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(dim)


def terms(dim: int) -> tuple[int, int, int, int]:
    """Return the sizes of the nested surfaces: a plane, a round bowl, a separable one, any quadratic."""
    full = (dim + 1) * (dim + 2) // 2
    return dim + 1, dim + 2, min(2 * dim + 2, full), full


@dataclass(frozen=True, eq=False)
class Surface:
    """The posterior mean of ``gradient · z + z · hessian · z / 2``, in units of the newest values' spread."""

    gradient: np.ndarray
    hessian: np.ndarray
    error: float  # of a prediction, in the same units


def regress(z: np.ndarray, values: np.ndarray, newest: int, axes: np.ndarray) -> Surface | None:
    """Fit the surface, or return None if the values cannot determine one."""
    n, dim = z.shape
    sizes = [size for size in terms(dim) if size + max(2, size // 10) <= n]
    heights = values - values.min()
    unit = heights[(newest - 1) // 2]
    if not sizes or not 0 < unit < math.inf:
        return None
    heights /= unit
    z = z.T.copy()
    squares = np.einsum("ij,ij->j", z, z)
    weights = 1 / (heights + (1 + squares / dim) ** K["distance"])
    rows, columns = _pairs(dim)
    ends = [dim + 1, dim + 2, 2 * dim + 2, 2 * dim + 2 + len(rows)][: len(sizes)]
    design = np.empty((2 * dim + 3 + len(rows) * (len(sizes) == 4), n))
    weighted = np.multiply(z, weights, out=design[1 : dim + 1])
    design[0], design[dim + 1] = weights, squares * weights
    design[dim + 2 : 2 * dim + 2] = (axes @ z) ** 2 * weights
    if len(sizes) == 4:
        np.multiply(weighted[rows], z[columns], out=design[2 * dim + 2 : -1])
    design = design[: ends[-1] + 1]
    design[-1] = heights * weights
    gram = blas.dsyrk(1.0, design.T, trans=1)
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + _RIDGE) + 1e-300
    root, failed = lapack.dpotrf(gram, overwrite_a=True, clean=False)
    if failed or not math.isfinite(root[-1, -1]):
        return None
    # Each block of orthogonal effects has a g-prior, with the g that maximises the evidence.
    effects, noise = root[:-1, -1].copy(), root[-1, -1] ** 2 / (n - sizes[-1])
    used = float(sizes[0])
    for block in range(1, len(sizes)):
        part, count = effects[ends[block - 1] : ends[block]], sizes[block] - sizes[block - 1]
        kept = max(0.0, 1 - noise * count / (part @ part + 1e-300))
        part *= kept
        used += kept * count
    coefficients = np.zeros(2 * dim + 2 + len(rows))
    coefficients[: ends[-1]] = blas.dtrsv(root[:-1, :-1], effects)
    hessian = np.zeros((dim, dim))
    hessian[rows, columns] = coefficients[2 * dim + 2 :]
    hessian += hessian.T + 2 * (axes.T * coefficients[dim + 2 : 2 * dim + 2]) @ axes
    hessian.flat[:: dim + 1] += 2 * coefficients[dim + 1]
    misses = design[-1, :newest] - coefficients[: ends[-1]] @ design[:-1, :newest]
    inflation = n / (n - used)
    variance = inflation * (K["local"] * inflation * (misses @ misses) / newest + (1 - K["local"]) * noise)
    seen = (heights[:newest] - 1) * weights[:newest]
    signal = math.sqrt(seen @ seen / newest)
    if not signal > 0:
        return None
    error = max(math.sqrt(variance) / signal, _FINEST)
    scale = weights[(newest - 1) // 2] / signal
    return Surface(coefficients[1 : dim + 1] * scale, hessian * scale, error)


@dataclass(frozen=True, eq=False)
class Advice:
    """What a surface suggests for the prior, in the last predictive's standard coordinates."""

    trust: float  # from 0 to 1
    target: np.ndarray  # the mean
    precision: np.ndarray  # the shape, of determinant 1
    log_scale: float


def advise(surface: Surface, axes: np.ndarray, low: np.ndarray, high: np.ndarray) -> Advice | None:
    """Tilt the standard normal by ``exp(-surface / error)``, within ``low ≤ axes @ z ≤ high``."""
    error, dim = surface.error, len(axes)
    trust = 1 / (1 + (error / K["doubt"]) ** K["sharp"])
    if trust < 0.03:
        return None
    curvatures, directions, _ = lapack.dsyev(surface.hessian)
    heat = K["heat"] / error
    precisions = 1 + heat * np.maximum(curvatures, 0)
    covariance = (directions / precisions) @ directions.T
    target = free = covariance @ surface.gradient * -heat
    held, faces = np.zeros(dim, dtype=bool), np.zeros(dim)
    exact = 1 / (1 + (error / K["exact"]) ** 2)
    reach = K["reach"] * math.sqrt(dim) * (1 + 3 * exact)
    pull = None
    for _ in range(dim):
        at = axes @ target
        crossing = ((at < low) | (at > high)) & ~held & (np.where(at < low, -low, high) < reach)
        if not crossing.any():
            break
        held |= crossing
        faces[crossing] = np.clip(at, low, high)[crossing]
        normals = axes[held]
        pull = np.linalg.lstsq(normals @ covariance @ normals.T, faces[held] - normals @ free)[0]
        target = free + covariance @ (pull @ normals)
    if pull is not None:  # against a face the tilted density is exponential, with the rate `pull`
        against = np.maximum(pull * np.where(faces[held] == low[held], 1, -1), 0)
        against = np.minimum(against**2 / 2, np.maximum(against, precisions.max()))
        whole = (directions * precisions) @ directions.T + (normals.T * against) @ normals
        precisions, directions, _ = lapack.dsyev(whole)
        precisions = np.maximum(precisions, 1)
    length = math.sqrt(target @ target)
    if length > reach:
        target = target * (reach / length)
    logs = np.log(precisions)
    logs = np.maximum(logs, logs[-1] - 12)
    shape = np.exp((logs - logs.sum() / dim) * (trust * (K["reshape"] + (1 - K["reshape"]) * exact)))
    distance = math.sqrt((target @ directions) ** 2 @ shape / dim)
    rate = trust * (K["rescale"] + (1 - K["rescale"]) * exact)
    log_scale = rate * math.log(min(max(distance / K["near"], error, 1e-3), 3.0))
    return Advice(trust, target, (directions * shape) @ directions.T, log_scale)
