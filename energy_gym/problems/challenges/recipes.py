"""The six challenges, each as the keywords that `gym.make("EnergyGym/MarkovStorage-v0", ...)` takes.

They use nothing but those public keywords, so each is also an example of how to state a problem.
"""

from typing import Any

import numpy as np

from energy_gym.problems.markov.chain import Chain
from energy_gym.problems.markov.state import State

Keywords = dict[str, Any]

DAILY_PRICE = np.repeat([30, 50, 35, 70, 45], [6, 4, 6, 5, 3])
"""By hour, with a morning peak and a higher evening peak."""


def traded(move: Any) -> Any:
    """The energy that a move takes from the grid. Charging loses 15%."""
    return move + 0.15 * np.maximum(move, 0)


def peak(days: int, demand_charge: float) -> Keywords:
    """A site pays for its energy by the hour, and at the end for the most that it ever drew."""
    usual_load = np.repeat([3, 6, 7, 6, 4], [7, 3, 6, 3, 5])
    surges = [[0.94, 0.05, 0.01, 0], [0.3, 0.55, 0.12, 0.03], [0.1, 0.3, 0.5, 0.1], [0.05, 0.15, 0.3, 0.5]]
    price = np.repeat([6, 10, 16, 10], [7, 9, 5, 3])
    return {
        "levels": 9,
        "moves": range(-3, 3),
        "periods": 24 * days,
        "periods_per_day": 24,
        "chains": {"load": Chain(usual_load[:, None] + [0, 1, 2, 4], surges, start=[1, 0, 0, 0])},
        "states": {"peak": State(size=14, next=lambda peak, load, move: np.maximum(peak, load + move))},
        "reward": lambda period, load, move: -price[period % 24] * (load + traded(move)),
        "terminal": lambda peak: -demand_charge * peak,
    }


def warranty(days: int, budget: int) -> Keywords:
    """A battery may discharge `budget` levels in all, and the price sometimes spikes."""
    spikes = [[0.9, 0.09, 0.01, 0], [0.15, 0.78, 0.06, 0.01], [0.05, 0.3, 0.55, 0.1], [0, 0.2, 0.3, 0.5]]
    left = State(size=budget + 1, next=lambda budget, move: budget + np.minimum(move, 0), start=budget)
    return {
        "levels": 5,
        "moves": range(-2, 2),
        "periods": 24 * days,
        "periods_per_day": 24,
        "chains": {"price": Chain(DAILY_PRICE[:, None] * [0.8, 1.2, 2.5, 10], spikes, start=[1, 0, 0, 0])},
        "states": {"budget": left},
        "allowed": lambda budget, move: -move <= budget,
        "reward": lambda price, move: -price * traded(move),
    }


def outage(days: int, lost_load: float) -> Keywords:
    """A battery trades while the grid is up, and must carry the load while it is down."""
    calm, warning, down = range(3)
    weather = [[0.989, 0.01, 0.001], [0.15, 0.75, 0.1], [0.2, 0, 0.8]]

    def reward(period: Any, grid: Any, move: Any) -> Any:
        bill = DAILY_PRICE[period % 24] * (1 + traded(move))
        return np.where(grid == down, np.where(move == -1, 0, -lost_load), -bill)

    return {
        "levels": 13,
        "start_level": 12,
        "moves": range(-3, 3),
        "periods": 24 * days,
        "periods_per_day": 24,
        "chains": {"grid": Chain([calm, warning, down], weather, start=[1, 0, 0])},
        "allowed": lambda grid, move: (grid != down) | (move == -1) | (move == 0),
        "reward": reward,
        "baseline": {"move": lambda grid: np.where(grid == down, -1, 2)},
    }


def pumped(days: int, start_cost: float) -> Keywords:
    """A pumped-storage plant pays each time that it starts to pump or to generate."""
    wander = [[0.9, 0.1, 0], [0.05, 0.9, 0.05], [0, 0.1, 0.9]]

    def reward(price: Any, mode: Any, move: Any) -> Any:
        starts = (move != 0) & (np.sign(move) + 1 != mode)
        return -price * move * np.where(move > 0, 1.25, 1) - start_cost * starts

    return {
        "levels": 25,
        "moves": [-3, -2, 0, 2],
        "periods": 24 * days,
        "periods_per_day": 24,
        "chains": {"price": Chain(DAILY_PRICE[:, None] * [0.7, 1, 1.4], wander, start=[0, 1, 0])},
        "states": {"mode": State(size=3, next=lambda move: np.sign(move) + 1, start=1)},
        "reward": reward,
    }


def offers(days: int, fine: float) -> Keywords:
    """A wind farm offers its power two hours ahead, and is fined for what it then fails to deliver."""
    gusts = [
        [0.7, 0.25, 0.05, 0, 0],
        [0.2, 0.55, 0.2, 0.05, 0],
        [0.05, 0.2, 0.5, 0.2, 0.05],
        [0, 0.05, 0.2, 0.55, 0.2],
        [0, 0, 0.05, 0.25, 0.7],
    ]

    def reward(period: Any, wind: Any, due: Any, move: Any) -> Any:
        return DAILY_PRICE[period % 24] * (due - fine * np.maximum(due - wind + move, 0))

    return {
        "levels": 5,
        "moves": range(-2, 3),
        "choices": {"offer": range(5)},
        "periods": 24 * days,
        "periods_per_day": 24,
        "chains": {"wind": Chain([0, 1, 2, 3, 4], gusts, start=[0, 0, 1, 0, 0])},
        "states": {
            "promised": State(5, next=lambda offer: offer),
            "due": State(5, next=lambda promised: promised),
        },
        "allowed": lambda wind, move: move <= wind,
        "reward": reward,
        "baseline": {"move": lambda wind, due: wind - due, "offer": lambda wind: wind},
    }


def seasons(days: int, tank: int) -> Keywords:
    """A solar home has a battery for the night, and a tank of hydrogen for the winter."""
    day, is_night = np.divmod(np.arange(2 * days), 2)
    winter = -np.cos(2 * np.pi * (day - 91) / 364)
    sun = np.rint(np.where(is_night, 0, 5 - 2 * winter)[:, None] * [0.3, 1, 1.4])
    clouds = [[0.8, 0.15, 0.05], [0.15, 0.7, 0.15], [0.05, 0.15, 0.8]]

    def reward(period: Any, sun: Any, hydrogen: Any, convert: Any, move: Any) -> Any:
        taken = 2 * (convert == 1)
        given = (convert == -1) & (hydrogen > 0)
        return -(100 + 80 * winter[period]) * np.maximum(2 + move + taken - given - sun, 0)

    def convert_what_the_battery_cannot(sun: Any, level: Any) -> Any:
        surplus = sun - 2 - np.minimum(2, 3 - level)
        return np.where(surplus >= 2, 1, np.where(2 - sun > np.minimum(level, 2), -1, 0))

    return {
        "levels": 4,
        "moves": range(-2, 3),
        "choices": {"convert": [-1, 0, 1]},
        "periods": 2 * days,
        "periods_per_day": 2,
        "chains": {"sun": Chain(sun, clouds, start=[0, 1, 0])},
        "states": {"hydrogen": State(size=tank + 1, next=lambda hydrogen, convert: hydrogen + convert)},
        "reward": reward,
        "baseline": {"move": lambda sun: sun - 2, "convert": convert_what_the_battery_cannot},
    }
