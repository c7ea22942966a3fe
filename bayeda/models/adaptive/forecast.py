"""The prior of one generation, set by empirical Bayes from the last predictive and the new ranks."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from bayeda._codec import stored
from bayeda.inference.context import Context
from bayeda.models.adaptive.settings import K
from bayeda.models.adaptive.surface import Advice, advise, regress, terms
from bayeda.models.diagonal import NormalInverseGamma
from bayeda.models.full import NormalInverseWishart, grown
from bayeda.spaces import Space

MOST_REGRESSED = 30  # variables


@stored("adaptive-memory")
@dataclass(frozen=True, eq=False)
class Memory:
    """What a search remembers besides its posterior."""

    drift: np.ndarray
    path: np.ndarray
    points: np.ndarray
    values: np.ndarray
    rest: int = 0
    pause: int = 0
    level: float = math.inf
    record: float = math.inf
    idle: int = 0
    best: float = math.inf
    rival: float = math.inf

    @staticmethod
    def blank(dim: int, rival: float = math.inf) -> "Memory":
        return Memory(np.zeros(dim), np.zeros(dim), np.empty((0, dim)), np.empty(0), rival=rival)


def mirrored(points: np.ndarray, space: Space) -> tuple[np.ndarray, np.ndarray | float]:
    """Return points mirrored into the bounds, and -1 for each coordinate that changed its direction."""
    lower, upper = space.lower, space.upper
    if ((points >= lower) & (points <= upper)).all():
        return points, 1.0
    face = np.clip(points, lower, upper)
    span = upper - lower
    depth = np.abs(points - face) % (2 * span)
    sign = np.where((depth > 0) & (depth <= span), -1.0, 1.0)
    return face + np.copysign(np.minimum(depth, 2 * span - depth), face - points), sign


def _consult(ctx, mean, factor, inverse, spread, memory):
    ranked, space, dim = ctx.ranked, ctx.space, ctx.dim
    if not math.isfinite(ranked.values[-1]) or ranked.violations[-1] > 0:
        return None, memory.points, memory.values, memory.rest, memory.pause
    size = len(ranked)
    window = int(K["window"] * terms(dim)[-1]) + 4
    older = max(0, window - size)
    legal = mirrored(ranked.points, space)[0]
    if not space.continuous:
        legal = np.where(space.levels > 0, np.rint(legal), legal)
    points = np.concatenate([legal, memory.points[:older]])
    values = np.concatenate([ranked.values, memory.values[:older]])
    if memory.rest:
        return None, points, values, memory.rest - 1, memory.pause
    origin, sign = mirrored(mean, space)
    axes = factor * (sign / spread)[:, None]
    surface = regress((points - origin) @ (inverse * sign).T, values, size, axes)
    advice = surface and advise(
        surface, axes, (space.lower - origin) / spread, (space.upper - origin) / spread
    )
    pause = 0 if advice or len(values) < window else min(2 * memory.pause + 1, 7)
    return advice, points, values, pause, pause


def forecast(ctx: Context, mean: np.ndarray, factor: np.ndarray, memory: Memory):
    """Return the prior, and the memory with this generation in it."""
    space, dim, full = ctx.space, ctx.dim, factor.ndim == 2
    weights = np.ones(len(ctx.points)) if ctx.weights is None else ctx.weights
    count = float(weights.sum())
    shares = weights / count
    effective = 1 / float(shares @ shares)
    everyone = ctx.points if ctx.ranked is None else ctx.ranked.points
    size, chosen = len(everyone), len(shares)
    offsets = np.concatenate([ctx.points, everyone]) - mean
    if full:
        inverse = lapack.dtrtri(factor.T)[0].T
        z, spread = offsets @ inverse.T, np.sqrt(np.einsum("ij,ij->i", factor, factor))
    else:
        z, spread = offsets / factor, factor
    centre = shares @ offsets[:chosen]
    squares = np.einsum("ij,ij->i", z, z)
    if squares.max() > (limit := (math.sqrt(dim) + 4) ** 2):  # points that the predictive did not draw
        shrink = np.sqrt(limit / np.maximum(squares, limit))
        z, offsets, squares = z * shrink[:, None], offsets * shrink[:, None], squares * shrink**2
    middle = z[chosen:].sum(axis=0) / size
    step = shares @ z[:chosen]

    # The scale.
    scatter = (float(squares[chosen:].sum()) / size - middle @ middle) * size / max(size - 1, 1)
    chance = max(middle @ middle + (1 / effective - 1 / size) * scatter, 1e-3 * dim / effective)
    unit = step / math.sqrt(chance)
    rate = min(1.0, K["drift_rate"] * (effective + 2) / (dim + effective + 5))
    log_scale = K["turn"] * math.sqrt(rate) * float(unit @ memory.drift) + K["length"] * rate * (
        unit @ unit - 1
    )
    log_scale = min(max(log_scale, -0.7), 0.7)
    log_scale /= max(1.0, effective / (dim + 1)) ** K["damp"]
    stuck = max(0.0, memory.idle / (K["wait"] * (1 + 2 * dim / size)) - 1)
    log_scale -= K["cool"] * min(stuck, K["coolmax"]) / (1 + dim / size)
    drift = (1 - rate) * memory.drift + math.sqrt(rate * (2 - rate)) * unit
    rate = min(1.0, K["path_rate"] * (4 + effective / dim) / (dim + 4 + 2 * effective / dim))
    stride = shares @ offsets[:chosen] / math.sqrt(chance / dim)
    path = (1 - rate) * memory.path + math.sqrt(rate * (2 - rate)) * stride

    # Each variable's own scale.
    worst = min(chosen, size - chosen)
    bad = slice(len(z) - 1, len(z) - 1 - worst, -1)
    blame = shares[:worst] * dim / np.maximum(squares[bad], 1e-9)
    scores = offsets * (z @ inverse) if full else z * z
    score = shares @ scores[:chosen] - (blame @ scores[bad] if worst else 1.0)
    information = 1 + spread**2 * np.einsum("ij,ij->j", inverse, inverse) if full else 2.0
    logs = score / information * (K["axes"] * effective / (dim + 2 + 2 * effective))
    logs += (
        K["radius"]
        * effective
        / (dim + effective)
        * (shares @ squares[:chosen] * size / max(squares[chosen:].sum(), 1e-300) - 1)
    )

    advice, points, values, rest, pause = None, memory.points, memory.values, 0, 0
    if full and dim <= MOST_REGRESSED and ctx.ranked is not None:
        advice, points, values, rest, pause = _consult(ctx, mean, factor, inverse, spread, memory)
    worth = (
        K["memory"] * 144 * ((dim + 2) / 12) ** K["memory_power"] if full else K["diag_memory"] * (dim + 2)
    )
    worth = max(worth, K["memory_floor"] * effective, 4.0) * count / effective
    location, strength = mean + centre, 1e-3 * count
    settle = K["settle"] * min(memory.idle / (K["wait"] * (1 + 2 * dim / size)), 2.0)
    worth *= 1 + K["hold"] * settle
    if settle > 1e-3:
        location, strength = mean, settle * count
    if full:
        push = K["worst"] * count / worth
        precision = (z[bad].T * (blame * push)) @ z[bad]
        precision.flat[:: dim + 1] += 1
        precision /= 1 + push * shares[:worst].sum()
        if advice is not None:
            trust = advice.trust
            precision = _blend(precision, advice.precision)
            odds = count * K["odds"] * trust / (1 - trust + 1e-9)
            strength += odds
            location = location + (mean + factor @ advice.target - location) * (odds / strength)
            log_scale = (1 - K["quiet"] * trust) * log_scale + advice.log_scale
            logs *= 1 - trust
            worth *= max(1.0, math.exp(-2 * advice.log_scale) * advice.precision.diagonal().max())
        root = lapack.dpotrf(precision[::-1, ::-1], lower=True)[0][::-1, ::-1]  # upper: P = R Rᵀ
        factor = factor @ lapack.dtrtri(root)[0].T
        spread = np.sqrt(np.einsum("ij,ij->i", factor, factor))
    stretch = np.exp(logs + log_scale)
    floor = ctx.resolution if space.continuous else np.where(space.levels > 0, 0.25, ctx.resolution)
    stretch = np.maximum(np.minimum(stretch, K["cap"] * (space.upper - space.lower) / spread), floor / spread)
    path = path * stretch
    stretch *= math.sqrt(worth / (1 + 1 / (strength + count)))
    rows = np.array([math.sqrt(K["step"] * count / (1 + settle)) * centre, math.sqrt(K["path"] * count / effective) * path])
    if full:
        prior = NormalInverseWishart(
            location, strength, worth + dim + 1, grown(factor * stretch[:, None], rows)
        )
    else:
        scale = ((factor * stretch) ** 2 + (rows**2).sum(axis=0)) / 2
        prior = NormalInverseGamma(location, strength, worth / 2 + 1, scale)

    level, record, idle, best = memory.level, memory.record, memory.idle + 1, memory.best
    if ctx.ranked is not None:
        typical = float(ctx.ranked.values[size // 4])
        if ctx.ranked.violations[size // 4] > 0 or not math.isfinite(typical):
            typical = level
        level = typical if math.isinf(level) else level + K["smooth"] * (typical - level)
        if level < record:
            record, idle = level, 0
        if ctx.ranked.violations[0] == 0:
            best = min(best, float(ctx.ranked.values[0]))
    return prior, Memory(drift, path, points, values, rest, pause, level, record, idle, best, memory.rival)


def _blend(first, second):
    root = lapack.dpotrf(second, lower=True)[0]
    return root @ first @ root.T
