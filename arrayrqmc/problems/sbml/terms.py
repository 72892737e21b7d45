"""Formulas, as a graph of operations on floats in which equal terms are one object.

A truth value is 1 or 0. A term that reads neither the state nor the time is worked out at once.

An event may be triggered by the time, and must then fire at the very instant. So a term that is
linear in the time keeps its slope and offset, and a comparison of two such terms keeps the time at
which it turns, as an *alarm*.
"""

import functools
import math
import types
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from arrayrqmc.native.kernels import compiled_version, shared

_MOST_TERMS = 100_000  # calls of functions can multiply a file's formulas without bound
_ROUNDING = 1e-12  # far more than that of a concentration times a volume

_COMPARISONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_UFUNCS = """abs floor ceil trunc sqrt exp log log10 sin cos tan sinh cosh tanh arcsin arccos arctan
    arcsinh arccosh arctanh"""

#: The source of each operation. Each gives a NumPy float, so that Python follows IEEE's rules.
OPERATIONS = {
    "plus": "{0} + {1}",
    "minus": "{0} - {1}",
    "times": "{0} * {1}",
    "divide": "{0} / {1}",
    "power": "{0} ** {1}",
    "negate": "-{0}",
    "next": "np.nextafter({0}, np.inf)",
    "max": "np.maximum({0}, {1})",
    "min": "np.minimum({0}, {1})",
    "rem": "np.fmod({0}, {1})",
    "factorial": "factorial({0})",
    "tidied": "tidied({0})",
    "and": "1.0 * (({0} != 0.0) & ({1} != 0.0))",
    "or": "1.0 * (({0} != 0.0) | ({1} != 0.0))",
    "xor": "1.0 * (({0} != 0.0) ^ ({1} != 0.0))",
    "not": "1.0 * ({0} == 0.0)",
    "select": "np.float64({1} if {0} != 0.0 else {2})",
    **{name: f"1.0 * ({{0}} {sign} {{1}})" for name, sign in _COMPARISONS.items()},
    **{name: f"np.{name}({{0}})" for name in _UFUNCS.split()},
}


def factorial(x: float) -> float:
    from scipy.special import gamma

    return gamma(x + 1)


@compiled_version(factorial)
def _compiled_factorial(x: Any) -> Any:
    return lambda x: math.gamma(x + 1)


@shared
def tidied(amount: float) -> float:
    """A whole amount, without the rounding that would later leave it just off 0."""
    whole = np.rint(amount)
    return whole if abs(amount - whole) <= _ROUNDING * abs(whole) else amount


#: The names in `OPERATIONS`.
SCOPE = (("factorial", factorial), ("tidied", tidied))


@functools.cache
def _in_python(operation: str) -> types.FunctionType:
    source = "lambda a, b=0, c=0: " + OPERATIONS[operation].format("a", "b", "c")
    function: types.FunctionType = eval(source, {"np": np, **dict(SCOPE)})
    return function


@dataclass(eq=False)
class Term:
    """A "literal", a "constant" of the model, a coordinate of the "state", the "time", or else one
    of the `OPERATIONS`. An operation on literals is a literal, and one on constants a constant."""

    kind: str
    operands: tuple["Term", ...] = ()
    value: float = math.nan  # of a literal or a constant; for the state, the coordinate
    reads_time: bool = False
    drifts: bool = False  # whether it may change with the time other than at its alarms
    line: tuple["Term", "Term"] | None = None  # its slope and offset, if it is linear in the time
    alarms: tuple["Term", ...] = ()

    @property
    def is_fixed(self) -> bool:
        return self.kind in ("literal", "constant")


class Terms:
    """Makes the terms of one model."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Term] = {}
        self._asked = 0
        self.zero, self.one = self.literal(0.0), self.literal(1.0)
        self.time = Term("time", reads_time=True, drifts=True, line=(self.one, self.zero))

    def literal(self, value: float) -> Term:
        return self._known.setdefault(repr(float(value)), Term("literal", value=float(value)))

    def constant(self, name: str, value: float) -> Term:
        """Its value stays out of the source, so that another one compiles nothing."""
        return self._known.setdefault(("constant", name), Term("constant", value=value))

    def state(self, coordinate: int) -> Term:
        return self._known.setdefault(coordinate, Term("state", value=coordinate))

    def count_work(self) -> None:
        self._asked += 1
        if self._asked > _MOST_TERMS:
            raise ValueError(f"its formulas come to more than {_MOST_TERMS:,} terms")

    def __call__(self, operation: str, *operands: Term) -> Term:
        if (operation, operands) not in self._known:
            self._known[operation, operands] = self._new(operation, operands)
        return self._known[operation, operands]

    def _new(self, operation: str, operands: tuple[Term, ...]) -> Term:
        if all(operand.is_fixed for operand in operands):
            with np.errstate(all="ignore"):
                value = float(_in_python(operation)(*(np.float64(each.value) for each in operands)))
            literal = all(operand.kind == "literal" for operand in operands)
            return self.literal(value) if literal else Term("constant", value=value)
        if operation == "select" and operands[0].kind == "literal":
            return operands[1] if operands[0].value else operands[2]
        drifts = any(operand.drifts for operand in operands)
        if drifts and operation in _COMPARISONS and (line := self._line("minus", operands)):
            return self._turning(operation, *line)
        return Term(
            operation,
            operands,
            reads_time=any(operand.reads_time for operand in operands),
            drifts=drifts,
            line=self._line(operation, operands) if drifts else None,
            alarms=tuple(dict.fromkeys(alarm for each in operands for alarm in each.alarms)),
        )

    def _line(self, operation: str, operands: tuple[Term, ...]) -> tuple[Term, Term] | None:
        lines = [each.line if each.reads_time else (self.zero, each) for each in operands]
        if None in lines:
            return None
        slopes, offsets = zip(*filter(None, lines), strict=True)
        if operation in ("plus", "minus", "negate"):
            return self(operation, *slopes), self(operation, *offsets)
        if operation in ("times", "divide") and not operands[1].reads_time:
            return self(operation, slopes[0], operands[1]), self(operation, *offsets)
        if operation == "times" and not operands[0].reads_time:
            return self(operation, operands[0], slopes[1]), self(operation, *offsets)
        return None

    def _turning(self, comparison: str, slope: Term, offset: Term) -> Term:
        """Compare slope × time + offset with 0, by way of the time at which it is 0."""
        root = self("divide", self("negate", offset), slope)
        at, after = (root,), (self("next", root),)  # time > 2 turns true just after 2
        turns = {"geq": (at, after), "lt": (at, after), "gt": (after, at), "leq": (after, at)}
        early, late = turns.get(comparison, (at + after, at + after))
        rising = Term(comparison, (self.time, root), reads_time=True, alarms=early)
        falling = Term(comparison, (root, self.time), reads_time=True, alarms=late)
        level = self(comparison, offset, self.zero)
        otherwise = self("select", self("lt", slope, self.zero), falling, level)
        return self("select", self("gt", slope, self.zero), rising, otherwise)
