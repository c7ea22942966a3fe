"""The one place that knows how ArviZ 0.23 and 1.x differ."""

import warnings
from types import ModuleType
from typing import Any


def arviz() -> ModuleType:
    """Import ArviZ, without the notice that 0.23 prints."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def is_legacy() -> bool:
    """Return whether the installed ArviZ is older than 1.0."""
    return arviz().__version__.startswith("0.")


def from_tree(tree: Any) -> Any:
    """Return an ``xarray.DataTree`` as the type that the installed ArviZ works on."""
    if not is_legacy():
        return tree
    data = arviz().from_datatree(tree)
    data.attrs = dict(tree.attrs)
    return data
