"""Chemical reaction networks, by tau-leaping."""

import functools
from typing import NamedTuple

from arrayrqmc import Chain, poisson_ppf
from arrayrqmc.checks import positive_numbers, whole_number
from arrayrqmc.models.ready import ReadyExpectation
from arrayrqmc.native.arrays import Floats

_State = tuple[int, int]


class _Leap(NamedTuple):
    """The rates of the four reactions, times the length of a leap."""

    transcription: float
    rna_decay: float
    translation: float
    protein_decay: float


def _step(x: _State, u: Floats, leap: _Leap) -> _State:
    rna, protein = x
    made = poisson_ppf(u[0], leap.transcription)
    lost = poisson_ppf(1 - u[1], leap.rna_decay * rna)
    built = poisson_ppf(u[2], leap.translation * rna)
    broken = poisson_ppf(1 - u[3], leap.protein_decay * protein)
    return max(0, rna + made - lost), max(0, protein + built - broken)


def _protein(x: _State) -> int:
    return x[1]


def _mean_protein(start: _State, leap: _Leap, leaps: int) -> float:
    """The rates are linear, so the means follow the same leaps as the counts."""
    rna, protein = map(float, start)
    for _ in range(leaps):
        protein += leap.translation * rna - leap.protein_decay * protein
        rna += leap.transcription - leap.rna_decay * rna
    return protein


def gene_expression(
    *,
    transcription: float = 400.0,
    rna_decay: float = 1.0,
    translation: float = 5.0,
    protein_decay: float = 0.5,
    rna: int = 200,
    protein: int = 1000,
    time: float = 1.0,
    leaps: int = 10,
) -> ReadyExpectation:
    """The mean number of proteins at a given time, in a model of gene expression by tau-leaping.

    RNA is transcribed and is translated into protein, and both decay. The state is the two counts.

    Parameters
    ----------
    transcription : float, optional
        The rate at which RNA is made.
    rna_decay, protein_decay : float, optional
        The rates at which each molecule of RNA and of protein decays.
    translation : float, optional
        The rate at which each molecule of RNA makes protein.
    rna, protein : int, optional
        The counts at time 0.
    time : float, optional
        The time at which the proteins are counted.
    leaps : int, optional
        The number of equal time steps.

    Returns
    -------
    Expectation
        The problem. Its `exact` is the mean of the leaping chain, not of the continuous-time one.
        That value ignores that a count is held at 0 when a leap would make it negative, which
        matters only if the counts are small or the leaps long.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> round(aq.models.gene_expression().exact)
    1704
    """
    *rates, time = positive_numbers(
        transcription=transcription,
        rna_decay=rna_decay,
        translation=translation,
        protein_decay=protein_decay,
        time=time,
    )
    leaps = whole_number("leaps", leaps)
    start = whole_number("rna", rna, least=0), whole_number("protein", protein, least=0)
    leap = _Leap(*(rate * time / leaps for rate in rates))
    return ReadyExpectation(
        Chain(_step, start, uniforms=4, params=leap),
        final=_protein,
        horizon=leaps,
        _solve=functools.partial(_mean_protein, start, leap, leaps),
    )
