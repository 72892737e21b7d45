"""Tables of estimates, and their text, CSV and JSON forms."""

from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from arrayrqmc.results import formatting
from arrayrqmc.results.estimate import Estimate, scaled_values
from arrayrqmc.results.formatting import Record, brief

FileName = str | PathLike[str] | None


def _written(text: str, path: FileName) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text


@dataclass(frozen=True)
class Row:
    """One estimate of a `Table`, compared with a baseline.

    A method's baseline is its run under plain Monte Carlo or, if it has none, its first run. The
    table's baseline is that of its first method.

    Attributes
    ----------
    method, sampler : str
        The labels of the method and the sampler.
    estimate : Estimate
        The estimate that they gave.
    vrf : float
        The variance reduction factor: n × variance of the same method's baseline, divided by that
        of this row.
    vrf_interval : tuple of float
        The 95% confidence interval of `vrf`.
    efficiency : float
        Variance × time of the table's baseline, divided by that of this row. Pilot runs and
        compiling are not counted.
    step_efficiency : float
        The same ratio, with the number of steps in place of the time.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> row = aq.compare(aq.models.asian_call(), n=256, rng=1)["array-rqmc"]
    >>> low, high = row.vrf_interval
    >>> 1 < low < row.vrf < high
    True
    """

    method: str
    sampler: str
    estimate: Estimate
    vrf: float
    vrf_interval: tuple[float, float]
    efficiency: float
    step_efficiency: float

    def _record(self) -> Record:
        low, high = self.vrf_interval
        names = {"method": self.method, "sampler": self.sampler}
        vrf = {"vrf": self.vrf, "vrf_low": low, "vrf_high": high}
        efficiencies = {"efficiency": self.efficiency, "step_efficiency": self.step_efficiency}
        return names | self.estimate.to_record() | vrf | efficiencies

    def _cells(self) -> dict[str, str]:
        estimate, (low, high) = self.estimate, self.vrf_interval
        scaled = scaled_values(estimate)
        mean, half_width = scaled.texts()[-1]
        return {
            "method": formatting.printable(self.method),
            "sampler": formatting.printable(self.sampler),
            "n": str(estimate.n),
            "mean": mean,
            "± 95%": half_width,
            "variance": formatting.scientific(
                np.ravel(scaled.variance)[-1], 2 * scaled.log_scale, 2
            ),
            "VRF": formatting.brief(self.vrf),
            "VRF 95%": f"{brief(low)} to {brief(high)}" if low < high else "",
            "seconds": formatting.brief(estimate.seconds),
            "efficiency": formatting.brief(self.efficiency),
            "per step": formatting.brief(self.step_efficiency),
        }


@dataclass(frozen=True, repr=False)
class Table:
    """The result of `compare`: estimates side by side, which print as a table.

    Index it by position, or by the label of a sampler or a method that appears in only one row.

    Attributes
    ----------
    rows : tuple of Row
        One row for each pair of method and sampler.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> table = aq.compare(aq.models.asian_call(), n=256, rng=1)
    >>> len(table), table[0].sampler, table["mc"].vrf
    (3, 'mc', 1.0)
    """

    rows: tuple[Row, ...]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: int | str) -> Row:
        if not isinstance(key, str):
            return self.rows[key]
        found = [row for row in self.rows if key in (row.sampler, row.method)]
        if len(found) != 1:
            raise KeyError(f"{key!r} names {len(found)} rows of this table, not one")
        return found[0]

    def to_records(self) -> list[Record]:
        """Return the rows as flat dictionaries.

        Returns
        -------
        list of dict
            For each row, its labels, the fields of `Estimate.to_record`, the variance reduction
            factor with its interval, and the efficiencies.

        Examples
        --------
        >>> import arrayrqmc as aq
        >>> table = aq.compare(aq.models.asian_call(), samplers=["mc", "array-rqmc"], n=64, rng=1)
        >>> [record["sampler"] for record in table.to_records()]
        ['mc', 'array-rqmc']
        """
        return [row._record() for row in self.rows]

    def to_csv(self, path: FileName = None) -> str:
        """Return the records of `to_records` as CSV.

        Parameters
        ----------
        path : path, optional
            A file to which the text is also written.

        Returns
        -------
        str
            The text, which starts with a header line.

        Examples
        --------
        >>> import arrayrqmc as aq
        >>> table = aq.compare(aq.models.asian_call(), samplers=["mc", "array-rqmc"], n=64, rng=1)
        >>> table.to_csv().split(",")[:3]
        ['method', 'sampler', 'mean']
        """
        return _written(formatting.as_csv(self.to_records()), path)

    def to_json(self, path: FileName = None) -> str:
        """Return the records of `to_records` as JSON.

        Parameters
        ----------
        path : path, optional
            A file to which the text is also written.

        Returns
        -------
        str
            The text of a list of objects, with null in place of NaN.

        Examples
        --------
        >>> import json
        >>> import arrayrqmc as aq
        >>> table = aq.compare(aq.models.asian_call(), samplers=["mc", "array-rqmc"], n=64, rng=1)
        >>> json.loads(table.to_json())[0]["sampler"]
        'mc'
        """
        return _written(formatting.as_json(self.to_records()), path)

    def to_dataframe(self) -> Any:
        """Return the records of `to_records` as a pandas frame.

        Returns
        -------
        pandas.DataFrame
            One row for each row of the table.

        Examples
        --------
        >>> import arrayrqmc as aq
        >>> table = aq.compare(aq.models.asian_call(), samplers=["mc", "array-rqmc"], n=64, rng=1)
        >>> table.to_dataframe()["sampler"].tolist()
        ['mc', 'array-rqmc']
        """
        return formatting.as_dataframe(self.to_records())

    def _repr_html_(self) -> str:
        return formatting.as_html(table_grid(self), self._notes())

    def _notes(self) -> list[str]:
        """Lines to show under the table."""
        if np.size(self.rows[0].estimate.mean) == 1:
            return []
        return ["The mean is the last functional's; gains are in the sum of relative variances."]

    def __repr__(self) -> str:
        grid = table_grid(self)
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join(map(str.rjust, line, widths)) for line in grid]
        return "\n".join(lines + self._notes())


def table_grid(table: Table) -> list[list[str]]:
    """The header and the cells, without the columns that would say nothing."""
    cells = [row._cells() for row in table.rows]
    hidden = {"method", "per step"} if len({row.method for row in table.rows}) == 1 else set()
    names = [name for name in cells[0] if name not in hidden]
    return [names, *([row[name] for name in names] for row in cells)]


def table_notes(table: Table) -> list[str]:
    return table._notes()
