"""Writing files safely, loading a user's Python file, and naming the installed versions."""

import contextlib
import functools
import glob
import hashlib
import importlib.metadata
import importlib.util
import os
import platform
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayeda._checks import unknown
from bayeda._version import __version__

PathLike = str | os.PathLike[str]

MAX_BYTES = 8 * 2**30  # of a run file or a checkpoint


def readable(path: PathLike, kind: str) -> Path:
    """Return the path of an existing file that is not too large to read."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no {kind} at {path}.")
    if file.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES // 2**30} GiB for a {kind}.")
    return file


def writable(path: PathLike) -> Path:
    """Return `path` with its folder created, so that a bad destination fails before the work."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; give the name of a file.")
    target.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"The folder {target.parent} is not writable.")
    return target


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only once it is written whole."""
    target = writable(path).resolve()
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def remove_leftovers(path: PathLike) -> None:
    """Delete the temporary files that `atomic` left beside `path` in a process that was killed."""
    target = Path(path).expanduser().resolve()
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.tmp"):
        leftover.unlink(missing_ok=True)


def load_object(reference: PathLike) -> Any:
    """Run a user's Python file and return the callable that ``file.py:name`` refers to.

    Without ``:name``, this is the callable named like the file or ``model``, or else the file's only
    public function.
    """
    text = os.fspath(reference)
    file, _, name = text.rpartition(":")
    if not file or not name.isidentifier():  # no name, or the colon of a drive letter
        file, name = text, ""
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise FileNotFoundError(f"There is no Python file {file}.")
    module_name = f"_bayeda_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(module_name, path)
    if spec is None:
        raise ValueError(f"{file} is not a Python file; write the reference as file.py:name.")
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent))  # as for a script, so that it can import its neighbours
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))

    callables = {key: value for key, value in vars(module).items() if callable(value)}
    own = [k for k, v in callables.items() if getattr(v, "__module__", "") == module_name and k[0] != "_"]
    if name:
        if name not in callables:
            raise unknown(f"function in {file}:", name, own)
        return callables[name]
    for guess in (path.stem, "model", *(own if len(own) == 1 else ())):
        if guess in callables:
            return callables[guess]
    raise ValueError(f"Say which function of {file} to use, as {file}:name. It has: {', '.join(own)}.")


@functools.cache
def _installed() -> dict[str, str]:
    found = {"python": platform.python_version(), "bayeda": __version__}
    for package in ("numpy", "scipy", "torch", "pyro-ppl", "arviz", "xarray"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def versions() -> dict[str, str]:
    """Return the versions of Python, bayeda and the core packages, without importing them."""
    return dict(_installed())
