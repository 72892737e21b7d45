"""What each id of a model means: at time 0, and as a function of the state.

In a formula a species stands for its concentration, unless it has only substance units. In the
state it is always an amount. An id is looked up only when a formula reads it, so an unused
parameter needs no value.
"""

import contextlib
import difflib
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from arrayrqmc.checks import real_number
from arrayrqmc.problems.sbml.mathml import Reader
from arrayrqmc.problems.sbml.terms import Term, Terms


class Placed(ValueError):
    """A fault whose message already says where in the model it is."""


@contextlib.contextmanager
def reading(place: str) -> Iterator[None]:
    try:
        yield
    except Placed:
        raise
    except ValueError as error:
        raise Placed(f"in {place}, {error}") from None
    except RecursionError:
        raise Placed(f"in {place}, formulas are nested too deeply") from None


def _by_name(kind: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if found.setdefault(name, value) is not value:
            raise ValueError(f"it has more than one {kind} {name!r}")
    return found


def references(reaction: Any) -> list[tuple[int, Any]]:
    """The reactants and the products, each with the sign of its change."""
    sides = (-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())
    return [(sign, reference) for sign, side in sides for reference in side]


def _refuse_unsupported(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isRate():
            raise ValueError(f"the rate rule for {rule.getVariable()!r} has no stochastic meaning")
        if rule.isAlgebraic():
            raise ValueError(f"the algebraic rule on line {rule.getLine()} is not supported")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise ValueError(f"the fast reaction {reaction.getId()!r} has no stochastic meaning")
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            raise ValueError(f"the reaction {reaction.getId()!r} has no kinetic law")


class Symbols:
    """The ids of a model.

    Attributes
    ----------
    variables : list of str
        The ids in the state: the species, and then what else rules and events assign.
    rules : dict
        The formula of each assignment rule, by its variable.
    overrides : dict
        The values that were given in place of the file's, by their full id.
    """

    def __init__(self, model: Any, overrides: Mapping[str, float]) -> None:
        _refuse_unsupported(model)
        self.model, self.terms = model, Terms()
        reactions = list(model.getListOfReactions())
        species = list(model.getListOfSpecies())
        named = [ref for each in reactions for _, ref in references(each) if ref.isSetId()]
        values = [*model.getListOfCompartments(), *model.getListOfParameters(), *species]
        self.elements = _by_name(
            "id", ((each.getId(), each) for each in values + reactions + named)
        )
        self._locals = _by_name(
            "local parameter",
            (
                (f"{reaction.getId()}.{each.getId()}", each)
                for reaction in reactions
                for each in reaction.getKineticLaw().getListOfParameters()
            ),
        )
        rules = ((rule.getVariable(), rule.getMath()) for rule in model.getListOfRules())
        self.rules = _by_name("rule for", (pair for pair in rules if pair[1] is not None))
        first = ((each.getSymbol(), each.getMath()) for each in model.getListOfInitialAssignments())
        self._first = _by_name(
            "initial assignment to", (pair for pair in first if pair[1] is not None)
        )
        self.event_variables = dict.fromkeys(
            assignment.getVariable()
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
            if assignment.isSetMath()
        )
        assigned = [*self.rules, *self.event_variables]
        self.variables = list(dict.fromkeys([each.getId() for each in species] + assigned))
        self._places = {name: k for k, name in enumerate(self.variables)}
        self._check_assignments()
        self.overrides = self._checked(overrides, {each.getId() for each in values})
        functions = _by_name(
            "function", ((f.getId(), f) for f in model.getListOfFunctionDefinitions())
        )
        self._readers = {
            True: Reader(self.terms, functions, self.terms.zero),
            False: Reader(self.terms, functions, self.terms.time),
        }
        self._meanings: dict[tuple[str, bool], Term | None] = {}

    def kind(self, name: str) -> str:
        """That of the element with this id, such as "species"."""
        if name not in self.elements:
            raise ValueError(f"the id {name!r} is not defined{_suggestion(name, self.elements)}")
        return str(self.elements[name].getElementName())

    def _check_assignments(self) -> None:
        for name in (*self.rules, *self._first, *self.event_variables):
            if self.kind(name) == "reaction":
                raise ValueError(f"it assigns to the reaction {name!r}")
        for name in self.rules.keys() & {*self._first, *self.event_variables}:
            raise ValueError(f"{name!r} has an assignment rule, and is assigned elsewhere too")

    def _checked(self, overrides: Mapping[str, float], ids: set[str]) -> dict[str, float]:
        """A local parameter may go by its own id, if nothing else has that."""
        checked = {}
        for name, value in overrides.items():
            local = [full for full in self._locals if name in (full, full.partition(".")[2])]
            meant = [name] if name in ids else local
            if len(meant) > 1:
                raise ValueError(f"parameters: say which {name!r} is meant, of {', '.join(meant)}")
            if not meant:
                hint = _suggestion(str(name), [*ids, *self._locals])
                raise ValueError(f"parameters: it has no value with the id {name!r}{hint}")
            if name in self.rules:
                raise ValueError(f"parameters: {name!r} is set by an assignment rule")
            checked[meant[0]] = real_number(f"parameters[{name!r}]", value)
        return checked

    def read(self, formula: Any, at_start: bool = False) -> Term:
        return self._readers[at_start](formula, lambda name: self.meaning(name, at_start))

    def read_amounts(self, formula: Any) -> Term:
        """`read`, but with each species as its amount."""
        return self._readers[False](formula, self.as_variable)

    def meaning(self, name: str, at_start: bool = False) -> Term:
        """What an id stands for in a formula. At the start, that is a number."""
        if (name, at_start) not in self._meanings:
            self._meanings[name, at_start] = None
            find = self._at_start if at_start else self._later
            self._meanings[name, at_start] = find(name)
        if (term := self._meanings[name, at_start]) is None:
            raise ValueError(f"{name!r} is defined in terms of itself")
        return term

    def size(self, name: str, at_start: bool = False) -> Term | None:
        """That of its compartment, if the id is of a species that stands for its concentration."""
        if self.kind(name) != "species" or self.elements[name].getHasOnlySubstanceUnits():
            return None
        compartment = self.elements[name].getCompartment()
        if self.kind(compartment) != "compartment":
            raise ValueError(f"the species {name!r} is in {compartment!r}, which is no compartment")
        has_no_size = self.elements[compartment].getSpatialDimensionsAsDouble() == 0
        return None if has_no_size else self.meaning(compartment, at_start)

    def _from_amount(self, name: str, amount: Term, at_start: bool) -> Term:
        size = self.size(name, at_start)
        return amount if size is None else self.terms("divide", amount, size)

    def as_variable(self, name: str, at_start: bool = False) -> Term:
        """What the state holds for an id, which for a species is its amount."""
        if name in self._places and name not in self.rules and not at_start:
            return self.terms.state(self._places[name])
        if at_start and (amount := self._given_amount(name)):
            return amount
        value, size = self.meaning(name, at_start), self.size(name, at_start)
        return value if size is None else self.terms("tidied", self.terms("times", value, size))

    def _given_amount(self, name: str) -> Term | None:
        """That of a species at the start, unless a formula gives it."""
        species, terms = self.elements[name], self.terms
        if self.kind(name) != "species" or name in self.rules:
            return None
        if name in self.overrides:
            return terms.literal(self.overrides[name])
        if name in self._first:
            return None
        if not species.isSetInitialConcentration():
            given = species.getInitialAmount() if species.isSetInitialAmount() else math.nan
            return self._given(name, given)
        if species.isSetInitialAmount():
            raise ValueError(f"the species {name!r} has both an initial amount and a concentration")
        size = self.meaning(species.getCompartment(), at_start=True)
        return terms(
            "tidied", terms("times", terms.literal(species.getInitialConcentration()), size)
        )

    def _given(self, name: str, value: float) -> Term:
        if math.isnan(value := self.overrides.get(name, value)):
            raise ValueError(f"{name!r} has no value; give it one in the file, or in parameters")
        return self.terms.literal(value)

    def _by_formula(self, name: str, at_start: bool) -> Term | None:
        if self.kind(name) == "reaction":
            return self._rate(name, at_start)
        if name in self.rules:
            with reading(f"the assignment rule for {name!r}"):
                return self.read(self.rules[name], at_start)
        return None

    def _at_start(self, name: str) -> Term:
        kind, element = self.kind(name), self.elements[name]
        if term := self._by_formula(name, at_start=True):
            return term
        if name in self._first and name not in self.overrides:
            with reading(f"the initial assignment to {name!r}"):
                return self.read(self._first[name], at_start=True)
        if amount := self._given_amount(name):
            return self._from_amount(name, amount, at_start=True)
        if kind == "compartment":
            return self._given(name, element.getSize() if element.isSetSize() else math.nan)
        if kind == "parameter":
            return self._given(name, element.getValue() if element.isSetValue() else math.nan)
        return self._given(name, element.getStoichiometry())

    def _later(self, name: str) -> Term:
        if term := self._by_formula(name, at_start=False):
            return term
        if name in self._places:
            return self._from_amount(name, self.as_variable(name), at_start=False)
        return self.terms.constant(name, self.meaning(name, at_start=True).value)

    def _rate(self, reaction: str, at_start: bool) -> Term:
        def lookup(name: str) -> Term:
            if (local := self._locals.get(full := f"{reaction}.{name}")) is None:
                return self.meaning(name, at_start)
            value = self._given(full, local.getValue() if local.isSetValue() else math.nan)
            return value if at_start else self.terms.constant(full, value.value)

        with reading(f"the kinetic law of {reaction!r}"):
            return self._readers[at_start](
                self.elements[reaction].getKineticLaw().getMath(), lookup
            )


def _suggestion(name: str, known: Iterable[str]) -> str:
    by_lower = {each.lower(): each for each in known}
    near = difflib.get_close_matches(name.lower(), by_lower, n=1)
    return f"; did you mean {by_lower[near[0]]!r}?" if near else ""
