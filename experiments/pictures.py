"""Draw the documentation's pictures."""

from pathlib import Path

import matplotlib.pyplot as plt

import arrayrqmc as aq
from arrayrqmc import plot

FOLDER = Path(__file__).parent.parent / "docs" / "pictures"

if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    bottleneck = aq.models.tandem(service1=2, service2=4, threshold=20)
    found = aq.trace(bottleneck, paths=6, n=1024, replications=8, rng=1)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    plot.importance(found.estimate.importance, range(31), range(21), ax=left)
    plot.paths(found, (0, 1), ax=right)
    left.set(
        title="The learned probability of overflow", xlabel="first queue", ylabel="second queue"
    )
    right.set(title="Paths to the overflow", xlabel="first queue", ylabel="second queue")
    figure.savefig(FOLDER / "bottleneck.png", dpi=90)

    ou, queue = aq.models.ornstein_uhlenbeck(), aq.models.finite_queue(places=10)
    table = aq.compare(ou, aq.FixedEffort(16), n=2**10, replications=100, rng=1)
    figure, axes = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
    plot.vrf(table, ax=axes[0, 0])
    plot.convergence(aq.convergence(aq.models.asian_call(), rng=1), ax=axes[0, 1])
    plot.levels(table["array-rqmc"].estimate, ax=axes[0, 2])
    plot.paths(aq.trace(ou, paths=5, n=512, replications=8, rng=1), ax=axes[1, 0])
    plot.points(aq.Sobol(), rng=1, ax=axes[1, 1])
    plot.design(aq.theory.d_optimal_design(queue.chain.matrix, start=1), ax=axes[1, 2])
    figure.savefig(FOLDER / "gallery.png", dpi=80)
