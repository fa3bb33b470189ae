import dataclasses

import numpy as np
import pandas as pd
import pytest

import energy_gym
from energy_gym.problems.catalogue import make_problem
from energy_gym.problems.markets.arbitrage import TIMINGS
from energy_gym.problems.markets.features import unsquash
from energy_gym.problems.markets.timings import TIMING_RULES, LatestPrice
from energy_gym.scoring.episode import play_record
from support import checked_steps, make, played_return, random_actions, run


def series(values, first="2024-01-01", step="h", tz=None):
    return pd.Series(values, pd.date_range(first, periods=len(values), freq=step, tz=tz), float)


def market(prices, timing, **keywords):
    env = make("MarketArbitrage", prices=prices, timing=timing, **{"episode_hours": None, **keywords})
    env.reset(seed=0)
    return env


def window(env, observation, name):
    return observation[env.unwrapped.problem.windows[name]]


@pytest.mark.parametrize("timing", TIMINGS)
def test_hindsight_is_the_same_under_each_timing_and_can_be_played(timing):
    prices = series(
        np.random.default_rng(0).choice([-90, 5, 40, 41, 300, np.nan], 100), "2024-10-26", tz="CET"
    )
    env = market(prices, timing)
    solution = energy_gym.solve(env)
    assert solution.value == energy_gym.solve(market(prices, "price")).value
    assert played_return(env, solution.policy, 0) == pytest.approx(solution.value, rel=1e-5)
    assert energy_gym.evaluate(energy_gym.baseline_policy(env), env).value == 0
    env = market(prices.fillna(7), timing, forecasts=prices, episode_hours=30)
    checked_steps(env, random_actions(env, 150), 1)


def test_bids_clear_against_the_price():
    env = market(series([20, 60, 200, 50, 50]), "bids")
    at_30_and_100 = [30 / 80, 100 / 150]
    steps = run(env, [at_30_and_100] * 3 + [[0.7, 0.4], [-1, 1]])
    assert [step[1] for step in steps] == pytest.approx([-20, 0, 0.81 * 190, -50 / 3, 0])
    assert unsquash(steps[0][0][1]) == pytest.approx(20)
    assert env.reset(options={"stored_mwh": 2})[1]["stored_mwh"] == 2
    with pytest.raises(energy_gym.EnergyGymError, match="Box of 2"):
        market(series([1, 2]), "bids", actions="discrete")


@pytest.mark.parametrize(("first", "hours"), [("2024-03-31", 23), ("2024-10-27", 25), ("2024-06-01", 24)])
def test_a_days_last_step_settles_it(first, hours):
    prices = series(np.arange(60) + 10, first, tz="Europe/Berlin")
    actions = random_actions(market(prices, "price"), 60)
    late, at_once = (
        [step[1] for step in run(market(prices, each), actions)] for each in ("day-ahead", "price")
    )
    ends = [hours - 1, hours + 23, 59]
    assert np.flatnonzero(late).tolist() == ends
    assert np.cumsum(late)[ends] == pytest.approx(np.cumsum(at_once)[ends])


def test_a_missing_day_ahead_price_shows_at_the_settlement():
    env = market(series([10, np.nan, *[10] * 23]), "day-ahead")
    steps = run(env, [[1.0]] * 2 + [[0.0]] * 22)
    assert [steps[hour][4]["stored_mwh"] for hour in (1, 22, 23)] == pytest.approx([1.8, 1.8, 0.9])
    assert (steps[-1][1], steps[-1][4]["unfilled_mwh"]) == pytest.approx((-10, 0.9))
    table = play_record(lambda _: np.ones(1), env)
    assert table["reward"].tolist()[:3] == [-10, 0, -10]


def test_a_day_ahead_training_episode_is_of_whole_days():
    env = market(series(np.arange(24 * 9) + 1, "2024-01-01 07:00"), "day-ahead", episode_hours=30)
    for seed in range(20):
        env.reset(seed=seed)
        while not any((step := env.step(np.float32([0.01])))[2:4]):
            pass
        assert step[1] < 0


def test_prices_and_forecasts_come_out_at_their_hour():
    prices = series(np.arange(96) + 1)
    env = market(
        prices, "published", published_hour=5, forecasts=series(np.arange(384) // 4 + 1, step="15min")
    )
    before, after = (step[0] for step in run(env, [[0.0]] * 29)[-2:])
    assert unsquash(window(env, before, "published_price"))[:21] == pytest.approx([*range(29, 49), 1])
    assert unsquash(window(env, after, "published_price"))[:44] == pytest.approx([*range(30, 73), 1])
    size = unsquash(after[env.unwrapped.problem.dynamics.columns["forecast:value:size"]])
    assert unsquash(window(env, after, "forecast:value"), size) == pytest.approx(np.arange(30, 54), rel=1e-5)


TIMES = pd.date_range("2024-03-29", periods=96, freq="h", tz="Europe/Berlin")
PRICES, LOAD = pd.Series(np.tile([20.0, 90], 48), TIMES), pd.Series(np.arange(96) / 100, TIMES)


def site(**keywords):
    return make("MarketSite", **{"prices": PRICES, **keywords}).unwrapped.problem


@pytest.mark.parametrize(
    ("load", "note"),
    [
        (LOAD.tz_convert("UTC"), None),
        (LOAD.tz_localize(None), "read the clock times of load as Europe/Berlin"),
        (
            LOAD.reindex(pd.date_range(TIMES[0], periods=384, freq="15min"), method="ffill"),
            "averaged the 15-minute",
        ),
        ((1000 * LOAD).rename("Load (kW)"), "converted load to MW"),
        (
            (LOAD / 2)
            .rename("load_mwh")
            .reindex(pd.date_range(TIMES[0], periods=192, freq="30min"), method="ffill"),
            "converted",
        ),
    ],
)
def test_another_series_is_aligned_with_a_note(load, note, tmp_path):
    load.rename(load.name or "load (MW)").to_csv(tmp_path / "load.csv", index_label="time")
    for source in (load, tmp_path / "load.csv"):
        problem = site(load=source, load_cumulative=False)  # The load is a ramp, like meter readings.
        assert problem.flows_mw[1] == pytest.approx(LOAD.to_numpy())
        assert note in " ".join(problem.notes) if note else not problem.notes


def test_gaps_are_filled_from_the_past_and_ends_are_cut():
    problem = site(generation=LOAD.mask(np.isin(np.arange(96), [30, 31])).iloc[2:-10])
    assert problem.horizon == 84
    assert problem.flows_mw[0, 29:33] == pytest.approx([0.29, 0.29, 0.07, 0.32])
    assert [note.split()[:3] for note in problem.notes] == [["left", "out", "12"], ["filled", "2", "missing"]]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"load": LOAD.shift(400, freq="D")}, "they do not overlap"),
        ({"load": LOAD.iloc[:20], "start": "2024-04-01"}, "misses the period"),
        ({"load": LOAD.mask((LOAD > 0.2) & (LOAD < 0.6))}, "lacks 41% of the period"),
        ({"load": -LOAD}, "positive numbers"),
        ({"load": LOAD, "prices": PRICES.tz_convert(None)}, "give theirs with tz="),
        ({"load": LOAD.tz_convert(None), "prices": PRICES.tz_convert("UTC")}, "without a zone"),
        ({"load": pd.DataFrame({"a": LOAD, "b": LOAD})}, "--load-column"),
        ({"load": [1, 2]}, "load must be a path"),
        ({"forecasts": LOAD.iloc[:20]}, "lacks 79% of the period"),
        ({"timing": "bids"}, "timing must be one of 'price', 'published'"),
    ],
)
def test_what_cannot_be_aligned_is_refused(keywords, message):
    with pytest.raises(energy_gym.EnergyGymError, match=message):
        site(**keywords)


@pytest.mark.parametrize(
    ("name", "prices", "option"),
    [
        ("MarketArbitrage", PRICES / 10, "wear_cost"),
        ("MarketSite", PRICES * 400, "wear_cost"),
        ("MarketArbitrage", PRICES.to_frame("Preis (ct/kWh)"), "wear_cost"),
        ("MarketBidding", PRICES * 400, "highest_bid"),
        ("MarketBidding", PRICES / 1000, "highest_bid"),
        ("MarketBidding", PRICES - 40, "lowest_bid"),
    ],
)
def test_a_default_out_of_scale_is_named_unless_it_was_chosen(name, prices, option, caplog):
    problem = make(name, prices=prices).unwrapped.problem
    assert f"--{option.replace('_', '-')}" in caplog.text
    caplog.clear()
    make(name, prices=prices, **{option: getattr(problem, option)})
    make(name, prices=PRICES)
    assert option not in caplog.text


@pytest.mark.parametrize("name", ["MarketArbitrage", "MarketSite", "MarketBidding"])
def test_as_dict_holds_every_parameter(name):
    problem = make_problem(name, generated_minutes=60)
    values = problem.as_dict()
    assert list(values) == [item.name for item in dataclasses.fields(problem)]
    assert (values["published_hour"], values["forecasts"], values["generated_minutes"]) == (13, None, 60)


def test_each_timing_has_its_own_fingerprint():
    problems = [make_problem("MarketArbitrage", generated_minutes=60, timing=timing) for timing in TIMINGS]
    assert [problem.timing_rules.name for problem in problems] == list(TIMINGS)
    assert len({problem.fingerprint for problem in problems}) == len(TIMINGS)


def test_a_timing_whose_settlement_would_show_a_hidden_price_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        dataclasses.replace(TIMING_RULES["price"], latest_price=LatestPrice.OF_THE_STEP_BEFORE)
