import pytest

import energy_gym_baselines as baselines
from energy_gym.problems.catalogue import make_problem
from energy_gym_baselines.leaderboard.jobs import Suite

CAPS = {
    "WindStorage-P02": (30_001, ["lsapi", "ivapi", "direct-search", "threshold", "concave-adp"]),
    "SingleNode-S05High": (3_001, ["fitted-api", "threshold", "concave-adp", "ppo", "a2c", "dqn"]),
    "HourAheadBidding-C2": (20_001, ["avi", "monotone-adp-post"]),
    "HSMMStorage-H01": (1_000_000, ["backward-adp-lookup"]),
    "StorageFleet-N02": (1_001, ["concave-adp", "sac"]),
}


@pytest.mark.parametrize(
    ("name", "agent"), [(name, each) for name, (_, agents) in CAPS.items() for each in agents]
)
def test_an_agent_uses_most_of_its_cap_and_no_more(name, agent):
    cap = CAPS[name][0]
    (job,) = Suite.create(problems=[name], seeds=1, samples=cap, entries={agent: {}}).jobs()
    drawn = baselines.make(agent, make_problem(name), **job.settings).learn().curve[-1]["samples"]
    assert 0.6 * cap <= drawn <= cap


def test_each_cap_is_run_and_an_entrys_own_budget_stands():
    entries = {"ivapi": {}, "own": {"agent": "ivapi", "settings": {"samples": 7}}}
    jobs = Suite.create(problems=["P02"], seeds=1, samples=[1000, 5000], entries=entries).jobs()
    assert [(job.cap, job.settings["samples"]) for job in jobs] == [
        (1000, 100),
        (5000, 500),
        (1000, 7),
        (5000, 7),
    ]
