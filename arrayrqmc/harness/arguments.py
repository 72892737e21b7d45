"""The checks of the arguments that all the calls share."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from arrayrqmc.checks import whole_number
from arrayrqmc.compiler import infer_types, model_spec
from arrayrqmc.compiler.spec import takes_params
from arrayrqmc.engine import Sampler, as_sampler
from arrayrqmc.importance import with_scores
from arrayrqmc.methods import AnyMethod, Method
from arrayrqmc.methods.crude import Crude
from arrayrqmc.methods.level_free import LevelFree
from arrayrqmc.problems import Problem, RareEvent
from arrayrqmc.splitting import check_room

DEFAULT_N = 2**12
DEFAULT_REPLICATIONS = 30  # enough for a t interval, and for the diagnostics to see a skew
_LEAST_BYTES_PER_CHAIN = 100  # of the smallest model, to refuse an absurd n before any compiling


def checked_n(n: int | None) -> int:
    n = whole_number("n", DEFAULT_N if n is None else n)
    check_room(n, n, _LEAST_BYTES_PER_CHAIN)
    return n


def checked_replications(count: int | None) -> int:
    return whole_number("replications", DEFAULT_REPLICATIONS if count is None else count)


def checked_method(problem: Problem, method: AnyMethod | None) -> AnyMethod:
    """The method that an argument asks for, if it fits the problem."""
    if method is None:
        return LevelFree() if isinstance(problem, RareEvent) else Crude()
    if isinstance(method, type) and issubclass(method, Method):
        raise TypeError(f"method must be an instance, as in {method.__name__}(...)")
    if not isinstance(method, Method):
        raise TypeError(f"method must be a method such as FixedEffort(16), not {method!r}")
    if not isinstance(problem, method.problems):
        kinds = " and ".join(kind.__name__ for kind in method.problems)
        raise ValueError(f"{type(method).__name__} estimates {kinds}, not {type(problem).__name__}")
    return method


def checked_sampler(
    problem: Problem, method: AnyMethod, sampler: Sampler | str | None, n: int
) -> Sampler:
    """The sampler that an argument asks for, if it fits the method and the problem."""
    whole_number(f"n for {type(method).__name__}", n, method.least_n)
    allowed = method.samplers_for(problem)
    sampler = as_sampler(allowed[-1] if sampler is None else sampler)
    if sampler.name not in allowed:
        raise ValueError(
            f"{method.label} is not known to be unbiased under "
            f"{type(sampler).__name__} ({sampler.name!r}); "
            f"use {' or '.join(map(repr, allowed))}"
        )
    if sampler != as_sampler(sampler.name):  # the usual ones fit any problem
        spec = model_spec(problem).with_outputs(*sampler.outputs)
        sampler.check(infer_types(with_scores(spec)), n)
    return sampler


def _functions_in(options: Any) -> Iterator[tuple[str, Any]]:
    """The functions of the state among a method's, a sampler's or a sort's options."""
    if not is_dataclass(options):
        return
    for field in fields(options):
        if callable(value := getattr(options, field.name)):
            yield field.name, value
        elif field.name == "order":
            yield from _functions_in(value)


def check_params(problem: Problem, options: Iterable[AnyMethod | Sampler]) -> None:
    """Raise if no function of the problem, or of these methods and samplers, takes `params`."""
    chain = problem.chain
    named = {"duration": chain.duration, **model_spec(problem).functions}.items()
    functions = [*named, *(each for option in options for each in _functions_in(option))]
    if chain.params and not any(f and takes_params(name, f, chain) for name, f in functions):
        raise ValueError(
            "no function receives Chain(params=...); add a last positional argument with no "
            "default to each that needs them, as in step(x, u, params)"
        )


def method_and_sampler(
    problem: Problem, method: AnyMethod | None, sampler: Sampler | str | None, n: int
) -> tuple[AnyMethod, Sampler]:
    """All three checks, for a call with one method and one sampler."""
    method = checked_method(problem, method)
    sampler = checked_sampler(problem, method, sampler, n)
    check_params(problem, [method, sampler])
    return method, sampler
