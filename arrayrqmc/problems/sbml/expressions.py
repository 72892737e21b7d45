"""Problems about an SBML model, from formulas in libSBML's infix syntax.

A species stands for its amount, as in the state. Parameters and the model's functions may be used.
"""

import functools
import itertools
import math
import re
import sys
from collections.abc import Sequence
from typing import Any

from arrayrqmc.problems.generated import Generated
from arrayrqmc.problems.sbml.document import libsbml
from arrayrqmc.problems.sbml.mathml import kind_of, operands_of
from arrayrqmc.problems.sbml.network import Network
from arrayrqmc.problems.sbml.symbols import Symbols, reading
from arrayrqmc.problems.sbml.terms import Term
from arrayrqmc.problems.sbml.writing import Writer, generated
from arrayrqmc.problems.statements import Expectation, RareEvent

_MOST_CHARACTERS = 5000  # which keeps the nesting within what libSBML can follow
_ORDERS = "lt", "leq", "gt", "geq"
_CONDITIONS = *_ORDERS, "eq", "neq", "and", "or", "xor", "not", "implies"


def _parse(symbols: Symbols, text: str) -> Any:
    library = libsbml()
    if len(text) > _MOST_CHARACTERS:
        raise ValueError(f"there are more than {_MOST_CHARACTERS:,} characters")
    settings = library.L3ParserSettings()
    settings.setModel(symbols.model)  # so that a species named Pi is not the number
    settings.setParseLog(library.L3P_PARSE_LOG_AS_ERROR)  # it would be to base 10
    settings.setParseUnits(False)  # or "2 X" would be 2, in units of X
    formula = library.parseL3FormulaWithSettings(text, settings) if text.isascii() else None
    if formula is None:
        cause = library.getLastParseL3Error() if text.isascii() else "only ASCII can be used"
        if re.search(r"\s(and|or)\s", text):
            cause = "conditions are joined by && and ||"
        raise ValueError(" ".join(cause.split()) or "there is no formula")
    return formula


def _term(symbols: Symbols, formula: Any) -> Term:
    term = symbols.read_amounts(formula)
    if term.reads_time:
        raise ValueError("the time cannot be used; give a deadline")
    return term


def _nearness(symbols: Symbols, formula: Any) -> Term:
    """A number that rises towards 0 as a condition comes closer to holding."""
    terms = symbols.terms
    kind = kind_of(formula)
    operands = operands_of(formula)
    if kind in ("and", "or") and operands:
        parts = (_nearness(symbols, operand) for operand in operands)
        return functools.reduce(functools.partial(terms, "min" if kind == "and" else "max"), parts)
    if kind == "not" and operands:
        return terms("negate", _nearness(symbols, operands[0]))
    if kind not in (*_ORDERS, "eq"):
        return terms("minus", _term(symbols, formula), terms.literal(0.5))
    sides = [_term(symbols, operand) for operand in operands]
    gaps = [terms("minus", left, right) for left, right in itertools.pairwise(sides)]
    if kind == "eq":
        gaps = [terms("abs", gap) for gap in gaps]
    gaps = gaps if kind in ("gt", "geq") else [terms("negate", gap) for gap in gaps]
    return functools.reduce(functools.partial(terms, "min"), gaps)


def _score_and_threshold(symbols: Symbols, formula: Any) -> tuple[Term, float]:
    terms = symbols.terms
    kind = kind_of(formula)
    holds = _term(symbols, formula)
    if kind not in _CONDITIONS:
        raise ValueError('there is no comparison, as there is in "S >= 50"')
    sides = [_term(symbols, operand) for operand in operands_of(formula)]
    if kind in _ORDERS and len(sides) == 2 and sides[1].is_fixed:  # levels are then in its units
        score, bound = sides if kind in ("gt", "geq") else (terms("negate", side) for side in sides)
        return score, math.nextafter(bound.value, math.inf) if kind in ("gt", "lt") else bound.value
    below = terms("min", _nearness(symbols, formula), terms.literal(-sys.float_info.epsilon))
    return terms("select", holds, terms.zero, below), 0.0


def _function(results: Sequence[Term]) -> Generated:
    returned = "{}" if len(results) == 1 else "({},)"
    return generated(Writer(tabled=False).function("formula(x)", results, returned))


def event_of(network: Network, condition: str, deadline: float) -> RareEvent:
    """That the condition holds at some time up to the deadline."""
    with reading(f"the event {condition[:80]!r}"):
        formula = _parse(network.symbols, condition)
        score, threshold = _score_and_threshold(network.symbols, formula)
    return RareEvent(network.chain, _function([score]), threshold, deadline=deadline)


def mean_of(network: Network, formulas: Sequence[str], deadline: float) -> Expectation:
    """The mean of each formula at the deadline."""
    results = []
    for text in formulas:
        with reading(f"the formula {text[:80]!r}"):
            formula = _parse(network.symbols, text)
            results.append(_term(network.symbols, formula))
    return Expectation(network.chain, final=_function(results), deadline=deadline)
