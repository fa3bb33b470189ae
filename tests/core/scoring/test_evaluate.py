import math

import numpy as np
import pytest
from stable_baselines3 import PPO

import energy_gym
from energy_gym import evaluate
from energy_gym.errors import ActionError, ParameterError
from support import EXACT, SAMPLE, assert_mean_is, make, random_actions, run

QUICK = {
    "WindStorage-P02": {"discount": 0.98},
    "BatteryArbitrage-P17": {"discount": 0.98},
    "HourAheadBidding-B2": {},
}


def agree(first, second):
    return (
        abs(first.value - second.value)
        <= 3.5 * math.hypot(first.standard_error, second.standard_error) + 1e-4
    )


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize("kind", ["random", "myopic", "trained"])
def test_the_methods_agree(name, kind):
    env = make(name, **QUICK[name])
    policy = energy_gym.random_policy(env) if kind == "random" else energy_gym.baseline_policy(env)
    if kind == "trained":
        policy = PPO("MlpPolicy", env, n_steps=256, n_epochs=2, seed=0).learn(512)
    simulated, regret = (evaluate(policy, env, 500, method=method) for method in ("simulate", "regret"))
    assert agree(simulated, regret)
    if kind != "random":
        exact = evaluate(policy, env, method="exact")
        assert agree(exact, simulated)
        assert agree(exact, regret)


@pytest.mark.parametrize("name", [name for name in SAMPLE if name in EXACT or name == "MarketBidding"])
def test_the_optimal_policy_scores_one_and_the_baseline_zero(name):
    optimal, baseline = energy_gym.solve(name).policy, energy_gym.baseline_policy(name)
    for report in (evaluate(optimal, name, 2), evaluate(optimal, name, method="exact")):
        assert [report.score, report.percent_of_optimal, *report.score_ci] == pytest.approx(
            [1, 100, 1, 1], abs=1e-6
        )
    assert evaluate(baseline, name, method="exact").score == pytest.approx(0, abs=1e-9)
    report = evaluate(baseline, name)
    assert abs(report.value - report.baseline) <= 4 * report.standard_error + 1e-9


def test_an_idle_battery_looks_good_in_percent_but_scores_zero():
    report = evaluate(lambda observation: 0, "WindStorage-P01", method="exact")
    assert (round(report.percent_of_optimal), report.score) == (81, pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize("method", [pytest.param("simulate", marks=pytest.mark.slow), "regret"])
@pytest.mark.parametrize(
    ("name", "changes"), [("WindStorage-P02", {"discount": 0.8}), ("HourAheadBidding-C2", {})]
)
def test_intervals_cover_the_exact_value(name, changes, method):
    env = make(name, **changes)
    policy = energy_gym.solve(name, **({"discount": 0.999} if changes else {"spike_entry": 0.3})).policy
    exact = evaluate(policy, env, method="exact").value
    intervals = [evaluate(policy, env, 100, seed, method).ci for seed in range(300)]
    assert 0.91 <= np.mean([low <= exact <= high for low, high in intervals]) <= 0.985


def test_policies_with_one_seed_meet_the_same_prices():
    seen = {0: [], 2: []}
    for action, prices in seen.items():
        evaluate(
            lambda o, a=action, p=prices: p.append(o[1]) or a, "WindStorage-P01", 3, seed=4, discount=0.5
        )
    assert seen[0] == seen[2]


def test_regret_in_info_sums_to_the_distance_from_the_optimum():
    env = make("HourAheadBidding-C2", regret=True)
    env.reset(seed=0)
    steps = run(env, random_actions(env, 12 * 2000))
    assert min(step[4]["regret"] for step in steps) >= 0
    gains = np.reshape([step[1] + step[4]["regret"] for step in steps], (-1, 12)).sum(axis=1)
    assert_mean_is(gains, energy_gym.solve(env).value)


class Alternating:
    """Has memory, and takes one observation at a time."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        float(observation[0])
        assert (state is None) == bool(episode_start[0])
        state = 2 if state is None else 2 - state
        return state, state


def test_a_policy_with_memory_gets_its_state():
    env = make("WindStorage-P01", discount=0.9)
    assert agree(*(evaluate(Alternating(), env, 200, method=method) for method in ("simulate", "regret")))
    with pytest.raises(ParameterError, match="without memory"):
        evaluate(Alternating(), env, method="exact")


def test_masks_reach_a_policy_that_takes_them():
    class LowestAllowed:
        def predict(self, observation, action_masks):
            return action_masks.argmax(axis=-1), None

    assert evaluate(LowestAllowed(), "WindStorage-P02", method="exact").score == pytest.approx(0, abs=1e-9)


def test_a_box_policy_is_scored_in_its_own_space():
    policy = energy_gym.solve("WindStorage-P02", actions="box").policy
    assert evaluate(policy, "WindStorage-P02", method="exact").score == pytest.approx(1)
    assert evaluate(
        lambda _: [-1.0], "WindStorage-P02", method="exact", actions="box"
    ).score == pytest.approx(0)


@pytest.mark.parametrize(
    ("policy", "name", "keywords", "error", "message"),
    [
        (lambda _: 3, "WindStorage-P01", {}, ActionError, "from 0 to 2"),
        (3, "WindStorage-P01", {}, ParameterError, "predict method"),
        (lambda _: 0, "WindStorage-P1", {}, ParameterError, "did you mean 'WindStorage-P"),
        (lambda _: 0, "WindStorage-P01", {"episodes": 1}, ParameterError, "episodes"),
        (lambda _: 0, "MarketBidding", {"method": "regret"}, ParameterError, "needs a model"),
    ],
)
def test_bad_calls_are_explained(policy, name, keywords, error, message):
    with pytest.raises(error, match=message):
        evaluate(policy, name, **keywords)


@pytest.mark.parametrize("name", ["WindStorage-P01", "MarketBidding"])
def test_the_exact_method_refuses_chance(name):
    with pytest.raises(ParameterError, match="deterministic"):
        evaluate(energy_gym.random_policy(name, actions="box"), name, method="exact")


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("WindStorage-C10", {"discount": 0.97, "seasonal": True}),
        ("HSMMStorage-H04", {"steps": 48, "capacity_mwh": 2}),
    ],
)
def test_on_a_bracket_the_charges_remove_noise_and_add_no_bias(name, changes):
    env = make(name, **changes)
    solution = energy_gym.solve(env)
    for policy in (energy_gym.random_policy(env), energy_gym.baseline_policy(env), solution.policy):
        plain, charged = evaluate(policy, env, 1000, method="simulate"), evaluate(policy, env, 300)
        assert agree(plain, charged)
    assert abs(charged.value - solution.value) <= 4 * math.hypot(charged.standard_error, solution.lower_se)
    assert charged.standard_error < plain.standard_error / 5
    assert (charged.optimal, charged.upper) == (solution.lower, solution.upper)
    with pytest.raises(ParameterError, match="exact value function"):
        evaluate(solution.policy, env, method="exact")
    with pytest.raises(ParameterError, match="regret=True needs"):
        make(name, regret=True)


@pytest.mark.parametrize("method", ["regret", "simulate"])
def test_thinned_episodes_are_unbiased_and_their_interval_holds_and_is_no_wider(method):
    env = make("WindStorage-P02", discount=0.99)
    policy = energy_gym.baseline_policy(env)
    reports, truth = (
        [energy_gym.evaluate(policy, env, None, seed, method) for seed in range(60)],
        energy_gym.solve(env).baseline,
    )
    assert_mean_is([each.value for each in reports], truth)
    assert np.mean([each.ci[0] <= truth <= each.ci[1] for each in reports]) > 0.85
    whole = np.mean([energy_gym.evaluate(policy, env, 64, seed, method).standard_error for seed in range(5)])
    assert np.quantile([each.standard_error for each in reports], 0.9) < whole


def test_thinned_episodes_are_the_same_side_by_side_and_one_by_one():
    env = make("WindStorage-P02", discount=0.99)
    policy = energy_gym.baseline_policy(env)
    assert energy_gym.evaluate(lambda _: 0, env).ci == pytest.approx(energy_gym.evaluate(policy, env).ci)
