import gymnasium as gym
import pytest

import energy_gym
from energy_gym.errors import ParameterError
from energy_gym.problems.challenges import recipes
from support import make

CHECK_VALUES = {
    "Peak": (-51_795.1117, -56_529.0493, 0),
    "Warranty": (8_021.2998, 0, 0),
    "Outage": (-4_952.3677, -8_011.2464, -2.0),
    "Pumped": (1_306.2165, 0, 0),
    "Offers": (5_980.4302, 5_599.8000, -10.8),
    "Seasons": (-26_431.9576, -28_663.8173, -23.9),
}
"""The optimum, the baseline and the score of the best constant action, from a separate solver."""


@pytest.mark.parametrize("name", CHECK_VALUES)
def test_each_challenge_has_its_check_values(name):
    env = gym.make(f"EnergyGym/Challenge-{name}-v0")
    solution, (optimum, baseline, constant) = energy_gym.solve(env), CHECK_VALUES[name]
    assert [solution.value, solution.baseline] == pytest.approx([optimum, baseline], abs=6e-5)
    critic = solution._reference
    best = max(
        critic._value_of_table(0 * critic.problem.baseline_table() + int(control))
        for control in critic.problem.dynamics.controls
    )
    assert (best - baseline) / (optimum - baseline) == pytest.approx(constant, abs=0.05)


def test_a_challenge_is_its_recipe_and_takes_just_its_own_keywords():
    env = make("Challenge-Peak", days=2, demand_charge=100)
    expected = energy_gym.solve(make("MarkovStorage", **recipes.peak(3, 100))).value
    assert energy_gym.solve(env, days=3).value == expected
    assert env.unwrapped.problem.portable() == {"days": 2, "demand_charge": 100}
    with pytest.raises(ParameterError, match="levels"):
        make("Challenge-Peak", levels=3)
