import numpy as np
import pandas as pd
import pytest

import energy_gym
import energy_gym_agents as agents
from energy_gym.errors import ParameterError
from energy_gym.simulation.episodes import play_with
from energy_gym.simulation.stretches import whole_record
from energy_gym_agents.markets import worth_nets
from support import make, played_return

TIMES = pd.date_range("2024-01-01", periods=24 * 60, freq="h")
RANDOM = np.random.default_rng(0)
WIND = pd.Series(np.sin(np.cumsum(RANDOM.uniform(0.1, 0.9, len(TIMES)))), TIMES, name="wind")
PRICES = 60 - 50 * WIND.rename("price") + RANDOM.normal(0, 2, len(TIMES))


@pytest.mark.parametrize(
    ("name", "changes", "settings", "least", "lead"),
    [
        ("MarketArbitrage", {"timing": "day-ahead"}, {}, 0.95, 0.5),
        ("MarketArbitrage", {"timing": "bids"}, {}, 0.95, 0.05),
        ("MarketArbitrage", {}, {"method": "values", "rounds": 4}, 0.9, 0.05),
        ("MarketSite", {"generation": 1 + WIND, "export_limit_mw": 1}, {"method": "plans"}, 0.85, 0.05),
        ("MarketBidding", {"capacity_mwh": 2}, {}, -1, 0.1),
    ],
)
def test_forecasts_pay_on_later_prices_and_the_agent_survives_saving(
    name, changes, settings, least, lead, tmp_path
):
    scores = []
    for forecasts in (None, WIND):
        early, late = (
            make(name, prices=PRICES, forecasts=forecasts, **changes, **period)
            for period in ({"end": "2024-02-14"}, {"start": "2024-02-15"})
        )
        agent = agents.make("price-aware-dp", early, **settings).learn()
        agent.save(tmp_path / "agent.zip")
        scores.append(energy_gym.evaluate(agents.load(tmp_path / "agent.zip"), late).score)
        assert scores[-1] == energy_gym.evaluate(agent, late).score
    assert scores[1] >= max(least, scores[0] + lead), scores


@pytest.mark.parametrize("timing", ["price", "day-ahead", "published"])
def test_last_week_earns_what_each_days_own_program_does(timing):
    prices, expected = PRICES[: 24 * 10] + 40 * np.sin(TIMES.hour[: 24 * 10] / 2), 0.0
    days = prices.to_numpy().reshape(-1, 24)
    for day in range(1, 10):
        mean = make("MarketArbitrage", prices=pd.Series(days[max(day - 7, 0) : day].mean(0) + 50, TIMES[:24]))
        plan = energy_gym.play_episode(energy_gym.solve(mean).policy, mean)
        expected += (plan["sold_mwh"] - plan["bought_mwh"]) @ (days[day] + 50) - plan["wear"].sum()
    env = make("MarketArbitrage", prices=prices + 50, timing=timing, episode_hours=None)
    assert played_return(env, agents.make("last-week", env), 0) == pytest.approx(expected, rel=1e-5)


def test_last_week_bids_as_hindsight_does_where_every_day_is_alike():
    env = make(
        "MarketBidding", prices=pd.Series(np.where(TIMES.hour < 12, 25.0, 90.0), TIMES), start="2024-02-20"
    )
    assert energy_gym.evaluate(agents.make("last-week", env), env).score == pytest.approx(1)


@pytest.mark.parametrize(
    "own",
    [{"prices": PRICES}, {"prices": PRICES, "start": "2024-02-20"}, {"prices": PRICES, "forecasts": WIND}],
)
def test_a_saved_last_week_bidder_opens_with_its_own_env(own, tmp_path):
    env = make("MarketBidding", **own)
    agent = agents.make("last-week", env).learn()
    agent.save(tmp_path / "agent.zip")
    loaded = agents.load(tmp_path / "agent.zip", env)
    assert loaded.curve == agent.curve
    assert played_return(env, loaded, 0) == played_return(env, agent, 0) != 0
    assert energy_gym.evaluate(loaded, env).score == energy_gym.evaluate(agent, env).score

    with pytest.raises(ParameterError, match="capacity_mwh"):
        agents.load(tmp_path / "agent.zip", make("MarketBidding", capacity_mwh=2, **own))
    with pytest.raises(ParameterError, match="load it with that env"):
        energy_gym.evaluate(agents.load(tmp_path / "agent.zip"), env)


@pytest.mark.parametrize("timing", ["price", "bids", "day-ahead"])
@pytest.mark.parametrize("meets", [True, False])
def test_stretches_side_by_side_give_the_plain_loop(timing, meets):
    env = make(
        "MarketArbitrage", prices=PRICES, timing=timing, episode_hours=None, capacity_mwh=4 if meets else 4000
    )
    problem = env.unwrapped.problem

    def decide(observations, _memory, _starts):
        return problem.at_power(
            (np.sin(9.0 * observations[:, 1]) - 0.5 * observations[:, 0]).clip(-1, 1)
        ), None

    record = whole_record(problem, play_with(decide))
    loop = energy_gym.play_episode(lambda seen: problem.to_box(decide(seen[None], None, None)[0])[0], env)
    assert record.rewards == pytest.approx(loop["reward"].to_numpy(), rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("net", worth_nets.NETS)
def test_a_networks_gradients_are_those_of_its_loss(net):
    random = np.random.default_rng(0)
    blank = worth_nets.layers_of(net, worth_nets.blank_net(net, 3))
    layers = worth_nets.Layers(*(random.normal(0, 0.2, each.shape) for each in blank))
    inputs, earned, prices, weights = (random.normal(size=(7, width)) for width in (3, 16, 2, 1))

    def loss():
        worths = worth_nets.forward_pass(layers, inputs)[1][:, None]
        if net == "mean":
            return (weights * (worths[:, 0] - earned) ** 2).sum() / 14
        gain, lean = earned[:, None] - prices[..., None], (worths - prices[..., None]) / 0.1
        return (0.1 * weights[..., None] * np.abs(gain) * np.logaddexp(0, -np.sign(gain) * lean)).sum() / 7

    for layer, slope in zip(
        layers, worth_nets.loss_gradients(net, layers, inputs, earned, prices, weights), strict=True
    ):
        before, nudge = loss(), random.normal(0, 1e-7, layer.shape)
        layer += nudge
        assert loss() - before == pytest.approx((slope * nudge).sum(), rel=1e-3)
