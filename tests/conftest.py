import gc
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"  # No test opens a window.
pytest.register_assert_rewrite("support")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", "25")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

LONG_CASES = (
    "test_the_examples_print_what_the_page_shows[ground-truth.md]",
    "test_the_examples_print_what_the_page_shows[results.md]",
    "test_a_width_is_met_warned_of_or_refused",
    "test_the_value_grows_with_the_fleets_size[0.001]",
    "test_it_repeats_and_its_cuts_come_back_from_disk",
    "test_the_methods_agree[trained-BatteryArbitrage-P17]",
    "test_the_methods_agree[trained-WindStorage-P02]",
    "test_a_cluster_with_a_lost_worker_and_one_of_another_version_gives_the_local_scores",
    "test_a_cluster_that_cannot_run_a_job_leaves_it_pending_and_ctrl_c_stops_one",
    "test_stopped_and_started_again_it_gives_the_same_scores[SIGKILL]",
    "test_a_leaderboard_ranks_it_and_keeps_a_changed_problem_apart",
    "test_samples_are_counted_where_they_are_drawn",
    "test_the_case_study_stands_beside_hindsight[jiang-6]",
    "test_workers_change_nothing_and_the_papers_figure_stands_beside_ours",
    "test_a_run_is_scored_as_it_lies[more0]",
    "test_the_exact_method_is_right_for_a_policy_that_reads_its_env_or_the_stored_energy",
    "test_both_ways_draw_the_same_pictures",
    "test_no_policy_beats_the_optimum_and_the_optimal_one_earns_it[SingleNode-S05High]",
    "test_a_bracket_never_changes_and_is_tight[WindStorage-C05]",
    "test_an_agent_learns_the_same_from_one_seed_and_survives_saving[mpc-StorageFleet-N02]",
    "test_an_agent_learns_the_same_from_one_seed_and_survives_saving[lsapi-BatteryArbitrage-C07]",
    "test_a_curve_ends_near_the_agents_score[WindStorage-C01]",
    "test_an_agent_uses_most_of_its_cap_and_no_more[SingleNode-S05High-ppo]",
    "test_a_gain_that_falls_due_late_is_seen[0.999-6000-8760]",
    "test_the_pictures_draw",
    "test_a_crash_or_a_hang_stops_nothing_else_and_the_machines_fault_is_not_recorded",
    "test_no_policy_beats_the_optimum_and_the_optimal_one_earns_it[WindStorage-P02]",
    "test_ctrl_c_ends_a_command_quietly_and_leaves_no_file[reproduce moazeni-4 --quick --seeds 10000 --workers 2]",
    "test_the_examples_print_what_the_page_shows[leaderboard.md]",
    "test_the_examples_print_what_the_page_shows[backtests.md]",
    "test_the_examples_print_what_the_page_shows[scoring.md]",
    "test_the_callback_logs_scores_and_leaves_training_alone[<lambda>1]",
    "test_an_agent_learns_the_same_from_one_seed_and_survives_saving[direct-search-BatteryArbitrage-C07]",
    "test_an_agent_learns_the_same_from_one_seed_and_survives_saving[monotone-adp-post-MarketBidding]",
    "test_the_value_grows_with_the_fleets_size[10000.0]",
    "test_an_agent_uses_most_of_its_cap_and_no_more[HourAheadBidding-C2-monotone-adp-post]",
    "test_no_policy_beats_the_optimum_and_the_optimal_one_earns_it[HourAheadBidding-A1]",
    "test_an_agent_learns_the_same_from_one_seed_and_survives_saving[concave-adp-StorageFleet-N02]",
    "test_an_agent_learns_the_same_from_one_seed_and_survives_saving[concave-adp-BatteryArbitrage-C07]",
    "test_an_agent_learns_the_same_from_one_seed_and_survives_saving[backward-adp-lookup-HSMMStorage-H01]",
    "test_a_run_is_scored_as_it_lies[more1]",
    "test_an_epoch_of_the_network_is_that_of_torch",
    "test_a_damaged_cache_costs_a_compilation",
    "test_they_are_the_whole_suite_with_todays_settings[full]",
    "test_the_examples_print_what_the_page_shows[pictures.md]",
    "test_the_examples_print_what_the_page_shows[tutorial-analyst.md]",
    "test_the_examples_print_what_the_page_shows[tutorial-researcher.md]",
    "test_the_examples_print_what_the_page_shows[architecture.md]",
    "test_an_edited_rule_is_compiled_again_and_its_leak_is_found",
    "test_an_agent_learns_the_same_from_one_seed_and_survives_saving[fitted-api-SingleNode-S05Low]",
)
"""Single cases that take over five seconds. They run with the slow tests, which keeps the usual run short."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.name in LONG_CASES:
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """The libraries hold millions of objects, and searching them for garbage again and again slows every test."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def _cache_of_this_run(tmp_path_factory):
    """One cache for all workers, and never the user's."""
    base = tmp_path_factory.getbasetemp()
    os.environ["ENERGY_GYM_CACHE"] = str(
        (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    )
