"""The rows of a population's tables, which have one column for each chain.

    state | marks | extras | height | other outputs
    ------- carried ------   --- computed afresh at each step

Carried rows move with their chain in a sort, and are copied when it is cloned.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arrayrqmc.checks import set_fields
from arrayrqmc.compiler import TypedSpec
from arrayrqmc.native import Floats

#: In place of a row's number. It is far outside every table, where -1 would mean the last row.
ABSENT = 10**9


class Rows(NamedTuple):
    """The numbers of the rows that the engine itself reads. The last six may be `ABSENT`."""

    state_end: int
    height: int  # the first row that is not carried
    weight: int
    log_scale: int  # of the weight; see `weights`
    log_weight: int  # in place of those two
    likelihood: int  # the ratio of the latest step
    value: int  # of a hit
    point: int  # that the chain follows, under classical RQMC


@dataclass(frozen=True)
class Layout:
    """Where each named row stands.

    Attributes
    ----------
    marks : tuple of str
        Carried rows that affect a chain's future, and so break ties as its state does.
    extras : tuple of str
        The other carried rows.
    """

    typed: TypedSpec
    marks: tuple[str, ...] = ()
    extras: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        is_weighted = {"weight", "log_weight"} & {*self.marks, *self.extras}
        if self.typed.spec.chain.likelihood and not is_weighted:
            set_fields(self, extras=(*self.extras, "weight"))

    @property
    def identity(self) -> range:
        """The rows in which two interchangeable chains agree."""
        return range(self.typed.width + len(self.marks))

    @property
    def carried(self) -> int:
        return len(self.identity) + len(self.extras)

    @property
    def total(self) -> int:
        return self.carried + self.typed.output_count

    def rows(self, name: str) -> range:
        """The rows with this name, which may be none."""
        names = self.marks + self.extras
        if name in names:
            row = self.typed.width + names.index(name)
            return range(row, row + 1)
        rows = self.typed.rows.get(name, range(0))
        return range(self.carried + rows.start, self.carried + rows.stop)

    def row(self, name: str) -> int:
        """The first row with this name, or `ABSENT`."""
        return next(iter(self.rows(name)), ABSENT)

    def row_of(self, table: Floats, name: str) -> Floats:
        """The row of a table with this name, or an empty array if there is none."""
        return table[self.row(name)] if self.rows(name) else np.zeros(0)

    def engine_rows(self) -> Rows:
        named = {name: self.row(name) for name in Rows._fields[1:]}
        return Rows(state_end=self.typed.width, **named)
