"""The command says so where a score is not what it seems: an old one, or one of fewer problems than its neighbours'."""

import pytest

from energy_gym_baselines.leaderboard import jobs, records, running
from support import ROOT


@pytest.fixture(scope="module")
def published():
    return [
        record
        for record in records.merged([ROOT / "baselines" / "challenge"], [])
        if record["entry"] in ("constant", "dqn") and record["seed"] == 0
    ]


def test_an_entry_that_lacks_problems_is_compared_problem_by_problem(published, command, tmp_path):
    def printed(runs):
        records.pack(tmp_path / "runs.jsonl", runs)
        return command("leaderboard", "--merge", tmp_path / "runs.jsonl", "--out", tmp_path / "board")[1]

    (warranty,) = [run for run in published if (run["entry"], run["id"]) == ("dqn", "Challenge-Warranty")]
    output = printed([warranty, *(run for run in published if run["entry"] == "constant")])
    pooled, by_problem = output.split("Challenge by problem")
    assert f"({warranty['score']:.3f})" in pooled
    assert f" {warranty['score']:.3f} " in by_problem
    assert "by problem" not in printed(published)


@pytest.mark.parametrize(("change", "is_noted"), [(0, False), (0.1, True)])
def test_a_run_that_is_left_out_for_its_twin_is_noted_if_they_disagree(published, tmp_path, change, is_noted):
    sources, run, notes = [tmp_path / "new.jsonl", tmp_path / "old.jsonl"], published[0], []
    records.pack(sources[0], [run])
    records.pack(sources[1], [{**run, "score": run["score"] + change}])
    assert [each["score"] for each in records.merged(sources, notes)] == [run["score"]]
    assert any("old.jsonl has other scores" in note for note in notes) == is_noted


@pytest.mark.parametrize(
    ("agent", "warnings"), [("energy_gym_agents.heuristics.constant:Constant", 1), ("myopic", 0)]
)
def test_reusing_the_runs_of_a_users_agent_is_warned_of(agent, warnings, tmp_path, recwarn):
    (job,) = jobs.Suite.create(problems=["SingleNode-S05High"], seeds=1, entries={agent: {}}).jobs()
    records.write_record(tmp_path, job, {"status": "failed", "error": "it crashed", "traceback": ""})
    assert running.run_jobs([job], tmp_path, 60, 1, None, retry=False) == []
    assert sum("are not repeated" in str(each.message) for each in recwarn) == warnings
