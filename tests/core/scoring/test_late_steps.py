"""What happens late in an endless episode counts in its score."""

import numpy as np
import pytest

import energy_gym
from energy_gym import Chain, evaluate
from energy_gym.solvers.solve import reference_for
from support import make


def late_rise(discount, period, periods):
    prices = np.where(np.arange(periods) < period, 20.0, 80.0)[:, None]
    chains = {"price": Chain(prices, [[1.0]])}
    return make("MarkovStorage", discount=discount, chains=chains, reward=lambda move, price: -move * price)


@pytest.mark.parametrize(("discount", "period", "periods"), [(0.999, 6000, 8760), (0.9, 170, 200)])
def test_a_gain_that_falls_due_late_is_seen(discount, period, periods):
    env = late_rise(discount, period, periods)
    for seed in range(2):
        assert evaluate(energy_gym.baseline_policy(env), env, seed=seed).score == pytest.approx(0, abs=1e-3)
    for method in ("regret", "simulate"):
        assert evaluate(energy_gym.solve(env).policy, env, 2, method=method).score == pytest.approx(
            1, abs=1e-3
        )


def test_a_policy_that_changes_late_is_followed_to_the_end():
    env = make("WindStorage-P02", discount=0.987, levels=5, price_cells=3, wind_cells=1, c_rate=1)
    optimal, table = energy_gym.solve(env).policy, {}

    class Tiring:
        def reset(self):
            self.steps = 0

        def __call__(self, seen):
            self.steps += 1
            if seen.tobytes() not in table:
                table[seen.tobytes()] = int(optimal.predict(seen)[0])
            return table[seen.tobytes()] if self.steps < 420 else 0

    assert evaluate(Tiring(), env) == evaluate(Tiring(), env, 64)
    assert evaluate(Tiring(), env).score_ci[1] < 0.999


def test_the_regret_is_checked_against_the_plain_return_side_by_side_too(monkeypatch):
    env = make("SingleNode-S05High")
    critic, _ = reference_for(env.unwrapped.problem)
    monkeypatch.setattr(critic, "shortfall", lambda states, _controls: np.zeros(len(states)))
    with pytest.warns(UserWarning, match="their regret gives"):
        evaluate(energy_gym.baseline_policy(env), env)
