"""Russian roulette for chains that have fallen far below the level they started from.

Most of a late stage's steps go to chains on their long way down. Truncation plays roulette with
them at each level below a depth, and weights the survivors. A roulette is played only at a chain's
first fall through its level, or again after a resplit: at every fall, the variance would soar and
the periodic kind would be biased.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from arrayrqmc.checks import one_of, real_number, set_fields, whole_number
from arrayrqmc.engine import Engine, Layout, advance_kept, clone
from arrayrqmc.native import Floats, Integers, Struct, helper, kernel
from arrayrqmc.native.streams import below, uniform
from arrayrqmc.splitting import list_crossings, set_aside

_GENERATIONS = 32  # of roulettes survived, that have periodic counters of their own


@dataclass(frozen=True)
class Truncation:
    """An option of `FixedEffort` that saves steps by Russian roulette on chains that fall far back.

    A chain plays the roulette when it first falls through each level below a given depth. One in
    `ratio` survives, and its weight is multiplied by `ratio`, so the estimate stays unbiased.

    Parameters
    ----------
    kind : {"probabilistic", "periodic", "tag"}
        How the survivors are chosen. With ``"probabilistic"``, each chain survives independently.
        With ``"periodic"``, every `ratio`-th chain to arrive survives. With ``"tag"``, they are
        picked in nearly exact proportions when the stage begins.
    depth : int, optional
        The first roulette is this many levels below the level from which the stage starts.
    ratio : float, optional
        One chain in `ratio` survives each roulette. It must be above 1, and a whole number for the
        periodic and tag kinds.
    resplit : bool, optional
        Whether a survivor that climbs back a level is split into `ratio` chains, which keeps the
        weights near 1.

    References
    ----------
    - L'Ecuyer, Demers and Tuffin (2007). Rare events, splitting, and quasi-Monte Carlo.
    - L'Ecuyer, Le Gland, Lezaud and Tuffin (2008). Splitting techniques.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> method = aq.FixedEffort([2, 4, 6, 8], truncation=aq.Truncation("periodic"))
    >>> result = aq.estimate(event, method, n=1024, rng=1)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """

    kind: Literal["probabilistic", "periodic", "tag"]
    depth: int = 2
    ratio: float = 2
    resplit: bool = False

    def __post_init__(self) -> None:
        kind = one_of("kind", self.kind, ["probabilistic", "periodic", "tag"])
        if kind != "probabilistic":
            whole_number(f"the ratio of {kind} truncation", self.ratio, least=2)
        set_fields(
            self,
            kind=kind,
            depth=whole_number("depth", self.depth),
            ratio=real_number("ratio", self.ratio, above=1),
        )

    @property
    def marks(self) -> tuple[str, ...]:
        """A chain carries how many roulettes it stands below, and for the other kinds the number
        it has survived in all, or the number that it is fated to."""
        marks = "fallen", "weight"
        return marks if self.kind == "probabilistic" else (*marks, "token")


class Roulette(Struct):
    """A truncation, bound to one thread's engine."""

    engine: Engine
    levels: Floats
    depth: int
    ratio: float
    resplit: bool
    periodic: bool
    tagged: bool
    fallen: Floats  # two rows of `moved`; see `Truncation.marks`
    token: Floats
    lower: Floats  # by `fallen`, the heights between which nothing happens
    upper: Floats
    countdown: Integers  # to the next survivor, by `fallen` and generation
    drawn_in: Integers  # the round in which each countdown's offset was drawn
    round: int = 0


def make_roulette(options: Truncation, engine: Engine, layout: Layout, levels: Floats) -> Roulette:
    counters = (len(levels), _GENERATIONS)
    return Roulette(
        engine,
        levels,
        depth=options.depth,
        ratio=options.ratio,
        resplit=options.resplit,
        periodic=options.kind == "periodic",
        tagged=options.kind == "tag",
        fallen=layout.row_of(engine.moved, "fallen"),
        token=layout.row_of(engine.moved, "token"),
        lower=np.zeros(len(levels)),
        upper=np.zeros(len(levels)),
        countdown=np.zeros(counters, np.int64),
        drawn_in=np.zeros(counters, np.int64),
    )


@helper
def _lives(game: Roulette) -> int:
    """How many roulettes in a row a chain would survive."""
    lives = 0
    while uniform(game.engine.stream) * game.ratio < 1:
        lives += 1
    return lives


@helper
def _deal_tags(game: Roulette, count: int) -> None:
    """Tag each chain with the trailing zeros of its number, from a random origin, in base ratio."""
    base, period = int(game.ratio), 1
    while period < count:
        period *= base
    origin = below(game.engine.stream, period)
    for i in range(count):
        number, zeros, unit = origin + i, 0, 1
        while unit < period and number % (unit * base) == 0:
            zeros, unit = zeros + 1, unit * base
        game.token[i] = zeros + (_lives(game) if unit == period else 0)


@helper
def _survives(game: Roulette, chain: int, fallen: int) -> bool:
    if game.tagged:
        return bool(fallen < game.token[chain])
    if not game.periodic or game.token[chain] >= _GENERATIONS:
        return uniform(game.engine.stream) * game.ratio < 1
    # A survivor's descendants must not meet its counter again: their turn would depend on it.
    counter = fallen, int(game.token[chain])
    if game.drawn_in[counter] != game.round:
        game.drawn_in[counter] = game.round
        game.countdown[counter] = below(game.engine.stream, int(game.ratio))
    turn = game.countdown[counter]
    game.countdown[counter] = turn - 1 if turn else int(game.ratio) - 1
    game.token[chain] += 1
    return bool(turn == 0)


@helper
def _play(game: Roulette, chain: int, count: int) -> int:
    """Settle all the levels that one chain has crossed, and return the new number of chains."""
    engine = game.engine
    height, weight = engine.moved[engine.rows.height, chain], engine.moved[engine.rows.weight]
    fallen = int(game.fallen[chain])
    while height < game.lower[fallen]:
        if not _survives(game, chain, fallen):
            engine.keep[chain] = 0
            return count
        fallen += 1
        weight[chain] *= game.ratio
    factor = 1.0
    while height >= game.upper[fallen]:
        fallen, factor = fallen - 1, factor * game.ratio
    game.fallen[chain] = fallen
    if factor == 1:
        return count
    weight[chain] /= factor
    end = clone(engine, chain, int(factor + uniform(engine.stream)) - 1, count)
    if game.tagged:
        game.token[chain] = fallen + _lives(game)
        for copy in range(count, end):
            game.token[copy] = fallen + _lives(game)
    return end


@helper
def _set_bounds(game: Roulette, stage: int) -> None:
    for fallen in range(len(game.levels)):
        next_down = stage - 1 - game.depth - fallen
        falls = next_down >= 0
        game.lower[fallen] = np.nextafter(game.levels[next_down], math.inf) if falls else -math.inf
        rises = game.resplit and fallen > 0 and next_down >= -1
        game.upper[fallen] = game.levels[next_down + 2] if rises else math.inf


@kernel
def run_truncated_stage(game: Roulette, count: int, stage: int) -> int:
    """`run_stage`, with roulette."""
    engine, entered = game.engine, 0
    _set_bounds(game, stage)
    game.fallen[:count] = 0.0
    if game.tagged:
        _deal_tags(game, count)
    elif game.periodic:
        game.token[:count] = 0.0
    game.round += 1
    engine.age = 0
    while count:
        entered = set_aside(engine, count, game.levels[stage], entered)
        # Under array-RQMC a kill changes the points of all the other chains, so who comes next
        # depends on the offset. A new offset at every step keeps periodic truncation unbiased.
        game.round += not engine.independent
        for k in range(list_crossings(engine, count, game.fallen, game.lower, game.upper)):
            count = _play(game, engine.listed[k], count)
        count = advance_kept(engine, count)
    return entered
