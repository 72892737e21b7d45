"""The two linear systems of a finite chain, solved so that tiny values keep their digits."""

from typing import Any

import numpy as np

from arrayrqmc.native import Floats
from arrayrqmc.pilots.learning.bisection import NotDiscrete

_MOST_FILL = 4e7  # entries in the band of a matrix that is worth factorizing
_SWEEPS = 300  # of a wider one, whose paths are short if it is a model of many components
_SETTLED = 1e-3  # the relative change in the last of them


class Solver:
    """For the sparse matrix P of `moves`. Raises `NotDiscrete` if there is no sound solution."""

    def __init__(self, moves: Any) -> None:
        from scipy import sparse  # which is slow to import, and is for discrete chains alone
        from scipy.sparse.csgraph import reverse_cuthill_mckee
        from scipy.sparse.linalg import splu

        self._moves, self._size = moves, moves.shape[0]
        self._factors: Any = None
        order = np.argsort(reverse_cuthill_mckee(sparse.csr_matrix(moves + moves.T), True))
        rows, columns = moves.nonzero()
        if self._size * np.abs(order[rows] - order[columns]).max(initial=0) <= _MOST_FILL:
            # With pivots on the diagonal nothing else is subtracted. The excess over 1 lets a
            # state that the chain never leaves have V = 0.
            system = sparse.csc_matrix((1 + 1e-13) * sparse.identity(self._size) - moves)
            options = {"SymmetricMode": True}
            self._factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    def _solve(self, constant: Floats, transposed: bool) -> Floats:
        if self._factors:
            solution: Floats = self._factors.solve(constant, "T" if transposed else "N")
        else:
            moves = self._moves.T.tocsr() if transposed else self._moves
            solution = constant
            for _ in range(_SWEEPS):
                solution, before = moves @ solution + constant, solution
            if transposed and np.any(solution - before > _SETTLED * solution):
                raise NotDiscrete
        if not np.all((solution >= 0) & np.isfinite(solution)):
            raise NotDiscrete  # as when likelihood ratios are far above 1
        return solution

    def visits(self) -> Floats:
        """The mean visits to each state from the first: r = r P + start."""
        return self._solve(np.eye(1, self._size)[0], transposed=True)

    def values(self, gains: Floats) -> Floats:
        """V = P V + gains."""
        return self._solve(gains, transposed=False)
