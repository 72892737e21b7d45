"""Reasons to distrust an estimate. A wrong answer with a narrow interval is the worst outcome."""

import math
import sys
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.native import Floats
from arrayrqmc.native.elementary import EXP_LIMIT
from arrayrqmc.results.estimate import Estimate, scaled_values
from arrayrqmc.splitting import Plan, Records

# One lineage is suspect if it carries this much of the mean, and most of its standard error.
_LEAST_SHARE, _SHARE_OF_ERROR = 0.02, 0.7
# A pilot's error is only rough, so its forecast must be well above the mean, in logs and in errors.
_LEAST_GAP, _GAP_IN_ERRORS = 0.2, 6

_LEAST_TO_JUDGE = 8  # replications
_LEAST_FOR_LINEAGES = 16  # among fewer replications, a sound lineage may well pass that share
_FEW_EFFECTIVE = 10  # replications, at which a t interval is in doubt whatever their skewness
_COCHRAN = 10  # the replications that each unit of squared skewness needs
# A tail of index 2 has no variance. It matters if one term is this share of the standard error.
_HEAVY_TAIL, _TAIL_MATTERS = 0.45, 0.3

_POOR_GUIDE = (
    "The likely cause is an importance function that misses how the event happens, or too few "
    "chains or levels; improve the importance function, or raise n. If the event comes by one "
    "unlikely jump, splitting alone cannot help; use LevelFree with its steering"
)


def _cause(plan: Plan) -> str:
    if plan.levels:
        return _POOR_GUIDE
    if len(plan.log_scales):
        return "The likely cause is an importance function that misses some large payoffs; raise n"
    return "The likely cause is a rare, large value; use LevelFree, or raise n"


def _tail_power(estimate: Estimate, records: Records) -> float:
    """1 / α, for the heaviest tail  P(Y > y) ∝ y^-α  among the payoffs whose tails matter.

    The largest term of a replication is then Fréchet, so its log has the standard deviation
    π / (α √6). That shows the tail even in a run that has missed its far end, and so looks tame.
    """
    scaled, count = scaled_values(estimate), estimate.replications
    logs = records.log_heaviest - scaled.log_scale
    matter = np.exp(logs.max(axis=0)) / count > _TAIL_MATTERS * np.ravel(scaled.stderr)
    logs = logs[:, matter & np.isfinite(logs).all(axis=0) & (np.ravel(scaled.stderr) > 0)]
    if count < _LEAST_TO_JUDGE:
        return 0.0
    return float(logs.std(axis=0, ddof=1).max(initial=0)) * math.sqrt(6) / math.pi


def _too_few(values: Floats) -> float | None:
    """The effective sample size, (Σ x)² / Σ x², if it is too small for a t interval to hold.

    Cochran's rule asks for 25 times the squared skewness. That would also flag sound runs with a
    few dozen replications, so the bound is lower, and the spread must be large beside the mean too.
    """
    values = values / np.abs(values).max()
    count = len(values)
    effective = float(values.sum() ** 2 / np.square(values).sum())
    if count < 4 or effective > count / 2 or values.min() < 0 < values.max():
        return None
    centred = values - values.mean()
    skewness = np.mean(centred**3) / np.mean(centred**2) ** 1.5
    return effective if effective < _FEW_EFFECTIVE or count < _COCHRAN * skewness**2 else None


def _doubts(estimate: Estimate, plan: Plan, records: Records) -> Iterator[str]:
    count = estimate.replications
    if scaled_values(estimate).all_died:
        worst = max(estimate.stages, key=lambda stage: stage.extinctions)
        yield (
            f"all {count} replications died out, most of them short of level {worst.level:.6g}, so "
            "the mean of 0 says nothing; check that the event can happen, then raise n or split "
            "more"
        )
        return
    values = plan.ratio(records.sums)[0] if plan.ratio else scaled_values(estimate).values
    columns = values.reshape(count, -1).T
    unseen = np.flatnonzero(~columns.any(axis=1))
    if len(unseen) and estimate.steps:
        which = f" for functional {unseen[0]}" if len(columns) > 1 else ""
        which += f" and {len(unseen) - 1} more" if len(unseen) > 1 else ""
        remedy = (
            "check that it can be otherwise, then raise n"
            if len(plan.log_scales)
            else "raise n, or use a method that splits, such as LevelFree"
        )
        yield (
            f"every replication gave 0{which}, so the interval says nothing about values too rare "
            f"to have been seen; {remedy}"
        )
    if few := next(filter(None, (_too_few(column) for column in columns if column.any())), None):
        yield (
            f"about {few:.0f} of the {count} replications carry the mean, so it and its "
            f"interval are probably too small. {_cause(plan)}"
        )
    elif plan.tracks_heaviest and (power := _tail_power(estimate, records)) > _HEAVY_TAIL:
        yield (
            f"the payoff has a heavy tail, like a power law of index {1 / power:.2g}, so the mean "
            f"and its interval are probably too small. {_cause(plan)}"
        )


def _lineage_doubts(estimate: Estimate, plan: Plan, records: Records) -> Iterator[str]:
    """Doubts that a run can raise about itself, given a learned function or a pilot's estimate."""
    count = estimate.replications
    guided = (plan.learned or plan.forecast) and (plan.levels or len(plan.log_scales))
    if not guided or count < _LEAST_TO_JUDGE:
        return
    logs = plan.log_found(records)
    if (log_total := logsumexp(logs)) == -math.inf:
        return
    values = np.exp(np.minimum(logs - log_total, 0))  # as shares of the total
    error = values.std(ddof=1) * math.sqrt(count)
    lineages = np.exp(np.minimum(records.log_heaviest[:, 0] - log_total, 0))
    # V only guesses a chain's worth, so its replication must stand out by as much.
    share = np.minimum(lineages, values - np.median(values)).max()
    suspect = share > max(_LEAST_SHARE, _SHARE_OF_ERROR * error)
    if plan.learned and count >= _LEAST_FOR_LINEAGES and suspect:
        yield (
            f"one lineage carries about {share:.0%} of the mean, and others like it may be "
            f"missing. {_cause(plan)}"
        )
    if plan.forecast:
        log_pilot, pilots_error = plan.forecast
        gap = log_pilot - (log_total - math.log(count))
        if gap > max(_LEAST_GAP, _GAP_IN_ERRORS * math.hypot(pilots_error, error)):
            what, missed = ("probability", "to the event") if plan.levels else ("payoff", "to it")
            yield (
                f"a pilot run found {math.exp(min(gap, EXP_LIMIT)):.3g} times this {what}, so the "
                f"replications may have missed a way {missed}. {_cause(plan)}"
            )


def diagnose(estimate: Estimate, plan: Plan, records: Records) -> Iterator[Warning]:
    """The warnings that an estimate deserves."""
    yield from map(ReliabilityWarning, _doubts(estimate, plan, records))
    yield from map(ReliabilityWarning, _lineage_doubts(estimate, plan, records))
    logs = np.ravel(estimate.log_mean)
    tiny = np.flatnonzero((logs > -math.inf) & (logs < math.log(sys.float_info.min)))
    if len(tiny) and not plan.ratio:
        yield RuntimeWarning(
            f"the mean, {scaled_values(estimate).texts()[tiny[0]][0]}, is too small for a float; "
            "read log_mean, log_values and relative_error"
        )
