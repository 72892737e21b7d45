"""Draw the picture that opens the page on methods: splitting, RQMC and array-RQMC.

Each idea is simulated here in a few lines, on a random walk with few enough chains to see.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm, qmc

PICTURE = Path(__file__).parent.parent / "docs" / "pictures" / "opening.png"
LEVELS, START, DRIFT, SPREAD = (1, 2, 3, 4), 0.5, -0.04, 0.3
CHAINS_A_STAGE, POINTS, CHAINS, STEPS = 10, 64, 128, 8


def walk(x, level, rng):
    """A path from x until it reaches the level or falls to 0."""
    path = [x]
    while 0 < path[-1] < level:
        path.append(path[-1] + rng.normal(DRIFT, SPREAD))
    return path


def splitting(ax, rng):
    """Fixed effort: each stage shares its chains among the states where the last one succeeded."""
    entrances = [(0, START)]
    for stage, level in enumerate(LEVELS):
        starts, entrances = entrances, []
        for i in range(CHAINS_A_STAGE if starts else 0):
            time, x = starts[i % len(starts)]
            path = walk(x, level, rng)
            passed = path[-1] >= level
            style = {"lw": 1.5, "zorder": 3} if passed else {"lw": 0.6, "alpha": 0.45}
            ax.plot(time + np.arange(len(path)), path, color=f"C{stage}", **style)
            if passed:
                entrances.append((time + len(path) - 1, path[-1]))
                ax.plot(*entrances[-1], "ko", ms=4, zorder=4)
        ax.axhline(level, color="gray", lw=0.7, ls="--")
    top = LEVELS[-1]
    ax.axhspan(top, top + 0.5, color="0.92")
    ax.text(
        0.97, top + 0.25, "rare set", ha="right", va="center", transform=ax.get_yaxis_transform()
    )
    ax.set(title="Splitting", xlabel="step", ylabel="state", ylim=(0, top + 0.5), yticks=range(5))


def square(ax, points, title):
    ax.plot(*points.T, "o", ms=3.5)
    cuts = np.linspace(0, 1, 9)
    ax.hlines(cuts, 0, 1, color="0.85", lw=0.6, zorder=0)
    ax.vlines(cuts, 0, 1, color="0.85", lw=0.6, zorder=0)
    ax.set(title=title, xlim=(0, 1), ylim=(0, 1), xticks=(0, 1), yticks=(0, 1), aspect="equal")


def array_uniforms(states, rng):
    """The chain of rank i takes the point whose first coordinate has rank i."""
    points = qmc.Sobol(2, seed=rng).random(len(states))
    u = np.empty(len(states))
    u[np.argsort(states)] = points[np.argsort(points[:, 0]), 1]
    return u


def fan(ax, uniforms, title):
    """Random walks, beside the histogram of their last states and its exact density."""
    paths = np.zeros((STEPS + 1, CHAINS))
    for t in range(STEPS):
        paths[t + 1] = paths[t] + norm.ppf(uniforms(paths[t]))
    ax.plot(paths, color="C0", lw=0.4, alpha=0.5)
    left, scale, x = STEPS + 0.3, 20, np.linspace(-9, 9, 200)
    density, edges = np.histogram(paths[-1], np.linspace(-9, 9, 19), density=True)
    ax.barh(edges[:-1], scale * density, 1, left, align="edge", color="C0", alpha=0.5, ec="white")
    ax.plot(left + scale * norm.pdf(x, scale=np.sqrt(STEPS)), x, "k", lw=1)
    ax.set(title=title, xlim=(0, 13), ylim=(-9, 9), xticks=(0, 4, 8), ylabel="state")


if __name__ == "__main__":
    figure, axes = plt.subplot_mosaic(
        "abc;ade", figsize=(9, 4.6), width_ratios=(1.6, 1, 1.35), layout="constrained"
    )
    first, second, third = np.random.default_rng(1).spawn(3)
    splitting(axes["a"], first)
    square(axes["b"], second.random((POINTS, 2)), "Independent points")
    square(axes["d"], qmc.Sobol(2, seed=second).random(POINTS), "RQMC points")
    fan(axes["c"], lambda states: third.random(len(states)), "Independent chains")
    fan(axes["e"], lambda states: array_uniforms(states, third), "Array-RQMC")
    axes["e"].set(xlabel="step")
    figure.savefig(PICTURE, dpi=130)
