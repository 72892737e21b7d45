"""Steady-state means from regenerative cycles, with or without branching.

A cycle visits X_1, ..., X_T, where X_T has the same future as the start. Then

    the mean = E[Σ duration(X_t) value(X_t)] / E[Σ duration(X_t)].

A replication adds up both sums over n cycles, and the estimate is the ratio of their totals over
all the replications. A visit counts with the chain's weight on arrival or, if the rule says
`after`, with that of its children. A chain that has returned has no children, so in the second
case the visit to the start is counted in place of the return.
"""

import math

import numpy as np

from arrayrqmc.compiler import Output, infer_types, model_spec
from arrayrqmc.engine import ABSENT, Engine, Layout, advance, copy_row, launch, row_sum
from arrayrqmc.importance import LearnedFunction
from arrayrqmc.native import Floats, Plugin, Struct, helper, kernel
from arrayrqmc.problems import FiniteChain, SteadyState
from arrayrqmc.splitting.cycle_sums import Bins, CycleSums, add_visits, make_sums, visit_to_start
from arrayrqmc.splitting.densities import cycle_spec
from arrayrqmc.splitting.plan import Plan
from arrayrqmc.splitting.rules import BoundRule, DensityRule, begin, branch
from arrayrqmc.splitting.stages import mark
from arrayrqmc.splitting.tally import Tally


class _Cycles(Struct):
    engine: Engine
    rule: BoundRule | None
    after: bool
    counts_start: bool  # and so not the return
    visits: Floats  # the weight with which each chain of `moved` counts
    sums: CycleSums
    at_dead_end: Floats  # a row of `moved`, or empty; see `densities`
    saved_returns: Floats  # one number: the weight of the returns from dead ends, never taken


@helper
def _weigh_arrivals(run: _Cycles, count: int) -> None:
    engine, visits, at_dead_end = run.engine, run.visits, run.at_dead_end
    if engine.rows.weight == ABSENT:
        visits[:count] = 1.0
    else:
        copy_row(engine.moved[engine.rows.weight], visits, count)
    if run.counts_start:  # a chain that has ended counts only if it has not yet returned
        for i in range(count):
            if not engine.keep[i]:
                visits[i] *= at_dead_end[i] if len(at_dead_end) else 0.0
    elif len(at_dead_end):
        for i in range(count):
            engine.scratch[i] = visits[i] * at_dead_end[i]
        run.saved_returns[0] += row_sum(engine.scratch, count)


@helper
def _weigh_children(run: _Cycles, count: int, children: int) -> None:
    engine, visits = run.engine, run.visits
    keep, ancestors, weight = engine.keep, engine.ancestors, engine.live[engine.rows.weight]
    for i in range(count):
        visits[i] = 0.0 if keep[i] else visits[i]
    for child in range(children):
        visits[ancestors[child]] += weight[child]


@helper
def _run_cycles(run: _Cycles, rule: BoundRule | None, n: int) -> None:
    engine = run.engine
    count = launch(engine, n)
    if rule is not None:  # decided when compiling
        begin(rule, count)
    while count:
        mark(engine, count, math.inf)
        _weigh_arrivals(run, count)
        children = engine.sampler.regroup(count) if rule is None else branch(rule, count)
        if run.after:
            _weigh_children(run, count, children)
        if engine.age > 0 or run.counts_start:
            add_visits(run.sums, run.visits, count)
        count = children
        advance(engine, count)


@kernel
def _replicate(run: _Cycles, n: int) -> int:
    _run_cycles(run, run.rule, n)
    return 0


def _itself(x: int) -> int:
    return x


def cycle_plan(
    problem: SteadyState, rule: DensityRule | None = None, bins: Bins | None = None
) -> Plan:
    """The plan for a steady state. With `bins`, its ratio gives their times and values, by bin.

    The tally's sums are those of `CycleSums`, row after row, and then `saved_returns`.
    """
    density = rule.density if rule else None
    spec = cycle_spec(problem, density)
    if bins is None and problem.value is None:  # the whole distribution: each state is a bin
        assert isinstance(problem.chain, FiniteChain)
        bins = Bins(_itself, 0, 1, problem.chain.matrix.shape[0])
    if bins:
        spec = spec.with_outputs(Output("bin", bins.function, "always"))
    typed = infer_types(model_spec(problem))
    shape = (bins.number if bins else 1), 1 + len(typed.rows.get("value", ()))
    a_return = visit_to_start(spec, bins, shape) if "dead_end" in spec.functions else 0.0
    after = bool(rule and rule.after)

    def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
        run = _Cycles(
            engine=engine,
            rule=rule.bind(engine, layout) if rule else None,
            after=after,
            counts_start=after and problem.regenerates is None,
            visits=np.zeros(engine.capacity),
            sums=make_sums(tally.sums[:-1].reshape(shape), engine, layout, bins),
            at_dead_end=layout.row_of(engine.moved, "dead_end"),
            saved_returns=tally.sums[-1:],
        )
        return Plugin(_replicate, run)

    def ratio(sums: Floats) -> tuple[Floats, Floats]:
        saved_returns = sums[:, -1, None, None]
        by_bin = sums[:, :-1].reshape(-1, *shape) + saved_returns * a_return
        time = by_bin[:, :, 0].sum(axis=1)
        if bins:
            return by_bin.reshape(len(sums), -1), time
        return by_bin[:, 0, 1:] if "value" in typed.sizes else by_bin[:, 0, 1], time

    return Plan(
        spec,
        bind,
        extras=rule.extras if rule else (),
        capacity=lambda n, _: 2 * n if rule else n,
        sums=math.prod(shape) + 1,
        scaled=False,
        ratio=ratio,
        learned=density if isinstance(density, LearnedFunction) else None,
    )
