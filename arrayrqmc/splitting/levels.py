"""The `levels` argument that several methods share: a sequence, a count or ``"auto"``."""

import math
import numbers
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from arrayrqmc.errors import one_of, whole_number
from arrayrqmc.native.arrays import Floats
from arrayrqmc.problems.build import start_height
from arrayrqmc.problems.chain import Function
from arrayrqmc.problems.recipes import recipe_for
from arrayrqmc.problems.statements import RareEvent
from arrayrqmc.splitting.simulator import Pilot
from arrayrqmc.splitting.survey import Curve, survey

Levels = int | Iterable[float] | Literal["auto"]

_AUTO_PROBABILITY = 0.25  # theory for equal costs says 0.2, and RQMC gains from a few more levels


def checked_levels(levels: Any) -> Levels:
    """The clean form of a `levels` argument."""
    if isinstance(levels, str):
        one_of("levels", levels, ["auto"])
        return "auto"
    if isinstance(levels, numbers.Number):
        return whole_number("a count of levels", levels)
    try:
        values = np.array(list(levels), np.float64)
    except (TypeError, ValueError):
        raise TypeError(f'levels must be numbers, a count or "auto", not {levels!r}') from None
    if values.ndim != 1 or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise ValueError(f"levels must be finite and strictly increasing, not {values.tolist()}")
    return tuple(values.tolist())


def _equally_likely(curve: Curve, stages: int | None) -> Floats:
    """The heights that best cut the curve into stages of one probability."""
    drop = curve.log_probabilities[-1]
    stages = stages or max(1, round(drop / math.log(_AUTO_PROBABILITY)))
    targets = np.linspace(0, drop, stages + 1)[1:-1]
    nearest = np.interp(-targets, -curve.log_probabilities, np.arange(len(curve.heights)))
    chosen = np.unique(np.round(nearest).astype(int))
    heights: Floats = curve.heights[chosen[chosen > 0]]
    return heights[np.isfinite(heights)]


def place_levels(
    event: RareEvent, levels: Levels, importance: Function | None, pilot: Pilot
) -> Floats:
    """The levels below the rare set."""
    if not isinstance(levels, int | str):
        placed = np.array(levels, np.float64)
    elif levels == 1:
        placed = np.zeros(0)
    elif (
        isinstance(levels, int)
        and importance in (None, event.score)
        and not callable(event.chain.start)
        and abs(start := start_height(recipe_for(event))) < 1e300
    ):
        placed = np.linspace(start, event.threshold, levels + 1)[1:-1]
    else:
        curve = survey(recipe_for(event, importance), pilot)
        placed = _equally_likely(curve, levels if isinstance(levels, int) else None)
    return placed[placed < event.threshold] if importance in (None, event.score) else placed


def stage_levels(
    event: RareEvent, importance: Function | None, levels: Floats
) -> tuple[float, ...]:
    """The level of each stage. The rare set is above every value of an importance function."""
    return (*levels.tolist(), event.threshold if importance in (None, event.score) else math.inf)
