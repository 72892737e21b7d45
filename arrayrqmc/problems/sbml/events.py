"""Events without delay, and assignment rules: all that a state does at once, after a jump.

An event is triggered when its trigger turns from false to true. Triggered events are carried out
one at a time, by priority, and each may trigger or call off others. With no delays nothing stays
pending, so the triggers of the state before a jump are all that has to be remembered.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.errors import SimulationError
from arrayrqmc.native.kernels import compiled_version, shared
from arrayrqmc.problems.rates import Reflexes
from arrayrqmc.problems.sbml.symbols import Symbols, reading
from arrayrqmc.problems.sbml.terms import Term
from arrayrqmc.problems.sbml.writing import Writer, generated

_MOST_FIRINGS = 10_000  # at one instant, after which they are taken to have no end
_NONE = -1  # in place of an event

_SETTLE = """\
def settle(x, y, time, later, params):
    before, after = triggers(x, time, params), triggers(y, later, params)
    if {any_triggered}:
        return begin(y, np.array(before), later, params)
    return ruled(y, params)"""

_BEGIN = """\
def begin(x, before, time, params):
    state = np.array(x)
    faults = fire(state, before, time, params, table, triggers, priorities, values, amounts)
    refuse(event_names, *faults)
    return ruled(state, params)"""


class _Table(NamedTuple):
    """The first three fields are by event, and the others by assignment."""

    persistent: tuple[bool, ...]
    uses_trigger_time: tuple[bool, ...]  # for its values
    has_priority: tuple[bool, ...]
    owner: tuple[int, ...]
    target: tuple[int, ...]  # in the state


@shared
def _next_event(queue: Any, priority: Any, table: _Table) -> tuple[int, int]:
    """A place in the queue, and any other event that ties with the one there."""
    best, rival = 0, _NONE
    for place in range(1, len(queue)):
        event, leader = queue[place][0], queue[best][0]
        if priority[event] > priority[leader]:
            best, rival = place, _NONE
        elif priority[event] == priority[leader] and event != leader:
            rival = event if table.has_priority[event] and table.has_priority[leader] else rival
    return best, rival


@shared
def _fire(
    state: Any,
    before: Any,
    time: float,
    params: Any,
    table: _Table,
    triggers: Any,
    priorities: Any,
    values: Any,
    amounts: Any,
) -> tuple[int, int]:
    """Carry out the events on `state`. Return two that tie, or twice one that has no end."""
    # Events, with their values when triggered. numba needs one entry to know the list's type.
    queue = [(_NONE, values(state, time, params))]
    queue.clear()
    for _ in range(_MOST_FIRINGS):
        after, now = triggers(state, time, params), values(state, time, params)
        queue = [entry for entry in queue if after[entry[0]] or table.persistent[entry[0]]]
        for event in range(len(before)):
            if after[event] and not before[event]:
                queue.append((event, now))
            before[event] = after[event]
        if not queue:
            return _NONE, _NONE
        place, rival = _next_event(queue, priorities(state, time, params), table)
        event, then = queue.pop(place)
        if rival != _NONE:
            return event, rival
        new = amounts(state, then if table.uses_trigger_time[event] else now, params)
        for k in range(len(new)):
            if table.owner[k] == event:
                state[table.target[k]] = new[k]
    return event, event


def _refuse(names: tuple[str, ...], event: int, rival: int) -> None:
    if event != rival:
        raise SimulationError(
            f"{names[event]} and {names[rival]} fire at once with the same priority, and a random "
            "order of events is not supported; give them different priorities, or none"
        )
    if event != _NONE:
        raise SimulationError(f"{names[event]} and others trigger each other without end")


@compiled_version(_refuse)
def _compiled_refuse(names: Any, event: Any, rival: Any) -> Any:
    def refuse(names: Any, event: int, rival: int) -> None:
        if event != _NONE:
            raise ValueError  # the step is redone in Python

    return refuse


@shared
def _earliest(alarms: Any, time: float) -> float:
    earliest = math.inf
    for alarm in alarms:
        earliest = alarm if time < alarm < earliest else earliest
    return earliest


class _Event(NamedTuple):
    name: str
    element: Any
    trigger: Term
    priority: Term
    assignments: dict[str, Term]


def _read_event(symbols: Symbols, element: Any) -> _Event:
    name = (
        f"the event {element.getId()!r}"
        if element.isSetId()
        else f"the event on line {element.getLine()}"
    )
    with reading(name):
        if element.isSetDelay() and element.getDelay().isSetMath():
            delay = symbols.read(element.getDelay().getMath())
            if not (delay.is_fixed and delay.value == 0):
                raise ValueError("it has a delay, which is not supported")
        trigger = symbols.read(element.getTrigger().getMath())
        if trigger.drifts:
            raise ValueError("the trigger is not linear in the time, which is not supported")
        priority = symbols.terms.literal(-math.inf)
        if _has_priority(element):
            priority = symbols.read(element.getPriority().getMath())
        given = [each for each in element.getListOfEventAssignments() if each.isSetMath()]
        assignments = {each.getVariable(): symbols.read(each.getMath()) for each in given}
        if len(assignments) < len(given):
            raise ValueError("one variable is assigned twice")
        for variable in assignments:
            if (
                symbols.size(variable)
                and symbols.elements[variable].getCompartment() in assignments
            ):
                raise ValueError(
                    f"both the concentration of {variable!r} and the size of its compartment are "
                    "assigned, which is not supported"
                )
    return _Event(name, element, trigger, priority, assignments)


def _has_priority(element: Any) -> bool:
    return bool(element.isSetPriority() and element.getPriority().isSetMath())


def _amounts_source(symbols: Symbols, writer: Writer, variables: list[str]) -> str:
    """A concentration becomes an amount by the compartment's size when the event is carried out."""
    sizes = [symbols.size(name) for name in variables]
    factors = writer.function("sizes(x, params)", [size or symbols.terms.one for size in sizes])
    items = (
        f"tidied(new[{k}] * size[{k}])" if size else f"new[{k}]" for k, size in enumerate(sizes)
    )
    body = [
        "def amounts(x, new, params):",
        "size = sizes(x, params)",
        f"return {', '.join(items)},",
    ]
    return factors + "\n\n" + "\n    ".join(body)


class Reactor(NamedTuple):
    """A model's reflexes, and ``begin(start, params)``, which carries out the events at time 0."""

    reflexes: Reflexes
    begin: Any


def _with_events(
    symbols: Symbols, writer: Writer, events: list[_Event], ruled: str, named: Any
) -> Reactor:
    pairs = [(k, name) for k, event in enumerate(events) for name in event.assignments]
    values = [events[k].assignments[name] for k, name in pairs]
    triggers = [each.trigger for each in events]
    priorities = [each.priority for each in events]
    table = _Table(
        tuple(event.element.getTrigger().getPersistent() for event in events),
        tuple(event.element.getUseValuesFromTriggerTime() for event in events),
        tuple(_has_priority(event.element) for event in events),
        owner=tuple(k for k, _ in pairs),
        target=tuple(symbols.variables.index(name) for _, name in pairs),
    )
    common = [
        ruled,
        writer.function("triggers(x, time, params)", triggers),
        writer.function("priorities(x, time, params)", priorities),
        writer.function("values(x, time, params)", values),
        _amounts_source(symbols, writer, [name for _, name in pairs]),
        _BEGIN,
    ]
    names = tuple(event.name for event in events)
    scope = {"named": named, "fire": _fire, "refuse": _refuse, "table": table, "event_names": names}
    turned = " | ".join(f"((before[{k}] == 0.0) & (after[{k}] != 0.0))" for k in range(len(events)))
    alarms = list(dict.fromkeys(alarm for trigger in triggers for alarm in trigger.alarms))
    alarm = writer.function("alarm(x, time, params)", alarms, "earliest(({},), time)")
    reflexes = Reflexes(
        generated(*common, _SETTLE.format(any_triggered=turned), **scope),
        generated(alarm, earliest=_earliest) if alarms else None,
        assigned=tuple(sorted(set(table.target))),
        reads_time=any(term.reads_time for term in (*triggers, *priorities, *values)),
    )
    # Only a trigger whose initial value is false can turn true at time 0.
    before = [float(event.element.getTrigger().getInitialValue()) for event in events]
    begin = generated(*common, **scope)
    return Reactor(reflexes, lambda start, params: begin(start, np.array(before), 0.0, params))


def read_reflexes(symbols: Symbols, writer: Writer, named: Any) -> Reactor:
    """`named` is the class of the state. An event with no trigger or no assignment does nothing."""
    elements = symbols.model.getListOfEvents()
    live = [each for each in elements if each.isSetTrigger() and each.getTrigger().isSetMath()]
    events = [_read_event(symbols, element) for element in live]
    events = [event for event in events if event.assignments]
    state = [symbols.as_variable(name) for name in symbols.variables]
    ruled = writer.function("ruled(x, params)", state, "named({})")
    if events:
        return _with_events(symbols, writer, events, ruled, named)
    settle = "def settle(x, y, time, later, params):\n    return ruled(y, params)"
    reflexes = Reflexes(generated(ruled, settle, named=named) if symbols.rules else None)
    return Reactor(reflexes, lambda start, params: start)
