"""Watch a run from Python: who enters each level, and by what path chains reach the rare set.

Each chain carries the number of its latest state in a family tree. Branches that no chain still
hangs from are pruned, so memory follows the living lineages and not the steps taken.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from arrayrqmc.compiler import Backend, Batch, BoundBackend, WrappedBackend
from arrayrqmc.engine import ABSENT, Engine, Sampler
from arrayrqmc.native import AnyArray, Floats, Plugin, python_plugin
from arrayrqmc.splitting import Context, Plan, Records, Simulator, Tally
from arrayrqmc.splitting.tally import Observer

_ROOT = -1  # in place of a parent
_FIRST_PRUNING = 2**18  # nodes, which take a few megabytes


class _Tree:
    """States with their parents. The engine's row `trail` holds the node of every chain."""

    def __init__(self, engine: Engine, trail: int) -> None:
        self._trails = [table[trail] for table in (engine.moved, engine.live, engine.aside)]
        self._states: list[AnyArray] = []
        self._parents: list[AnyArray] = []
        self._size = 0
        self._prune_at = _FIRST_PRUNING

    def grow(self, states: AnyArray, roots: bool) -> None:
        """Add the states of the chains that have just moved."""
        trail = self._trails[0][: len(states)]
        self._states.append(states)
        self._parents.append(np.full(len(trail), _ROOT) if roots else trail.astype(np.int64))
        trail[:] = np.arange(self._size, self._size + len(trail))
        self._size += len(trail)
        if self._size > self._prune_at:
            self._prune()

    def _joined(self) -> tuple[AnyArray, AnyArray]:
        self._states = [np.concatenate(self._states)]
        self._parents = [np.concatenate(self._parents)]
        return self._states[0], self._parents[0]

    def _prune(self) -> None:
        states, parents = self._joined()
        needed = np.zeros(self._size + 1, bool)
        needed[_ROOT] = True
        nodes = np.concatenate(self._trails).astype(np.int64)
        while len(nodes := np.unique(nodes[~needed[nodes]])):
            needed[nodes] = True
            nodes = parents[nodes]
        needed, renumbered = needed[:-1], np.append(np.cumsum(needed[:-1]) - 1, _ROOT)
        for trail in self._trails:
            trail[:] = renumbered[trail.astype(np.int64)]
        self._states, self._parents = [states[needed]], [renumbered[parents[needed]]]
        self._size = int(needed.sum())
        self._prune_at = max(self._prune_at, 2 * self._size)

    def path(self, node: int) -> AnyArray:
        states, parents = self._joined()
        nodes = [node]
        while (node := parents[node]) != _ROOT:
            nodes.append(node)
        return states[nodes[::-1]]


class _WatchedModel(WrappedBackend):
    """A model that can show its states, and note every step in a `tree`."""

    def __init__(self, inner: Backend, keeps_paths: bool) -> None:
        super().__init__(inner)
        self._keeps_paths = keeps_paths
        self.tree: _Tree

    def read(self, columns: Floats) -> AnyArray:
        """The states of these chains, one in each row."""
        form = self.typed.form
        if self._objects:
            return np.fromiter(map(self._objects.get, columns.T.tolist()), object, columns.shape[1])
        states: AnyArray = (columns[0] if form.kind == "number" else columns[: form.width].T).copy()
        return states

    def bind(self, batch: Batch) -> BoundBackend:
        bound = self._inner.bind(batch)
        self._objects = batch.objects

        def noted(move: Plugin, roots: bool, count: int) -> None:
            move(count)
            self.tree.grow(self.read(batch.next_states[:, :count]), roots)

        start = python_plugin(functools.partial(noted, bound.start, True))
        step = python_plugin(functools.partial(noted, bound.step, False))
        return bound._replace(start=start, step=step) if self._keeps_paths else bound


@dataclasses.dataclass
class Findings:
    """The entrance states and their log weights by stage, and a sample of paths.

    Each path is a reservoir of one, which a new hit replaces with the share of the weight that
    it brings. So they are independent draws from the hits of all the replications, pooled.
    """

    entrances: list[list[tuple[AnyArray, Floats]]]
    paths: list[Any]
    log_total: float = -math.inf

    def copy(self) -> "Findings":
        return Findings(list(map(list, self.entrances)), list(self.paths), self.log_total)


class Watcher(Simulator):
    """A simulator, for one thread, that keeps `findings` of the replications it runs."""

    def __init__(self, paths: int, plan: Plan, sampler: Sampler, context: Context) -> None:
        extras = (*plan.extras, "trail") if paths else plan.extras
        super().__init__(dataclasses.replace(plan, extras=extras, shared=True), sampler, context)
        self.model = self._watched = _WatchedModel(self.model, keeps_paths=paths > 0)
        self.threaded = False
        self._blank = Findings([[] for _ in plan.levels], [None] * paths)
        self.findings, self._draft = self._blank.copy(), self._blank.copy()
        self._rng = np.random.default_rng(0)

    def warm_up(self, n: int) -> None:
        super().warm_up(n)
        self._idle.clear()  # the model remembers only its latest engine
        self.findings = self._blank.copy()

    def run(self, n: int, key: Any, first: int, count: int, seen: Any = None) -> Records:
        parts = [self.plan.blank_records(0)]
        for replication in range(first, first + count):
            self._seed = [*key.tolist(), replication]
            self._begin()
            parts.append(super().run(n, key, replication, 1, seen))
            self.findings = self._draft
        return Records.join(parts)

    def _begin(self) -> None:
        self._draft = self.findings.copy()
        self._rng = np.random.default_rng(self._seed)

    def _observer(self, engine: Engine) -> Observer:
        self._begin()  # a new engine means that the replication starts over
        rows, trail = engine.rows, self.layout.row("trail")
        if trail != ABSENT:
            self._watched.tree = _Tree(engine, trail)

        def observe(tally: Tally, end: int) -> None:
            chains = engine.aside[:, tally.first : end]
            own = np.ones(chains.shape[1]) if rows.weight == ABSENT else chains[rows.weight]
            with np.errstate(divide="ignore"):
                log_weights = tally.log_weight + np.log(own)
            for row in {rows.log_scale, rows.log_weight} - {ABSENT}:
                log_weights += chains[row]
            self._draft.entrances[tally.stage].append((self._watched.read(chains), log_weights))
            is_last = tally.stage == len(self.plan.levels) - 1
            if trail != ABSENT and is_last and np.any(log_weights > -math.inf):
                self._sample_paths(chains[trail], log_weights)

        return observe

    def _sample_paths(self, nodes: Floats, log_weights: Floats) -> None:
        weights = np.exp(log_weights - log_weights.max())
        draft = self._draft
        log_new = log_weights.max() + math.log(weights.sum())
        draft.log_total = float(np.logaddexp(draft.log_total, log_new))
        replaced = self._rng.random(len(draft.paths)) < math.exp(log_new - draft.log_total)
        for slot in np.flatnonzero(replaced):
            node = self._rng.choice(nodes, p=weights / weights.sum())
            draft.paths[slot] = self._watched.tree.path(int(node))
