"""What idling and the baseline earn in `ContinuousStorage`, by quadrature.

Price, wind and load are independent and stationary, and the time of day starts uniform. So every step
of a policy that ignores them has the same expectation.
"""

import numpy as np

from energy_gym.problems.storage import physics
from energy_gym.problems.storage.chains import equal_cells
from energy_gym.problems.storage.continuous import ContinuousStorage, conditions
from energy_gym.support.arrays import Floats


def normal_rule(points: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes and weights for a standard normal law."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


def mean_rewards(problem: ContinuousStorage, changes: Floats, wind_points: int) -> Floats:
    """The stationary mean reward of each change in stored energy."""
    model = problem.dynamics.model
    # The reward has kinks in the wind, where an even rule does better than Gauss's.
    winds = np.linspace(-8, 8, wind_points if problem.has_wind else 1)
    wind_weights = np.exp(-(winds**2) / 2) / np.exp(-(winds**2) / 2).sum()
    loads, load_weights = normal_rule(12)
    price_y = np.log(equal_cells(model.price, 1).means(np.exp))
    phases = range(0, problem.phases, max(problem.phases // 24, 1))
    total = np.zeros(len(changes))
    for phase in phases:
        price, wind, load = conditions(model, phase, price_y, winds * model.wind.deviation, loads[:, None])
        rewards = physics.earnings(
            changes[:, None, None], price, wind, load, model.efficiency, model.rate_mwh
        )
        total += rewards @ wind_weights @ load_weights
    return total / len(phases)


def idle_value(problem: ContinuousStorage, wind_points: int = 4001) -> float:
    return float(mean_rewards(problem, np.zeros(1), wind_points)[0] / (1 - problem.discount))


def baseline_gain(problem: ContinuousStorage, wind_points: int = 801) -> float:
    """What selling out from a uniform level adds to idling: whole steps at full rate, then a remainder."""
    rate, gamma = min(problem.rate_mwh, problem.usable_mwh), problem.discount
    whole, part = divmod(problem.usable_mwh / rate, 1)
    points, weights = np.polynomial.legendre.leggauss(8)
    remainders = (points + 1) / 2
    rewards = mean_rewards(
        problem, -rate * np.concatenate([[0, 1], remainders, part * remainders]), wind_points
    )
    full, (any_remainder, last_remainder) = (
        rewards[1] - rewards[0],
        (rewards[2:] - rewards[0]).reshape(2, -1) @ weights / 2,
    )
    left = gamma ** np.arange(whole + 1)
    by_steps = full * (1 - left) / (1 - gamma)
    total = (by_steps + left * any_remainder)[:-1].sum() + part * (by_steps[-1] + left[-1] * last_remainder)
    return float(total / (whole + part))
