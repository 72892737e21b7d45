"""Save and load results, as JSON."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from arrayrqmc.compiler import model_spec
from arrayrqmc.importance import LearnedFunction, parts_of
from arrayrqmc.importance.forms import rows_read
from arrayrqmc.pilots import density_spec
from arrayrqmc.problems import Problem, RareEvent, SteadyState
from arrayrqmc.results.convergence import Convergence
from arrayrqmc.results.estimate import Estimate, Stage, scaled_values
from arrayrqmc.results.tables import Row, Table
from arrayrqmc.storage.encoding import check_format, pack, unpack
from arrayrqmc.storage.files import replace_file
from arrayrqmc.storage.learned import learned_arrays, learned_parts

# Version 2 adds learned functions, and the allowance for ties. A file with neither is
# still written as version 1.
_FORMAT, _VERSION = "arrayrqmc result", 2
# These are public attributes, and so keep their names.
_PLAIN = ("extinctions", "n", "steps", "pilot_steps", "seconds", "setup_seconds", "origin")

PathName = str | os.PathLike[str]


def _float(value: float) -> str:
    """As text, since JSON has no NaN or infinity."""
    return repr(float(value))


def _from_function(function: LearnedFunction) -> dict[str, Any]:
    form, steering, log_scales, ceiling, width, ends = parts_of(function)
    arrays = pack(learned_arrays(form, steering, log_scales))
    known = {"ends": list(map(_float, ends))} if ends else {}
    return {"width": width, "ceiling": _float(ceiling), **known, "arrays": arrays}


def _to_function(content: dict[str, Any], problem: Problem | None) -> LearnedFunction:
    form, steering, log_scales = learned_parts(unpack(content["arrays"]))
    width, ceiling = int(content["width"]), float(content["ceiling"])
    ends = tuple(map(float, content.get("ends", ())))
    clocks = max(len(ends), 1)  # their rows follow those of the state
    if form is None or np.any(rows_read(form) >= width + clocks):
        raise ValueError("its function has no values for states of its width")
    spec = None
    if problem and (len(log_scales) or (isinstance(problem, RareEvent) and ceiling == 0)):
        spec = model_spec(problem)
    elif isinstance(problem, SteadyState) and ceiling > 0:
        spec = density_spec(problem)
    return LearnedFunction(form, spec, width, ceiling, steering, log_scales, ends)


def _has_ties(estimate: Estimate) -> bool:
    return bool(np.any(scaled_values(estimate).unseen))


def _version_for(estimates: Iterable[Estimate]) -> int:
    return _VERSION if any(each.importance or _has_ties(each) for each in estimates) else 1


def _from_estimate(estimate: Estimate) -> dict[str, Any]:
    stages = [[_float(level), _float(chance), *rest] for level, chance, *rest in estimate.stages]
    values = scaled_values(estimate)
    arrays = {"mantissas": values.mantissas, "scales": values.scales}
    arrays = pack(arrays | ({"unseen": np.asarray(values.unseen)} if _has_ties(estimate) else {}))
    fields = {name: getattr(estimate, name) for name in _PLAIN}
    if estimate.importance:
        fields["importance"] = _from_function(estimate.importance)
    return {**fields, "seed": str(estimate.seed), "stages": stages, "arrays": arrays}


def _to_estimate(content: dict[str, Any], problem: Problem | None) -> Estimate:
    arrays = unpack(content["arrays"])
    stages = (Stage(float(level), float(p), *counts) for level, p, *counts in content["stages"])
    return Estimate(
        arrays["mantissas"],
        arrays["scales"],
        stages=tuple(stages),
        seed=int(content["seed"]),
        importance=_to_function(content["importance"], problem)
        if "importance" in content
        else None,
        **{name: content[name] for name in _PLAIN},
        _unseen=arrays.get("unseen", 0.0),
    )


def _from_row(row: Row) -> dict[str, Any]:
    gains = map(_float, [row.vrf, *row.vrf_interval, row.efficiency, row.step_efficiency])
    names = {"method": row.method, "sampler": row.sampler}
    return {**names, "gains": list(gains), "estimate": _from_estimate(row.estimate)}


def _to_row(content: dict[str, Any], problem: Problem | None) -> Row:
    vrf, low, high, by_time, by_steps = map(float, content["gains"])
    estimate = _to_estimate(content["estimate"], problem)
    return Row(content["method"], content["sampler"], estimate, vrf, (low, high), by_time, by_steps)


def save(result: Estimate | Table | LearnedFunction, path: PathName) -> None:
    """Write an estimate, a table or a learned function to a JSON file.

    An estimate is saved with its seed, the versions of the software that made it, and its learned
    `importance`. Nothing is pickled, so the file holds no code.

    Parameters
    ----------
    result : Estimate, Table, Convergence or LearnedFunction
        The result to save.
    path : path
        The file to write. An existing file is replaced only once the new one is complete.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> result = aq.estimate(aq.models.asian_call(), n=256, rng=1)
    >>> aq.save(result, "price.json")
    >>> aq.load("price.json").mean == result.mean
    True
    """
    content: dict[str, Any] = {"format": _FORMAT, "version": _VERSION}
    if isinstance(result, LearnedFunction):
        content["function"] = _from_function(result)
    elif isinstance(result, Estimate):
        content["version"] = _version_for([result])
        content["estimate"] = _from_estimate(result)
    elif isinstance(result, Table):
        baseline = result.baseline if isinstance(result, Convergence) else ()
        content["version"] = _version_for([*(row.estimate for row in result), *baseline])
        content["rows"] = list(map(_from_row, result))
    else:
        raise TypeError(
            f"save takes an Estimate, a Table or a LearnedFunction, and then a path, not {result!r}"
        )
    if isinstance(result, Convergence):
        content["slope"] = list(map(_float, [result.slope, *result.slope_interval]))
        content["baseline"] = list(map(_from_estimate, result.baseline))
    replace_file(path, json.dumps(content, indent=1) + "\n")


def load(path: PathName, problem: Problem | None = None) -> Any:
    """Read a result that `save` wrote.

    Parameters
    ----------
    path : path
        The file to read.
    problem : RareEvent, Expectation or SteadyState, optional
        The problem on which a saved function was learned. A learned function may depend on the
        score, which the file cannot hold. Without `problem`, it takes the score of the rare event
        that it is used on.

    Returns
    -------
    Estimate, Table, Convergence or LearnedFunction
        The result, of the same kind as was saved.

    Raises
    ------
    ValueError
        If the file is not a saved result, or is damaged.

    Examples
    --------
    Save a learned function, and use it in a later run:

    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> aq.save(aq.estimate(event, n=256, rng=1).importance, "committor.json")
    >>> committor = aq.load("committor.json", event)
    >>> result = aq.estimate(event, aq.LevelFree(committor), n=256, rng=2)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """
    if not isinstance(problem, Problem | None):
        raise TypeError(f"problem must be a problem such as RareEvent(...), not {problem!r}")
    try:
        content = json.loads(Path(path).read_bytes())
    except ValueError:
        content = None
    check_format(content, _FORMAT, _VERSION, path)
    try:
        if "function" in content:
            return _to_function(content["function"], problem)
        if "estimate" in content:
            return _to_estimate(content["estimate"], problem)
        rows = tuple(_to_row(row, problem) for row in content["rows"])
        if "slope" not in content:
            return Table(rows)
        slope, low, high = map(float, content["slope"])
        baseline = tuple(_to_estimate(each, problem) for each in content["baseline"])
        return Convergence(rows, slope, (low, high), baseline)
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"the result {str(path)!r} is damaged: {error!r}") from None
