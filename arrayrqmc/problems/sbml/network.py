"""Put a model's reactions together as a chain from rates."""

import copyreg
import dataclasses
import functools
import keyword
import math
import operator
import os
import warnings
from collections import namedtuple
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.errors import SimulationError
from arrayrqmc.native import Floats
from arrayrqmc.problems.rates import RateChain, rate_chain
from arrayrqmc.problems.sbml.document import read_document
from arrayrqmc.problems.sbml.events import read_reflexes
from arrayrqmc.problems.sbml.symbols import Symbols, reading, references
from arrayrqmc.problems.sbml.writing import Writer, generated

_MOST = 900  # variables, reactions or event assignments; numba's tuples hold fewer than 1000 items
_TAKEN = "_asdict", "_field_defaults", "_fields", "_ids", "_make", "_replace"  # by a state's class


class Network(NamedTuple):
    """A chain, with what is needed to read further formulas about it."""

    chain: RateChain
    symbols: Symbols
    document: Any  # which owns the elements of `symbols`


class _StateClass(type):
    """The type of a model's class of states, by which pickle knows to make that class again."""

    _ids: tuple[str, ...]


@functools.lru_cache(maxsize=256)
def _state_class(ids: tuple[str, ...]) -> Any:
    """`namedtuple` renames a field that begins with an underscore, so a subclass restores it."""
    fields = []
    for name in ids:
        field = name
        if keyword.iskeyword(name) or name in _TAKEN or name[:2] == name[-2:] == "__":
            while (field := field + "_") in ids or field in fields:
                pass
        fields.append(field)
    getters = [property(operator.itemgetter(k)) for k in range(len(ids))]
    aliases = {
        name: getter for name, getter in zip(ids, getters, strict=True) if keyword.iskeyword(name)
    }

    def show(state: tuple[float, ...]) -> str:
        return f"State({', '.join(map('{}={:.15g}'.format, fields, state))})"

    members = {"__slots__": (), "__repr__": show, "_fields": tuple(fields), "_ids": ids}
    members |= aliases | dict(zip(fields, getters, strict=True))
    return _StateClass("State", (namedtuple("State", fields, rename=True),), members)


copyreg.pickle(_StateClass, lambda named: (_state_class, (named._ids,)))


def _stoichiometry(symbols: Symbols, reference: Any) -> float:
    if reference.isSetStoichiometryMath():
        term = symbols.read(reference.getStoichiometryMath().getMath())
    elif reference.isSetId():
        term = symbols.meaning(reference.getId())
    else:
        term = symbols.terms.literal(reference.getStoichiometry() / reference.getDenominator())
    if not term.is_fixed:
        raise ValueError(
            f"the stoichiometry of {reference.getSpecies()!r} varies, which is not supported"
        )
    if not math.isfinite(term.value):
        raise ValueError(f"the stoichiometry of {reference.getSpecies()!r} is not given")
    return term.value


def _conversion_factor(symbols: Symbols, species: Any) -> float:
    owner = species if species.isSetConversionFactor() else symbols.model
    if not owner.isSetConversionFactor():
        return 1.0
    if not (factor := symbols.meaning(owner.getConversionFactor())).is_fixed:
        raise ValueError(f"the conversion factor {owner.getConversionFactor()!r} is not constant")
    return factor.value


def _change(symbols: Symbols, reaction: Any) -> Floats:
    change = np.zeros(len(symbols.variables))
    for sign, reference in references(reaction):
        name = reference.getSpecies()
        if symbols.kind(name) != "species":
            raise ValueError(f"{name!r} is not a species")
        if (species := symbols.elements[name]).getBoundaryCondition():
            continue
        if species.getConstant() or name in symbols.rules:
            raise ValueError(
                f"{name!r} is constant or set by a rule, but is not a boundary species"
            )
        amount = _stoichiometry(symbols, reference) * _conversion_factor(symbols, species)
        change[symbols.variables.index(name)] += sign * amount
    return change


def _label(reaction: Any) -> str:
    hint = ", which is reversible and should be split into its two directions,"
    return f"the reaction {reaction.getId()!r}" + (hint if reaction.getReversible() else "")


def _check_size(model: Any, variables: int) -> None:
    assignments = sum(event.getNumEventAssignments() for event in model.getListOfEvents())
    counts = {"variables": variables, "reactions": model.getNumReactions()}
    for kind, count in (counts | {"event assignments": assignments}).items():
        if count > _MOST:
            raise ValueError(f"it has {count:,} {kind}, and the most that are supported is {_MOST}")
    if not variables:
        raise ValueError("it has no species")


def _check_variables(symbols: Symbols) -> None:
    for name in symbols.variables:
        if symbols.as_variable(name).reads_time:
            raise ValueError(
                f"the assignment rule for {name!r} depends on time, which is not supported"
            )
        element = symbols.elements[name]
        if symbols.kind(name) != "species" or not element.getConstant():
            continue
        if element.getCompartment() in symbols.variables and symbols.size(name):
            raise ValueError(
                f"the species {name!r} is a constant concentration in a compartment whose size "
                "varies, which is not supported"
            )


def _start(symbols: Symbols) -> list[float]:
    amounts = [symbols.as_variable(name, at_start=True).value for name in symbols.variables]
    for name, amount in zip(symbols.variables, amounts, strict=True):
        if not math.isfinite(amount):
            hint = "; give its rule a value there, by piecewise" * (name in symbols.rules)
            raise ValueError(f"{name!r} is {amount} at the start{hint}")
    return amounts


def _build(symbols: Symbols) -> RateChain:
    _check_size(symbols.model, len(symbols.variables))
    reactions, writer = list(symbols.model.getListOfReactions()), Writer()
    for name in symbols.rules:  # in the file's order, so that a long chain of rules needs no depth
        symbols.meaning(name)
    rates, changes = [], []
    for reaction in reactions:
        rates.append(symbols.meaning(reaction.getId()))
        with reading(f"the reaction {reaction.getId()!r}"):
            if rates[-1].reads_time:
                raise ValueError("the rate depends on time, which is not supported")
            changes.append(_change(symbols, reaction))
    _check_variables(symbols)
    named = _state_class(tuple(symbols.variables))
    function = generated(writer.function("rates(x, params)", rates or [symbols.terms.zero]))
    reflexes, begin = read_reflexes(symbols, writer, named)
    params = (np.array(writer.constants),)
    start = named(*map(float, begin(named(*_start(symbols)), params)))
    table = changes or np.zeros((1, len(start)))
    names = list(map(_label, reactions))
    chain = rate_chain(table, function, start, params, names=names, reflexes=reflexes)
    chain.checked_rates(function(start, params), start)
    return chain


def _warn_of_fractions(chain: RateChain) -> None:
    counted = chain.changes.any(axis=0) & np.all(chain.changes % 1 == 0, axis=0)
    if (fractional := counted & (np.array(chain.start) % 1 != 0)).any():
        k = int(fractional.argmax())
        message = (
            f"the species {chain.start._fields[k]!r} starts at {chain.start[k]:.15g}, but each "
            "reaction changes it by whole molecules; check that the model counts molecules, and "
            "not moles"
        )
        warnings.warn(message, stacklevel=5)


def read_network(path: str | os.PathLike[str], parameters: Mapping[str, float] | None) -> Network:
    if not isinstance(parameters, Mapping | None):
        raise TypeError(f"parameters must be a dict of values by id, not {parameters!r}")
    if isinstance(path, str) and path.lstrip().startswith("<"):
        raise ValueError("from_sbml takes the path of a file, and not its text")
    try:
        document, digest = read_document(path)
        symbols = Symbols(document.getModel(), parameters or {})
        chain = _build(symbols)
    except (ValueError, SimulationError) as error:
        raise ValueError(f"cannot use {os.fspath(path)!r}: {error}") from None
    _warn_of_fractions(chain)
    chain = dataclasses.replace(chain, origin=f"{digest} {sorted(symbols.overrides.items())}")
    return Network(chain, symbols, document)


def read_chain(path: str | os.PathLike[str], parameters: Mapping[str, float] | None) -> RateChain:
    return read_network(path, parameters).chain
