"""Tables of named things that are spread over the modules of a package, and checks of their options."""

from __future__ import annotations

import functools
import importlib
import inspect
import pkgutil
import re
from collections.abc import Callable, Iterable
from typing import Any

from bayeda._checks import unknown


@functools.cache
def discover(package: str, table: str) -> dict[str, Callable[..., Any]]:
    """Merge the dicts called ``table`` from all modules of ``package``."""
    found: dict[str, Callable[..., Any]] = {}
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        entries = getattr(importlib.import_module(f"{package}.{module.name}"), table, {})
        if clashes := sorted(found.keys() & entries.keys()):
            raise RuntimeError(f"{package}.{module.name} defines {', '.join(clashes)} a second time")
        found.update(entries)
    return found


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts ``f2`` before ``f10``."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]


def check_options(
    owner: str, function: Callable[..., Any], options: Iterable[str], skip: int = 0, also: Iterable[str] = ()
) -> None:
    """Refuse an option that ``function`` does not take, leaving out its first ``skip`` parameters."""
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    valid = [parameter.name for parameter in parameters]
    for option in options:
        if option not in valid:
            raise unknown(f"option of {owner}:", option, {*valid, *also} - {option})
