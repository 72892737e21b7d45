"""What the multivariate sorts share: the order of the chains along each coordinate."""

from collections.abc import Sequence

import numpy as np

from arrayrqmc.native import Flags, Floats, Indices, Integers, Plugin, Struct, helper
from arrayrqmc.ordering.base import Sortable
from arrayrqmc.ordering.by_key import key_range, key_sort

_GLANCE = 64  # chains, which mostly show that a coordinate varies without a look at the rest


class Coordinates(Struct):
    """Some rows of a table, and a sort that can be turned on any of them."""

    chains: Sortable
    rows: Integers
    varying: Integers  # positions in `rows`
    fields: Integers
    sort: Plugin
    orders: Indices
    count: int = 0  # of the varying ones


def make_coordinates(
    chains: Sortable, rows: Sequence[int], ties: Sequence[int], exact: bool = False
) -> Coordinates:
    """Sort on `rows`, with ties along any of them broken by the rows `ties`."""
    fields = np.array([rows[0], *ties], np.int64)
    orders = np.zeros((len(rows), len(chains.order)), np.uint32)
    sort = key_sort(chains, fields, exact)
    return Coordinates(chains, np.array(rows, np.int64), np.arange(len(rows)), fields, sort, orders)


@helper
def _varies(values: Floats, keep: Flags, count: int) -> bool:
    for i in range(1, min(count, _GLANCE)):
        if keep[i] & keep[i - 1] & (values[i] != values[i - 1]):
            return True
    lowest, highest = key_range(values, keep, count)
    return lowest < highest


@helper
def find_varying(coordinates: Coordinates, count: int) -> int:
    """List the coordinates in which the chains differ, at least one, and return how many.

    A constant one, such as a clock, would use up its share of the cuts and separate nothing.
    """
    table, keep, _ = coordinates.chains
    found = coordinates.varying[0] = 0
    for k in range(len(coordinates.rows)):
        if _varies(table[coordinates.rows[k]], keep, count):
            coordinates.varying[found] = k
            found += 1
    coordinates.count = max(found, 1)
    return coordinates.count


@helper
def sort_along(coordinates: Coordinates, axis: int, count: int) -> int:
    """Fill ``orders[axis]`` by the `axis`-th varying coordinate, and count the kept chains."""
    coordinates.fields[0] = coordinates.rows[coordinates.varying[axis]]
    kept = coordinates.sort(count)
    order, out = coordinates.chains.order, coordinates.orders[axis]
    for i in range(kept):
        out[i] = order[i]
    return kept
