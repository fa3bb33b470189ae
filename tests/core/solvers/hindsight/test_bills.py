"""Hindsight with tariffs, limits, demand charges and cycle budgets, against answers found in other ways."""

import copy
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import energy_gym
from energy_gym.problems.markets.arbitrage import TIMINGS
from energy_gym.solvers.hindsight import linear, tied
from energy_gym.solvers.solve import reference_for
from support import make, played_return, shared_file

SEEDS = range(int(os.environ.get("EXAMPLES", "40")))


def random_site(seed, steps=14):
    """The keywords of a short site that crosses the end of a month. Each term of a bill is there by chance."""
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    step = pd.Timedelta(minutes=one_of(15, 60))
    times = pd.date_range(
        pd.Timestamp("2024-02-01") - step * random.integers(steps), periods=steps, freq=step
    )

    def prices():
        levels = one_of([20, 60, 150, 400], [-300, -40, 0, 25, 60, 400], [-80, -20, 50])
        values = random.choice(levels, steps) + random.integers(3, size=steps)
        missing = random.random(steps) < one_of(0, 0.1)
        missing[[0, -1]] = False
        return pd.Series(np.where(missing, np.nan, values), times)

    def flow(most):
        return pd.Series(random.uniform(0, most, steps) * (random.random(steps) < 0.8), times)

    return {
        "prices": prices(),
        "import_price": one_of(None, prices(), 100.0),
        "export_price": one_of(None, prices(), 70.0),
        "import_fee": one_of(0, 30),
        "generation": flow(one_of(0, 1, 3)),
        "load": flow(one_of(0.5, 2, 4)),
        "import_limit_mw": one_of(None, None, 0.4, 1.5),
        "export_limit_mw": one_of(None, None, 0, 0.5),
        "demand_charge": one_of(0, 8, 60, 400, 5000),
        "cycles_per_year": one_of(None, None, 0, 400, 1500),
        "grid_charging": one_of(True, True, False),
        "battery_export": one_of(True, True, False),
        "capacity_mwh": random.uniform(0.1, 4),
        "round_trip_efficiency": one_of(1, 0.87, 0.5),
        "wear_cost": one_of(0, 10),
        "initial_charge": one_of(0, 1, random.random()),
    }


def site(keywords):
    return make("MarketSite", **keywords, episode_hours=None)


def integer_program(keywords):
    """The optimum of `random_site`, with binaries at every step. Flows are in MW, and the battery has 1 MW."""
    times = keywords["prices"].index
    hours = (times[1] - times[0]) / pd.Timedelta(hours=1)
    imports, exports = (
        pd.Series(keywords["prices"] if keywords[name] is None else keywords[name], times)
        for name in ("import_price", "export_price")
    )
    if keywords["export_limit_mw"] == 0 and keywords["export_price"] is None:  # No export price is needed.
        exports = exports.fillna(0)
    trades = (imports.notna() & exports.notna()).to_numpy()
    imports, exports = imports.ffill().to_numpy() + keywords["import_fee"], exports.ffill().to_numpy()
    big = 10.0
    import_limit, export_limit = (
        big if keywords[name] is None else keywords[name] for name in ("import_limit_mw", "export_limit_mw")
    )
    eta = keywords["round_trip_efficiency"] ** 0.5
    capacity = keywords["capacity_mwh"]
    demand_charge = keywords["demand_charge"]

    amounts = ("charge", "discharge", "used", "bought", "sold", "peak")
    switches = ("charges", "buys", "over_limit", "sets_peak", "export_is_full")
    basis = np.eye(len(times) * len(amounts + switches)).reshape(len(times), len(amounts + switches), -1)
    rows = []

    def at_most(left, right):
        rows.append(LinearConstraint(left, ub=right))

    money = stored = drawn = peak_before = 0 * basis[0, 0]
    for step, (generation, load) in enumerate(zip(keywords["generation"], keywords["load"], strict=True)):
        charge, discharge, used, bought, sold, peak, charges, buys, over_limit, sets_peak, is_full = basis[
            step
        ]
        if step and times[step].month != times[step - 1].month:
            peak_before = 0 * peak
        stored = stored + hours * (eta * charge - discharge / eta)
        drawn = drawn + hours * discharge / eta
        opening = keywords["initial_charge"] * capacity
        rows.append(LinearConstraint(stored, -opening, capacity - opening))
        rows.append(LinearConstraint(used + discharge + bought - charge - sold, load, load))
        at_most(used, generation)
        at_most(charge - trades[step] * charges, 0)
        at_most(discharge + trades[step] * charges, 1.0 * trades[step])
        at_most(bought - big * buys, 0)
        at_most(sold + export_limit * buys, export_limit)

        # Above the import limit, the site neither charges nor curtails.
        at_most(bought - big * over_limit, import_limit)
        at_most(charge + over_limit, 1)
        at_most(generation * over_limit - used, 0)
        if not keywords["grid_charging"]:
            at_most(charge, max(generation - load, 0))
            at_most(charge - used, 0)
        if not keywords["battery_export"]:
            at_most(discharge, max(load - generation, 0))

        # The peak is the highest purchase so far. Curtailing raises it only if that is best for the step itself.
        rise = peak - peak_before
        at_most(-rise, 0)
        at_most(bought - peak, 0)
        at_most(rise - big * sets_peak, 0)
        at_most(peak - bought + big * sets_peak, big)
        earned = hours * (exports[step] * sold - imports[step] * bought) - demand_charge * rise
        if demand_charge and -imports[step] * hours <= demand_charge:
            at_most(generation * sets_peak - used, 0)
        elif demand_charge and exports[step] > 0:
            by_sales = earned / (hours * exports[step])
            at_most(discharge - charge - by_sales + big * (sets_peak - is_full), big + load - generation)
            at_most(-by_sales + big * (sets_peak + is_full), 2 * big - export_limit)
        money = money + earned - hours * keywords["wear_cost"] * discharge
        peak_before = peak

    if keywords["cycles_per_year"] is not None:
        at_most(drawn, keywords["cycles_per_year"] * capacity * len(times) * hours / 8760)
    is_switch = np.tile([False] * len(amounts) + [True] * len(switches), len(times))
    bounds = Bounds(0, np.where(is_switch, 1, big))
    # With presolve, SciPy 1.11 finds no solution to some of these programs.
    options = {"mip_rel_gap": 0, "presolve": False}
    return -milp(-money, constraints=rows, bounds=bounds, integrality=is_switch, options=options).fun


@pytest.mark.parametrize("seed", SEEDS)
def test_a_short_site_matches_an_integer_program_and_replays(seed):
    keywords = random_site(seed)
    env = site(keywords)
    solution = energy_gym.solve(env)
    assert solution.value == pytest.approx(integer_program(keywords), abs=0.02)
    assert 0 <= solution.upper - solution.value <= solution.error_bound < 1e-3
    assert solution.exact
    assert played_return(env, solution.policy, 0) == pytest.approx(solution.value, abs=0.01)


@pytest.mark.filterwarnings("ignore:the optimum of")
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_the_methods_for_long_records_enclose_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(tied, "_MOST_STEPS_WITH_BINARIES", 0)
    monkeypatch.setattr(tied, "_MOST_WORK", 1e5)
    monkeypatch.setattr(tied, "_MOST_WORK_A_PASS", 100.0)
    monkeypatch.setattr(tied, "CLOSE", 1e-3 if seed % 4 else 1.0)  # The second drops real corners.
    monkeypatch.setattr(linear, "_MOST_SIMPLEX_ROWS", 0)
    keywords = random_site(seed)
    solution = energy_gym.solve(site(keywords), cache=False)
    assert solution.value - 1e-3 <= integer_program(keywords) <= solution.upper + 1e-3


def best_on_a_grid(env, steps, actions):
    """The most that any sequence of `actions` earns in the env itself, from where it stands."""
    if steps == 0:
        return 0.0
    totals = []
    for action in actions:
        branch = copy.deepcopy(env)
        totals.append(branch.step(np.array([action]))[1] + best_on_a_grid(branch, steps - 1, actions))
    return max(totals)


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_no_sequence_of_actions_beats_the_upper_end(seed):
    env = site(random_site(seed, steps=3)).unwrapped
    env.reset()
    assert best_on_a_grid(env, 3, [-1, -0.4, 0, 0.4, 1]) <= energy_gym.solve(env).upper + 1e-6


def test_the_meter_curtails_up_to_the_peak_so_far_and_not_the_months():
    """Buying earns 50 in the first hour. But the site has no peak yet, so it uses its own generation."""
    times = pd.date_range("2024-01-01", periods=3, freq="h")
    series = {"prices": [-50, 100, -50], "generation": [1, 0, 1], "load": [1, 1, 1]}
    keywords = {name: pd.Series(values, times, float) for name, values in series.items()}
    solution = energy_gym.solve(
        site({**keywords, "demand_charge": 1000, "cycles_per_year": 0, "grid_charging": False})
    )
    assert (solution.value, solution.upper) == pytest.approx((-1000 - 100 + 50, -1000 - 100 + 50))


@pytest.mark.parametrize("scale", [1e-5, 1e3])
def test_the_optimum_grows_in_proportion_to_the_site(scale):
    keywords = random_site(1) | {"demand_charge": 400, "cycles_per_year": 1500, "power_mw": 1.0}
    keywords |= {"import_limit_mw": 1.5, "export_limit_mw": 0.5}
    sizes = ("generation", "load", "power_mw", "capacity_mwh", "import_limit_mw", "export_limit_mw")
    scaled = energy_gym.solve(site(keywords | {name: scale * keywords[name] for name in sizes}))
    expected = scale * integer_program(keywords)
    assert (scaled.value, scaled.upper) == pytest.approx((expected, expected), rel=1e-7)


def generated_site(**keywords):
    """Eight weeks of hours, which are too many for binaries."""
    return site({"generated_minutes": 60, "demand_charge": 3000, "cycles_per_year": 100, **keywords})


def test_interior_points_find_what_the_simplex_method_finds(monkeypatch):
    env = generated_site(import_price=[60] * 8 + [190] * 16, export_price=20)
    by_simplex = energy_gym.solve(env, cache=False)
    monkeypatch.setattr(linear, "_MOST_SIMPLEX_ROWS", 0)
    solution = energy_gym.solve(env, cache=False)
    assert (solution.value, solution.upper) == pytest.approx((by_simplex.value, by_simplex.value), abs=1e-3)


@pytest.mark.parametrize("keywords", [{"cycles_per_year": 0}, {"grid_charging": False}])
def test_a_battery_that_cannot_discharge_is_closed_with_no_gain(keywords, monkeypatch):
    monkeypatch.setattr(linear, "_MOST_SIMPLEX_ROWS", 0)
    load = pd.Series(np.random.default_rng(0).random(500), pd.date_range("2024-01-20", periods=500, freq="h"))
    solution = energy_gym.solve(
        site({"load": load, "import_price": 90, "export_price": 0, "demand_charge": 9000, **keywords})
    )
    assert solution.exact
    assert (solution.value, solution.upper) == pytest.approx((solution.baseline, solution.baseline))


@pytest.mark.parametrize("keywords", [{"demand_charge": 0}, {"cycles_per_year": None}])
def test_weeks_of_dear_exports_are_closed_and_the_same_on_every_run(keywords):
    env = generated_site(import_price=[60] * 8 + [190] * 16, export_price=80, **keywords)
    solution = energy_gym.solve(env, cache=False)
    assert solution.details["closed"]
    assert solution.upper - solution.value <= 1e-3 * (solution.value - solution.baseline)
    assert played_return(env, solution.policy, 0) == pytest.approx(solution.value, abs=0.01)
    assert energy_gym.solve(env, cache=False).as_dict() == solution.as_dict()


def test_ends_that_stay_apart_are_both_shown(monkeypatch):
    monkeypatch.setattr(tied, "_MOST_WORK", 0)
    env = generated_site(import_price=100, export_price=201)
    with pytest.warns(UserWarning, match="only known to lie between"):
        solution = energy_gym.solve(env)
    assert not solution.exact
    assert not solution.details["closed"]
    assert (
        solution.error_bound == solution.upper - solution.value > 1e-3 * (solution.value - solution.baseline)
    )
    with pytest.warns(UserWarning, match="only known to lie between"):
        report = energy_gym.evaluate(solution.policy, env)
    assert report.value == pytest.approx(solution.value, abs=0.01)
    assert f"optimal between {solution.value:,.2f} and {solution.upper:,.2f}" in str(report)


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_pickled_policy_earns_the_optimum_within_the_budget_under_every_timing(timing):
    keywords = random_site(3, steps=60)
    prices = keywords["prices"].mask(np.arange(60) == 20)
    keywords |= {"generation": 0 * keywords["load"], "load": 0 * keywords["load"], "prices": prices}
    keywords |= dict.fromkeys(("import_price", "export_price", "import_limit_mw", "export_limit_mw"))
    keywords |= {"import_fee": 0, "demand_charge": 0, "grid_charging": True, "battery_export": True}
    keywords["cycles_per_year"] = 700
    battery = ("capacity_mwh", "round_trip_efficiency", "wear_cost", "initial_charge", "cycles_per_year")
    env = make(
        "MarketArbitrage",
        prices=prices,
        timing=timing,
        episode_hours=None,
        **{name: keywords[name] for name in battery},
    )
    solution = pickle.loads(pickle.dumps(energy_gym.solve(env)))
    assert solution.value == pytest.approx(integer_program(keywords), abs=1e-3)
    assert played_return(env, solution.policy, 0) == pytest.approx(solution.value, abs=0.01)
    assert energy_gym.evaluate(solution.policy, env).score == pytest.approx(1, abs=1e-5)


def test_stored_energy_is_worth_what_it_saves_of_the_coming_peak():
    times = pd.date_range("2024-01-31 23:00", periods=2, freq="h")
    keywords = {
        "load": pd.Series([1.0, 5.0], times),
        "import_price": 100,
        "export_price": 0,
        "demand_charge": 1000,
    }
    env = site({**keywords, "round_trip_efficiency": 1, "wear_cost": 0, "initial_charge": 0.1})
    hindsight, _ = reference_for(env.unwrapped.problem)
    assert hindsight.worth_after(0, np.array([0.0, 0.5])) == pytest.approx([0, 0.5 * 1100])


def recorded(name):
    return pd.read_csv(shared_file("data", name), index_col=0, parse_dates=True)


def test_a_home_under_an_import_limit():
    home = recorded("ausgrid_home_30min_2011_2012.csv.gz") / 1000
    solution = energy_gym.solve(
        "MarketSite",
        load=home["load_kw"].rename("load"),
        generation=home["solar_kw"].rename("solar"),
        start="2011-11-29",
        end="2011-12-28",
        import_price=[100] * 6 + [200] * 18,
        export_price=0,
        export_limit_mw=0,
        import_limit_mw=0.003,
        capacity_mwh=0.008,
        power_mw=0.016,
        round_trip_efficiency=1,
        wear_cost=0,
        initial_charge=0.5,
    )
    assert (solution.value, solution.upper, solution.baseline) == pytest.approx(
        (-10.6120, -10.6120, -48.7424), abs=1e-4
    )


def test_a_factory_under_a_demand_charge():
    solution = energy_gym.solve(
        "MarketSite",
        load=recorded("steel_plant_load_15min_2018.csv.gz")["load_kw"].rename("load") / 1000,
        start="2018-07-01",
        import_price=[60] * 8 + [110] * 3 + [190] * 7 + [110] * 4 + [60] * 2,
        export_price=0,
        export_limit_mw=0,
        demand_charge=15_000,
        capacity_mwh=0.5,
        power_mw=0.25,
        round_trip_efficiency=0.87,
        wear_cost=10,
    )
    assert (solution.value, solution.upper, solution.baseline) == pytest.approx(
        (-86_709.70, -86_709.70, -114_210.17), abs=0.01
    )


def test_a_german_year_under_a_warranty():
    solution = energy_gym.solve(
        "MarketArbitrage",
        prices=shared_file("data", "de_lu_prices_hourly_2023_2024.csv.gz"),
        tz="Europe/Berlin",
        start="2024-01-01",
        capacity_mwh=2,
        wear_cost=0,
        cycles_per_year=365,
    )
    assert (solution.value, solution.upper) == pytest.approx((65_864.55, 65_864.55), abs=0.01)
