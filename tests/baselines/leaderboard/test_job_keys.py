"""A job holds all of its settings, and still matches the records that left some out."""

from dataclasses import fields, replace

from energy_gym.problems.catalogue import make_problem
from energy_gym_baselines.deep.settings import DeepSettings, deep_settings
from energy_gym_baselines.leaderboard.jobs import Job
from energy_gym_baselines.leaderboard.records import setup_of

IDLE = {"gains": {}, "centre": False, "reward_scale": 1.0, "peers": 1}


def job_with(settings):
    return Job("entry", "ppo", settings, "step", "WindStorage-P02", "fingerprint", 0)


def test_deep_settings_are_complete_and_match_a_record_without_the_idle_ones():
    settings = deep_settings("ppo", make_problem("WindStorage-P02"), IDLE).as_dict()
    assert settings.keys() == {item.name for item in fields(DeepSettings)}
    job = job_with(settings)
    recorded = replace(job, settings={key: value for key, value in settings.items() if key not in IDLE})
    assert (job.key, setup_of(job)) == (recorded.key, setup_of(recorded))
    assert job_with({**settings, "peers": 2}).key != job.key


def test_every_setting_of_another_agent_counts():
    assert job_with({"peers": 1}).key != job_with({}).key
