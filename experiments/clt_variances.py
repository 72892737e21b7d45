"""The central limit variance of fixed effort on the tandem queue, by formula and by simulation.

The queue is that of "Splitting techniques", section 1.5, with threshold 30 and levels 2, 4, ...
The simulated figure is n times the relative variance, with one standard error. Under h1 much of
the variance comes from rare entrances with a long first queue, so its figure and its error are
both unsteady.
"""

import numpy as np
from _shared import print_header, print_row, replications

import arrayrqmc as aq
from arrayrqmc.theory._tandem import tandem_chain

EVENT = aq.models.tandem()
LEVELS = range(2, 31, 2)
N = 2**12


def analyse(importance):
    params = EVENT.chain.params
    chain = tandem_chain(params[:3], params.top, "second", capacity=128)
    extra = () if importance is EVENT.score else (params,)
    heights = [importance(x, *extra) for x in zip(chain.first, chain.second, strict=True)]
    return aq.theory.central_limit(
        chain.matrix, chain.full, [0], start=chain.start, importance=heights, levels=LEVELS
    )


def main():
    count = replications(__doc__, 1000)
    print(f"n = {N}; {count} replications a cell, under plain Monte Carlo")
    print_header("h", "assignment", "formula", "simulated")
    for seed, (guide, importance) in enumerate(EVENT.guides.items()):
        limit = analyse(importance)
        for assignment in ("random", "fixed"):
            method = aq.FixedEffort(LEVELS, importance, assignment=assignment)
            result = aq.estimate(EVENT, method, sampler="mc", n=N, replications=count, rng=seed)
            squares = N * (result.values / EVENT.exact - 1) ** 2
            simulated = f"{squares.mean():.1f} ± {squares.std(ddof=1) / np.sqrt(count):.1f}"
            print_row(guide, assignment, f"{limit.fixed_effort(assignment):.2f}", simulated)


if __name__ == "__main__":
    main()
