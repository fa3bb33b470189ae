import itertools
import math
from functools import cache

import numpy as np
import pandas as pd
import pytest

import energy_gym
from energy_gym.problems.catalogue import make_problem
from energy_gym.solvers.exact.bidding import BiddingCritic
from support import NAMES, make, run, shared_file

STYLISED = [name for name in NAMES if name.startswith("HourAhead")]


@pytest.mark.parametrize(
    ("label", "value"),
    [("A1", 94.673004), ("B1", 68.282069), ("F1", 217.288621), ("A2", 157.685464), ("E2", 18.670861)],
)
def test_bidding_matches_the_separate_solver(label, value):
    assert energy_gym.solve(f"HourAheadBidding-{label}").value == pytest.approx(value, abs=1e-6)


def test_a_tiny_problem_matches_a_search_of_the_whole_tree():
    hours, capacity, full_life, noises = 4, 2, 2, range(-6, 7)
    bids = list(itertools.combinations_with_replacement([36, 44, 52, 60], 2))

    def law(mean, deviation):
        weights = [math.exp(-((noise - mean) ** 2) / (2 * deviation**2)) for noise in noises]
        return [weight / sum(weights) for weight in weights]

    def outcomes(hour, level, life, regime, bid):
        spike = 0.5 if regime else 0.9 * (math.cos(2 * math.pi * hour / 4) + 1) / 2
        for after, chance in ((0, 1 - spike), (1, spike)):
            for noise, share in zip(noises, law(15, 20) if after else law(0, 7), strict=True):
                price = round(50 + 15 * math.cos(2 * math.pi * (hour + 1) / 4) + noise, 9)
                if price > bid[1]:
                    money = (life / full_life) ** (1 / 6) * (price if level else -price)
                    yield chance * share, money, (max(level - 1, 0), max(life - 1, 0), after)
                elif price < bid[0]:
                    yield chance * share, -price, (min(level + 1, capacity), life, after)
                else:
                    yield chance * share, 0, (level, life, after)

    @cache
    def value(hour, state, standing):
        ways = list(outcomes(hour, *state, standing))
        money = sum(chance * money for chance, money, _ in ways) if hour else 0
        if hour == hours:
            return money
        return money + max(
            sum(chance * value(hour + 1, after, bid) for chance, _, after in ways) for bid in bids
        )

    grid = {
        "lowest_bid": 36,
        "highest_bid": 60,
        "bid_prices": 4,
        "noise_low": -6,
        "noise_high": 6,
        "season_hours": 4,
    }
    solution = energy_gym.solve(
        "HourAheadBidding-A2", hours=hours, capacity_mwh=capacity, cycle_life=full_life, **grid
    )
    assert solution.value == pytest.approx(value(0, (0, full_life, 0), (36, 60)), abs=1e-10)


def least_rises(name, **changes):
    """The least change of V for one step up in level, life, buy price and sell price."""
    problem = make_problem(name, **changes)
    critic, size, least = BiddingCritic(problem), problem.bid_prices, np.zeros(4)
    for hour in range(problem.hours):
        table = np.full(
            (problem.regimes, problem.capacity_mwh + 1, problem.cycle_life + 1, size, size), np.nan
        )
        table[..., *np.triu_indices(size)] = critic.values(hour).reshape(*table.shape[:3], -1)
        least = np.minimum(least, [np.nanmin(np.diff(table, axis=axis)) for axis in range(1, 5)])
    return least


@pytest.mark.parametrize("name", STYLISED)
def test_values_are_monotone(name):
    """Proposition 4 of Jiang & Powell (2015), as far as it holds."""
    level, _life, buy_price, _sell_price = least_rises(name)
    assert min(level, buy_price) >= -1e-9
    assert least_rises(name, aging="constant").min() >= -1e-9
    assert least_rises(name, penalty=0).min() >= -1e-9


def test_wear_can_raise_the_value_because_it_shrinks_the_fine():
    """One unit is stored, the price is 50 or 51, and the standing bid sells at 51.

    Offering the unit again earns 50.5 if it is still there. If it has gone, a battery with life left is
    fined 50.5, and one that the sale wore out is not.
    """
    prices = {"amplitude": 0, "noise": "uniform", "noise_low": 0, "noise_high": 1}
    grid = {"lowest_bid": 49, "highest_bid": 52, "bid_prices": 3}
    problem = make_problem(
        "HourAheadBidding-B1", hours=1, capacity_mwh=1, cycle_life=2, aging="step", **prices, **grid
    )
    by_life = BiddingCritic(problem).values(0).reshape(2, 3, 6)[1, :, 1]
    assert by_life == pytest.approx([0, 25.25, 0])


def test_hindsight_matches_every_sequence_of_bids():
    prices = pd.Series(
        np.random.default_rng(3).uniform(-30, 130, 48), pd.date_range("2024-01-01", periods=48, freq="30min")
    )
    env = make(
        "MarketBidding", prices=prices, hours=4, bid_prices=3, capacity_mwh=1.5, aging="linear", cycle_life=3
    )
    totals = []
    for bids in itertools.product(range(env.action_space.n), repeat=4):
        env.reset()
        totals.append(sum(step[1] for step in run(env, bids)))
    assert energy_gym.solve(env).value == pytest.approx(max(totals))
    assert max(totals) > 0


def test_hindsight_on_new_york_in_2012():
    path = shared_file("data", "nyiso_nyc_5min_2011_2012.csv.gz")
    env = make("MarketBidding", prices=path, start="2012-01-01", end="2012-12-31")
    solution = energy_gym.solve(env)
    assert solution.details["days"] == 254
    assert solution.details["total"] == pytest.approx(68_140.52, abs=0.005)
    assert solution.details["by_month"]["2012-01"] == pytest.approx(5_562.98, abs=0.005)
    assert energy_gym.evaluate(solution.policy, env).value == pytest.approx(solution.value)
