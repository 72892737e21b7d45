"""What a function reads from outside itself, as its bytecode shows."""

import dis
import functools
import inspect
import types
from typing import Any, NamedTuple

_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_NAME_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST", "STORE_FAST_LOAD_FAST")

Uses = dict[str, "Uses"]  # the attributes read from a value, and from each of those in turn


class Names(NamedTuple):
    """The names in a function and in those nested in it."""

    uses: Uses  # by variable
    globals: frozenset[str]
    attributes: frozenset[str]  # of anything
    assigned: tuple[str, ...]  # the globals, attributes and captured variables that it assigns to
    catches: bool  # whether it has a ``try`` statement


@functools.lru_cache(maxsize=1024)
def names_in(code: types.CodeType) -> Names:
    uses: Uses = {}
    global_names, attributes, assigned, catches = set(), set(), [], False
    pending = [code]
    while pending:
        current, reading = pending.pop(), None
        pending += [inner for inner in current.co_consts if inspect.iscode(inner)]
        for instruction in dis.get_instructions(current):
            name, operation = instruction.argval, instruction.opname
            if operation.startswith(_NAME_LOADS):
                reading = uses.setdefault(name[-1] if isinstance(name, tuple) else name, {})
            elif operation in _ATTRIBUTE_LOADS:
                attributes.add(name)
                reading = None if reading is None else reading.setdefault(name, {})
            elif operation != "EXTENDED_ARG":
                reading = None
            if operation == "LOAD_GLOBAL":
                global_names.add(name)
            if operation in ("STORE_GLOBAL", "STORE_ATTR") or (
                operation == "STORE_DEREF" and name in code.co_freevars
            ):
                assigned.append(name)
            catches |= operation == "POP_EXCEPT"
    return Names(uses, frozenset(global_names), frozenset(attributes), tuple(assigned), catches)


def argument_uses(function: Any) -> Uses:
    """The attributes that a function reads from each positional argument, in their order."""
    code = getattr(function, "__code__", None)
    if code is None:
        return {}
    uses = names_in(code).uses
    return {name: uses.get(name, {}) for name in code.co_varnames[: code.co_argcount]}


def package_of(value: Any) -> str:
    """The top-level package in which a module, class, function or instance was defined."""
    home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return str(home).partition(".")[0]
