import numba
import numpy as np
import pytest
from scipy import stats

from energy_gym.problems.dynamics import state_record
from energy_gym.support.randomness import draw, normal, random_bits, sampling_table, spawn_streams

pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered")


def test_the_generator_is_splitmix64():
    state = np.zeros(1, state_record())[0]
    state["stream"] = 1234567
    assert [int(random_bits(state)) for _ in range(2)] == [6457827717110365317, 3203168211198807973]


def test_draws_follow_their_probabilities():
    probabilities = np.array([0.0, 0.001, 0.0, 0.002, 0.697, 0.3, 0.0])
    state, table, count = np.zeros(1, state_record())[0], sampling_table(probabilities), 30_000
    counts = np.bincount([draw(state, table, 0) for _ in range(count)], minlength=7)
    assert (np.abs(counts - count * probabilities) <= 4 * np.sqrt(count * probabilities)).all()


def test_seeds_and_purposes_share_no_stream():
    groups = [spawn_streams(seed, 1000, purpose) for seed in (0, 1) for purpose in ("evaluate", "train")]
    assert len(np.unique(groups)) == 4000
    assert np.array_equal(spawn_streams(0, 10, "evaluate"), groups[0][:10])


@numba.njit
def normals(states, count):
    return np.array([normal(states[0]) for _ in range(count)])


def test_normal_draws_fit_in_the_middle_and_in_the_tails():
    edges, count = np.array([-np.inf, *np.linspace(-4.4, 4.4, 89), np.inf]), 10_000_000
    counts = np.histogram(normals(np.zeros(1, state_record()), count), edges)[0]
    assert stats.chisquare(counts, count * np.diff(stats.norm.cdf(edges))).pvalue > 0.01
