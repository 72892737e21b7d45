"""Build the methods and samplers that the options ask for."""

import dataclasses
import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

import arrayrqmc as aq
from arrayrqmc.checks import one_of, whole_number
from arrayrqmc.cli.parsing import parse_assignments, parse_value
from arrayrqmc.cli.subjects import Subject, call_with
from arrayrqmc.engine import Sampler, as_sampler
from arrayrqmc.methods import AnyMethod, Method
from arrayrqmc.models.ready import ReadyEvent
from arrayrqmc.ordering import Sort

_FUNCTIONS = ("importance", "density", "log_importance")
_VALUES = ("levels", "factor", "truncation")
_POINTS = {
    "sobol": aq.Sobol(),
    "sobol-shift": aq.Sobol("shift"),
    "sobol-nested": aq.Sobol("nested"),
    "korobov": aq.Korobov(),
    "stratified": aq.Stratified(),
}


def _exported(base: type) -> dict[str, Any]:
    """The public subclasses of `base`, under names such as ``fixed-effort``."""
    classes = (getattr(aq, name) for name in vars(aq)["__all__"])
    return {
        re.sub(r"(?<=[a-z])(?=[A-Z])", "-", kind.__name__).lower(): kind
        for kind in classes
        if inspect.isclass(kind) and issubclass(kind, base)
    }


def _method(kind: Any, subject: Subject, typed: Mapping[str, Any]) -> AnyMethod:
    takes = inspect.signature(kind).parameters
    options = {"levels": "auto", "factor": "auto", "density": "auto", **subject.defaults, **typed}
    options = {name: value for name, value in options.items() if name in takes}
    for name in _FUNCTIONS & options.keys():
        if options[name] != "auto":
            options[name] = subject.function(f"--{name}", options[name])
    if isinstance(options.get("truncation"), str | list):
        options["truncation"] = aq.Truncation(*np.array(options["truncation"], object, ndmin=1))
    problem, count = subject.problem, options.get("levels")
    if (
        isinstance(problem, ReadyEvent)
        and isinstance(count, int)
        and options.get("importance") in problem.guides.values()
    ):  # these guides run from 0 to the threshold, and the papers space their levels evenly
        options["levels"] = np.linspace(0, problem.threshold, whole_number("levels", count) + 1)[1:]
    method: AnyMethod = call_with(kind, "--option", options)
    return method


def choose_methods(subject: Subject, given: Mapping[str, Any], published: bool) -> list[AnyMethod]:
    """The methods named or, with none, what the options or the `published` settings imply."""
    typed = parse_assignments("--option", given["option"])
    typed |= {name: given[name] for name in _FUNCTIONS if given.get(name) is not None}
    typed |= {name: parse_value(given[name]) for name in _VALUES if given[name] is not None}
    usual = "branching" if "density" in typed else "fixed-effort"
    implied = [usual] if typed or (published and subject.defaults) else []
    methods = _exported(Method)
    kinds = [methods[one_of("method", name, methods)] for name in given["method"] or implied]
    taken = sorted({name for kind in kinds for name in inspect.signature(kind).parameters})
    if typed and not taken:
        raise ValueError(f"{given['method'][0]} takes no options, but was given {', '.join(typed)}")
    typed = {one_of("option of this method", name, taken): value for name, value in typed.items()}
    return [_method(kind, subject, typed) for kind in kinds]


def _order(subject: Subject, name: str) -> Any:
    sorts = {label.removesuffix("-sort"): kind() for label, kind in _exported(Sort).items()}
    return subject._replace(functions={"auto": "auto", **sorts, **subject.functions}).function(
        "--order", name
    )


def _points(subject: Subject, name: str) -> Any:
    return subject._replace(functions={**_POINTS, **subject.functions}).function("--points", name)


def choose_samplers(subject: Subject, given: Mapping[str, Any], usual: list[str]) -> list[Sampler]:
    """The samplers named, or else the `usual` ones, with their points and order."""
    names = [name for text in given["sampler"] or usual for name in text.split(",")]
    samplers: list[Any] = [as_sampler(name) for name in names]
    for option, choose in (("order", _order), ("points", _points)):
        if given[option] is None:
            continue
        takers = [k for k, sampler in enumerate(samplers) if option in vars(sampler)]
        if not takers:
            raise ValueError(f"--{option} does not apply to the sampler {' or '.join(names)}")
        for k in takers:
            change = {option: choose(subject, given[option])}
            samplers[k] = dataclasses.replace(samplers[k], **change)
    return samplers
