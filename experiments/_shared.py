"""What the experiment scripts share."""

import argparse
import platform
from pathlib import Path

import numpy as np

import arrayrqmc as aq

# The paper's three samplers, then our default, which scrambles its points as well.
SAMPLERS = {
    "mc": "mc",
    "rqmc": "rqmc",
    "array, shift": aq.ArrayRQMC(aq.Sobol("shift")),
    "array, default": "array-rqmc",
}
SORTS = {"batch": aq.BatchSort(), "split": aq.SplitSort(), "Hilbert": aq.HilbertSort()}


def replications(description, default):
    """The number of replications on the command line, for a script with no other option."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replications", "-r", type=int, default=default)
    return parser.parse_args().replications


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def run_sections(description, functions):
    """Run the functions that the command line names, or else all, each under its docstring."""
    sections = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("section", nargs="*", help=f"any of {', '.join(sections)}")
    names = parser.parse_args().section or sections
    if unknown := [name for name in names if name not in sections]:
        parser.error(f"there is no section {unknown[0]}; choose from {', '.join(sections)}")
    print(processor())
    for name in names:
        print(f"\n{name}: {sections[name].__doc__}")
        sections[name]()


def print_row(*cells):
    """One line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names):
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def vrf(row):
    low, high = row.vrf_interval
    digits = 0 if low >= 10 else 1
    return f"{row.vrf:,.{digits}f} ({low:,.{digits}f} to {high:,.{digits}f})"


def work(result):
    """Relative variance × steps, without those of the pilot."""
    return result.relative_error**2 * result.steps


def even_levels(event, count):
    return np.linspace(0, event.threshold, count + 1)[1:]


def beside_the_paper(event, cases, count):
    """Print each cell of one of Demers, L'Ecuyer and Tuffin's tables next to ours."""
    print(f"exact {event.exact:.5g}; {count} replications a cell, where the paper has 30")
    print_header(
        "n", "levels", "h", "sampler", "mean", "paper", "variance", "paper", "VRF", "paper"
    )
    for seed, ((power, levels, guide), printed) in enumerate(cases.items()):
        method = aq.FixedEffort(even_levels(event, levels), event.guides.get(guide))
        table = aq.compare(
            event, method, samplers=SAMPLERS, n=2**power, replications=count, rng=seed
        )
        for row, (mean, variance, factor) in zip(table, [*printed, ("", None, "")], strict=True):
            ours = row.estimate
            print_row(
                *(f"2^{power}", levels, guide, row.sampler),
                *(f"{ours.mean:.3e}", mean, f"{ours.variance:.1e}", variance or ""),
                *((vrf(row), factor) if factor is not None else ("", "")),
            )
