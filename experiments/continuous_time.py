"""Chains from rates. Name sections to run only those, and keep the machine idle.

`speed` needs rebop, from PyPI. `suite` needs the folder, named in the variable SBML_CASES, of cases
from the Discrete Stochastic Model Test Suite: NNNNN-sbml-*.xml beside NNNNN-results.csv.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from _hard_events import DATABASE_EXACT, YEAST_EXACT
from _shared import print_header, print_row, run_sections, vrf
from _timing import best, pace, timed
from scipy import stats

import arrayrqmc as aq

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from sbml_files import Model

os.environ["ARRAYRQMC_MODEL_CACHE"] = "0"  # the times include compiling the model


def yeast():
    """As in `_hard_events`."""

    def rates(x):
        r, ligand, rl, g, ga, gbg, gd = x
        receptors = 0.0038, 4e-4 * r, 0.042 * r * ligand, 0.01 * rl
        return (*receptors, 0.011 * rl * g, 0.1 * ga, 1050 * gbg * gd, 3.21)

    R, _, RL, G, GA, GBG, GD = np.eye(7)
    changes = [R, -R, RL - R, R - RL, GA + GBG - RL - G, GD - GA, G - GBG - GD, RL]
    chain = aq.Chain.from_rates(changes, rates, (50, 2, 0, 50, 0, 0, 0))
    return aq.RareEvent(chain, lambda x: x[5], 50, deadline=20.0), YEAST_EXACT


def database():
    """As in `_hard_events`. x[g] and x[10 + g] are down in group g, in each of two modes."""

    def rates(x):
        out = np.empty(40)
        for g in range(10):
            size, failure = (4, 1 / 2000) if g < 4 else (6, 1 / 6000)
            out[g] = out[10 + g] = (size - x[g] - x[10 + g]) * failure / 2
            out[20 + g], out[30 + g] = x[g], 0.5 * x[10 + g]
        return out

    chain = aq.Chain.from_rates(np.vstack([np.eye(20), -np.eye(20)]), rates, np.zeros(20))
    return aq.RareEvent(chain, lambda x: (x[:10] + x[10:]).max(), 4, deadline=840.0), DATABASE_EXACT


ONE_RUN = """
import time, continuous_time, arrayrqmc as aq
started = time.perf_counter()
event, exact = continuous_time.{name}()
result = aq.estimate(event, rtol=0.02, rng={seed})
print(time.perf_counter() - started, result.mean / exact, result.stderr / exact)
"""


def hard():
    """To ±2%, from ten seeds. Each new process compiles the model, and fails on a warning."""
    aq.estimate(yeast()[0], rtol=0.1, rng=0)  # so that the library's kernels are in the cache
    print_header("event", "median seconds", "most seconds", "mean over exact", "worst z")
    for name in ("yeast", "database"):
        commands = (
            [sys.executable, "-W", "error::UserWarning", "-c", ONE_RUN.format(name=name, seed=seed)]
            for seed in range(1, 11)
        )
        outputs = [subprocess.check_output(each, cwd=Path(__file__).parent) for each in commands]
        seconds, ratios, errors = np.array([each.split() for each in outputs], float).T
        times = f"{np.median(seconds):.1f}", f"{seconds.max():.1f}"
        worst = np.abs((ratios - 1) / errors).max()
        print_row(name, *times, f"{ratios.min():.3f} to {ratios.max():.3f}", f"{worst:.1f}")


# An enzymatic futile cycle: each reaction's constant, reactants and products.
CYCLE = [
    (1.0, ["S1", "S2"], ["S3"]),
    (1.0, ["S3"], ["S1", "S2"]),
    (0.1, ["S3"], ["S1", "S5"]),
    (1.0, ["S4", "S5"], ["S6"]),
    (1.0, ["S6"], ["S4", "S5"]),
    (0.1, ["S6"], ["S4", "S2"]),
]
CYCLE_START = {"S1": 1, "S2": 50, "S3": 0, "S4": 1, "S5": 50, "S6": 0}


def _from_sbml(reactions, start):
    model = Model()
    for name, amount in start.items():
        model.species(name, amount)
    for j, (constant, reactants, products) in enumerate(reactions):
        model.parameter(f"k{j}", constant)
        model.reaction(reactants, products, " * ".join([f"k{j}", *reactants]))
    with tempfile.TemporaryDirectory() as folder:
        return aq.Chain.from_sbml(model.save(Path(folder)))


def _rebop_pace():
    """A contender for ns a reaction. One long path leaves out rebop's cost for each call."""
    import rebop

    network, span = rebop.Gillespie(), 3e5
    for reaction in CYCLE:
        network.add_reaction(*reaction)
    reactions = len(network.run(CYCLE_START, span, nb_steps=0, rng=1).time)

    def contender():
        runs = (timed(network.run, CYCLE_START, span, 1, rng=1, sparse=s) for s in (False, True))
        return 1e9 * min(runs) / reactions

    return contender


def speed():
    """The mean of S5 at time 100 in a network of six reactions, on one thread, beside rebop."""
    from_file = _from_sbml(CYCLE, CYCLE_START)

    def rates(x):
        return x[0] * x[1], x[2], 0.1 * x[2], x[3] * x[4], x[5], 0.1 * x[5]

    by_rates = aq.Chain.from_rates(from_file.changes, rates, tuple(CYCLE_START.values()))
    problems = [
        aq.Expectation(c, final=lambda x: x[4], deadline=100.0) for c in (by_rates, from_file)
    ]
    ours = (pace(problem, None, 2**12, 20, sampler="mc") for problem in problems)
    theirs, *paces = best(_rebop_pace(), *ours)
    print_header("under MC", "ns a reaction", "over rebop's")
    for name, own in zip(["rebop", "from_rates", "from_sbml"], [theirs, *paces], strict=True):
        print_row(name, f"{own:.1f}", f"{own / theirs:.2f}")
    print_header("n", "array-RQMC's order", "VRF", "ns a reaction", "gain in time over rebop")
    for power in (12, 14):
        samplers = {"mc": "mc", "default": "array-rqmc", "auto": aq.ArrayRQMC(order="auto")}
        options = {"n": 2**power, "replications": 60, "rng": power, "workers": 1}
        _, *rows = aq.compare(problems[0], samplers=samplers, **options)
        for row in rows:
            own = 1e9 * row.estimate.seconds / row.estimate.steps
            print_row(
                f"2^{power}", row.sampler, vrf(row), f"{own:.0f}", f"{row.vrf * theirs / own:.0f}"
            )


def scale():
    """Rings of species with two reactions each, from SBML, under MC on one thread at n = 2^10."""
    print_header(
        "species", "reactions", "seconds to load and compile", "ns a step", "ns a reaction"
    )
    for size in (3, 12, 25, 50, 100):
        names = [f"S{k % size}" for k in range(size + 2)]
        pairs = [(0.01, names[k : k + 2], [names[k + 2]] * 2) for k in range(size)]
        singles = [(0.2, [names[k]], [names[k + 1]]) for k in range(size)]
        started = time.perf_counter()
        chain = _from_sbml(pairs + singles, dict.fromkeys(names, 20))
        problem = aq.Expectation(chain, final=lambda x: x.S0, deadline=20 / size)
        aq.estimate(problem, sampler="mc", n=16, replications=2)
        seconds = time.perf_counter() - started
        (step,) = best(pace(problem, None, 2**10, 100, sampler="mc"))
        print_row(size, 2 * size, f"{seconds:.1f}", f"{step:.0f}", f"{step / (2 * size):.1f}")


def _errors(chain, name, deadline, mean, deviation):
    """Those of the mean and of the variance, in standard errors."""
    k = chain.start._fields.index(name)
    problem = aq.Expectation(chain, final=lambda x: (x[k], (x[k] - mean) ** 2), deadline=deadline)
    with warnings.catch_warnings():
        if deviation == 0:  # a boundary species, whose replications are rightly said to tie
            warnings.simplefilter("ignore", aq.ReliabilityWarning)
        result = aq.estimate(problem, n=2**10, rng=deadline)
    errors = np.abs(result.mean - [mean, deviation**2])
    rounding = 1e-5 * np.array([mean, deviation**2])  # the suite's files give only a few digits
    return errors / (result.stderr + rounding + 1e-300)


def suite():
    """Each case's means and variances at times 10 and 50, against the exact ones."""
    print_header("case", "worst z of a mean", "worst z of a variance")
    for path in sorted(Path(os.environ["SBML_CASES"]).glob("*-sbml-*.xml")):
        chain = aq.Chain.from_sbml(path)
        with open(path.with_name(path.name[:5] + "-results.csv")) as file:
            rows = list(csv.DictReader(file))
        names = [key.removesuffix("-mean") for key in rows[0] if key.endswith("-mean")]
        errors = [
            _errors(chain, name, t, float(rows[t][f"{name}-mean"]), float(rows[t][f"{name}-sd"]))
            for name in names
            for t in (10, 50)
        ]
        print_row(path.stem, *(f"{worst:.1f}" for worst in np.max(errors, axis=0)))


def coverage():
    """The share of 50 seeds whose 95% interval, to ±2%, holds the exact value."""
    population = aq.Chain.from_rates([-1, 1], lambda x: (x, 5.0), 0)
    births = aq.Chain.from_rates([-1, 1], lambda x: (0.025 * x, 1.0), 40)
    mean = 5 * (1 - np.exp(-3))
    cases = {
        "births": (
            aq.RareEvent(births, lambda x: x, 80, deadline=100.0),
            aq.models.birth_death(threshold=80).exact,
        ),
        "tail at the deadline": (
            aq.Expectation(population, final=lambda x: x >= 25, deadline=3.0),
            stats.poisson.sf(24, mean),
        ),
        "integrated cost": (aq.Expectation(population, lambda x: x, deadline=3.0), 15 - mean),
        "tandem": (aq.models.tandem(), aq.models.tandem().exact),
    }
    print_header("problem", "covered", "warnings")
    for name, (problem, exact) in cases.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            intervals = [aq.estimate(problem, rtol=0.02, rng=seed).interval() for seed in range(50)]
        print_row(
            name, f"{np.mean([low <= exact <= high for low, high in intervals]):.0%}", len(caught)
        )


if __name__ == "__main__":
    run_sections(__doc__, [hard, speed, scale, suite, coverage])
