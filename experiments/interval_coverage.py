"""How often the 95% interval of one call to a tolerance holds the exact value.

Every seed learns its own importance function, and chooses its own n and replications. A sound
interval covers between 92% and 98% of 200 runs, 19 times in 20.
"""

# Not "coverage.py": numba imports a package of that name, and would find this script instead.

import argparse
import time
import warnings

import _hard_events as hard
import numpy as np
from _rare_events import development_set
from _shared import print_header, print_row, processor

import arrayrqmc as aq


def cases():
    diffusion, queues = aq.models.ornstein_uhlenbeck(threshold=3), aq.models.tandem(threshold=15)
    return {
        "walk with jumps": (*development_set()["walk with jumps"], 0.02),
        "tandem (1, 4, 2), L = 15": (queues, queues.exact, 0.03),
        "Ornstein-Uhlenbeck, L = 3": (diffusion, diffusion.exact, 0.003),
        "reliable system": (*hard.reliable_system(), 0.02),
        "common cause": (*hard.common_cause(), 0.02),
        "misleading score": (*hard.misleading_score(), 0.02),
        "ten normals": (*hard.ten_normals(), 0.02),
    }


def one_run(event, exact, rtol, seed):
    """Mean / exact, and whether the run covered, met the tolerance and warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = aq.estimate(event, rtol=rtol, rng=seed, workers=1)
    low, high = result.interval()
    met = high - result.mean <= rtol * result.mean
    return result.mean / exact, low <= exact <= high, met, bool(caught)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--only", nargs="+", help="the first words of some events' names")
    options = parser.parse_args()
    seeds = options.seeds
    print(f"{seeds} seeds, one worker; {processor()}")
    print_header("event", "rtol", "mean / exact ± s.e.", "covered", "met", "warned", "seconds")
    for name, (event, exact, rtol) in cases().items():
        if options.only and not name.startswith(tuple(options.only)):
            continue
        started = time.perf_counter()
        ratios, *flags = np.array([one_run(event, exact, rtol, seed) for seed in range(seeds)]).T
        print_row(
            name,
            rtol,
            f"{ratios.mean():.4f} ± {ratios.std(ddof=1) / np.sqrt(seeds):.4f}",
            *(f"{flag.mean():.1%}" for flag in flags),
            f"{time.perf_counter() - started:.0f}",
        )


if __name__ == "__main__":
    main()
