import pytest

import energy_gym
from energy_gym.solvers import disk_cache, solve
from energy_gym.solvers.brackets.hsmm import HSMMCritic


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """Solves as a new process would. `solved.runs` counts the times that the work was done."""
    monkeypatch.setenv("ENERGY_GYM_CACHE", str(tmp_path))
    figures = HSMMCritic.figures

    def run(**changes):
        solve._latest.clear()
        return energy_gym.solve("HSMMStorage-H01", **{"steps": 4, **changes})

    def counted(critic):
        run.runs += 1
        return figures(critic)

    run.runs = 0
    monkeypatch.setattr(HSMMCritic, "figures", counted)
    return run


def test_a_second_process_reads_the_figures_and_gets_a_working_policy(solved, tmp_path):
    first, second = solved(), solved()
    assert (solved.runs, second.as_dict()) == (1, first.as_dict())
    assert len(list(tmp_path.iterdir())) == 1
    assert energy_gym.play_episode(second.policy, second.problem).equals(
        energy_gym.play_episode(first.policy, first.problem)
    )


def test_another_problem_or_solver_version_is_solved_afresh(solved, monkeypatch):
    solved(), solved(steps=5), solved(cache=False)
    monkeypatch.setattr(disk_cache, "SOLVER_VERSION", 0)
    solved()
    assert solved.runs == 4


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:40],
        lambda text: text.replace(b'"value": ', b'"value": 1'),
        lambda _: b"[]",
        lambda _: b"\xff",
    ],
)
def test_a_damaged_file_costs_time_and_is_mended(solved, tmp_path, damage):
    value = solved().value
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert (solved().value, solved().value, solved.runs) == (value, value, 2)


def test_an_unwritable_cache_costs_time(solved, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ENERGY_GYM_CACHE", str(tmp_path / "file" / "below"))
    assert (solved().value, solved.runs) == (solved().value, 1)
