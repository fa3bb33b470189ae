"""Where the optimum is a cost, a percentage of it would rise as the policy gets worse. None is shown."""

import json
import math

import pytest

from energy_gym.scoring.report import Report
from energy_gym_baselines.cli.output import print_reports
from energy_gym_baselines.leaderboard import report
from energy_gym_baselines.leaderboard.jobs import Job
from energy_gym_baselines.leaderboard.ranking import ranked
from energy_gym_baselines.leaderboard.records import read_folder, write_record

POOR = Report("home", "exact", 0, -130.0, (-130.0, -130.0), 0.0, -100.0, -100.0, -140.0)


def test_a_report_gives_its_score_alone(capsys):
    assert (math.isnan(POOR.percent_of_optimal), POOR.score) == (True, 0.25)
    assert str(POOR) == "home: score 0.2500, value -130.00 (optimal -100.00; baseline -140.00)"
    print_reports({"poor": POOR})
    assert capsys.readouterr().out.splitlines()[-1].replace(" ", "") == "|poor|-130.00|-|0.2500|"


@pytest.mark.parametrize(("written", "stored"), [(math.nan, None), (130.0, 130.0)])
def test_a_record_is_ranked_without_a_percentage(written, stored, tmp_path):
    job = Job(entry="poor", agent="myopic", settings={}, uses="step", id="my:home", fingerprint="0", seed=0)
    figures = {"optimal": POOR.optimal, "score": POOR.score, "percent_of_optimal": written}
    write_record(tmp_path, job, {"status": "done", "samples": 1, "seconds": 1, "curve": [], **figures})
    (path,) = tmp_path.rglob("*.json")
    assert json.loads(path.read_bytes())["percent_of_optimal"] == stored
    rows = ranked(read_folder(tmp_path, []))
    ((_, (cells,)),) = report.tables(rows)
    assert (cells[3], cells[report.HEADER.index("% of optimal")]) == ("0.250", "-")


@pytest.mark.parametrize("interval", [(90.0, 90.0), (85.0, 95.0)])
def test_where_the_baseline_is_optimal_there_is_no_score(interval, capsys):
    flat = Report("flat", "simulate", 10, 90.0, interval, 0.0, 100.0, 100.0, 100.0)
    print_reports({"flat": flat})
    for text in (capsys.readouterr().out, str(flat)):
        assert "none (the baseline is optimal)" in text
        assert "nan" not in text
