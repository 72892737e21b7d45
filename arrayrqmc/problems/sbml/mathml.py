"""Turn libSBML's syntax trees into terms. Calls of a model's functions are expanded in place."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

from arrayrqmc.problems.sbml.document import libsbml
from arrayrqmc.problems.sbml.terms import OPERATIONS, Term, Terms

#: Gives the meaning of an id.
Lookup = Callable[[str], Term]

_AVOGADRO = 6.02214179e23  # as SBML Level 3 fixes it
_CONSTANTS = {"e": math.e, "pi": math.pi, "true": 1.0, "false": 0.0, "avogadro": _AVOGADRO}
_RENAMED = {"ceiling": "ceil", "ln": "log"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{other}h" for name, other in _RECIPROCALS.items()}
#: The operations that take any number of operands, each with its value on none.
_FOLDED = {"plus": 0, "times": 1, "and": 1, "or": 0, "xor": 0, "max": -math.inf, "min": math.inf}
_CHAINED = "lt", "leq", "gt", "geq", "eq", "neq"
_BINARY = "minus", "divide", "power", "rem", "quotient", "implies", "root", "log"
_REFUSED = {"delay": "a delay", "rate_of": "rateOf"}


@functools.cache
def _kinds() -> dict[int, str]:
    """The name of each type of node, as in MathML."""
    library = libsbml()
    names = {
        getattr(library, name): name[4:].lower() for name in dir(library) if name[:4] == "AST_"
    }
    families = "function", "relational", "logical", "constant", "name"
    parts = {code: name.partition("_") for code, name in names.items()}
    return {
        code: rest if family in families and rest else names[code]
        for code, (family, _, rest) in parts.items()
    }


def kind_of(node: Any) -> str:
    return _kinds().get(node.getType(), "unknown")


def operands_of(node: Any) -> list[Any]:
    """libSBML nests a long sum or product to the left, too deeply to follow by recursion."""
    kind, later = kind_of(node), list[Any]()
    while True:
        children = [node.getChild(k) for k in range(node.getNumChildren())]
        if not (kind in ("plus", "times") and children and kind_of(children[0]) == kind):
            return children + later[::-1]
        node, later = children[0], later + children[:0:-1]


class Reader:
    """Reads formulas, given the model's `functions` by id, and a term for the `time`."""

    def __init__(self, terms: Terms, functions: Mapping[str, Any], time: Term) -> None:
        self._terms, self._functions, self._time = terms, functions, time
        self._calling: list[str] = []

    def __call__(self, node: Any, lookup: Lookup) -> Term:
        terms, kind = self._terms, kind_of(node)
        terms.count_work()
        if node.isNumber():
            return terms.literal(node.getValue())
        if kind in _CONSTANTS:
            return terms.literal(_CONSTANTS[kind])
        if kind in ("name", "time"):
            return lookup(node.getName()) if kind == "name" else self._time
        if kind in _REFUSED:
            raise ValueError(f"it uses {_REFUSED[kind]}, which is not supported")
        operands = [self(child, lookup) for child in operands_of(node)]
        if kind == "function":
            return self._call(node.getName(), operands)
        if kind in _FOLDED:
            none = terms.literal(_FOLDED[kind])
            start = [] if len(operands) > 1 else [none]
            return functools.reduce(functools.partial(terms, kind), start + operands)
        if kind in _CHAINED and len(operands) > 1:
            pairs = (terms(kind, *pair) for pair in itertools.pairwise(operands))
            return functools.reduce(functools.partial(terms, "and"), pairs)
        if kind == "piecewise":
            return self._piecewise(operands)
        if kind in _BINARY and len(operands) == 2:
            return self._binary(kind, *operands)
        if len(operands) == 1 and (term := self._unary(kind, operands[0])):
            return term
        name = node.getName() or kind
        raise ValueError(f"it uses {name!r} with {len(operands)} operands, which is not supported")

    def _call(self, name: str, operands: list[Term]) -> Term:
        definition = self._functions.get(name)
        if definition is None or definition.getBody() is None:
            raise ValueError(f"the function {name!r} is not defined")
        if name in self._calling:
            raise ValueError(f"the function {name!r} calls itself")
        names = [definition.getArgument(k).getName() for k in range(definition.getNumArguments())]
        if len(names) != len(operands):
            raise ValueError(
                f"the function {name!r} takes {len(names)} arguments, not {len(operands)}"
            )
        arguments = dict(zip(names, operands, strict=True))

        def lookup(symbol: str) -> Term:
            if symbol not in arguments:
                raise ValueError(
                    f"the function {name!r} reads {symbol!r}, which is no argument of it"
                )
            return arguments[symbol]

        self._calling.append(name)
        try:
            return self(definition.getBody(), lookup)
        finally:
            self._calling.pop()

    def _piecewise(self, operands: list[Term]) -> Term:
        """Values and conditions take turns. Where no condition holds, the value is undefined."""
        term = operands.pop() if len(operands) % 2 else self._terms.literal(math.nan)
        while operands:
            term = self._terms("select", operands.pop(), operands.pop(), term)
        return term

    def _binary(self, kind: str, left: Term, right: Term) -> Term:
        terms = self._terms
        if kind == "quotient":
            return terms("trunc", terms("divide", left, right))
        if kind == "implies":
            return terms("or", terms("not", left), right)
        if kind == "root" and left is terms.literal(2):
            return terms("sqrt", right)
        if kind == "root":
            return terms("power", right, terms("divide", terms.one, left))
        if kind == "log" and left is terms.literal(10):
            return terms("log10", right)
        if kind == "log":
            return terms("divide", terms("log", right), terms("log", left))
        return terms(kind, left, right)

    def _unary(self, kind: str, operand: Term) -> Term | None:
        terms = self._terms
        inverted = _RECIPROCALS.get(kind.removeprefix("arc"))
        if inverted and kind.startswith("arc"):
            return terms("arc" + inverted, terms("divide", terms.one, operand))
        if inverted:
            return terms("divide", terms.one, terms(inverted, operand))
        name = "negate" if kind == "minus" else _RENAMED.get(kind, kind)
        return terms(name, operand) if "{1}" not in OPERATIONS.get(name, "{1}") else None
