"""Melas's steady-state examples: by his formula, with the remainder that it omits, and simulated.

For the finite queue, the efficiency I is how many times more steps the regenerative method needs
for the same accuracy, which is the determinant of the whole distribution's covariance. For the
waiting time's tail θ, it is θ² / (steps × variance). ± is one standard error.
"""

import time

import numpy as np
from _shared import print_header, print_row, processor, replications
from scipy import sparse
from scipy.special import digamma, polygamma

import arrayrqmc as aq
from arrayrqmc import theory
from arrayrqmc.models import finite_queue, waiting_time_tail

# (places, 1 / load): the efficiency that Melas prints in his Table 1.
TABLE_1 = {(5, 2): 2.0, (5, 3): 4.0, (5, 4): 6.8, (10, 2): 6.0, (10, 3): 31.6, (10, 4): 109}
LOAD = 0.75
# Waits are cut into cells of about this width, and end so far past the level that under 1e-4 of the
# tail is lost.
CELL, BEYOND = 0.05, 40.0


def simulate(problem, method, n, count, sampler="mc", seed=1):
    return aq.estimate(
        problem, method, sampler=sampler, n=n, replications=count, rng=seed, workers=1
    )


def simulated_efficiency(problem, estimate):
    """I for the whole distribution, against the regenerative method's exact covariance."""
    count, size = len(estimate.values), len(problem.exact) - 1
    found = estimate.covariance[1:, 1:] * estimate.steps / count
    crude = theory.Design(problem.chain.matrix).covariance()[1:, 1:]
    # A sample covariance's determinant is biased low, by a known product of chi-squares.
    halves = (count - 1 - np.arange(size)) / 2
    bias = np.mean(digamma(halves) - np.log(halves[0]))
    gain = np.exp((np.linalg.slogdet(crude)[1] - np.linalg.slogdet(found)[1]) / size + bias)
    return f"{gain:.3g} ± {gain * np.sqrt(polygamma(1, halves).sum()) / size:.2g}"


def tabulated(density, problem):
    return np.array([density(state) for state in range(len(problem.exact))])


def whole(density):
    return ", ".join(f"{value:.6g}" for value in density / density[1])


def queues(count):
    print("\nThe finite queue from state 1, scored on arrival: Melas's design, then the searched")
    print_header(
        *("m", "ρ", "Table 1", "formula", "true", "simulated"),
        *("searched: true", "simulated", "density"),
    )
    for seed, ((places, inverse), printed) in enumerate(TABLE_1.items()):
        problem = finite_queue(places=places, load=1 / inverse)
        cells = []
        for name in ("melas", "searched"):
            guide = problem.guides[name]
            design = theory.Design(problem.chain.matrix, tabulated(guide, problem), start=1)
            estimate = simulate(problem, aq.Branching(guide), 2**12, count, seed=seed)
            cells += [f"{design.efficiency(remainder=False):.5g}"] * (name == "melas")
            cells += [f"{design.efficiency():.5g}", simulated_efficiency(problem, estimate)]
        print_row(places, f"1/{inverse}", printed, *cells, whole(design.density))


def regenerative_efficiency(probability):
    """θ² / (steps × variance) with no branching, solved on cells, since it is too slow to simulate.

    A wait changes by a service less an interarrival time, whose law has two exponential sides.
    """
    level = np.log(LOAD / probability) / (1 - LOAD)
    width = level / round(level / CELL)
    edges = np.arange(0, level + BEYOND, width)
    waits = np.append(0, edges + width / 2)  # no wait, and then the middle of each cell
    change = edges - waits[:, None]
    above = np.where(change < 0, 1 + LOAD - np.exp(LOAD * change), LOAD * np.exp(-change))
    matrix = -np.diff(above / (1 + LOAD), prepend=1, append=0)
    return probability**2 / theory.Design(matrix).covariance(waits > level).item()


def waiting_times(count):
    print("\nThe waiting time's tail at load 3/4, scored after branching")
    print(f"I = θ² / (steps × variance), each ± {np.sqrt(2 / count):.0%}; 4,096 cycles")
    print_header(
        *("θ", "I, regenerative", "I, branching", "gain"),
        *("I, array-RQMC", "further gain", "mean / θ, MC", "array-RQMC"),
    )
    for seed, probability in enumerate((1e-2, 1e-3, 1e-4, 1e-5, 1e-6)):
        problem = waiting_time_tail(load=LOAD, probability=probability)
        crude = regenerative_efficiency(probability)
        method = aq.Branching(problem.guides["exponential"], scoring="after")
        runs = [simulate(problem, method, 2**12, count, s, seed) for s in ("mc", "array-rqmc")]
        mc, array = (probability**2 * count / (run.steps * run.variance) for run in runs)
        print_row(
            *(f"{probability:.0e}", f"{crude:.2e}", f"{mc:.2e}", f"{mc / crude:,.0f}"),
            *(f"{array:.2e}", f"{array / mc:.1f}"),
            *(f"{run.mean / probability:.4f} ± {run.stderr / probability:.4f}" for run in runs),
        )


def learning(count):
    print("\nThe density 1/π on the queue with m = 10, ρ = 1/4: exact, then learned from 3 seeds")
    print_header("π", "pilot steps", "I, true", "simulated")
    problem = finite_queue(places=10, load=1 / 4)
    runs = [("exact", problem.guides["melas"], 0), *(("learned", "auto", k) for k in (1, 2, 3))]
    for label, guide, seed in runs:
        estimate = simulate(problem, aq.Branching(guide), 2**12, count, seed=seed)
        density = tabulated(estimate.importance if label == "learned" else guide, problem)
        density[0] = 0  # A learned run skips the sure step from 0 too, whatever its density there.
        true = theory.Design(problem.chain.matrix, density, start=1).efficiency()
        simulated = simulated_efficiency(problem, estimate)
        print_row(label, f"{estimate.pilot_steps:,}", f"{true:.5g}", simulated)


def walk(size, up):
    stay = np.zeros(size)
    stay[[0, -1]] = 1 - up, up
    diagonals = [np.full(size - 1, 1 - up), stay, np.full(size - 1, up)]
    return sparse.diags_array(diagonals, offsets=[-1, 0, 1])


def timings():
    print(f"\nSolvers, on {processor()}")
    print_header("function", "chain", "states", "seconds")
    line, grid = walk(100_000, 0.499), sparse.kronsum(walk(317, 0.45), walk(317, 0.45)) / 2
    rates = np.random.default_rng(1).random((200, 200)) ** 8
    cases = [
        (theory.stationary_distribution, "birth-death", line),
        (theory.stationary_distribution, "grid", grid),
        (theory.l_optimal_design, "birth-death", line, np.arange(line.shape[0]) >= 50_000),
        (theory.l_optimal_design, "grid", grid, np.arange(grid.shape[0]) >= 50_000),
        (theory.d_optimal_design, "queue", finite_queue(places=199).chain.matrix),
        (theory.d_optimal_design, "dense", rates / rates.sum(axis=1, keepdims=True)),
    ]
    for solver, name, matrix, *values in cases:
        began = time.perf_counter()
        solver(matrix, *values)
        seconds = time.perf_counter() - began
        print_row(solver.__name__, name, f"{matrix.shape[0]:,}", f"{seconds:.2f}")


if __name__ == "__main__":
    count = replications(__doc__, 400)
    print(f"{count} replications a cell")
    queues(count)
    waiting_times(count // 2)
    learning(count)
    timings()
