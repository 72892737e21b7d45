"""Find the problem that MODEL names, and the functions that other options name."""

import inspect
import runpy
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from arrayrqmc import models
from arrayrqmc.checks import one_of
from arrayrqmc.models.ready import Ready
from arrayrqmc.problems import Problem

_READY = {"ou": models.ornstein_uhlenbeck, "asian": models.asian_call, "mm1": models.mm1_wait}
_READY |= {name.replace("_", "-"): getattr(models, name) for name in models.__all__}

#: The settings of the published comparisons, which a method takes unless it is told otherwise.
_PUBLISHED: dict[object, dict[str, Any]] = {
    models.ornstein_uhlenbeck: {"levels": 16},
    models.tandem: {"levels": 20, "importance": "h2"},
}


class Question(NamedTuple):
    """The options that state a problem about an SBML model."""

    event: str | None = None
    mean: list[str] | None = None
    deadline: float | None = None


class Subject(NamedTuple):
    """A problem, with the functions that can be named along with it."""

    problem: Problem
    functions: Mapping[str, Any]
    defaults: Mapping[str, Any]

    def function(self, flag: str, name: object) -> Any:
        if not self.functions:
            raise ValueError(f"{flag} {name!r}: this model comes with no functions to choose from")
        return self.functions[_exact_or_near(flag, name, self.functions)]


def _exact_or_near(kind: str, name: Any, choices: Mapping[str, Any]) -> str:
    return name if isinstance(name, str) and name in choices else one_of(kind, name, choices)


def call_with(maker: Callable[..., Any], flag: str, values: Mapping[str, Any]) -> Any:
    """Call `maker` with keywords that a user typed, naming any that it does not take."""
    signature = inspect.signature(maker)
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        values = {_exact_or_near(flag, k, signature.parameters): v for k, v in values.items()}
    try:
        signature.bind(**values)
    except TypeError as error:
        raise ValueError(f"{maker.__name__}: {error}; give it with {flag} NAME=VALUE") from None
    return maker(**values)


def _run_file(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise ValueError(f"there is no file {str(path)!r}")
    sys.path.insert(0, str(path.resolve().parent))  # as if it were run, so that its imports work
    return {k: v for k, v in runpy.run_path(str(path)).items() if not k.startswith("__")}


def _sbml_problem(path: str, params: Mapping[str, Any], question: Question) -> Problem:
    from arrayrqmc.problems.sbml import read_network
    from arrayrqmc.problems.sbml.expressions import event_of, mean_of

    event, means, deadline = question
    if not Path(path).is_file():
        raise ValueError(f"there is no file {path!r}")
    if (event is None) == (not means):
        raise ValueError('an SBML model needs one of --event, as in "S >= 50", and --mean')
    if deadline is None:
        raise ValueError("an SBML model needs --deadline, the time to run for")
    try:
        network = read_network(path, params)
    except OSError as error:
        raise ValueError(f"cannot read {path!r}: {error.strerror}") from None
    return mean_of(network, means, deadline) if means else event_of(network, str(event), deadline)


def load_subject(model: str, params: Mapping[str, Any], question: Question) -> Subject:
    asked = [name for name, value in question._asdict().items() if value not in (None, [])]
    is_other_file = Path(model).is_file() and not model.endswith(".py")
    if model.lower().endswith((".xml", ".sbml")) or (asked and is_other_file):
        return Subject(_sbml_problem(model, params, question), {}, {})
    if asked:
        raise ValueError(f"--{asked[0]} applies only to an SBML file, which {model!r} is not")
    path, colon, name = model.rpartition(":")
    scope: dict[str, Any] = {}
    if model.endswith(".py"):
        raise ValueError(f"say which problem in the file to run, as {model}:NAME")
    if colon:
        scope = _run_file(Path(path))
        scope = {k: v for k, v in scope.items() if callable(v) or isinstance(v, Problem)}
        source = scope[_exact_or_near(f"name in {path}", name, scope)]
    else:
        source = _READY[one_of("model", model, _READY)]
    if params and not callable(source):
        raise ValueError(f"--param needs {name} to be a function that returns a problem")
    problem = call_with(source, "--param", params) if callable(source) else source
    if not isinstance(problem, Problem):
        raise TypeError(f"{model} must be or return a problem, not a {type(problem).__name__}")
    functions = {k: v for k, v in scope.items() if callable(v)}
    guides = problem.guides if isinstance(problem, Ready) else {}
    return Subject(problem, {**guides, **functions}, _PUBLISHED.get(source, {}))
