"""Numbers and assignments, as people type them."""

import ast
import re
from typing import Any

_POWER = re.compile(r"(\d{1,3})\s*(?:\^|\*\*)\s*(\d{1,2})")


def parse_value(text: str) -> Any:
    """A number (``2^12`` too), a truth value, a list with commas, or else the text itself."""
    text = text.strip()
    if power := _POWER.fullmatch(text):
        return int(power[1]) ** int(power[2])
    try:
        return ast.literal_eval(text.capitalize() if text.lower() in ("true", "false") else text)
    except (ValueError, SyntaxError, TypeError, RecursionError):
        return [parse_value(item) for item in text.split(",")] if "," in text else text


def parse_assignments(flag: str, texts: list[str] | None) -> dict[str, Any]:
    """The values of a repeated ``NAME=VALUE`` option, by name."""
    values = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (equals and name.strip()):
            raise ValueError(f"{flag} takes NAME=VALUE, not {text!r}")
        values[name.strip().replace("-", "_")] = parse_value(value)
    return values
