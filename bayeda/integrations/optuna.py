"""An Optuna sampler: ``optuna.create_study(sampler=BayedaSampler())``."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeda._checks import require, seed_of
from bayeda.presets import preset
from bayeda.search.algorithm import Algorithm
from bayeda.search.optimizer import Optimizer
from bayeda.spaces import Categorical, Integer, Real, Space

if not TYPE_CHECKING:
    require("optuna", "optuna")

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

__all__ = ["BayedaSampler"]

_FINISHED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)


class BayedaSampler(BaseSampler):
    """Suggests the parameters of a single-objective Optuna study from a bayeda search.

    The search covers every parameter that a trial has used, so conditional ones are learnt too. A parameter
    is drawn uniformly the first time that it appears, and always if its range changes between trials.
    Trials from other samplers, processes or earlier runs are learnt from.

    Parameters
    ----------
    algorithm
        A preset's name or an `Algorithm`.
    seed
        Makes a study repeatable, if its trials run one at a time.
    noisy
        The objective is noisy.
    constraints_func
        Maps a finished trial to numbers that are ≤ 0 where it is feasible. Constraints that the objective
        sets with ``trial.set_constraint`` need no function.
    """

    def __init__(
        self,
        algorithm: str | Algorithm = "auto",
        *,
        seed: int | None = None,
        noisy: bool = False,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function of a trial, got {constraints_func!r}.")
        self._algorithm = preset(algorithm) if isinstance(algorithm, str) else algorithm
        self._seed, self._noisy = seed_of(seed), noisy
        self._constraints = constraints_func
        self._uniform = RandomSampler(self._seed % 2**32)
        self._search: _Search | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @property
    def optimizer(self) -> Optimizer | None:
        """The search behind the latest suggestion, for its posterior and its record; None before that."""
        return None if self._search is None else self._search.optimizer

    def reseed_rng(self) -> None:
        self._uniform.reseed_rng()  # threads share the one search, so its draws differ as they are

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        if len(study.directions) > 1:
            raise ValueError(
                "BayedaSampler optimises one objective; for several, use Optuna's NSGAIISampler."
            )
        seen: dict[str, BaseDistribution] = {}
        changing = set()
        for earlier in study.get_trials(deepcopy=False):
            for name, distribution in earlier.distributions.items():
                if seen.setdefault(name, distribution) != distribution:
                    changing.add(name)
        return {name: seen[name] for name in sorted(seen.keys() - changing) if not seen[name].single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            search = self._search
            if search is None or not search.serves(study, trial, search_space):
                # With the trial's number in the seed, a resumed study does not repeat its first points.
                rng = np.random.default_rng([self._seed, trial.number])
                search = self._search = _Search(
                    study.study_name, search_space, self._algorithm, self._noisy, rng
                )
            for finished in study.get_trials(deepcopy=False, states=_FINISHED):
                if finished.number not in search.told:
                    search.tell(finished, -1.0 if study.direction == StudyDirection.MAXIMIZE else 1.0)
            return search.ask(trial.number)

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._uniform.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints is not None and state != TrialState.FAIL:
            # Where Optuna's own samplers keep them, and where study.best_trial looks.
            limits = [float(value) for value in self._constraints(trial)]
            study._storage.set_trial_system_attr(trial._trial_id, "constraints", limits)


class _Search:
    """An optimizer over one set of Optuna's distributions, and the trials that it knows of."""

    def __init__(
        self,
        study: str,
        distributions: dict[str, Any],
        algorithm: Algorithm,
        noisy: bool,
        rng: np.random.Generator,
    ) -> None:
        self.study, self.distributions, self._rng = study, distributions, rng
        space = Space({name: _variable(distribution) for name, distribution in distributions.items()})
        self.optimizer = Optimizer(space, algorithm, seed=rng, noisy=noisy)
        self.told: set[int] = set()
        self._asked: dict[int, dict[str, Any]] = {}

    def serves(self, study: Study, trial: FrozenTrial, distributions: dict[str, Any]) -> bool:
        same = (self.study, self.distributions) == (study.study_name, distributions)
        return same and trial.number not in self.told  # or else it is a new study of the same name

    def ask(self, number: int) -> dict[str, Any]:
        (point,) = self.optimizer.ask(1)
        self._asked[number] = point
        return {name: _parameter(self.distributions[name], value) for name, value in point.items()}

    def tell(self, trial: FrozenTrial, sign: float) -> None:
        self.told.add(trial.number)
        space, point = self.optimizer.space, self._asked.pop(trial.number, None)
        if point is None:  # a parameter that the trial did not use had no effect, so any value will do
            (point,) = space.to_user(space.decode(space.sample(1, self._rng)))
        for name in trial.params.keys() & point.keys():
            distribution = self.distributions[name]
            if trial.distributions[name] != distribution:
                return
            used = distribution.to_internal_repr(trial.params[name])
            if used != distribution.to_internal_repr(_parameter(distribution, point[name])):
                point[name] = _coordinate(distribution, used)
        try:
            space.from_user(point)
        except ValueError:  # Optuna lets a trial be enqueued with values out of range
            return
        value, violation = _outcome(trial)
        self.optimizer.tell(point, sign * value, constraints=violation)


def _outcome(trial: FrozenTrial) -> tuple[float, float]:
    """Return a value and a violation that rank complete trials, then pruned, infeasible and failed ones."""
    constraints = getattr(trial, "constraints", None)  # from Optuna 5
    limits = list(constraints.values()) if constraints else trial.system_attrs.get("constraints") or []
    excess = float(np.maximum(limits, 0).sum())
    violation = 0.0 if excess == 0 else 1 + excess
    if trial.state == TrialState.COMPLETE and trial.value is not None:
        return trial.value, violation
    if trial.state == TrialState.PRUNED and trial.last_step is not None:
        # The longer a trial lasted the better; among equals, its last report decides.
        return trial.intermediate_values[trial.last_step], violation + 1 / (2 + trial.last_step)
    return math.nan, violation


def _variable(distribution: Any) -> Real | Integer | Categorical:
    if isinstance(distribution, CategoricalDistribution):
        return Categorical(range(len(distribution.choices)))
    low, high = distribution.low, distribution.high
    if isinstance(distribution, IntDistribution) and distribution.log:
        return Real(low - 0.5, high + 0.5, log=True)
    if distribution.step is None:
        return Real(low, high, log=bool(distribution.log))
    return Integer(0, round((high - low) / distribution.step))


def _parameter(distribution: Any, value: Any) -> Any:
    """Return Optuna's value for one of `_variable`."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[value]
    if distribution.step is not None:
        value = round(value) if distribution.log else distribution.low + value * distribution.step
    return min(max(value, distribution.low), distribution.high)


def _coordinate(distribution: Any, internal: float) -> Any:
    """Return the value of `_variable` for Optuna's internal one."""
    if isinstance(distribution, CategoricalDistribution):
        return int(internal)
    if distribution.step is None or distribution.log:
        return internal
    return round((internal - distribution.low) / distribution.step)
