"""Elimination in dense blocks, for chains whose states have many neighbours.

A set of states that cuts the chain in two is eliminated after both halves, and so on within each
half. No move is then ever created between the halves. See George, "Nested Dissection of a Regular
Finite Element Mesh".

The system is ``I - Q``. Nothing off its diagonal is positive, and pivots are made from the chances
of leaving, so each difference here is really a sum.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dgemm, dtrsm
from scipy.sparse.csgraph import connected_components, dijkstra

from arrayrqmc.checks import Floats, SparseMatrix

_States: TypeAlias = NDArray[np.intp]

_SMALL_BLOCK = 256  # Cutting this few states costs more than it saves.
_MOST_CUTS = 60  # Only a chain with no good cuts goes this deep.


class Front(NamedTuple):
    """One block's part of the factors L and U, of which U has a unit diagonal."""

    states: _States
    border: _States  # the later states that it is linked with
    triangles: Floats
    outward: Floats
    inward: Floats


def factorize(moves: "SparseMatrix | Floats", exits: Floats) -> list[Front]:
    """Return the blocks of an absorbing chain, in the order of their elimination."""
    if not exits.size:
        return []
    states = np.arange(exits.size)
    if isinstance(moves, np.ndarray):
        return [_front(states, states[:0], np.negative(moves, order="F"), exits.copy())]
    dissection = _Dissection(moves, exits)
    dissection.eliminate(states, 0)
    return dissection.fronts


def solve(fronts: list[Front], columns: Floats) -> Floats:
    """Return x with ``(I - Q) x = columns``."""
    x = columns.copy()
    for states, border, triangles, _, inward in fronts:
        x[states] = dtrsm(1.0, triangles, x[states], lower=1)
        x[border] -= inward @ x[states]
    for states, border, triangles, outward, _ in reversed(fronts):
        x[states] = dtrsm(1.0, triangles, x[states] - outward @ x[border], diag=1)
    return x


def solve_transposed(fronts: list[Front], columns: Floats) -> Floats:
    """Return x with ``(I - Q).T x = columns``."""
    x = columns.copy()
    for states, border, triangles, outward, _ in fronts:
        x[states] = dtrsm(1.0, triangles, x[states], trans_a=1, diag=1)
        x[border] -= outward.T @ x[states]
    for states, border, triangles, _, inward in reversed(fronts):
        x[states] = dtrsm(1.0, triangles, x[states] - inward.T @ x[border], lower=1, trans_a=1)
    return x


class _Dissection:
    """A sparse chain in the course of its elimination."""

    def __init__(self, moves: SparseMatrix, exits: Floats) -> None:
        self.moves = moves
        self.reverse = moves.T.tocsr()
        self.exits = exits.copy()
        self.links = moves + self.reverse
        self.links.data[:] = 1.0
        self.left = np.ones(exits.size, dtype=np.bool_)
        self.fronts: list[Front] = []

    def eliminate(self, states: _States, depth: int) -> tuple[_States, Floats]:
        """Eliminate `states`. Return their border, and what its part of the system gains."""
        sides = np.zeros(states.size, dtype=np.intp)
        if states.size > _SMALL_BLOCK and depth < _MOST_CUTS:
            sides = _cut(self.links[states][:, states])
        halves = [self.eliminate(states[sides == k], depth + 1) for k in (-1, 1) if k in sides]
        own = states[sides == 0]
        self.left[own] = False
        near = np.unique(np.concatenate([self.links[own].indices, *(half[0] for half in halves)]))
        border = near[self.left[near]]

        members = np.concatenate([own, border])
        system = np.zeros((members.size, members.size), order="F")
        system[: own.size] = -self.moves[own][:, members].toarray()
        system[own.size :, : own.size] = -self.reverse[own][:, border].toarray().T
        order = np.argsort(members)
        for touched, gain in halves:
            places = order[np.searchsorted(members, touched, sorter=order)]
            system.T[np.ix_(places, places)] += gain.T
        if own.size:
            exits = self.exits[members]
            self.fronts.append(_front(own, border, system, exits))
            self.exits[members] = exits
        return border, system[own.size :, own.size :]


def _cut(links: SparseMatrix) -> _States:
    """Label the states -1 or 1 for two unlinked halves, and 0 for those between."""
    count, pieces = connected_components(links)
    if count > 1:
        return np.where(pieces < count // 2, -1, 1)
    far = int(dijkstra(links, indices=[0]).argmax())
    distance = dijkstra(links, indices=[far], min_only=True)
    if distance.max() < 2:
        return np.zeros(distance.size, dtype=np.intp)
    beyond = distance > min(np.median(distance), distance.max() - 1)
    return np.where(beyond, 1, np.where(links @ beyond > 0, 0, -1))


def _front(states: _States, border: _States, system: Floats, exits: Floats) -> Front:
    """Eliminate the leading `states` of a dense system, and keep their part of the factors."""
    size = states.size
    _eliminate_leading(system, exits, size)
    parts = system[:size, :size], system[:size, size:], system[size:, :size]
    return Front(states, border, *(np.asfortranarray(part) for part in parts))


def _eliminate_leading(system: Floats, exits: Floats, size: int) -> None:
    """Overwrite the first `size` rows and columns with factors, and the rest with what is left.

    Going by halves puts nearly all the work into matrix products.
    """
    first, outward, inward = system[:size, :size], system[:size, size:], system[size:, :size]
    leaving = exits[:size] - outward.sum(axis=1)
    if size == 1:
        first[0, 0] = leaving[0]
    else:
        half = size // 2
        _eliminate_leading(first, leaving, half)
        _eliminate_leading(first[half:, half:], leaving[half:], size - half)
    if outward.size:
        outward[:] = dtrsm(1.0, first, outward, lower=1)
        inward[:] = dtrsm(1.0, first, inward, side=1, diag=1)
        # Not `@`: NumPy may have a BLAS of its own, and taking turns makes their threads collide.
        system[size:, size:] -= dgemm(1.0, inward, outward)
        exits[size:] -= dgemm(1.0, inward, dtrsm(1.0, first, exits[:size, None], lower=1))[:, 0]
