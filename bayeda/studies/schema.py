"""The tables of a study file, with their lists and sweeps expanded. Nothing is built or run here."""

from __future__ import annotations

import copy
import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from bayeda._checks import integer, number
from bayeda.studies.reading import StudyError, brief, flag, several, table, text

MAX_RUNS = 1_000_000
MAX_VARIANTS = 20_000  # of problems, and of algorithms
MAX_DIM = 100_000
MAX_EVALUATIONS = 10**15

_LIMIT_KEYS = ("runs", "budget", "budget_per_dim", "generations", "target", "stop_at_target")
_STUDY_KEYS = ("title", "seed", "reference", "files", *_LIMIT_KEYS)
PROBLEM_KEYS = ("name", "objective", "label", "dim", "instance", "noisy", "published", *_LIMIT_KEYS)
ALGORITHM_KEYS = ("name", "model", "label", "sweep", "problems", "noisy", "x0", "warm_start", *_LIMIT_KEYS)

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class ProblemEntry:
    """One problem in one dimension and instance. ``settings`` is all that is needed to build it."""

    where: str
    label: str
    settings: dict[str, Any]
    limits: dict[str, Any]
    published: dict[str, Any]


@dataclass(frozen=True)
class AlgorithmEntry:
    """One algorithm at one point of its sweep. ``family`` is its label without the swept values."""

    where: str
    label: str
    family: str
    sweep: dict[str, Any]
    settings: dict[str, Any]
    limits: dict[str, Any]
    problems: list[str] | None


@dataclass(frozen=True)
class Schema:
    """A whole study file."""

    title: str | None
    seed: int
    reference: str | None
    files: list[str]
    limits: dict[str, Any]
    problems: list[ProblemEntry]
    algorithms: list[AlgorithmEntry]


def interpret(document: dict[str, Any]) -> Schema:
    """Check a parsed study file, and raise one error that lists the faults of all its tables."""
    try:
        top = table(document, "the study file", ("study", "problems", "algorithms"))
    except ValueError as error:
        raise StudyError(str(error)) from None
    faults: list[str] = []
    try:
        study = _study(top.get("study", {}))
    except (TypeError, ValueError) as error:
        faults.append(f"[study]: {error}")
    problems = _entries(top, "problems", _problems, faults)
    algorithms = _entries(top, "algorithms", _algorithms, faults)
    refuse(faults)
    return Schema(**study, problems=problems, algorithms=algorithms)


def refuse(faults: list[str]) -> None:
    """Raise an error that lists the first few distinct faults, if there are any."""
    distinct = list(dict.fromkeys(faults))
    if len(distinct) > 10:
        distinct[10:] = [f"and {len(distinct) - 10} more"]
    if distinct:
        raise StudyError("\n".join(distinct))


def _study(value: Any) -> dict[str, Any]:
    keys = table(value, "[study]", _STUDY_KEYS)
    return {
        "title": text(keys["title"], "title") if "title" in keys else None,
        "seed": integer("seed", keys.get("seed", 0), 0, 2**63 - 1),
        "reference": text(keys["reference"], "reference") if "reference" in keys else None,
        "files": [text(name, "files") for name in several(keys["files"], "files")]
        if keys.get("files")
        else [],
        "limits": _take_limits(keys),
    }


def _entries(
    top: dict[str, Any],
    kind: str,
    expand: Callable[[dict[str, Any], str], Iterator[Entry]],
    faults: list[str],
) -> list[Entry]:
    if not top.get(kind):
        faults.append(f"the study needs at least one [[{kind}]] table")
        return []
    entries: list[Entry] = []
    for index, value in enumerate(several(top[kind], kind), 1):
        where = f"[[{kind}]] number {index}"
        try:
            keys = table({"name": value} if isinstance(value, str) else value, "it")
            entries.extend(itertools.islice(expand(keys, where), MAX_VARIANTS + 1 - len(entries)))
        except (TypeError, ValueError) as error:
            faults.append(f"{where}: {error}")
        if len(entries) > MAX_VARIANTS:
            raise StudyError(f"{where}: a study may have at most {MAX_VARIANTS:,} variants of {kind}")
    return entries


def _take_limits(keys: dict[str, Any]) -> dict[str, Any]:
    """Remove and check the keys that any table may set. The two forms of budget are one setting."""
    limits: dict[str, Any] = {}
    if "budget" in keys and "budget_per_dim" in keys:
        raise ValueError("give budget or budget_per_dim, not both")
    for key in ("budget", "budget_per_dim"):
        if key in keys:
            limits["budget"] = integer(key, keys.pop(key), 1, MAX_EVALUATIONS)
            limits["per_dim"] = key == "budget_per_dim"
    for key, most in (("runs", MAX_RUNS), ("generations", MAX_EVALUATIONS)):
        if key in keys:
            limits[key] = integer(key, keys.pop(key), 1, most)
    if "target" in keys:
        limits["target"] = number("target, an error above the optimum,", keys.pop("target"), 0)
    if "stop_at_target" in keys:
        limits["stop_at_target"] = flag(keys.pop("stop_at_target"), "stop_at_target")
    return limits


def _problems(keys: dict[str, Any], where: str) -> Iterator[ProblemEntry]:
    limits = _take_limits(keys)
    label = text(keys.pop("label"), "label") if "label" in keys else None
    published = _published(keys.pop("published", {}))
    if "noisy" in keys:
        flag(keys["noisy"], "noisy")
    axes: dict[str, list[Any]] = {}
    if "objective" in keys:
        keys["objective"] = text(keys["objective"], "objective")
        name = text(keys.pop("name"), "name") if "name" in keys else _stem(keys["objective"])
        label = label or name
    elif "name" in keys:
        axes["name"] = [_name(item) for item in several(keys["name"], "name")]
        if label and len(axes["name"]) > 1 and "{name}" not in label:
            raise ValueError("a label for several names must hold {name}, as in '{name} shifted'")
    else:
        raise ValueError(f'needs name = "..." or objective = "file.py:function"; it has {brief(list(keys))}')
    for key, least, most in (("dim", 1, MAX_DIM), ("instance", 0, 2**31 - 1)):
        if key in keys:
            axes[key] = [integer(key, item, least, most) for item in several(keys[key], key)]
    if published and len(axes.get("name", [0])) * len(axes.get("dim", [0])) > 1:
        raise ValueError("published figures belong to one name and one dim, but this table has several")
    for values in itertools.product(*axes.values()):
        settings = keys | dict(zip(axes, values, strict=True))
        own = _stem(settings.get("name", ""))
        yield ProblemEntry(where, label.replace("{name}", own) if label else own, settings, limits, published)


def _published(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"published must be a table from label to figure; got {brief(value)}")
    figures: dict[str, Any] = {}
    for label, figure in value.items():
        what = f"the published figure for {label!r}"
        if isinstance(figure, dict):
            parts = table(figure, what, ("mean", "std"))
            figure = {key: number(f"{key} of {what}", item) for key, item in ({"mean": None} | parts).items()}
        else:
            figure = text(figure, what) if isinstance(figure, str) else {"mean": number(what, figure)}
        figures[text(label, "a label in published")] = figure
    return figures


def _algorithms(keys: dict[str, Any], where: str) -> Iterator[AlgorithmEntry]:
    label = text(keys.pop("label"), "label") if "label" in keys else None
    problems = None
    if "problems" in keys:
        problems = [text(item, "problems") for item in several(keys.pop("problems"), "problems")]
    sweep = dict(_flatten(table(keys.pop("sweep", {}), "sweep")))
    if math.prod(map(len, sweep.values())) > MAX_VARIANTS:
        raise ValueError(f"a sweep may have at most {MAX_VARIANTS:,} points")
    if "name" in keys:
        keys["name"] = _name(keys["name"])
    source = keys.get("name", keys.get("model", sweep.get("model", [None])[0]))
    if source is None or "name" in sweep:
        raise ValueError(f'needs one name = "..." or model = "file.py"; it has {brief(list(keys))}')
    family = label or ("model" if "model" in sweep and "name" not in keys else _shown(source))
    for values in itertools.product(*sweep.values()):
        point = dict(zip(sweep, map(_fold, values), strict=True))
        settings = {key: _fold(item) for key, item in copy.deepcopy(keys).items()}
        for path, item in point.items():
            _assign(settings, path, copy.deepcopy(item))
        limits = _take_limits(settings)
        if "noisy" in settings:
            flag(settings["noisy"], "noisy")
        point = {
            path: item if isinstance(item, int | float) else _shown(item) for path, item in point.items()
        }
        swept = ", ".join(f"{path}={_shown(item)}" for path, item in point.items())
        full = f"{family} ({swept})" if swept else family
        yield AlgorithmEntry(where, full, family, point, settings, limits, problems)


def _flatten(sweep: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Yield each swept option's dotted path and its values."""
    for key, value in sweep.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value:
            yield prefix + key, value
        else:
            raise ValueError(f"sweep.{prefix}{key} must be a list of values; got {brief(value)}")


def _assign(settings: dict[str, Any], path: str, value: Any) -> None:
    *parents, last = path.split(".")
    for parent in parents:
        inner = settings.setdefault(parent, {})
        if isinstance(inner, str):
            inner = settings[parent] = {"use": inner}
        if not isinstance(inner, dict):
            raise ValueError(f"cannot sweep {path}, since {parent} is not a table")
        settings = inner
    settings[last] = value


def _fold(value: Any) -> Any:
    """Put an option's value in lower case where it is a bare name, such as "NUTS", and so not a path."""
    return value.lower() if isinstance(value, str) and re.fullmatch(r"[\w-]+", value) else value


def _name(value: Any) -> str:
    name = text(value, "name")
    return name if ".py" in name else name.lower().replace("_", "-")


def _stem(source: str) -> str:
    """Return "loss" for "my.py:loss", "model" for "folder/model.py", and any other name unchanged."""
    found = re.fullmatch(r"(?:.*[/\\])?(.+)\.py(?::(.+))?", source)
    return found[2] or found[1] if found else source


def _shown(value: Any) -> str:
    """Return an option's value as it appears in a label."""
    if isinstance(value, dict):
        rest = [f"{key}={_shown(item)}" for key, item in value.items() if key != "use"]
        return " ".join([_shown(value["use"]), *rest] if "use" in value else rest)
    return _stem(value) if isinstance(value, str) else str(value).lower()
