"""Carry out a command."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import arrayrqmc as aq
from arrayrqmc.checks import import_extra
from arrayrqmc.cli.choices import choose_methods, choose_samplers
from arrayrqmc.cli.display import Result, show
from arrayrqmc.cli.parsing import parse_assignments, parse_value
from arrayrqmc.cli.pictures import drawer
from arrayrqmc.cli.subjects import Question, Subject, call_with, load_subject
from arrayrqmc.harness.arguments import checked_method

_TO_A_TOLERANCE = "estimate", "time-to-failure"
_LONG_RUN_OPTIONS = "rtol", "atol", "max_seconds", "checkpoint"
_OWN_OPTIONS = {_TO_A_TOLERANCE: _LONG_RUN_OPTIONS, ("trace",): ("paths",)}
_USUAL_RTOL = 0.01
_COMPARED_REPLICATIONS = 100  # a VRF is then good to about 50%


def _only(flag: str, items: list[Any]) -> Any:
    if len(items) > 1:
        raise ValueError(f"this command takes one {flag}; use compare for several")
    return items[0]


def _compute(command: str, subject: Subject, given: Mapping[str, Any]) -> Result:
    problem = subject.problem
    limits = call_with(aq.Limits, "--limit", parse_assignments("--limit", given["limit"]))
    settings = {"limits": limits, "rng": given["seed"], "workers": given["workers"]}
    for name in ("n", "replications"):
        if given[name] is not None:
            settings[name] = parse_value(given[name])
    methods = choose_methods(subject, given, published=command != "estimate")
    named, methods = bool(methods), methods or [checked_method(problem, None)]
    chosen = any(given[option] for option in ("sampler", "order", "points"))
    allowed = [list(method.samplers_for(problem)) for method in methods]
    if command == "compare":
        settings.setdefault("replications", _COMPARED_REPLICATIONS)
        common = [name for name in allowed[0] if all(name in names for names in allowed)]
        samplers = choose_samplers(subject, given, common) if chosen else None
        return aq.compare(problem, methods, samplers=samplers, **settings)
    if chosen:
        settings["sampler"] = _only("--sampler", choose_samplers(subject, given, allowed[0][-1:]))
    if command in _TO_A_TOLERANCE:
        settings |= {name: given[name] for name in _LONG_RUN_OPTIONS}
    sized = any(given[name] is not None for name in ("rtol", "atol", "n", "replications"))
    if command == "estimate" and not sized:
        settings["rtol"] = _USUAL_RTOL
    if command == "trace":
        del settings["workers"]
        settings["paths"] = given["paths"] or (10 if given["plot"] else 0)
    call: Callable[..., Result] = getattr(aq, command.replace("-", "_"))
    return call(problem, _only("--method", methods) if named else None, **settings)


@contextlib.contextmanager
def _cluster(given: Mapping[str, Any]) -> Iterator[Any]:
    """The `workers` argument: a client of the scheduler, if there is one."""
    if given["scheduler"] is None:
        yield given["workers"]
        return
    if given["workers"] is not None:
        raise ValueError("choose one of --workers and --scheduler")
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(given["scheduler"], timeout=10)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach the scheduler {given['scheduler']!r}: {error}") from None
    with client:
        yield client


def run(command: str, given: Mapping[str, Any]) -> None:
    """Run `command` with the options `given`, and print the result."""
    if given["json"] and given["csv"]:
        raise ValueError("choose one of --json and --csv")
    for owners, names in _OWN_OPTIONS.items():
        if command not in owners and (stray := [name for name in names if given[name]]):
            flag = f"--{stray[0].replace('_', '-')}"
            raise ValueError(f"{flag} applies only to the command {' or '.join(owners)}")
    style = "json" if given["json"] else "csv" if given["csv"] else "text"
    question = Question(given["event"], given["mean"], given["deadline"])
    subject = load_subject(given["model"], parse_assignments("--param", given["param"]), question)
    draw = drawer(command, given["plot"], subject.problem)
    try:
        with _cluster(given) as workers:
            result = _compute(command, subject, {**given, "workers": workers})
    except KeyboardInterrupt as interrupt:
        if partial := getattr(interrupt, "partial", None):
            print("interrupted; these replications had finished:", file=sys.stderr)
            show(partial, given["model"], None, style)
        raise
    show(result, given["model"], None if command == "time-to-failure" else subject.problem, style)
    draw(result)
