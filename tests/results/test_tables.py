"""Estimates and comparisons: their statistics and their exports."""

import csv
import io
import json

import numpy as np
import pytest
from exact import LEVELS, birth_death
from scipy import stats

import arrayrqmc as aq

METHOD = aq.FixedEffort(LEVELS)


@pytest.fixture(scope="module")
def table():
    return aq.compare(birth_death(), METHOD, n=256, replications=40, rng=1)


def test_the_fields_of_an_estimate_agree_with_scipy(table):
    result = table["mc"].estimate
    assert result.mean == pytest.approx(np.mean(result.values), rel=1e-12, abs=0)
    assert result.variance == pytest.approx(np.var(result.values, ddof=1), rel=1e-12, abs=0)
    expected = stats.t.interval(0.9, 39, result.mean, stats.sem(result.values))
    assert result.interval(0.9) == pytest.approx(expected, rel=1e-10, abs=0)
    assert result.log_values == pytest.approx(np.log(result.values))


def test_a_vrf_counts_the_chains_really_used(table):
    mc, rqmc = table["mc"].estimate, table["rqmc"].estimate
    assert rqmc.n == 251
    assert table["rqmc"].vrf == pytest.approx(256 * mc.variance / (251 * rqmc.variance))
    assert table["rqmc"].efficiency == pytest.approx(
        mc.variance * mc.seconds / (rqmc.variance * rqmc.seconds)
    )


def test_exports_hold_the_same_figures(table, tmp_path):
    table.to_json(tmp_path / "table.json")
    assert json.loads((tmp_path / "table.json").read_text()) == table.to_records()
    rows = list(csv.DictReader(io.StringIO(table.to_csv())))
    assert [float(row["vrf"]) for row in rows] == [row.vrf for row in table]


def test_labels_stay_text():
    samplers = {"=1+1": "mc", "\x1b[2Jwipe": "mc"}
    table = aq.compare(birth_death(), METHOD, samplers=samplers, n=64, replications=1, rng=1)
    assert "'=1+1" in table.to_csv()
    assert "\x1b" not in repr(table) + table.to_csv()
    assert json.loads(table.to_json())[1]["vrf"] is None


def test_the_seed_of_a_result_repeats_it():
    first = aq.estimate(birth_death(), METHOD, n=256, replications=5, rng=np.random.default_rng(3))
    again = aq.estimate(birth_death(), METHOD, n=256, replications=5, rng=first.seed)
    assert np.array_equal(first.values, again.values)
