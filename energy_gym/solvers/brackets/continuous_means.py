"""What idling and the baseline earn in `ContinuousStorage`, by quadrature.

Price, wind and load are independent and stationary, and the time of day starts uniform. So a given change in stored
energy has the same expected reward at every step, for any policy that ignores them.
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
    """The stationary mean reward of each of `changes` in stored energy, with `wind_points` nodes for the wind."""
    model = problem.dynamics.model
    # The reward has kinks in the wind, where evenly spaced nodes do better than Gauss's.
    standard_winds = np.linspace(-8, 8, wind_points if problem.has_wind else 1)
    densities = np.exp(-(standard_winds**2) / 2)
    wind_weights = densities / densities.sum()
    wind_y = standard_winds * model.wind.deviation
    load_z, load_weights = normal_rule(12)
    # The reward is linear in the price, so one value of its driver will do: the one that gives the mean price.
    price_y = np.log(equal_cells(model.price, 1).means(np.exp))

    hourly_phases = range(0, problem.phases, max(problem.phases // 24, 1))
    total = np.zeros(len(changes))
    for phase in hourly_phases:
        price, wind, load = conditions(model, phase, price_y, wind_y, load_z[:, None])
        rewards = physics.earnings(
            changes[:, None, None], price, wind, load, model.efficiency, model.rate_mwh
        )
        total += rewards @ wind_weights @ load_weights
    return total / len(hourly_phases)


def idle_value(problem: ContinuousStorage, wind_points: int = 4001) -> float:
    """The expected discounted return of never changing the stored energy."""
    (reward,) = mean_rewards(problem, np.zeros(1), wind_points)
    return float(reward / (1 - problem.discount))


def baseline_gain(problem: ContinuousStorage, wind_points: int = 801) -> float:
    """What the baseline, which sells out as fast as it can, earns beyond idling from a uniform start level.

    Measure the level in steps of discharge at the full rate. From the level n + r, with n whole and r below 1, the
    baseline makes n full steps and then sells the remainder. With g(x) the mean gain of selling x, that earns

        g(1) · (1 − γⁿ) / (1 − γ) + γⁿ · g(r)

    This is averaged over n, and over r by Gauss-Legendre quadrature. At the highest n, r ends at the battery's top.
    """
    rate = min(problem.rate_mwh, problem.usable_mwh)
    most_steps, top_remainder = divmod(problem.usable_mwh / rate, 1)
    points, weights = np.polynomial.legendre.leggauss(8)
    remainders = (points + 1) / 2
    sales = np.concatenate([[0, 1], remainders, top_remainder * remainders])
    idle_reward, full_reward, *remainder_rewards = mean_rewards(problem, -rate * sales, wind_points)
    remainder_gains = (np.array(remainder_rewards) - idle_reward).reshape(2, -1)
    usual_remainder_gain, top_remainder_gain = remainder_gains @ weights / 2

    discounts = problem.discount ** np.arange(most_steps + 1)
    full_step_gains = (full_reward - idle_reward) * (1 - discounts) / (1 - problem.discount)
    below_top = (full_step_gains + discounts * usual_remainder_gain)[:-1].sum()
    at_top = full_step_gains[-1] + discounts[-1] * top_remainder_gain
    return float((below_top + top_remainder * at_top) / (most_steps + top_remainder))
