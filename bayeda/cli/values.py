"""Values as people type them on a command line."""

import re
import tomllib
from typing import Any

_DASHES = str.maketrans("−–", "--")  # as pasted from a paper


def _number(text: str, option: str, whole: str) -> float:
    try:
        return float(text.translate(_DASHES))
    except ValueError:
        raise ValueError(f"{option} {whole[:80]!r}: {text.strip()[:40]!r} is not a number.") from None


def parse_numbers(text: str, option: str) -> list[float]:
    """Read "1, 2.5, -3", with or without brackets."""
    return [_number(item, option, text) for item in re.split(r"\s*,\s*|\s+", text.strip("[]() \t"))]


def parse_bounds(texts: list[str]) -> list[list[float]]:
    """Read "low:high" ranges, separated by commas or given one by one."""
    pairs = []
    for text in texts:
        for item in text.split(","):
            if item.count(":") != 1:
                raise ValueError(
                    f"--bounds {text[:80]!r}: write each range as low:high, as in --bounds=-5:5."
                )
            pairs.append([_number(end, "--bounds", text) for end in item.split(":")])
    return pairs


def parse_settings(texts: list[str], option: str, exact: bool = False) -> dict[str, Any]:
    """Read "name=value" pairs, with values as in a study file or bare words. `exact` keeps names as typed."""
    settings: dict[str, Any] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        name = name if exact else name.lower().replace("-", "_")
        if not (name and equals and value):
            raise ValueError(f"{option} {text[:80]!r}: write name=value, as in tau=0.3.")
        if name in settings:
            raise ValueError(f"{option} gives {name} twice.")
        settings[name] = _value(value)
    return settings


def _value(text: str) -> Any:
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return tomllib.loads(f"value = {text.translate(_DASHES)}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return float(text)  # such as .5, which TOML does not allow
        except ValueError:
            return text
