"""Choose a network's inputs for a sample of points, each a state and then one more number."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from arrayrqmc.importance.networks import Inputs, read_inputs
from arrayrqmc.importance.surfaces import LARGEST_FEATURE, SCORE
from arrayrqmc.native import AnyArray, Floats, Singles
from arrayrqmc.native.matrices import TILE_ROWS, whole_tiles

_FEW_COORDINATES = 8  # up to this many, each also has the logs of its distances from both ends
_OUTLIERS = 0.001  # the share of the sample on each side that does not count towards a range
_REACH = 0.25  # how far past the sample a trend is followed, so that the next round explores
_WIDEST = 8  # the range of an input
# Inputs serve until the share `_STRAYS` of a sample lies beyond their range by `_MARGIN` of it.
_MARGIN, _STRAYS = 0.05, 0.01
_NEAREST = 0.003  # to a wall, as a share of the range


def _inputs_of(
    values: Floats, with_logs: bool, alarms: Sequence[float]
) -> Iterator[tuple[float, ...]]:
    """The fields of `Inputs` after the first, for each input of one coordinate."""
    low, high = np.quantile(values, [_OUTLIERS, 1 - _OUTLIERS], method="nearest")
    if low == high:
        low, high = values.min(), values.max()
    if (span := high - low) < 1 / LARGEST_FEATURE:
        return
    kinds = [(low, 1, -_REACH * span, (1 + _REACH) * span, False)]
    if with_logs:  # V often varies as a power of the distance from a wall, such as the time left
        whole = np.all(values == np.round(values))
        margin = max(_NEAREST * span, 1.0 if whole else 0.0, 4 * math.ulp(max(-low, high)))
        kinds.append((low - margin, 1, margin, 2 * (span + margin), True))
        kinds.append((high + margin, -1, margin, 2 * (span + margin), True))
    for alarm in alarms:  # whether it has come, and the time that is left until then
        before, margin = math.nextafter(alarm, -math.inf), _NEAREST * span
        kinds.append((before, 1, 0.0, alarm - before, False))
        kinds.append((alarm + margin, -1, margin, 2 * (span + margin), True))
    for wall, sign, nearest, farthest, logged in kinds:
        distances = np.clip(sign * (values - wall), nearest, farthest)
        seen = np.log(distances) if logged else distances
        # A coordinate that is nearly always the same must not be huge when it is not.
        if spread := max(seen.std(), np.ptp(seen) / _WIDEST):
            yield wall, sign, nearest, farthest, logged, seen.mean(), 1 / spread


def choose_inputs(
    points: Floats, rows: Sequence[int] | None = None, alarms: Sequence[float] = ()
) -> Inputs:
    """Inputs for those of the `rows` that vary, and for `SCORE` unless it says nothing new.

    The score is the last row of the points. By default, `rows` are all the others. With
    `alarms`, the last of them is the time.
    """
    rows = list(range(len(points) - 1) if rows is None else rows)
    few, states = len(rows) < _FEW_COORDINATES, points[rows]
    alone = np.count_nonzero(np.ptp(states, axis=1)) == 1  # then it is a function of that one
    repeats = alone or (few and any(np.array_equal(row, points[-1]) for row in states))
    columns = [
        (row, *fields)
        for row in [*rows, *([] if repeats else [SCORE])]
        for fields in _inputs_of(
            points[row].clip(-LARGEST_FEATURE, LARGEST_FEATURE),
            with_logs=few or alone or row in (*rows[-1:], SCORE),
            alarms=alarms if row in rows[-1:] else (),
        )
    ]
    inputs = Inputs(*np.reshape(columns, (-1, len(Inputs._fields))).T.copy())
    return inputs._replace(rows=inputs.rows.astype(np.int64), logged=inputs.logged.astype(np.int64))


def input_table(inputs: Inputs, points: Floats) -> Singles:
    """The inputs of these points, one point in each column."""
    table = np.zeros((whole_tiles(len(inputs.rows) + 1, TILE_ROWS), points.shape[1]), np.float32)
    table[0] = 1
    read_inputs(
        inputs, np.array(points, order="C"), np.array(points[-1]), 0, points.shape[1], table
    )
    return table


def covers(inputs: Inputs, points: Floats, rows: Sequence[int] | None = None) -> bool:
    """Whether inputs that were chosen for another sample will do for this one."""
    wanted = choose_inputs(points, rows)
    if not np.isin(wanted.rows, inputs.rows).all():
        return False
    linear = np.unique(inputs.rows, return_index=True)[1]  # the first input of each row
    distances = points[inputs.rows[linear]].T - inputs.wall[linear]
    span = inputs.farthest[linear] / (1 + _REACH)
    beyond = (distances < -_MARGIN * span) | (distances > (1 + _MARGIN) * span)
    return bool(np.all(beyond.mean(axis=0) < _STRAYS))


def doubtful(inputs: Inputs) -> AnyArray:
    """The inputs that must earn their place: of many coordinates, all but the last."""
    many = len(set(inputs.rows)) > _FEW_COORDINATES
    return many & ~np.isin(inputs.rows, [SCORE, inputs.rows.max(initial=0)])
