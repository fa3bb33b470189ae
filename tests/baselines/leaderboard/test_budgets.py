import pytest

import energy_gym_baselines as baselines
from energy_gym.errors import ParameterError
from energy_gym.problems.catalogue import make_problem
from energy_gym_baselines.deep.agents import ALGORITHMS
from energy_gym_baselines.leaderboard import running
from energy_gym_baselines.leaderboard.jobs import Suite, read_suite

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


@pytest.mark.parametrize(
    ("name", "agent", "cap", "own"),
    [
        ("SingleNode-S05High", "threshold", 3_001, {"candidates": 12}),
        ("SingleNode-S05High", "ppo", 3_001, {"envs": 16}),
        ("SingleNode-S05High", "sac", 1_001, {"envs": 96}),
    ],
)
def test_the_rest_of_a_budget_fits_the_part_that_an_entry_sets(name, agent, cap, own):
    (job,) = Suite.create(problems=[name], seeds=1, samples=cap, entries={agent: {"settings": own}}).jobs()
    assert own.items() <= job.settings.items()
    assert 0.6 * cap <= baselines.make(agent, name, **job.settings).learn().curve[-1]["samples"] <= cap


def test_each_cap_is_run_and_an_entrys_own_budget_stands():
    entries = {"ivapi": {}, "own": {"agent": "ivapi", "settings": {"samples": 7}}}
    jobs = Suite.create(problems=["P02"], seeds=1, samples=[1000, 5000], entries=entries).jobs()
    assert [(job.cap, job.settings["samples"]) for job in jobs] == [
        (1000, 100),
        (5000, 500),
        (1000, 7),
        (5000, 7),
    ]


def test_an_entry_may_have_fewer_seeds_at_one_cap():
    def planned(seeds):
        suite = Suite.create(
            problems=["P02"], seeds=3, samples=[100, 900], entries={"ivapi": {"seeds": seeds}}
        )
        return [(job.seed, job.cap) for job in suite.jobs()]

    assert planned({"900": 1, "100": 7}) == [(0, 100), (0, 900), (1, 100), (2, 100)]
    with pytest.warns(UserWarning, match="at 500 samples has no effect"):
        assert len(planned({"500": 1})) == 6
    with pytest.raises(ParameterError, match="'many' is no cap"):
        planned({"many": 1})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("flags", "runs"), [(["--seeds", "2"], 4), (["--samples", "900"], 1), (["--samples", "500"], 3)]
)
def test_the_flags_override_an_entrys_seeds(flags, runs, command, tmp_path, monkeypatch):
    planned = []
    monkeypatch.setattr(running, "run_jobs", lambda jobs, *_: planned.extend(jobs) or [])
    suite = tmp_path / "suite.toml"
    suite.write_text(
        'problems = ["P02"]\nseeds = 3\nsamples = [100, 900]\nentries.ivapi.seeds = { 900 = 1 }',
        encoding="utf-8",
    )
    command("leaderboard", "--suite", str(suite), "--out", str(tmp_path), *flags)
    assert len(planned) == runs


@pytest.mark.parametrize("agent", ALGORITHMS)
@pytest.mark.parametrize("cap", [5_000, 100_000, 1_000_000, 30_000_001])
def test_a_deep_agent_plans_whole_rollouts_within_any_cap(agent, cap):
    for job in Suite.create(
        **read_suite("core") | {"entries": {agent: {}}, "every_agent": False, "samples": cap, "seeds": 1}
    ).jobs():
        settings, options = job.settings, job.settings["options"]
        rollout = settings["envs"] * (
            options.get("train_freq", 1) if "learning_starts" in options else options["n_steps"]
        )
        assert settings["steps"] % rollout == 0
        assert 0.9 * cap < settings["steps"] <= cap
