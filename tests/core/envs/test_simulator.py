import numpy as np
import pytest
from numpy.lib import recfunctions

from energy_gym.errors import ParameterError
from energy_gym.problems.catalogue import make_problem
from energy_gym.simulation.simulator import Simulator, new_states

STREAMS = np.arange(3, dtype=np.uint64)


def test_it_runs_its_own_states_in_place_and_refuses_others():
    problem = make_problem("SingleNode-S05High")
    states = new_states(problem, STREAMS)
    assert Simulator(problem, states).states is states
    for foreign in (
        new_states(make_problem("HourAheadBidding-A1"), STREAMS),
        recfunctions.drop_fields(states, "level"),
        recfunctions.append_fields(states, "more", STREAMS, usemask=False),
        np.zeros(3),
    ):
        with pytest.raises(ParameterError, match="not those of SingleNode-S05High"):
            Simulator(problem, foreign)


def test_states_from_before_peaks_and_budgets_get_neither():
    problem = make_problem("MarketArbitrage", generated_minutes=60, end="2001-01-02")
    earlier = recfunctions.drop_fields(new_states(problem, STREAMS), ["peak", "drawable"])
    states = Simulator(problem, earlier).states
    assert states.dtype == problem.dynamics.state_dtype
    assert states[["stream", "peak", "drawable"]].tolist() == [(stream, 0, np.inf) for stream in STREAMS]
