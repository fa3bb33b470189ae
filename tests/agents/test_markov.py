"""The agents on a `MarkovStorage` with further states, choices and constraints, and on the challenges."""

import functools
import itertools

import numpy as np
import pytest

import energy_gym
import energy_gym_agents as agents
from energy_gym import Chain, State
from energy_gym.errors import ParameterError
from energy_gym.simulation.simulator import Simulator
from energy_gym_agents.planning.chain_planner import interpolation_weights
from energy_gym_baselines.leaderboard import records
from energy_gym_baselines.leaderboard.counting import counting
from support import ROOT, make

CHALLENGES = [f"Challenge-{name}" for name in ("Peak", "Warranty", "Outage", "Pumped", "Offers", "Seasons")]


def score(agent, env):
    return energy_gym.evaluate(agent, env, method="exact").score


def wide(discount=1.0, known_future=False, **changes):
    """A problem with every keyword. One chain has two values, and changes its law with the time of day."""
    random = np.random.default_rng(1)
    weather = np.eye(3)[[[1, 2, 0], [0, 0, 1]]] if known_future else random.dirichlet([1, 1, 1], (2, 3))
    load = np.eye(2)[[1, 0]] if known_future else random.dirichlet([1, 1], 2)
    keywords = {
        "levels": 4,
        "moves": [-2, 0, 1],
        "periods": 8,
        "periods_per_day": 2,
        "discount": discount,
        "chains": {
            "weather": Chain({"wind": [2, 0, 1], "price": [[1, 9, 4], [6, 2, 12]]}, weather),
            "load": Chain([1, 0], load),
        },
        "choices": {"fan": [-1, 0, 1]},
        "states": {"heat": State(3, lambda heat, move, fan: heat + 0.6 * abs(move) - fan)},
        "allowed": lambda move, wind: move <= wind,
        "next_level": lambda level, move: 0.9 * (level + move),
        "reward": lambda price, move, load, fan, heat=0: -price * (move + load * fan**2) - heat + 0.3 * fan,
        "terminal": (lambda level, price, heat=0: level * price - 3 * heat) if discount == 1 else None,
        "baseline": {"fan": lambda load: load},
    }
    return make("MarkovStorage", **keywords | changes)


@pytest.mark.parametrize("discount", [1.0, 0.8])
def test_mpc_is_optimal_where_the_chains_are_certain(discount):
    env = wide(discount, known_future=True)
    assert score(agents.make("mpc", env), env) == pytest.approx(1, abs=1e-6)


def test_mpc_is_optimal_without_chains():
    env = make("MarkovStorage", chains={}, periods=300, reward=lambda period, move: -np.sin(period) * move)
    assert score(agents.make("mpc", env), env) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("discount", "lookahead"), [(1.0, 100), (1.0, 3), (1.0, 1), (0.9, 7)])
def test_mpc_follows_the_best_schedule_on_the_expected_price(discount, lookahead):
    """The reward is linear in the price, so a plain recursion on the mean price gives the plan."""
    random = np.random.default_rng(0)
    prices, steps = random.uniform(1, 9, (100, 3)), random.dirichlet([3, 3, 3], 3)
    finite = discount == 1
    env = make(
        "MarkovStorage",
        levels=3,
        moves=[-1, 0, 1],
        discount=discount,
        chains={"price": Chain(prices, steps)},
        reward=lambda price, move: -price * move - 0.2 * abs(move),
        terminal=[0, 7, 8] if finite else None,
    )
    problem = env.unwrapped.problem
    index = np.array(list(itertools.product(range(100), range(3), range(3)))).T
    observations = Simulator(problem, problem.states_at(tuple(index))).observe()
    actions = agents.make("mpc", env, lookahead=lookahead).predict(observations)[0].reshape(100, 3, 3)

    for start, cell in itertools.product([*range(0, 96, 7), 96, 97, 98, 99], range(3)):

        @functools.cache
        def worth(ahead, level, move, start=start, cell=cell):
            price = np.linalg.matrix_power(steps, ahead)[cell] @ prices[(start + ahead) % 100]
            reward = -price * move - 0.2 * abs(move)
            if finite and start + ahead == 99:
                return reward + [0, 7, 8][level + move]
            return reward + (discount * best(ahead + 1, level + move) if ahead + 1 < lookahead else 0)

        def best(ahead, level, worth=worth):
            return max(worth(ahead, level, move) for move in (-1, 0, 1) if 0 <= level + move <= 2)

        for level in range(3):
            move = int(np.clip(actions[start, cell, level] - 1, -level, 2 - level))
            assert worth(0, level, move) == pytest.approx(best(0, level), abs=1e-8)


def test_a_plan_weighs_the_cells_on_either_side_of_the_expected_value():
    chances = np.array([[0.5, 0.5, 0, 0], [0.25, 0.25, 0.25, 0.25], [1, 0, 0, 0]])
    weights = interpolation_weights(Chain([10, 0, 4, 0], np.eye(4)), 0, chances)
    assert weights == pytest.approx(np.array([[1 / 6, 0, 5 / 6, 0], [0, 1 / 8, 7 / 8, 0], [1, 0, 0, 0]]))
    several = Chain({"wind": [1, 2, 3, 4], "price": [10, 0, 4, 0]}, np.eye(4))
    assert np.array_equal(interpolation_weights(several, 0, chances), chances)


def test_mpc_plans_to_the_end_of_a_finite_problem_by_default():
    envs = "Challenge-Peak", wide(0.8), "SingleNode-S05High"
    assert [agents.make("mpc", env).settings.lookahead for env in envs] == [720, 96, 96]


@pytest.mark.parametrize("discount", [1.0, 0.8, 0.9999])
def test_sampled_dp_nears_the_optimum(discount):
    env = wide(discount)
    assert score(agents.make("sampled-dp", env, samples=100_000).learn(), env) > 0.995


@pytest.mark.slow
@pytest.mark.parametrize("name", CHALLENGES)
def test_the_published_scores_on_each_challenge_come_out_again(name):
    learners = [agents.make("sampled-dp", name, seed).learn() for seed in range(5)]
    assert all(agent.curve[-1]["samples"] <= 1_000_000 for agent in learners)
    scores = [score(agent, name) for agent in learners]
    assert min(scores) > 0.9
    published = {
        (record["entry"], record["seed"]): record["score"]
        for record in records.merged([ROOT / "baselines" / "challenge"], [])
        if record["id"] == name
    }
    assert scores == pytest.approx([published["sampled-dp", seed] for seed in range(5)])
    assert score(agents.make("mpc", name), name) == pytest.approx(published["mpc", 0])


@pytest.mark.parametrize("cap", [1, 5, 1003])
@pytest.mark.parametrize("discount", [1.0, 0.8])
def test_sampled_dp_reports_what_it_draws_and_keeps_to_a_cap(cap, discount):
    env = wide(discount)
    settings = agents.SampledDP.within(env.unwrapped.problem, agents.SampledDP.Settings(), cap)
    with counting() as count:
        agent = agents.make("sampled-dp", env, **settings).learn()
    assert 0.9 * cap <= agent.curve[-1]["samples"] == count.steps <= cap


def test_sampled_dp_reads_no_transition_probabilities():
    agent, twin = (agents.make("sampled-dp", wide(), samples=2000) for _ in range(2))
    vars(agent.problem)["chains"] = {
        label: Chain(chain.values, np.eye(chain.cells)) for label, chain in agent.problem.chains.items()
    }  # The simulator has been built, and keeps the true ones.
    assert np.array_equal(agent.learn().arrays["ahead"], twin.learn().arrays["ahead"])


@pytest.mark.parametrize("settings", [{}, {"price_bins": 1, "wind_bins": 2}])
def test_concave_adp_learns_with_choices_constraints_and_joint_chains(settings):
    env = wide(states=None)
    agent = agents.make("concave-adp", env, samples=50_000, **settings).learn()
    assert len(agent.arrays["ahead"]) == 8 * (2 if settings else 6)
    assert score(agent, env) > (0.8 if settings else 0.98)


def test_threshold_finds_the_price_among_the_values_of_a_chain():
    env = wide(
        choices=None, states=None, baseline=None, terminal=None, reward=lambda price, move: -price * move
    )
    assert score(agents.make("threshold", env, candidates=6, episodes=200).learn(), env) > 0.5


@pytest.mark.parametrize(
    ("name", "why"), [("concave-adp", "without further states"), ("threshold", "no choices")]
)
def test_an_agent_refuses_what_it_cannot_represent(name, why):
    with pytest.raises(ParameterError, match=why):
        agents.make(name, wide())


@pytest.mark.parametrize("actions", ["discrete", "box"])
@pytest.mark.parametrize("problem", ["own", "Challenge-Offers", "Challenge-Outage"])
def test_every_agent_that_fits_survives_saving(problem, actions, tmp_path):
    env = wide(actions=actions) if problem == "own" else make(problem, days=1, actions=actions)
    fitting = [name for name in agents.names() if agents.agent_class(name).fits(env.unwrapped.problem)]
    also = {"concave-adp"} if problem == "Challenge-Outage" else set()
    assert set(fitting) == {"myopic", "random", "constant", "mpc", "sampled-dp"} | also
    for name in fitting:
        settings = {"samples": 2000} if "samples" in agents.agent_class(name).setting_names() else {}
        agent = agents.make(name, env, **settings).learn()
        agent.save(tmp_path / "agent.zip")
        copies = agent, agents.load(tmp_path / "agent.zip"), agents.load(tmp_path / "agent.zip", env)
        method = {"episodes": 20} if name == "random" else {"method": "exact"}
        first, *others = (energy_gym.evaluate(each, env, **method).score for each in copies)
        assert others == [first, first]
        assert name != "myopic" or first == pytest.approx(0, abs=1e-9)
