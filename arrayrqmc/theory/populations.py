"""The exact value of the ready birth-death problem, by uniformization.

Let events come at one constant rate, at least that of any state, with the surplus doing nothing.
The number of events by the deadline is then Poisson, and independent of the chain that they drive.
Every term of the resulting series is non-negative, so a tiny sum is as accurate as a large one.
"""

import itertools

import numpy as np
from scipy.special import pdtrc

_TOLERANCE = 1e-14
_MOST_EVENTS = 1e6
_MOST_STATES = 100_000


def birth_death_probability(
    birth: float, death: float, start: int, threshold: int, time: float
) -> float:
    """The chance of `threshold` by `time`, with births at rate `birth` and deaths at `death` x."""
    if start >= threshold:
        return 1.0
    rate = birth + death * (threshold - 1)
    if rate * time > _MOST_EVENTS or threshold > _MOST_STATES:
        raise ValueError("time or threshold is too large for the exact solver.")
    counts = np.arange(threshold)
    up = birth / rate
    down = death * counts / rate
    stay = death * counts[::-1] / rate
    law, total = (counts == start).astype(np.float64), 0.0
    for events in itertools.count():
        in_time = float(pdtrc(events, rate * time))  # The chance that one more event fits.
        if in_time * law.sum() <= _TOLERANCE * total:
            break
        total += in_time * up * law[-1]
        previous, law = law, law * stay
        law[1:] += up * previous[:-1]
        law[:-1] += (down * previous)[1:]
    return min(float(total), 1.0)
