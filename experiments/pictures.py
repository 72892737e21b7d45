"""Draw the manual's pictures: the gallery, and those that the worked examples' own code draws."""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import arrayrqmc as aq
from arrayrqmc import plot

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "tests"))

from test_docs import EXAMPLES, run_page  # noqa: E402


def bottleneck():
    event = aq.models.tandem(service1=2, service2=4, threshold=20)
    found = aq.trace(event, paths=3, n=1024, replications=8, rng=1)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    plot.importance(found.estimate.importance, range(26), range(21), ax=left)
    plot.paths(found, (0, 1), ax=right)
    queues = {"xlabel": "first queue", "ylabel": "second queue"}
    left.set(title="The learned probability of overflow", **queues)
    right.set(title="Paths to the overflow", **queues)
    figure.savefig("bottleneck.png")


def gallery():
    ou, queue = aq.models.ornstein_uhlenbeck(), aq.models.finite_queue(places=10)
    table = aq.compare(ou, aq.FixedEffort(16), n=2**10, replications=100, rng=1)
    found = aq.trace(ou, paths=5, n=512, replications=8, rng=1)
    design = aq.theory.d_optimal_design(queue.chain.matrix, start=1)
    drawings = [
        (plot.running_mean, table["array-rqmc"].estimate),
        (plot.vrf, table),
        (plot.convergence, aq.convergence(aq.models.asian_call(), rng=1)),
        (plot.levels, table["array-rqmc"].estimate),
        (plot.importance, found.estimate.importance, np.linspace(0.05, 3.95, 200)),
        (plot.paths, found),
        (plot.design, design),
    ]
    figure, axes = plt.subplots(4, 2, figsize=(9, 11.5), layout="constrained")
    for ax, (draw, *arguments) in zip(axes.flat, drawings, strict=False):
        draw(*arguments, ax=ax).set(title=draw.__name__)
    plot.points(aq.Sobol(), rng=1, ax=axes[-1, -1]).set(title="points")
    figure.savefig("gallery.png")


if __name__ == "__main__":
    own = {"bottleneck": bottleneck, "gallery": gallery}
    known = [*own, *sorted(page.stem for page in EXAMPLES.glob("*.md"))]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=known, default=known)
    names = parser.parse_args().only
    plt.switch_backend("agg")
    plt.rcParams["savefig.dpi"] = 90
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for name in names:
            if name in own:
                own[name]()
            else:
                run_page(EXAMPLES / f"{name}.md")
            shutil.copy(f"{name}.png", ROOT / "docs" / "pictures")
        os.chdir(ROOT)
