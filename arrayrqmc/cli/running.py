"""Carry out a command."""

import sys
from collections.abc import Mapping
from typing import Any

import arrayrqmc as aq
from arrayrqmc.cli.choices import choose_methods, choose_samplers
from arrayrqmc.cli.display import show
from arrayrqmc.cli.parsing import parse_assignments, parse_value
from arrayrqmc.cli.subjects import Subject, call_with, load_subject
from arrayrqmc.harness.study import default_method

_COMPARED_REPLICATIONS = 100  # a VRF is then good to about 50%


def _only(flag: str, items: list[Any]) -> Any:
    if len(items) > 1:
        raise ValueError(f"this command takes one {flag}; use compare for several")
    return items[0] if items else None


def _compute(command: str, subject: Subject, given: Mapping[str, Any]) -> aq.Estimate | aq.Table:
    problem = subject.problem
    settings = {
        "limits": call_with(aq.Limits, "--limit", parse_assignments("--limit", given["limit"])),
        "rng": given["seed"],
        "workers": given["workers"],
    } | {
        name: parse_value(given[name]) for name in ("n", "replications") if given[name] is not None
    }
    method = _only("--method", choose_methods(subject, given, published=True))
    allowed = list((method or default_method(problem)).samplers_for(problem))
    if command == "compare":
        settings.setdefault("replications", _COMPARED_REPLICATIONS)
        samplers = choose_samplers(subject, given, allowed)
        return aq.compare(problem, method, samplers=samplers, **settings)
    sampler = _only("--sampler", choose_samplers(subject, given, allowed[-1:]))
    if command == "convergence":
        return aq.convergence(problem, method, sampler=sampler, **settings)
    return aq.estimate(problem, method, sampler=sampler, **settings)


def run(command: str, given: Mapping[str, Any]) -> None:
    """Run `command` with the options `given`, and print the result."""
    if given["json"] and given["csv"]:
        raise ValueError("choose one of --json and --csv")
    style = "json" if given["json"] else "csv" if given["csv"] else "text"
    subject = load_subject(given["model"], parse_assignments("--param", given["param"]))
    try:
        result = _compute(command, subject, given)
    except KeyboardInterrupt as interrupt:
        if partial := getattr(interrupt, "partial", None):
            print("interrupted; these replications had finished:", file=sys.stderr)
            show(partial, given["model"], subject.problem, style)
        raise
    show(result, given["model"], subject.problem, style)
