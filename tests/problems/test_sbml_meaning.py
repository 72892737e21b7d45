"""An SBML model means what the specification says, or is refused by name."""

import math
import pickle

import cloudpickle
import numpy as np
import pytest
from exact import assert_agrees
from rates import generator, population
from sbml_files import Model, tag
from sbml_files import math as mathml
from scipy import stats
from scipy.linalg import expm

import arrayrqmc as aq
from arrayrqmc.compiler import infer_types, model_spec
from arrayrqmc.compiler.stepper import transition


@pytest.fixture
def load(tmp_path):
    return lambda model, parameters=None: aq.Chain.from_sbml(model.save(tmp_path), parameters)


def rates_of(chain):
    return list(chain.rates(chain.start, chain.params))


def state_at(chain, deadline):
    """Where the interpreter takes a chain whose waits are all at their median."""
    spec = model_spec(aq.Expectation(chain, final=len, deadline=deadline))
    step, x, clocks = transition(infer_types(spec), starting=False), chain.start, [0.0]
    while clocks[0] < deadline:
        x, clocks, _ = step(x, [0.5, 0.5], clocks)
    return x


def decay(law="k * A", **options):
    return Model(**options).species("A", 10).parameter("k", 0.5).reaction(["A"], [], law)


@pytest.mark.parametrize("level", [2, 3])
def test_species_are_amounts_in_the_state_and_may_be_concentrations_in_formulas(load, level):
    model = Model(size=30, level=level).species("A", 60, hasOnlySubstanceUnits=False)
    model.species("B", initialConcentration=0.1).species("C", hasOnlySubstanceUnits=False)
    model.species("S", 4, boundaryCondition=True).species(
        "K", 5, boundaryCondition=True, constant=True
    )
    model.parameter("k", 7).parameter("unused").initially("C", "A + r1")
    model.reaction(["A", "A", "S"], ["B", "K"], "k * A * cell", local={"k": 0.5})
    chain = load(model.reaction(["B"], ["C"], "k * B"))
    assert chain.start == (60, 3, 30 * (2 + 21), 4, 5)
    assert chain.start._fields == ("A", "B", "C", "S", "K")
    assert chain.changes.tolist() == [[-2, 1, 0, 0, 0], [0, -1, 1, 0, 0]]
    assert rates_of(chain) == [30, 21]


def test_stoichiometry_may_come_from_formulas_and_conversion_factors(load):
    old = tag("speciesReference", tag("stoichiometryMath", mathml("4 * k")), species="A")
    assert load(decay(level=2).reaction([], [old], "1")).changes.tolist() == [[-1], [2]]
    model = decay(conversionFactor="three").species("B", 0, conversionFactor="k")
    named = tag("speciesReference", species="B", id="yield", constant=True)
    chain = load(model.parameter("three", 3).initially("yield", "8").reaction([], [named], "yield"))
    assert (chain.changes.tolist(), rates_of(chain)) == ([[-3, 0], [0, 4]], [5, 8])


def test_parameters_override_values_and_compile_nothing(load):
    model = decay().parameter("twice").initially("twice", "2 * k")
    model.reaction([], ["A"], "twice + c + cell", local={"c": 1})
    usual, changed = load(model), load(model, {"k": 2, "c": 10, "cell": 100, "A": 3})
    assert rates_of(changed) == [6, 114]
    assert rates_of(load(model, {"twice": 0, "r1.c": 5})) == [5, 6]
    assert (usual.rates, type(usual.start)) == (changed.rates, type(changed.start))
    for given, message in (({"K": 1}, "did you mean 'k'"), ({"k": math.nan}, "finite")):
        with pytest.raises(ValueError, match=message):
            load(model, given)
    with pytest.raises(ValueError, match=r"of r1\.c, r2\.c"):
        load(model.reaction([], [], "c", local={"c": 2}), {"c": 1})


FORMULAS = {
    "A^2 - A^0.5 + -A + 1/A": 90.1 - math.sqrt(10),
    "root(3, A) + sqrt(A) + log(2, A) + log10(A) + ln(A) + exp(-A)": (
        10 ** (1 / 3) + math.sqrt(10) + math.log2(10) + 1 + math.log(10) + math.exp(-10)
    ),
    "floor(A/3) + ceil(A/3) + abs(-A) + factorial(A - 6)": 41,
    "9 + quotient(-A, 3) + rem(-A, 3) + max(1, A, 3) + min(A, 4)": 19,
    "piecewise(1/(A - 10), A < 10, 2, A == 10, 3) + piecewise(1, A != 10, 5)": 7,
    "(1 < A < 5) + 2*(A >= 10 && A <= 10) + 4*(A > 10 || true) + 8*xor(A, 1) + 16*!A": 6,
    "implies(A > 99, false) + 1/(1/(A - 10)) + pi * exponentiale": 1 + math.pi * math.e,
    "sec(A)^2 - tan(A)^2 + sinh(1) * csch(A/10) + arccot(A) + arctan(A)": 2 + math.pi / 2,
    "hill(A, twice(5)) + avogadro / 1e23": 0.5 + 6.02214179,
}


def with_every_formula():
    model = Model().species("A", 10).function("twice", "lambda(A, 2 * A)")
    model.function("hill", "lambda(x, k, x^4 / (x^4 + twice(k / 2)^4))")
    for k, formula in enumerate(FORMULAS):
        model.reaction([], [], formula).parameter(f"y{k}").rule(f"y{k}", formula)
    return model


def test_formulas(load):
    chain = load(with_every_formula())
    assert rates_of(chain) == pytest.approx(list(FORMULAS.values()))
    assert chain.start[1:] == pytest.approx(list(FORMULAS.values()))


@pytest.mark.long
def test_formulas_compile_to_the_same_values(load):
    problem = aq.Expectation(load(with_every_formula()), final=lambda x: x, horizon=2)
    assert aq.estimate(problem, n=4, rng=1).mean[1:] == pytest.approx(list(FORMULAS.values()))


def test_rules_hold_at_all_times_and_in_any_order(load):
    model = decay("y / 4", size=2).species("B", hasOnlySubstanceUnits=False).parameter("y")
    chain = load(model.rule("y", "B + A").rule("B", "A"))
    assert (chain.start, rates_of(chain)) == ((10, 20, 20), [5])
    assert state_at(chain, 0.2) == chain.step(chain.start, 0.5, chain.params) == (9, 18, 18)


def counters():
    return Model().species("A", 0).parameter("p", 1).parameter("q", 0)


@pytest.mark.parametrize(
    ("trigger", "fired"),
    [
        ("time >= 2", [0, 1, 1]),
        ("time > 2", [0, 0, 1]),
        ("time == 2", [0, 1, 1]),
        ("4 - 2 * time <= 0", [0, 1, 1]),
        ("2 < time", [0, 0, 1]),
        ("!(time <= 2)", [0, 0, 1]),
        ("!(2 > time)", [0, 1, 1]),
        ("time / p > 0", [1, 1, 1]),
        ("time >= 0", [0, 0, 0]),
        ("time > 1 && time < 1.5 || time > 2.5", [1, 1, 2]),
        ("time >= A + 0.5", [2, 2, 3]),
    ],
)
def test_an_event_fires_when_time_turns_its_trigger(load, trigger, fired):
    chain = load(counters().event(trigger, {"A": "A + 1"}))
    assert [state_at(chain, deadline).A for deadline in (1.99, 2, 3)] == fired


def test_events_at_the_start_follow_the_triggers_initial_value(load):
    for initial, amount in ((True, 0), (False, 5)):
        assert amount == load(counters().event("p > 0", {"A": 5}, initialValue=initial)).start.A


def contest(**second):
    """Two events fire at time 1. The one with the higher priority changes what the other sees."""
    model = counters().event("time >= 1 && p < 2", {"q": "10 * p"}, priority=1, **second)
    return model.event("time >= 1", {"p": 2, "A": "p"}, priority="p + 1")


@pytest.mark.parametrize(
    ("second", "q"), [({}, 10), ({"late": True}, 20), ({"persistent": False}, 0)]
)
def test_simultaneous_events(load, second, q):
    assert state_at(load(contest(**second)), 2)._asdict() == {"A": 1, "q": q, "p": 2}


def test_an_event_on_a_compartment_keeps_amounts_and_one_on_a_concentration_sets_them(load):
    model = Model().species("A", 6, hasOnlySubstanceUnits=False).parameter("c").rule("c", "A")
    chain = load(model.event("time > 1", {"cell": 30}).event("time > 2", {"A": 0.1}))
    assert state_at(chain, 1.5) == (6, 0.2, 30)
    assert state_at(chain, 2.5) == (3, 0.1, 30)


def test_events_with_no_sure_outcome_are_refused(load):
    tied = (
        counters().event("time > 1", {"p": 2}, priority=1).event("time > 1", {"p": 3}, priority=1)
    )
    with pytest.raises(aq.SimulationError, match="'e0' and the event 'e1' fire at once"):
        state_at(load(tied), 2)
    endless = counters().event("p > 0", {"p": -1}, initialValue=False).event("p < 0", {"p": 1})
    with pytest.raises(ValueError, match="trigger each other without end"):
        load(endless)
    with pytest.raises(ValueError, match="never starts afresh"):
        aq.SteadyState(load(contest()), len)


@pytest.mark.long
def test_a_model_with_events_runs_compiled_and_steered(load):
    """Births are counted in threes, and their rate doubles at time 1."""
    model = counters().reaction([], ["A"], "p").parameter("all").rule("all", "3 * q + A")
    model.event("A >= 3", {"A": 0, "q": "q + 1"}).event("time >= 1", {"p": 2})
    chain = pickle.loads(cloudpickle.dumps(load(model)))
    mean = aq.Expectation(chain, lambda x: x.p, lambda x: x.all, deadline=2.0)
    assert_agrees(aq.estimate(mean, n=4, replications=10_000, rng=1), 3 + 3, 0.003)
    event = aq.RareEvent(chain, lambda x: x.all, 18, deadline=2.0)
    assert_agrees(aq.estimate(event, rtol=0.05, rng=1), stats.poisson.sf(17, 3), 0.03)


@pytest.mark.long
@pytest.mark.parametrize("trigger", ["time >= 2", "time > 2"])
def test_a_timed_dose_is_seen_coming(load, trigger):
    """Half the probability is in paths that climb before the dose, where V jumps."""
    model = Model().species("A", 0).reaction([], ["A"], "1").reaction(["A"], [], "A")
    chain = load(model.event(trigger, {"A": "A + 8"}))
    half = expm(2 * generator(population(), 17))
    exact = half[0] @ half[np.minimum(np.arange(17) + 8, 16), 16]
    event = aq.RareEvent(chain, lambda x: x.A, 16, deadline=4.0)
    assert_agrees(aq.estimate(event, rtol=0.02, rng=3), exact, 0.011)


def test_steps_are_not_counted_where_timed_events_take_some(load):
    chain = load(decay().event("time > 1", {"A": 9}))
    for ending in ({"horizon": 3, "deadline": 2.0}, {"stop": len}):
        with pytest.raises(ValueError, match="timed events"):
            aq.Expectation(chain, cost=len, **ending)


def test_a_rule_that_is_undefined_is_named(load):
    model = decay().parameter("share").rule("share", "A / A")
    with pytest.raises(ValueError, match=r"'share' is nan at the start.*piecewise"):
        load(model, {"A": 0})
    with pytest.raises(aq.SimulationError, match=r"sets share gives NaN at state State\(A=0"):
        aq.estimate(aq.Expectation(load(model), final=len, deadline=99.0), n=4, rng=1)


def test_a_chain_and_its_states_are_as_any_other_value(load):
    chain = load(counters().parameter("_y").rule("_y", "2 * A").event("A > 3", {"A": 0}))
    again = pickle.loads(pickle.dumps(chain))
    assert type(again.start) is type(chain.start)
    assert again.start._replace(A=2).A == 2
    assert state_at(again, 1.0) == state_at(chain, 1.0)


@pytest.mark.long
def test_a_checkpoint_knows_a_value_that_only_a_late_event_reads(load, tmp_path):
    model = decay("100").parameter("dose", 1).event("time > 40", {"A": "dose"})

    def run(parameters):
        problem = aq.Expectation(load(model, parameters), final=lambda x: x.A, deadline=41.0)
        return aq.estimate(problem, n=16, rng=1, checkpoint=tmp_path / "run").mean

    assert run({"dose": 5}) == run({"dose": 5.0})
    with pytest.raises(ValueError, match="another problem"):
        run({"dose": 6})


def test_awkward_ids_run_compiled(load):
    ids = "lambda", "lambda_", "_a", "count", "x", "np", "_fields", "params", "__class__"
    model = Model()
    for k, name in enumerate(ids):
        model.species(name, k + 1)
    chain = load(model.reaction(["_a"], ["lambda"], "_a * lambda_ / np * 3"))
    assert getattr(chain.start, "lambda") == chain.start.lambda__ == 1

    def final(x):
        return x.lambda__ + x._a + x.count + x._fields_ + x._a

    problem = aq.Expectation(chain, final=final, deadline=1.0)
    assert_agrees(aq.estimate(problem, n=256, rng=1), 15 + 3 / math.e, 0.001)


def varying_stoichiometry():
    named = tag("speciesReference", species="A", id="s", constant=False)
    return decay().reaction([], [named], "1").rule("s", "A")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (decay().rule("k", "1", "rateRule"), "rate rule for 'k'"),
        (decay().rule(None, "k - 1", "algebraicRule"), "algebraic rule"),
        (decay().event("A < 5", {"A": 9}, delay=1), "event 'e0', it has a delay"),
        (decay("delay(A, 1)"), "kinetic law of 'r0', it uses a delay"),
        (decay("rateOf(A)"), "rateOf"),
        (decay(level=2).reaction([], ["A"], "1", fast=True), "fast reaction 'r1'"),
        (decay("time * A"), "'r0', the rate depends on time"),
        (decay().rule("k", "piecewise(1, time > 3, 2)"), "'r0', the rate depends on time"),
        (decay().parameter("y").rule("y", "time"), "rule for 'y' depends on time"),
        (decay().event("sin(time) > 0", {"A": 9}), "not linear in the time"),
        (decay().reaction([], ["A"], "1 - A", reversible=True), "'r1', which is reversible"),
        (decay(None), "'r0' has no kinetic law"),
        (decay("kk * A"), "'kk' is not defined; did you mean 'k'"),
        (decay("c * A").parameter("c"), "'c' has no value"),
        (decay().species("B"), "'B' has no value"),
        (decay(size=None).species("B", initialConcentration=1), "'cell' has no value"),
        (decay().species("k", 1), "more than one id 'k'"),
        (decay().rule("A", "3"), "not a boundary species"),
        (decay().rule("k", "2 * k"), "'k' is defined in terms of itself"),
        (decay("f(A)").function("f", "lambda(x, f(x))"), "'f' calls itself"),
        (decay("f(A, A)").function("f", "lambda(x, x)"), "takes 1 arguments, not 2"),
        (varying_stoichiometry(), "stoichiometry of 'A' varies"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(load, model, message):
    with pytest.raises(ValueError, match=message):
        load(model)


def test_a_reversible_rate_that_goes_negative_later_is_named(load):
    chain = load(Model().species("A", 0).reaction([], ["A"], "2.5 - A", reversible=True))
    with pytest.raises(aq.SimulationError, match=r"reversible.* rate -0.5 at state State\(A=3\)"):
        aq.estimate(aq.Expectation(chain, final=lambda x: x.A, deadline=50.0), n=8, rng=1)


def test_amounts_that_are_no_counts_get_a_warning(load):
    with pytest.warns(UserWarning, match="'A' starts at 0.001.*moles"):
        assert np.array_equal(load(decay(), {"A": 1e-3}).start, [1e-3])
