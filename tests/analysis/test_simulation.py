from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import LINE, check, line_data

import jaxstock as js

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture(scope="module")
def line():
    return js.fit(LINE, line_data())


@pytest.mark.slow
def test_a_correct_model_has_no_bias_and_nominal_coverage(line):
    result = js.simulation_test(line, 1000)
    row = result.table.set_index("name").loc["slope"]
    assert abs(row.bias) < 3 * row.bias_std_error and row.coverage == pytest.approx(0.95, abs=0.02)
    assert row.rmse == pytest.approx(line.std_errors["slope"], rel=0.07)
    assert all(c.status == "pass" for c in result.checks)
    assert "a biased fit can look sound" in check(result, "Bias").message


def observed_with(shift=0.0, sd=1.0):
    model = replace(
        LINE, simulate=lambda values, data, rng: {"y": rng.normal(values["mean"] + shift, sd)}
    )
    data = line_data()
    # So high a line makes any bias a tiny share of the intercept.
    return js.fit(model, {**data, "y": data["y"] + 1000})


@pytest.mark.slow
@pytest.mark.parametrize(("errors", "status"), [(2, "fail"), (-2, "fail"), (0.6, "warn")])
def test_bias_is_judged_against_the_standard_error(line, errors, status):
    result = js.simulation_test(observed_with(shift=errors * line.std_errors["intercept"]), 100)
    assert check(result, "Bias").status == status and "intercept" in check(result, "Bias").message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sd", "coverage", "status"), [(2.9, 0.5, "fail"), (1.4, 0.84, "warn"), (0.3, 1.0, "warn")]
)
def test_coverage_is_judged_against_its_monte_carlo_error(sd, coverage, status):
    result = js.simulation_test(observed_with(sd=sd), 200)
    assert result.table.coverage[0] == pytest.approx(coverage, abs=0.08)
    assert check(result, "Coverage").status == status and check(result, "Bias").status == "pass"


def test_too_few_replicates_measure_nothing(line):
    result = js.simulation_test(line, 5)
    assert check(result, "Bias").status == check(result, "Coverage").status == "warn"


def test_replicates_that_all_fail_pass_nothing():
    broken = replace(LINE, simulate=lambda values, data, rng: {"y": np.full(12, np.nan)})
    result = js.simulation_test(js.fit(broken, line_data()), 3)
    assert [c.status for c in result.checks] == ["fail", "warn", "warn"]


@pytest.mark.slow
def test_bias_on_a_log_scale_is_sized_when_unlogged():
    result = js.simulation_test(js.fit(CASES / "log-scale-bias" / "run.toml"))
    row = result.table.iloc[0]
    assert abs(row.bias - np.log(1.78)) < 3 * row.bias_std_error
    assert check(result, "Bias").status == "fail" and "unlogged" in check(result, "Bias").message


@pytest.mark.slow
def test_no_intervals_is_no_pass():
    result = js.simulation_test(js.fit(CASES / "no-intervals" / "run.toml"), 30)
    assert result.table.intervals[0] == 0 and not result.trusted
    coverage = check(result, "Coverage")
    assert coverage.status == "warn" and "unknown" in coverage.message


@pytest.mark.slow
def test_a_sound_simulator_that_repeats_the_data_once_is_run(command, tmp_path):
    run = CASES / "simulator-refused" / "run.toml"
    status, _ = command("simulation-test", run, "--no-report", "--out", tmp_path)
    row = pd.read_csv(tmp_path / "simulation.csv").iloc[0]
    assert status == 0 and row.rmse == pytest.approx(np.sqrt(0.15 * 0.85 / 20), rel=0.15)


@pytest.fixture(scope="module")
def levels():
    """Thirty yearly levels about a mean, each seen once. Both errors have a variance of 1."""

    def objective(p, data, phase):
        level = p["mean"] + p["deviation"] + data["offset"] - data["removed"]
        misfit = 0.5 * jnp.sum((data["y"] - level) ** 2) + 0.5 * jnp.sum(p["deviation"] ** 2)
        return js.Objective(misfit, reported={"level": level})

    def process(values, data, rng):
        return {"deviation": rng.standard_normal(30), "removed": rng.uniform(0, 9, 30)}

    model = js.Model(
        objective,
        {"mean": js.Parameter(0.0), "deviation": js.Parameter(np.zeros(30))},
        settings={"offset": 0.0},
        key_quantities=["mean"],
        simulate=lambda values, data, rng: {"y": rng.normal(values["level"])},
        simulate_process=process,
    )
    return js.fit(
        model, {"y": np.random.default_rng(0).normal(5, 1.4, 30), "removed": np.zeros(30)}
    )


@pytest.mark.slow
@pytest.mark.parametrize(("redraw", "variance", "status"), [(False, 1, "warn"), (True, 2, "pass")])
def test_redrawing_the_process_adds_its_variance(levels, redraw, variance, status):
    result = js.simulation_test(levels, 300, redraw=redraw)
    assert result.table.rmse[0] == pytest.approx(np.sqrt(variance / 30), rel=0.12)
    assert check(result, "Process").status == status
    assert ("deviations" in result.details["redrawn"]) == redraw


@pytest.mark.slow
def test_another_truth_by_name_or_from_a_fit(levels, tmp_path):
    result = js.simulation_test(levels, 30, redraw=True, truth={"mean": 9, "deviation[3]": 1})
    assert result.table.truth[0] == 9 and check(result, "Bias").status == "pass"
    assert result.tables["replicates"]["mean"].mean() == pytest.approx(9, abs=0.2)
    data = {name: levels.data[name] for name in ("y", "removed")}
    js.fit(vars(levels)["_problem"].model, data, settings={"offset": 2.0}).save(tmp_path)
    for truth in ({"offset": 2.0}, js.load(tmp_path)):
        result = js.simulation_test(levels, 30, truth=truth)
        assert result.table.bias[0] == pytest.approx(2, abs=0.15) and not result.trusted


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": {"slop": 1}}, "Did you mean 'slope'"),
        ({"truth": {"slope": [1, 2]}}, "needs a number"),
        ({"truth": {"slope": np.nan}}, "outside its bounds"),
        ({"truth": 3}, "a dict of values"),
        ({"redraw": True}, "no process deviations"),
    ],
)
def test_bad_options_are_refused(line, options, message):
    with pytest.raises(js.InputError, match=message):
        js.simulation_test(line, **options)


@pytest.mark.slow
def test_the_command_takes_a_truth_and_a_checkpoint_knows_it(command, line, tmp_path):
    run, out = CASES / "simulator-refused" / "run.toml", tmp_path / "out"
    js.fit(run, parameters={"rate": {"start": 0.6, "fixed": True}}).save(tmp_path / "other")
    for truth, rate in (("rate=0.4", 0.4), (tmp_path / "other", 0.6)):
        options = ("--replicates", 5, "--truth", truth, "--no-report", "--out", out)
        command("simulation-test", run, *options)
        assert pd.read_csv(out / "simulation.csv").truth[0] == pytest.approx(rate)
    batch = js.Batch(checkpoint=tmp_path)
    js.simulation_test(line, 2, truth={"slope": 1}, batch=batch)
    with pytest.raises(js.InputError, match="other inputs"):
        js.simulation_test(line, 2, truth={"slope": 2}, batch=batch)


@pytest.fixture(scope="module")
def appendix_a(shrimp):
    return [js.simulation_test(shrimp, 250, without=names) for names in ((), "fishing_rate")]


@pytest.mark.tuned
@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="The robust likelihood shrinks the spread of lengths.",
)
def test_the_spread_of_lengths_is_unbiased(appendix_a):
    assert "length_sd " not in check(appendix_a[0], "Bias").message


@pytest.mark.tuned
def test_appendix_a_with_and_without_the_fishing_rate_index(appendix_a):
    both = appendix_a
    assert all(result.trusted for result in both)
    with_index, without = (result.table.set_index("name").loc["log_recruitment"] for result in both)
    assert abs(with_index.bias) < 0.05 and with_index.coverage > 0.9
    # A bias of more than one standard deviation must be named.
    spread = both[0].table.set_index("name").loc["length_sd"]
    is_low = spread.bias < -np.sqrt(spread.rmse**2 - spread.bias**2)
    assert ("length_sd -1." in check(both[0], "Bias").message) == is_low
    assert with_index.rmse < without.rmse


@pytest.mark.tuned
def test_squid_with_recruitment_redrawn_matches_a_simulator_in_numpy():
    fit = js.fit("squid")
    assert check(js.simulation_test(fit, 3), "Process").status == "warn"
    result = js.simulation_test(fit, 100, redraw=True)
    rows = result.table.groupby("name").last().loc[["unfished_recruitment", "depletion"]]
    assert rows.coverage.tolist() == pytest.approx([0.96, 0.90], abs=0.08)
    assert rows.median_relative_bias["depletion"] == pytest.approx(-0.15, abs=0.06)
    assert check(result, "Bias").status != "pass"
