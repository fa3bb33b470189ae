"""`last-week`, the plain yardstick on recorded prices. It learns nothing.

It expects each day to be the mean of the seven days before, and follows the best schedule for that day. Where that mean
comes from depends on the problem, so the agent picks one of three planners when it is made.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.problems.bidding.settlement import bid_number
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.bidding import MarketBidding, bids_in_day
from energy_gym.problems.markets.moment_index import MomentIndex
from energy_gym.problems.markets.windows import WEEK, Calendar, mean_known
from energy_gym.simulation.lookup import actions_of
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym_agents.agent import Agent
from energy_gym_agents.markets import usual_day
from energy_gym_agents.markets.decisions import powers_for_paths
from energy_gym_agents.markets.method import Arrays
from energy_gym_agents.markets.seen import NamedObservations
from energy_gym_agents.markets.tariffs import has_bill_terms
from energy_gym_agents.price_days import battery_count, battery_number, outcomes_of


class LastWeek(Agent):
    """Plans each day as if its prices were the mean of the last seven days.

    The plan ends the day with an empty battery.

    If the observation does not show that mean, the agent remembers the prices of its episode, and idles through the
    first day. In bidding an episode is one day, so it reads the earlier days from the env that it was made or loaded
    with.

    On a site it plans at the tariffs and within the limits. It never charges so fast that the month's highest
    purchase rises. It gives each day an even share of a budget of cycles.
    """

    name = "last-week"
    uses = "nothing"
    problems = "MarketArbitrage, MarketSite and MarketBidding"
    kinds = (MarketArbitrage, MarketBidding)

    problem: MarketArbitrage | MarketBidding

    def initial_arrays(self) -> Arrays:
        """It has no arrays. This picks the planner that fits the problem."""
        self._planner: _BidPlanner | _ObservingPlanner | _RememberingPlanner
        if isinstance(self.problem, MarketBidding):
            self._planner = _BidPlanner(self.problem)
        elif "usual_price" in self.problem.windows:
            self._planner = _ObservingPlanner(self.problem)
        else:
            self._planner = _RememberingPlanner(self.problem)
        self.repeatable = not self._planner.has_memory
        return {}

    def check_problem(self, problem: Problem) -> None:
        super().check_problem(problem)
        if isinstance(problem, MarketBidding) and problem != self.problem:
            raise ParameterError(
                "in bidding, last-week plans on its own env's prices; make it on the env that it plays, "
                "or load it with that env"
            )

    def loaded_for(self, problem: Problem) -> Self:
        """A saved agent holds no prices. So in bidding, where it plans on them, it is made anew on `problem`."""
        if not isinstance(problem, MarketBidding):
            return super().loaded_for(problem)
        super().check_problem(problem)
        agent = type(self)(actions_of(problem, self.actions.kind), self.seed, **self.settings.as_dict())
        agent.adopt(self.arrays)
        agent.curve = self.curve
        return agent

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self._planner.decide(observations, memory, starts)


def _first_move_of_day_plan(
    problem: MarketArbitrage, seen: NamedObservations, usual_prices: Floats
) -> Floats:
    """The control that starts the best schedule from now to midnight.

    `usual_prices` has shape (rows, steps of a day), and starts at the present step. A site expects its usual flows.
    """
    if has_bill_terms(problem) or problem.cycles_per_year is not None:
        return problem.at_power(usual_day.first_powers(problem, seen, usual_prices))
    flows = [seen.by_step(f"usual_{name}") for name in seen.flow_names]
    now = seen.paths(usual_prices[:, :1], [flow[:, :1] for flow in flows])
    later = seen.paths(usual_prices[:, 1:], [flow[:, 1:] for flow in flows])
    steps_left_today = 24 * problem.steps_an_hour - 1 - seen.step_of_day
    powers = powers_for_paths(problem.terms, problem.meter, now, seen.levels, later, steps_left_today)
    return problem.at_power(powers)


class _ObservingPlanner:
    """Arbitrage where the observation shows the last week's mean day, as the window `usual_price`."""

    has_memory = False

    def __init__(self, problem: MarketArbitrage) -> None:
        self.problem = problem

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        seen = NamedObservations(self.problem, observations)
        return _first_move_of_day_plan(self.problem, seen, seen.by_step("usual_price")), None


class _PriceMemory(NamedTuple):
    """The prices that each row's episode has shown, by step of the day. A price that was not seen is NaN."""

    today: Floats
    """With shape (rows, steps of a day)."""
    week: Floats
    """The days before today, from yesterday back. The shape is (rows, WEEK, steps of a day)."""
    mean_day: Floats
    """The mean of `week`, with shape (rows, steps of a day). It is 0 through the first day."""
    step_of_day: Integers
    """The time of the last decision, with shape (rows,)."""


class _RememberingPlanner:
    """Arbitrage where the observation shows recent prices alone, so that the agent keeps the week's prices itself."""

    has_memory = True

    def __init__(self, problem: MarketArbitrage) -> None:
        self.problem = problem
        self._steps_a_day = 24 * problem.steps_an_hour

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        seen = NamedObservations(self.problem, observations)
        remembered = self._carried_over(seen, memory, starts)
        remembered = self._with_latest_price(seen, remembered, starts | (memory is None))
        steps_from_now = (seen.step_of_day[:, None] + np.arange(self._steps_a_day)) % self._steps_a_day
        usual_prices = np.take_along_axis(remembered.mean_day, steps_from_now, axis=1)
        return _first_move_of_day_plan(self.problem, seen, usual_prices), remembered

    def _carried_over(self, seen: NamedObservations, memory: Memory, starts: Flags) -> _PriceMemory:
        """A copy of `memory` that may be changed. It is blank for each row whose episode starts."""
        if memory is None:
            return _PriceMemory(
                today=np.full((seen.count, self._steps_a_day), np.nan),
                week=np.full((seen.count, WEEK, self._steps_a_day), np.nan),
                mean_day=np.zeros((seen.count, self._steps_a_day)),
                step_of_day=seen.step_of_day,
            )
        copy = _PriceMemory(*(np.array(each) for each in memory))
        copy.today[starts] = np.nan
        copy.week[starts] = np.nan
        copy.mean_day[starts] = 0.0
        return copy

    def _with_latest_price(
        self, seen: NamedObservations, memory: _PriceMemory, starts: Flags
    ) -> _PriceMemory:
        """Enter the observed price in the day that it belongs to, and begin a new day where midnight has passed."""
        rows = np.arange(seen.count)
        price = np.where(seen.raw("price_missing") == 1, np.nan, seen["price"]).ravel()
        # A clock that is put back in autumn also runs backward, but by far less than half a day.
        past_midnight = seen.step_of_day < memory.step_of_day - self._steps_a_day // 2
        if self.problem.timing_rules.knows_previous_price_only:
            memory.today[rows, memory.step_of_day] = np.where(starts, np.nan, price)
            _begin_new_day(memory, past_midnight)
        else:
            _begin_new_day(memory, past_midnight)
            memory.today[rows, seen.step_of_day] = price
        return memory._replace(step_of_day=seen.step_of_day)


def _begin_new_day(memory: _PriceMemory, rows: Flags) -> None:
    """In these `rows`, move today into the week and work out the mean day. A step never seen gets the day's mean."""
    if not rows.any():
        return
    week = np.concatenate([memory.today[rows, None], memory.week[rows, :-1]], axis=1)
    by_step = mean_known(week, axis=1)
    whole_day = mean_known(by_step, axis=1)[:, None]
    memory.week[rows] = week
    memory.today[rows] = np.nan
    memory.mean_day[rows] = np.nan_to_num(np.where(np.isnan(by_step), whole_day, by_step))


class _BidPlanner:
    """Bidding, where an episode is one day and shows no earlier ones. The week comes from the problem's own prices.

    It uses three bids, which idle, buy and sell at any price on the grid.
    """

    has_memory = False

    def __init__(self, problem: MarketBidding) -> None:
        self.problem = problem
        grid_size = len(problem.grid)
        buying = bid_number(grid_size - 1, grid_size - 1, grid_size)
        selling = bid_number(0, 0, grid_size)
        self._bids = np.array([problem.widest_bid, buying, selling])

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        problem = self.problem
        _, level, life, standing_bid = problem.locate(observations)
        battery = battery_number(problem.terms, level, life)
        standing = (standing_bid[:, None] == self._bids).argmax(axis=1)  # Any other bid counts as idling.
        from_time_on = observations[:, problem.dynamics.columns["time"] :]
        choice = self._plans[self._hour_index.find(from_time_on), battery, standing]
        return self._bids[choice].astype(np.float64), None

    @cached_property
    def _hour_index(self) -> MomentIndex:
        """Finds the hour of the record that an observation shows."""
        return self.problem.hour_index()

    def _expected_prices(self) -> Floats:
        """For each hour of the record, its mean price in the week before its day. The shape is (hours, settlements)."""
        times, hour_starts = self.problem.on_whole_days()
        calendar = Calendar(times, hour_starts, 0)
        by_day_and_step = calendar.week_before(np.asarray(self.problem.series.reindex(times), np.float64))
        by_day_and_hour = by_day_and_step.reshape(len(by_day_and_step), 24, -1).mean(axis=2)
        hour_of_day = calendar.slots[hour_starts] // calendar.per_hour
        means = by_day_and_hour[calendar.days[hour_starts], hour_of_day]
        return means[:, None].repeat(calendar.per_hour, axis=1)

    @cached_property
    def _plans(self) -> Integers:
        """Which of the three bids to place, with shape (hours of the record, batteries, standing bids).

        Each day is solved by backward induction on its expected prices, with V = 0 after its last hour:

            V[h](b) = max_a money[h](b, a) + V[h + 1](after[h](b, a))

        The bid for hour h is placed an hour earlier. It is the best one for the battery that the standing bid leaves.
        """
        problem = self.problem
        terms = problem.terms._replace(bids=problem.terms.bids[self._bids])
        money, batteries_after = outcomes_of(terms, self._expected_prices())
        plans = np.zeros(batteries_after.shape, np.int64)
        for day, first_hour in enumerate(problem.days.first_hours[:-1]):
            last_hour = first_hour + bids_in_day(problem.dynamics.model, day)
            values = np.zeros(battery_count(terms))
            for hour in range(last_hour, first_hour, -1):
                bid_values = money[hour] + values[batteries_after[hour]]
                values = bid_values.max(axis=1)
                best_by_battery = bid_values.argmax(axis=1)
                plans[hour - 1] = best_by_battery[batteries_after[hour - 1]]
        return plans
