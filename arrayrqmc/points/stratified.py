"""Stratified points: one at random in each cell of a grid."""

import math
from dataclasses import dataclass

from arrayrqmc.native import Floats, Plugin, Struct, helper, kernel
from arrayrqmc.native.streams import LARGEST_UNIFORM, below
from arrayrqmc.points.base import PointSet, Request, Shape, fill_independent


class _Grid(Struct):
    request: Request
    dimension: int
    paths: bool


@helper
def _move_into_cells(
    out: Floats, request: Request, count: int, cells: int, run: int, stride: int
) -> None:
    """Point i goes to cell ``i // run * stride``, turned by a random number of cells."""
    turn = below(request.stream, cells)
    for i in range(count):
        point = request.index[i] if request.span else i
        out[i] = min(((point // run * stride + turn) % cells + out[i]) / cells, LARGEST_UNIFORM)


@kernel
def _fill(grid: _Grid, count: int) -> int:
    request = grid.request
    span = request.span or count
    side = int(span ** (1 / grid.dimension) + 1e-9)
    for row in range(request.rows):
        out, coordinate = request.u[row], request.coordinate + row
        fill_independent(out, request.stream, count)
        cells, run, stride = span, 1, 1
        if grid.paths:  # a grid cannot fill so many dimensions; shuffle each one's n cells
            stride = below(request.stream, span)
            while math.gcd(stride, span) != 1:
                stride = below(request.stream, span)
        else:  # the first coordinate counts the layers, of which the last may be partly filled
            run = side ** (grid.dimension - 1 - coordinate)
            cells = side if coordinate else (span + run - 1) // run
        _move_into_cells(out, request, count, cells, run, stride)
    return 0


@dataclass(frozen=True)
class Stratified(PointSet):
    """Stratified sampling, with one random point in each cell of a grid.

    Under array-RQMC, the unit cube of the sort coordinates and of a step's uniforms is cut into
    about n equal cells. Under classical RQMC a grid cannot fill so many dimensions, so the points
    form a Latin hypercube: each coordinate alone is stratified into n intervals.

    References
    ----------
    - McKay, Beckman and Conover (1979). A comparison of three methods for selecting values of input
      variables in the analysis of output from a computer code.
    - L'Ecuyer, Munger, Lécot and Tuffin (2018). Sorting methods and convergence rates for
      Array-RQMC: some empirical comparisons.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> result = aq.estimate(option, sampler=aq.ArrayRQMC(aq.Stratified()), n=1024, rng=1)
    >>> abs(result.mean - option.exact) < 0.2
    True
    """

    ordered = False

    def bind(self, request: Request, shape: Shape) -> Plugin:
        return Plugin(_fill, _Grid(request, shape.dimension, shape.paths))
