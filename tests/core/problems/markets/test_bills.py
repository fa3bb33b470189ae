import pickle

import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

from energy_gym.errors import FileError, ParameterError
from energy_gym.prices.sources import Unpacker
from energy_gym.problems.catalogue import make_problem
from energy_gym.problems.markets.features import unsquash
from energy_gym.problems.markets.meter import MOST_CORNERS, Meter, money_corners, settle
from energy_gym.problems.markets.price_units import parse_unit
from energy_gym.problems.merchant import MerchantBattery
from energy_gym.scoring.episode import play_record
from support import checked_steps, make, make_vec, random_actions, shared_file

# These five days hold the end of a month and a day of 23 hours.
TIMES = pd.date_range("2024-03-29", periods=238, freq="30min", tz="Europe/Vienna")
RANDOM = np.random.default_rng(0)
PRICES = pd.Series(RANDOM.uniform(-60, 120, len(TIMES)), TIMES)
LOAD = pd.Series(RANDOM.uniform(0, 2, len(TIMES)), TIMES)
SUN = pd.Series(RANDOM.uniform(-1, 2, len(TIMES)).clip(0), TIMES)
BY_HOUR = list(np.arange(24.0) * 10 - 40)
EVERY_TERM = {
    "import_price": BY_HOUR,
    "export_price": PRICES[::-1].set_axis(TIMES),
    "import_fee": 5,
    "import_limit_mw": 1.5,
    "export_limit_mw": 0.7,
    "demand_charge": 900,
    "cycles_per_year": 200,
}


def site(**keywords):
    return make(
        "MarketSite", **{"prices": PRICES, "load": LOAD, "generation": SUN, "episode_hours": None, **keywords}
    )


def played(env, actions=None):
    """A table of the reward and the `info` of each step of the whole record."""
    actions = random_actions(env, len(TIMES)) if actions is None else np.float32(actions)[:, None]
    steps = checked_steps(env, actions, seed=0)
    return pd.DataFrame([{"reward": step[1], **step[4]} for step in steps], TIMES[: len(steps)])


def entry(env, observation, name):
    return observation[env.unwrapped.problem.dynamics.columns[name]]


@pytest.mark.parametrize("timing", ["price", "published"])
@pytest.mark.parametrize("free", [True, False])
def test_the_rewards_add_up_to_the_bill_and_every_limit_holds(timing, free):
    steps = played(site(**EVERY_TERM, timing=timing, grid_charging=free, battery_export=free))
    import_prices = np.array(BY_HOUR)[TIMES.hour] + 5
    peaks_mw = 2 * steps.bought_mwh.groupby(TIMES.month).max()
    energy = import_prices @ steps.bought_mwh - EVERY_TERM["export_price"] @ steps.sold_mwh
    assert -steps.reward.sum() == pytest.approx(
        energy + 900 * peaks_mw.sum() + 10 * steps.discharged_mwh.sum()
    )
    assert steps.demand_charge.sum() == pytest.approx(900 * peaks_mw.sum())
    assert steps.peak_mw.to_numpy() == pytest.approx(2 * steps.bought_mwh.groupby(TIMES.month).cummax())
    assert steps.import_price.to_numpy() == pytest.approx(import_prices)

    assert (steps.bought_mwh * steps.sold_mwh == 0).all()
    assert (2 * steps.bought_mwh <= np.maximum(1.5, LOAD - SUN) + 1e-12).all()
    if free:
        assert steps.discharged_mwh.sum() / 0.9 == pytest.approx(200 * 4 * 119 / 8760)
    else:
        assert steps.charged_mwh.max() > 0 < steps.discharged_mwh.max()
        assert (2 * steps.charged_mwh <= (SUN - LOAD).clip(0) + 1e-12).all()
        assert (steps.charged_mwh <= steps.generation_mwh - steps.curtailed_mwh + 1e-12).all()
        assert (2 * steps.discharged_mwh <= (LOAD - SUN).clip(0) + 1e-12).all()


def random_step(random):
    """A meter, and a price, generation and load, with every term drawn at random."""
    limits = np.where(random.random(2) < 0.5, np.inf, random.uniform(0, 1.5, 2))
    fees = random.uniform(-80, 80, 2)
    flags = (random.random(2) < 0.7).tolist()
    peak_price = random.choice([0.0, 20.0, 900.0])
    meter = Meter(fees[0], limits[0], fees[1], limits[1], *flags, peak_price, random.uniform(0, 1.5))
    return meter, (random.uniform(-80, 80), *random.uniform(0, 1.5, 2))


BATTERY = MerchantBattery(4.0, 0.9, 1 / 0.9, 0.9, 3.0)


def test_curtailment_is_the_best_that_a_search_finds():
    random = np.random.default_rng(1)
    for _ in range(500):
        meter, (price, generation, load) = random_step(random)
        lowest = max(load - generation, -meter.most_export)
        highest = max(min(load, meter.most_import), lowest)
        net = np.clip([*np.linspace(lowest, highest, 50), 0, meter.peak], lowest, highest)
        money = (price - meter.export_fee) * (-net).clip(0) - (price + meter.import_fee) * net.clip(0)
        money -= meter.peak_price * (net - meter.peak).clip(0)
        assert settle(BATTERY, meter, 0.0, price, generation, load).money == pytest.approx(money.max())


def test_the_corners_give_the_money_of_every_change():
    random = np.random.default_rng(2)
    for _ in range(500):
        meter, step = random_step(random)
        out = np.empty((2, MOST_CORNERS))
        changes, gains = out[:, : money_corners(BATTERY, meter, *step, out)]
        assert 0 in changes
        assert (np.diff(changes) > 0).all()
        between = np.append(changes[:-1] + 0.3 * np.diff(changes), 0.0)
        money = np.array([settle(BATTERY, meter, change, *step).money for change in between])
        assert np.interp(between, changes, gains) == pytest.approx(money - money[-1], abs=1e-8)


def test_the_observation_shows_the_peak_and_the_time_left_in_the_month():
    env = site(demand_charge=900, generation=None, prices=PRICES.abs(), power_mw=2)
    env.reset(seed=0)
    observations = [env.step(np.zeros(1, np.float32))[0] for _ in range(143)]
    last_of_march, first_of_april = observations[140:142]
    assert 2 * np.sinh(entry(env, last_of_march, "peak")) == pytest.approx(LOAD.iloc[:141].max())
    assert 31 * 48 * entry(env, last_of_march, "left_in_month") == pytest.approx(1)
    assert entry(env, first_of_april, "peak") == 0
    assert 31 * entry(env, first_of_april, "left_in_month") == pytest.approx(30)


@pytest.mark.parametrize("timing", ["price", "bids", "day-ahead", "published"])
@pytest.mark.parametrize("hours", [None, 30])
def test_an_episode_draws_its_share_of_the_cycles_and_no_more(timing, hours):
    env = make("MarketArbitrage", prices=PRICES, timing=timing, cycles_per_year=100, episode_hours=hours)
    problem = env.unwrapped.problem
    first, _ = env.reset(seed=3)
    drawn, steps, done = 0.0, 0, False
    while not done:
        action = problem.to_box(problem.at_power(np.array([(-1.0) ** steps])))[0]
        last, _, terminated, truncated, info = env.step(action.astype(np.float32))
        drawn, steps, done = drawn + info["sold_mwh"] / 0.9, steps + 1, terminated or truncated
    cycles = 100 * steps / 2 / 8760
    assert drawn == pytest.approx(4 * cycles)
    assert 10 * np.sinh(first[-2:]) == pytest.approx([cycles, steps / 48])
    assert last[-2:].tolist() == [0, 0]


def test_a_mask_hides_the_moves_that_a_term_cuts():
    env = site(
        actions="discrete",
        generation=None,
        load=0 * LOAD + 1,
        import_limit_mw=1.3,
        cycles_per_year=0,
        initial_charge=0.5,
    )
    env.reset(seed=0)
    assert np.flatnonzero(env.unwrapped.action_masks()).tolist() == [10, 11, 12, 13]


def test_a_missing_day_ahead_price_spends_no_cycles_and_does_not_show_before_the_settlement():
    def observations(prices):
        env = make(
            "MarketArbitrage", prices=prices, timing="day-ahead", cycles_per_year=365, initial_charge=1
        )
        env.reset(seed=0)
        return np.array([env.step(np.float32([-(step == 3)]))[0] for step in range(48)])

    whole, with_gap = observations(PRICES), observations(PRICES.mask(TIMES[3] == TIMES))
    assert (whole[:47] == with_gap[:47]).all()
    assert with_gap[47, -2] == whole[0, -2] > whole[47, -2]


class Sawtooth:
    repeatable = True

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        return np.sin(
            9 * observations[..., :1] + 50 * observations[..., 1:2] + 7 * observations[..., -1:]
        ), None


@pytest.mark.parametrize("terms", [EVERY_TERM, {"demand_charge": 900}])
def test_a_played_record_and_a_vector_env_equal_the_plain_loop(terms):
    env, vector = site(**terms), make_vec("MarketSite", 2, prices=PRICES, load=LOAD, generation=SUN, **terms)
    observation, _ = env.reset(seed=0)
    vector.reset(seed=0)
    rewards = []
    for step in range(len(TIMES)):
        action = Sawtooth().predict(observation)[0]
        observation, reward, *_ = env.step(action)
        assert vector.step(np.stack([action, action]))[1].tolist() == [reward, reward]
        rewards.append(reward)
        if step == 100:
            env = pickle.loads(pickle.dumps(env))
    assert play_record(Sawtooth(), env)["reward"].to_numpy() == pytest.approx(rewards)


def test_the_checker_of_gymnasium_accepts_every_term():
    check_env(site(**EVERY_TERM, episode_hours=24).unwrapped, skip_render_check=True)
    assert ["reward", *site(**EVERY_TERM).reset()[1]] == list(played(site(**EVERY_TERM)))


def test_each_form_of_a_tariff_gives_the_same_bill(tmp_path):
    series = pd.Series(np.array(BY_HOUR)[TIMES.hour], TIMES, name="price")
    series.to_csv(tmp_path / "tariff.csv")
    forms = [BY_HOUR * 7, np.array(BY_HOUR), pd.Series(BY_HOUR), series, series[::2], tmp_path / "tariff.csv"]
    expected = played(site(import_price=BY_HOUR, export_price=8)).reward.to_numpy()
    for form in forms:
        for prices in (PRICES, None):
            env = site(import_price=form, export_price=8, prices=prices, tz="Europe/Vienna")
            assert played(env).reward.to_numpy() == pytest.approx(expected)


def test_the_hours_of_the_week_start_on_monday():
    prices = played(site(import_price=list(range(168)))).import_price
    assert prices[["2024-03-31 23:30+02:00", "2024-04-01 00:00+02:00"]].to_numpy() == pytest.approx([167, 0])


@pytest.mark.parametrize(("timing", "known"), [("price", 0), ("published", 48)])
def test_numbers_are_known_in_advance_and_a_series_as_the_timing_allows(timing, known):
    env = site(import_price=BY_HOUR, export_price=PRICES, import_fee=5, timing=timing)
    observation, _ = env.reset(seed=0)
    imports, exports = (
        unsquash(observation[env.unwrapped.problem.windows[f"{each}_price_ahead"]])
        for each in ("import", "export")
    )
    assert imports == pytest.approx(np.repeat(BY_HOUR * 2, 2) + 5, abs=1e-3)
    assert exports == pytest.approx(np.append(PRICES[:known], np.zeros(96 - known)), abs=1e-3)


def test_a_gap_in_a_tariff_idles_the_battery_and_a_gap_in_unused_prices_does_not():
    with_gap = PRICES.mask(TIMES[1] == TIMES)
    assert played(site(export_price=with_gap), [1, 1]).charged_mwh.tolist() == [0.5, 0]
    assert played(site(prices=with_gap, import_price=9, export_price=3), [1, 1]).charged_mwh.tolist() == [
        0.5,
        0.5,
    ]


def test_a_price_unit_converts_every_given_price_and_leaves_the_default_wear():
    in_cents = {
        "prices": PRICES / 10,
        "import_price": [price / 10 for price in BY_HOUR],
        "export_price": EVERY_TERM["export_price"] / 10,
        "import_fee": 0.5,
        "price_unit": "ct/kWh",
    }
    for wear, wear_in_cents in ({}, {}), ({"wear_cost": 20}, {"wear_cost": 2}):
        expected = played(site(**EVERY_TERM, **wear)).to_numpy()
        env = site(**EVERY_TERM | in_cents | wear_in_cents)
        assert played(env).to_numpy() == pytest.approx(expected)
    assert env.unwrapped.problem.currency == "EUR"
    plain = site().unwrapped.problem
    assert plain.with_changes(power_mw=2).with_changes(price_unit="EUR/kWh").terms.wear_cost == 10
    assert plain.with_changes(wear_cost=10).with_changes(price_unit="EUR/kWh").terms.wear_cost == 10_000


@pytest.mark.parametrize(
    ("written", "currency", "factor"),
    [
        ("EUR/MWh", "EUR", 1),
        ("€/kWh", "EUR", 1000),
        ("$/kwh", "$", 1000),
        ("p/kWh", "GBP", 10),
        ("GBp/kWh", "GBP", 10),
        ("GBP/kWh", "GBP", 1000),
        ("øre/kWh", "kr", 10),
        ("c/kWh", None, 10),
        ("USD cents per kWh", "USD", 10),
        ("eurocent/kWh", "EUR", 10),
    ],
)
def test_units_of_prices(written, currency, factor):
    assert parse_unit(written) == (currency, factor)


def test_a_heading_that_contradicts_the_unit_is_refused(tmp_path):
    PRICES.rename("price (EUR/MWh)").to_csv(tmp_path / "market.csv")
    PRICES.rename("price (ct/kWh)").to_csv(tmp_path / "tariff.csv")
    with pytest.raises(ParameterError, match="says EUR/MWh, but price_unit is ct/kWh"):
        site(prices=tmp_path / "market.csv", price_unit="ct/kWh")
    with pytest.raises(ParameterError, match="import_price is in ct/kWh, and prices in EUR/MWh"):
        site(prices=tmp_path / "market.csv", import_price=tmp_path / "tariff.csv")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"import_price": [1] * 48}, "not 48 values"),
        ({"export_price": [1] * 23 + [np.nan]}, "each of export_price"),
        ({"import_price": True}, "import_price must be a number"),
        ({"import_price": "no such file"}, "in import_price"),
        ({"import_price": 300, "prices": None}, "export_price defaults to the prices"),
        ({"export_price": 80, "prices": None}, "import_price defaults to the prices"),
        (
            {"import_price": 3, "export_price": 0, "prices": None, "generation": None, "load": LOAD[::4]},
            "load must have a step",
        ),
        ({"price_unit": "EUR"}, "price_unit must be"),
        ({"price_unit": "shillings/kWh"}, "price_unit must be"),
        ({"demand_charge": -1}, "demand_charge"),
        ({"grid_charging": "no"}, "True or False"),
    ],
)
def test_bad_terms_are_refused(keywords, cause):
    with pytest.raises((ParameterError, FileError), match=cause):
        site(**keywords)


@pytest.mark.parametrize(
    ("keywords", "note"),
    [
        ({"demand_charge": 15}, "0.015 for each kW"),
        ({"demand_charge": 15}, "If you meant 15 for each kW, give 15000"),
        ({"demand_charge": 1500, "price_unit": "ct/kWh"}, "1.5 for each kW"),
        ({"demand_charge": 9000, "prices": PRICES[::2]}, "means of 60 minutes"),
        ({"import_price": BY_HOUR, "prices": PRICES.tz_convert("UTC")}, "counted in UTC"),
        ({"import_price": 300, "export_price": 80}, "set the intervals and nothing else"),
    ],
)
def test_a_term_that_may_not_mean_what_the_user_thinks_is_noted(keywords, note):
    assert note in " ".join(site(**keywords).unwrapped.problem.notes)


def test_a_saved_policy_keeps_a_tariffs_numbers_and_not_its_series():
    problem = site(**EVERY_TERM, prices=None).unwrapped.problem
    rebuilt = make_problem("MarketSite", **problem.portable())
    assert rebuilt.portable() == problem.portable()
    assert rebuilt.dynamics.features == problem.dynamics.features
    assert problem.with_changes() == problem != problem.with_changes(export_price=PRICES)


def test_the_idle_bill_of_a_steel_plant():
    problem = make_problem(
        "MarketSite",
        load=shared_file("data", "steel_plant_load_15min_2018.csv.gz"),
        start="2018-07-01",
        import_price=[60] * 8 + [110] * 3 + [190] * 7 + [110] * 4 + [60] * 2,
        export_limit_mw=0,
        demand_charge=15_000,
    )
    idle = play_record(lambda observation: np.zeros(1, np.float32), problem)
    assert idle["reward"].sum() == pytest.approx(-114_210.17, abs=0.005)


def test_a_site_without_prices_opens_each_file_once_and_sees_later_edits(tmp_path, monkeypatch):
    files = {name: tmp_path / f"{name}.csv" for name in ("load", "import_price")}
    load = PRICES.abs().rename("load_mw").rename_axis("time")
    load.drop(TIMES[50]).to_csv(files["load"])
    load.rename("price").to_csv(files["import_price"])
    opened, sheets = [], Unpacker.sheets
    monkeypatch.setattr(Unpacker, "sheets", lambda self, path: opened.append(path) or sheets(self, path))

    first = make_problem("MarketSite", export_price=0, **files)
    assert sorted(opened) == sorted(files.values())
    assert first.load.dropna().to_numpy() == pytest.approx(load.drop(TIMES[50]).to_numpy())
    (2 * load).to_csv(files["load"])
    second = make_problem("MarketSite", export_price=0, **files)
    assert second.load.to_numpy() == pytest.approx(2 * load.to_numpy())
