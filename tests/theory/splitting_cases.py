"""Finite chains in two forms: analysed by `theory`, and ready to simulate."""

import numpy as np

import arrayrqmc as aq
from arrayrqmc.theory import central_limit
from arrayrqmc.theory._tandem import tandem_chain


def table_step(x, u, params):
    cumulative, state = params[0][x], 0
    while u >= cumulative[state]:
        state += 1
    return state


def table_height(x, params):
    return params[1][x]


def table_dead(x):
    return x == 0


class Table:
    """A chain that starts in state 1, dies in state 0 and succeeds at the greatest height."""

    def __init__(self, rows, heights, levels):
        self.matrix = np.array(rows, float)
        self.matrix[:, 0] = 1 - self.matrix[:, 1:].sum(axis=1)
        self.heights, self.levels = np.array(heights, float), levels

    def limit(self, **changes):
        options = {"start": 1, "importance": self.heights, "levels": self.levels} | changes
        return central_limit(self.matrix, self.heights == self.heights.max(), [0], **options)

    def event(self):
        cumulative = self.matrix.cumsum(axis=1)
        cumulative[:, -1] = 1
        chain = aq.Chain(table_step, 1, params=(cumulative, self.heights))
        return aq.RareEvent(chain, table_height, self.heights.max(), stop=table_dead)


def coins(chances):
    size = len(chances) + 2
    return Table(np.diag([0, *chances], k=1), range(size), range(2, size))


def two_types():
    """Each level is entered as one of two types, of which the first does far better."""
    rows = np.zeros((8, 8))
    rows[1, 2:4] = 0.11, 0.44
    rows[2:4, 4:6] = rows[4:6, 6:8] = [[0.8, 0.1], [0.02, 0.3]]
    return Table(rows, [0, 0, 1, 1, 2, 2, 3, 3], [1, 2, 3])


def leaps():
    """A walk that often jumps over a level, or straight into the rare set."""
    rows = np.zeros((7, 7))
    for state in range(1, 6):
        for move, chance in {-1: 0.5, 1: 0.2, 3: 0.1}.items():
            rows[state, min(state + move, 6)] += chance
    return Table(rows, range(7), [2, 3, 4, 5])


def tandem_limit(event, guide, levels, target="second"):
    """The analysis of a ready tandem problem, under one of its own guides."""
    params, importance = event.chain.params, event.guides[guide]
    chain = tandem_chain(params[:3], params.top, target, capacity=4 * params.top + 20)
    states = list(zip(chain.first.tolist(), chain.second.tolist(), strict=True))
    extra = () if importance is event.score else (params,)
    hit = np.array([event.score(state) >= event.threshold for state in states])
    # A queue at its capacity is lost: as a success, it would be a rare and very large one.
    stop = (chain.full & ~hit) | (chain.first + chain.second == 0)
    heights = [importance(state, *extra) for state in states]
    return central_limit(
        chain.matrix, hit, stop, start=chain.start, importance=heights, levels=levels
    )
