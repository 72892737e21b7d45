"""What a hit, a stop and a horizon mean. The engine sees them all in one number, the height.

    +inf    if the score has reached the threshold, even on the step that would stop the chain;
    -inf    otherwise, if `stop` holds, which is not asked of the start, or the horizon or the
            deadline has come, or no rate is left;
    finite  otherwise: the guide's value, such as an importance function's, or else the score.

A NaN from the score or from `stop` makes the height NaN, which the backends turn into an error.
The rule stands here twice: as source for one chain, and as array operations for many.
"""

import math
import sys
from typing import Any, Literal

import numpy as np

from arrayrqmc.native import Floats

HIGHEST = sys.float_info.max

#: Where an output is asked for. "stepped" is everywhere but at the start. "held" is asked of the
#: state before each step, and is multiplied by the time that the chain spent there.
When = Literal["alive", "hit", "stopped", "stepped", "held", "always"]

#: The lowest and the highest height of the chains that each kind of output is asked of.
HEIGHTS: dict[When, tuple[float, float]] = {
    "alive": (-HIGHEST, HIGHEST),
    "hit": (math.inf, math.inf),
    "stopped": (-math.inf, -math.inf),
    "stepped": (-math.inf, math.inf),
    "held": (-math.inf, math.inf),
    "always": (-math.inf, math.inf),
}

#: The rule for one chain. `hit`, `stopped` and `alive` compute the outputs that are asked there.
FATE_SOURCE = """\
level = {score}
ended = False if level >= threshold else {stop}
if level >= threshold:
    height = inf
    {hit}
elif ended{or_else}:
    height = -inf if ended == ended else nan
    {stopped}
else:
    height = finite({guide})
    {alive}
height = height if level == level else nan"""


def finite(value: float) -> float:
    """Keep a guide's infinities apart from those that mark a fate. NaN passes through."""
    number = 1.0 * value
    number = HIGHEST if number > HIGHEST else number
    return -HIGHEST if number < -HIGHEST else number


def decide_fates(height: Floats, threshold: float, ended: Any, out_of_time: Any) -> None:
    """The rule for many chains. `height` comes in as their scores, and stays so if they live."""
    hit = height >= threshold
    unsound = np.isnan(height) | np.not_equal(ended, ended)
    np.clip(height, -HIGHEST, HIGHEST, out=height)
    np.copyto(height, -math.inf, where=np.logical_or(ended, out_of_time))
    np.copyto(height, math.inf, where=hit)
    np.copyto(height, math.nan, where=unsound)
