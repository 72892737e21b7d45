"""The runs behind most of format 2's samples.

Each was made with ``replications=4`` and ``rng=1``.
"""

import gaussian
import means
import rates
from exact import jump, jump_time_to_failure

import arrayrqmc as aq

_SKEWED, _SMOOTH = means.normal(base=1.0, power=1.0), means.normal(base=1.0, power=0.1)
_QUEUE, _NEARLY_1 = means.queue(), means.normal(base=1.0, jump=-1.0, level=21.0)
_TIMED, _UNTIMED = rates.overflow(), rates.excursion()
_LAPLACE = gaussian.laplace()

#: By the name in its files: the call, the problem, its options and the exact value.
RUNS = {
    "payoffs": (aq.estimate, _SKEWED[0], {}, _SKEWED[1]),
    "cycles": (aq.estimate, _QUEUE[0], {}, _QUEUE[1]),
    "ties": (aq.estimate, _NEARLY_1[0], {}, _NEARLY_1[1]),
    "key": (aq.estimate, _SMOOTH[0], {"sampler": aq.ArrayRQMC(order="auto")}, _SMOOTH[1]),
    "failure": (aq.time_to_failure, jump(), {}, jump_time_to_failure()),
    "tilts": (aq.estimate, _TIMED[0], {}, _TIMED[1]),
    "listed-tilts": (aq.estimate, _UNTIMED[0], {}, _UNTIMED[1]),
    "polygons": (aq.estimate, _LAPLACE[0], {}, _LAPLACE[1]),
}
