"""Write terms out as Python functions of the state x, with one statement for each operation."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from arrayrqmc.native.kernels import compiled_version
from arrayrqmc.problems.generated import Generated
from arrayrqmc.problems.sbml.terms import OPERATIONS, SCOPE, Term

_MOST_STATEMENTS = 10_000  # in one function, which then takes minutes to compile
_SMALL_POWERS = 2.0, 3.0, 4.0  # written as integers, so that they compile to products


def _floats(x: Any) -> Any:
    """The state, with coordinates that follow IEEE's rules."""
    return np.array(x, np.float64)


@compiled_version(_floats, forceinline=True)
def _compiled_floats(x: Any) -> Any:
    return lambda x: x


def _in_order(results: Sequence[Term]) -> list[Term]:
    """The terms that the results need, each after its operands."""
    done: dict[Term, None] = {}
    pending = list(reversed(results))
    while pending:
        if waiting := [operand for operand in pending[-1].operands if operand not in done]:
            pending += reversed(waiting)
        else:
            done[pending.pop()] = None
    return list(done)


def _literal(value: float) -> str:
    if math.isnan(value):
        return "np.nan"
    return f"({value!r})".replace("inf", "np.inf")


class Writer:
    """Writes the functions of one model.

    With `tabled`, they read the model's constants from ``params[0]``, which is to hold `constants`.
    Otherwise the values stand in the source.
    """

    def __init__(self, tabled: bool = True) -> None:
        self._tabled = tabled
        self._places: dict[Term, int] = {}

    @property
    def constants(self) -> list[float]:
        return [term.value for term in self._places]

    def _expression(self, term: Term, names: dict[Term, str]) -> str:
        if term.kind == "state":
            return f"x[{term.value}]"
        if term.kind == "time":
            return "np.float64(time)"
        if term.kind == "constant":
            return f"constants[{self._places.setdefault(term, len(self._places))}]"
        operands = [names[operand] for operand in term.operands]
        last = term.operands[-1]
        if term.kind == "power" and last.kind == "literal" and last.value in _SMALL_POWERS:
            operands[1] = str(int(last.value))
        return OPERATIONS[term.kind].format(*operands)

    def function(self, head: str, results: Sequence[Term], returned: str = "({},)") -> str:
        """The source of the function `head`, which puts its results into `returned`."""
        lines = [f"def {head}:", "x = floats(x)", *["constants = params[0]"] * self._tabled]
        names: dict[Term, str] = {}
        for term in _in_order(results):
            if term.kind == "literal" or (term.is_fixed and not self._tabled):
                names[term] = _literal(term.value)
            else:
                names[term] = f"t{len(lines)}"
                lines.append(f"{names[term]} = {self._expression(term, names)}")
        if len(lines) > _MOST_STATEMENTS:
            raise ValueError(f"its formulas come to more than {_MOST_STATEMENTS:,} operations")
        lines.append("return " + returned.format(", ".join(names[term] for term in results)))
        return "\n    ".join(lines)


def generated(*functions: str, **scope: Hashable) -> Generated:
    """The last of these functions, which may call the others and read the names in `scope`."""
    return Generated("\n\n".join(functions), (*SCOPE, ("floats", _floats), *scope.items()))
