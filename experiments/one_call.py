"""One call with no hints, over several seeds, on a set of problems with exact answers.

A run is right if it gives no ReliabilityWarning and is within four standard errors. It is wrong if
it gives none and is further off. The standard error includes that of the exact value, which is
0.05% unless UNCERTAINTY lists it. The seconds include learning and, for a problem's first seed,
compiling whatever is not in the cache.
"""

import argparse
import math
import time
import warnings

import numpy as np
from _hard_events import HARD, UNCERTAINTY
from _hard_means import HARD_MEANS, OTHER_MEANS
from _other_fields import OTHER_FIELDS
from _shared import print_header, print_row, processor, work
from _varied_events import varied_set

import arrayrqmc as aq

SETS = {
    "hard": lambda: {case.__name__: case() for case in HARD},
    "other": lambda: {case.__name__: case() for case in OTHER_FIELDS},
    "varied": varied_set,
    "means": lambda: {case.__name__: case() for case in HARD_MEANS},
    "other-means": lambda: {case.__name__: case() for case in OTHER_MEANS},
}


def one_run(event, exact, uncertainty, seed):
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = aq.estimate(event, rtol=0.02, max_seconds=30, rng=seed)
    ratio, error = result.mean / exact, math.hypot(result.stderr / exact, uncertainty)
    warned = any(each.category is aq.ReliabilityWarning for each in caught)
    verdict = "warned" if warned else "right" if abs(ratio - 1) < 4 * error else "wrong"
    return verdict, ratio, work(result), time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print(f"rtol=0.02, max_seconds=30, {options.seeds} seeds; {processor()}")
    print_header("problem", "exact", "right", "warned", "wrong", "mean / exact", "work", "seconds")
    for name, (event, exact) in SETS[options.set]().items():
        seeds, uncertainty = range(1, options.seeds + 1), UNCERTAINTY.get(name, 5e-4)
        runs = [one_run(event, exact, uncertainty, seed) for seed in seeds]
        verdicts, ratios, works, seconds = zip(*runs, strict=True)
        print_row(
            name.replace("_", " "),
            f"{exact:.3e}",
            *map(verdicts.count, ["right", "warned", "wrong"]),
            f"{min(ratios):.3f} to {max(ratios):.3f}",
            f"{float(f'{np.median(works):.2g}'):,g}",
            f"{min(seconds):.1f} to {max(seconds):.1f}",
        )


if __name__ == "__main__":
    main()
