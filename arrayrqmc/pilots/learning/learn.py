"""Choose how to learn about a problem, and say so if that went badly."""

import dataclasses
import math

import numpy as np

from arrayrqmc.compiler import (
    ModelSpec,
    TypedSpec,
    infer_types,
    model_spec,
)
from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.importance import LearnedFunction, LogValues, Polygons, Steering, Surface, Tilts
from arrayrqmc.importance.laws import Law
from arrayrqmc.importance.steering import with_floor
from arrayrqmc.importance.surfaces import curve_through, flat_surface
from arrayrqmc.pilots.learning.bisection import still_holds
from arrayrqmc.pilots.learning.enumeration import enumerate_states
from arrayrqmc.pilots.learning.learner import Learner
from arrayrqmc.pilots.learning.lookout import Lookout
from arrayrqmc.pilots.learning.prober import Prober, is_the_models
from arrayrqmc.pilots.learning.quadrature import solve_on_grid
from arrayrqmc.pilots.learning.rounds import FLOOR_DRAWS, Rounds
from arrayrqmc.pilots.learning.steering import neutral_steering
from arrayrqmc.pilots.learning.tryouts import Planner, best_tryout, forecast, try_out
from arrayrqmc.pilots.pilot import Draft, Pilot, PilotResult
from arrayrqmc.pilots.survey import survey
from arrayrqmc.problems import Problem, by_rates
from arrayrqmc.splitting import Scouting

_OBJECTS_N = 64  # of the one tryout for states that are objects, which are slow
# The tryout of a solution on a grid: its chains, the most that its log mean may be from the
# solution's, and its largest relative error, at which rounds would do no better.
_GRID_N, _GRID_ERROR, _TRYOUT_ERROR = 64, 0.5, 0.1


def learned_importance(typed: TypedSpec, found: PilotResult) -> LearnedFunction:
    """The V that a pilot found, on the problem whose spec this is."""
    assert found.importance
    parts = found.ceiling, found.steering, found.log_scales, typed.ends
    return LearnedFunction(found.importance, typed.spec, typed.form.width, *parts)


def _first_guess(prober: Prober) -> Surface:
    """V from a survey of a rare event's score, or else a constant."""
    spec, valuation = prober.typed.spec, prober.valuation
    if spec.goal != "hit":
        return flat_surface(valuation.log_total if valuation.log_total > -math.inf else 0.0)
    heights, logs = survey(spec, prober.pilot, quiet=True)
    return curve_through(heights, logs[-1] - logs)


def _for_objects(prober: Prober, planner: Planner, form: LogValues | None) -> PilotResult:
    """Objects cannot be probed, so they get only the tails' floor."""
    found = PilotResult(importance=form)
    tryout = try_out(planner, prober, found, Scouting(0.0), _OBJECTS_N)
    if prober.extremes:  # the floor depends on the length of a path, which is known only now
        neutral = neutral_steering(prober, with_tails=False)
        found = found._replace(steering=with_floor(neutral, FLOOR_DRAWS, tryout.length))
        tryout = try_out(planner, prober, found, Scouting(0.0), _OBJECTS_N)
    return found._replace(forecast=forecast([tryout]))


def _by_quadrature(prober: Prober, planner: Planner) -> PilotResult | None:
    """The solution on a grid, if a tryout bears it out."""
    try:
        if (found := solve_on_grid(prober)) is None:
            return None
    except Exception as error:
        if is_the_models(error):  # the grid may have states that no chain can reach
            return None
        raise
    assert found.forecast
    tryout = try_out(planner, prober, found, Scouting(0.0), _GRID_N)
    agrees = abs(tryout.log_mean - found.forecast[0]) < _GRID_ERROR
    if not (agrees and tryout.error < _TRYOUT_ERROR):
        return None
    return found._replace(forecast=forecast([tryout]))


def _doubt(prober: Prober) -> ReliabilityWarning:
    event = prober.typed.spec.goal == "hit"
    missed = "ways in which the event happens" if event else "paths that carry the mean"
    score = "a score that rises steadily towards the event, or " if event else ""
    remedy = f"give {score}your own LevelFree(log_importance), and compare with a run at a larger n"
    if prober.pilot.out_of_time():
        remedy = "allow more time with max_seconds"
    return ReliabilityWarning(
        f"the importance function was not learned well, so the run may miss some {missed}; {remedy}"
    )


def _by_rounds(learner: Learner, rounds: Rounds) -> PilotResult:
    prober = learner.prober
    settled, best = rounds.run(), best_tryout(rounds.tryouts)
    if learner.form and not settled and best.log_mean > -math.inf:
        prober.pilot.context.warn(_doubt(prober))
    return PilotResult(
        importance=best.form,
        steering=best.steering,
        forecast=forecast(rounds.tryouts),
        ceiling=learner.ceiling,
        log_scales=prober.valuation.stored_scales,
    )


def _resume(prober: Prober, planner: Planner, draft: Draft) -> PilotResult:
    learner = Learner(prober, None)
    rounds = Rounds(learner, planner, np.zeros((0, 0)))
    rounds.restore(draft)
    return _by_rounds(learner, rounds)


def _learn(prober: Prober, planner: Planner, draft: Draft | None) -> PilotResult:
    if draft:
        return _resume(prober, planner, draft)
    typed, valuation = prober.typed, prober.valuation
    given = typed.spec.guide
    objects = typed.form.kind == "object"
    hopeless = False
    scouted = np.zeros((typed.width + 1, 0))
    if typed.spec.goal != "hit":
        outlook = Lookout(prober).outlook()
        valuation.log_sizes, valuation.log_typical = outlook.log_sizes, outlook.log_typical
        scouted = outlook.visits
        hopeless = outlook.trap  # V would send the chains into it
    solvable = not (given or objects or hopeless)
    if solvable and (solved := enumerate_states(prober) or _by_quadrature(prober, planner)):
        return solved
    form = None if given else _first_guess(prober)
    if not (hopeless or objects):
        learner = Learner(prober, form)
        return _by_rounds(learner, Rounds(learner, planner, scouted))
    found = PilotResult(importance=form) if hopeless else _for_objects(prober, planner, form)
    return found._replace(log_scales=valuation.stored_scales)


def learn(spec: ModelSpec, pilot: Pilot, planner: Planner, steered: bool) -> PilotResult:
    """V and its steering, or just the steering if the spec's guide is log V; and a forecast.

    A model may fail on a uniform of 1e-16, and still be fit for a run on its own law.
    """
    draft = pilot.drafts.load()
    failure = draft.get("failure") if draft else None
    with np.errstate(over="ignore", under="ignore", invalid="ignore", divide="ignore"):
        if not failure:
            prober = Prober(spec, pilot)
            try:
                return _learn(prober, planner, draft)
            except Exception as error:
                if not is_the_models(error):
                    raise
                failure, draft = repr(error), None
        pilot.drafts.common["failure"] = failure
        found = _learn(Prober(spec, pilot, extremes=False), planner, draft)
    if steered:
        cause = f"steering is off, since the model fails on very unlikely uniforms ({failure})"
        pilot.context.warn(UserWarning(f"{cause}; mend that, or say LevelFree(steering=False)"))
    return found


def suits(steering: Steering, problem: Problem, pilot: Pilot) -> bool:
    """Whether a steering that was learned on some problem can serve this one."""
    chain, (start, step, outcomes) = problem.chain, steering
    width = infer_types(model_spec(problem)).width
    networks = (law.network for law in (start, step) if isinstance(law, Law | Tilts))
    if any(network.inputs.rows.max(initial=0) >= width for network in networks):
        return False
    transitions = len(rates.changes) if (rates := by_rates(chain)) else 0
    if isinstance(step, Tilts):
        return len(step.order) == transitions and step.states.shape[1] <= width
    if transitions:
        return not any(steering)
    if isinstance(step, Polygons):
        return chain.uniforms == width == 1
    if step and len(step.tails) != chain.uniforms:
        return False
    if start and not (callable(chain.start) and len(start.tails) == chain.start_uniforms):
        return False
    # The check takes a few hundred steps, which no more count as a pilot than a model's trial does.
    aside = dataclasses.replace(pilot)
    return not outcomes or still_holds(outcomes, Prober(model_spec(problem), aside))
