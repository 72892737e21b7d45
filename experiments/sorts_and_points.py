"""The VRFs of sorts and point sets, and the slope of log variance against log n for each sort."""

import functools
import math

import numpy as np
from _shared import SORTS, print_header, print_row, replications, vrf

import arrayrqmc as aq

POINTS = {
    "Sobol', shift": aq.Sobol("shift"),
    "Sobol', nested": aq.Sobol("nested"),
    "Korobov": aq.Korobov(),
    "lattice": aq.Lattice([1, 182667, 213731, 255351, 96013, 116671]),  # Kuo's, as in QMCPy
    "stratified": aq.Stratified(),
}


def oscillator(x, u):
    """A damped spring with a random force."""
    velocity = 0.9 * x[1] - 0.3 * x[0] + 0.5 * aq.norm_ppf(u)
    return x[0] + 0.3 * velocity, velocity


def oscillator_moments(steps):
    move, force = np.array([[0.91, 0.27], [-0.3, 0.9]]), np.array([0.15, 0.5])
    mean, covariance = np.array([1.0, 0.0]), np.zeros((2, 2))
    for _ in range(steps):
        mean, covariance = move @ mean, move @ covariance @ move.T + np.outer(force, force)
    return mean[0], covariance[0, 0]


def models(count):
    asian = aq.models.asian_call()
    cases = [
        ("Asian call", asian, 16, SORTS | {"key: forecast": asian.guides["forecast"]}),
        ("M/M/1 wait", aq.models.mm1_wait(), 14, {"by state": None}),
        ("gene expression", aq.models.gene_expression(), 14, SORTS),
    ]
    print_header("model", "n", "sampler", "mean", "VRF (95%)", "efficiency")
    for seed, (name, problem, power, orders) in enumerate(cases):
        samplers = {"mc": "mc", "classical": "rqmc"}
        samplers |= {label: aq.ArrayRQMC(order=order) for label, order in orders.items()}
        samplers |= {label: aq.ArrayRQMC(points) for label, points in POINTS.items()}
        print_row(name, "", "exact", f"{problem.exact:.8g}", "", "")
        for row in aq.compare(problem, samplers=samplers, n=2**power, replications=count, rng=seed):
            factor = vrf(row) if row.sampler != "mc" else ""
            print_row(
                name,
                f"2^{power}",
                row.sampler,
                f"{row.estimate.mean:.8g}",
                factor,
                f"{row.efficiency:,.0f}",
            )


def slopes(count):
    mean, variance = oscillator_moments(10)
    spring = functools.partial(aq.Expectation, aq.Chain(oscillator, (1.0, 0.0)), horizon=10)
    genes = aq.models.gene_expression()
    problems = {
        "oscillator, cos(position)": (
            spring(final=lambda x: math.cos(x[0])),
            math.cos(mean) * math.exp(-variance / 2),
        ),
        "oscillator, position squared": (spring(final=lambda x: x[0] ** 2), mean**2 + variance),
        "gene expression": (genes, genes.exact),
    }
    print_header(
        "two-dimensional problem", "sort", "mean", "exact", "VRF at 2^14", "slope from 2^8"
    )
    for seed, (name, (problem, exact)) in enumerate(problems.items()):
        for label, order in SORTS.items():
            table = aq.convergence(
                problem, sampler=aq.ArrayRQMC(order=order), replications=count, rng=seed
            )
            slope = f"{table.slope:.2f} ± {table.slope - table.slope_interval[0]:.2f}"
            print_row(
                name, label, f"{table[-1].estimate.mean:.6f}", f"{exact:.6f}", vrf(table[-1]), slope
            )


if __name__ == "__main__":
    count = replications(__doc__, 300)
    models(count)
    slopes(count)
