"""A store and any further states beside independent chains, with any reward and any next state."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from energy_gym.errors import ParameterError, TooLargeError
from energy_gym.problems.base import Labels, from_unit, nearest
from energy_gym.problems.battery import Conditions, chain_forecast
from energy_gym.problems.dynamics import Dynamics, Feature, phase_of
from energy_gym.problems.effects import Effects
from energy_gym.problems.levels import Index, LevelModel, LevelProblem, moves_to_box
from energy_gym.problems.markov import keywords, layout, rules, tabulation
from energy_gym.problems.markov.chain import Chain
from energy_gym.problems.markov.state import State
from energy_gym.problems.markov.tables import Grid, Table, arguments_of, largest_axis, over_periods
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.parameters import integer, number, optional, parameter, probabilities
from energy_gym.support.randomness import sampling_table

MOST_STATES = 30_000_000
"""Of a problem with further states. This many can be solved in about 2 GB."""

_EXAMPLE = "the example's"
_TARIFF = np.repeat([20, 50, 90, 50], [7, 10, 4, 3])
_PRICE = Chain(_TARIFF[:, None] * [0.7, 1.0, 1.6], [[0.8, 0.15, 0.05], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]])
_EXAMPLES = {
    "chains": {"price": _PRICE},
    "reward": lambda move, price: -price * (move + 0.05 * abs(move)),
    "next_level": lambda level, move: 0.97 * (level + move),
}
_WITH_FUNCTIONS = ("reward", "next_level", "terminal", "states", "allowed", "baseline")
_WITH_AXES = ("levels", "moves", "periods", "chains", "states", "choices", "periods_per_day")


def _later(_name: str, value: Any) -> Any:
    """It is checked against the other parameters."""
    return value


def _array_of(table: Table | None) -> Floats | None:
    return None if table is None else table.array


@dataclass(frozen=True, kw_only=True, eq=False)
class MarkovStorage(LevelProblem):
    """A storage problem that you state yourself, with Markov chains and NumPy functions. It is solved exactly.

    The functions are called when the problem is made, and tables of their results take their place. A function names
    the arguments that it needs. It may take `period`, `level`, `move`, a chain's value, a further state or a choice.
    """

    levels: int = parameter(
        10,
        integer(2, 10**6),
        "The number of levels of the store. They run from 0 (empty) to `levels` − 1 (full)",
    )
    moves: Any = parameter(
        range(-2, 3),
        keywords.checked_moves,
        "The changes of level that a policy may ask for in a step. Positive ones charge",
    )
    periods: int = parameter(
        None,
        optional(integer(1, 10**6)),
        "The number of periods. None takes that of the chains, or else `periods_per_day`, or else 24 (1 "
        "if time plays no part)",
    )
    discount: float = parameter(
        1.0,
        number(0, 1, above=True),
        "The factor by which a reward counts less for each step ahead. At 1 the last period ends the "
        "episode. Below 1 the periods repeat without end",
    )
    chains: Any = parameter(
        _EXAMPLE, _later, "The random quantities, such as a price, as a dict of independent `Chain`s by name"
    )
    reward: Any = parameter(
        _EXAMPLE,
        _later,
        "A step's money, as a function of any of `period`, `level`, `move`, the chains' values, the "
        "further states and the choices",
    )
    next_level: Any = parameter(
        _EXAMPLE,
        _later,
        "The level after a step, as a function with arguments like those of `reward`. If you give "
        "`chains` or `reward`, the default is level + move",
    )
    terminal: Any = parameter(
        None,
        _later,
        "Money added after the last step: an array by level, or a function of `level`, the further states "
        "and the chains' values",
    )
    start_level: Any = parameter(
        0, _later, "The level at which an episode starts, or a list with the probability of each level"
    )
    states: Any = parameter(
        None, _later, "Further states that the actions change beside the level, as a dict of `State`s by name"
    )
    choices: Any = parameter(
        None,
        _later,
        "Decisions beside the move, as a dict of each one's name and its possible values in ascending order",
    )
    allowed: Any = parameter(
        None,
        _later,
        "Whether a move can be made, as a function with arguments like those of `reward`. It must allow a move of 0",
    )
    baseline: Any = parameter(
        None,
        _later,
        "The policy that scores 0, as a dict with a function of the state for `move` and for each choice. "
        "None idles",
    )
    periods_per_day: int | None = parameter(
        None,
        optional(integer(1, 10**6)),
        "The number of periods in a day. It adds the time of day to the observation, and lets a chain repeat daily",
    )

    # Checking the parameters

    def __post_init__(self) -> None:
        super().__post_init__()
        left_to_the_example = self._fill_in_the_example()
        self._set(
            chains=keywords.checked_chains(self.chains),
            states=keywords.checked_states(self.states) or None,
            choices=keywords.checked_choices(self.choices, self.moves) or None,
        )
        self._set(baseline=keywords.checked_baseline(self.baseline, self._choices) or None)
        keywords.require_distinct_names(self.chains, self._states, self._choices, bool(self.periods_per_day))
        if "reward" in left_to_the_example and "price" not in self.chain_values:
            raise ParameterError("chains has no price for the example's reward; give reward")
        if 0.999999 < self.discount < 1:
            raise ParameterError(f"discount must be 1 or at most 0.999999, not {self.discount}")
        if self.terminal is not None and self.discount < 1:
            raise ParameterError("terminal needs discount=1; below 1 there is no last level")
        self._set(periods=self._agreed_periods(), start_level=self._checked_start_level())
        self._require_solvable_size()
        self._tabulate()

    def _set(self, **values: Any) -> None:
        """Replace parameters of this frozen object with their checked forms."""
        vars(self).update(values)

    def _fill_in_the_example(self) -> list[str]:
        """Returns the parameters that the user has left to the example. Its decay goes with its price and reward."""
        left = [name for name in _EXAMPLES if getattr(self, name) is _EXAMPLE]
        self._set(**{name: _EXAMPLES[name] for name in left})
        if "next_level" in left and len(left) < len(_EXAMPLES):
            self._set(next_level=None)
        return left

    @property
    def _states(self) -> dict[str, State]:
        return self.states or {}

    @property
    def _choices(self) -> dict[str, tuple[float, ...]]:
        return self.choices or {}

    def _a_function_names_the_period(self) -> bool:
        functions = {name: getattr(self, name) for name in ("reward", "next_level", "terminal", "allowed")}
        functions |= {f"next of the state {name}": state.next for name, state in self._states.items()}
        functions |= {f"baseline[{name!r}]": function for name, function in (self.baseline or {}).items()}
        return any(
            argument.name == "period"
            for name, function in functions.items()
            if callable(function)
            for argument in arguments_of(name, function)
        )

    def _agreed_periods(self) -> int:
        day = self.periods_per_day
        counts = {
            f"the chain {name}": chain.periods
            for name, chain in self.chains.items()
            if chain.periods not in (1, day)
        }
        if self.periods is not None:
            counts["periods"] = self.periods
        if len(set(counts.values())) > 1:
            listed = ", ".join(f"{count} for {whose}" for whose, count in counts.items())
            raise ParameterError(
                f"the periods disagree: {listed}. A chain may also have periods_per_day periods"
            )
        time_matters = self.discount == 1 or self._a_function_names_the_period()
        periods = next(iter(counts.values()), day or (24 if time_matters else 1))
        if day and self.discount < 1 and periods % day:
            raise ParameterError(
                f"periods repeat, so they must be whole days of periods_per_day={day}, not {periods}"
            )
        return periods

    def _checked_start_level(self) -> Any:
        if not isinstance(self.start_level, list | tuple) and not getattr(self.start_level, "ndim", 0):
            return integer(0, self.levels - 1)("start_level", self.start_level)
        law = probabilities("start_level", self.start_level, (1,))
        keywords.require_one_for_each_level("start_level", law, self.levels)
        return int(law.argmax()) if np.count_nonzero(law) == 1 else tuple(law.tolist())

    def _require_solvable_size(self) -> None:
        count = math.prod(self.table_shape)
        if self._states and count > MOST_STATES:
            raise TooLargeError(
                f"this problem has {count:,} states ({self.size_in_words}), and {MOST_STATES:,} is the most"
            )

    # From functions to tables

    @cached_property
    def _grid(self) -> Grid:
        moves = np.arange(max(self.moves[0], -self.top_level), min(self.moves[-1], self.top_level) + 1)
        day = self.periods_per_day if self.periods_per_day and self.periods_per_day < self.periods else 0
        sizes = {name: state.size for name, state in self._states.items()}
        return Grid(np.arange(self.periods), self.chains, self.levels, moves, sizes, self._choices, day)

    def _tabulate(self) -> None:
        grid = self._grid
        self._set(allowed=tabulation.table_of_allowed(grid, self.allowed))
        states = {}
        for name, state in self._states.items():
            table = grid.tabulate(
                f"next of the state {name}", state.next, grid.names, state.size - 1, self.allowed
            )
            states[name] = replace(state, next=table)
        self._set(
            reward=grid.tabulate("reward", self.reward, grid.names, allowed=self.allowed),
            next_level=tabulation.table_of_next_level(grid, self.next_level, self.allowed),
            terminal=tabulation.table_of_terminal(grid, self.terminal),
            states=states or None,
            baseline=tabulation.tables_of_baseline(grid, self.baseline or {}, self.moves) or None,
        )

    # Storing and comparing

    def with_changes(self, **changes: Any) -> Self:
        kept = [name for name in _WITH_FUNCTIONS if name not in changes and getattr(self, name) is not None]
        changed_axes = [name for name in _WITH_AXES if name in changes]
        if kept and changed_axes:
            raise ParameterError(
                f"a change of {changed_axes[0]} needs {' and '.join(kept)} again: the problem keeps no function"
            )
        return super().with_changes(**changes)

    def _collections_as_pairs(self, pack_large: bool) -> dict[str, Any]:
        """The parameters that are dicts, as JSON can hold them in their order."""
        collections = {
            "chains": {name: chain.as_dict(pack_large) for name, chain in self.chains.items()},
            "states": {
                name: {**vars(state), "next": state.next.as_dict()} for name, state in self._states.items()
            },
            "choices": self._choices,
            "baseline": {name: table.as_dict() for name, table in (self.baseline or {}).items()},
        }
        return {
            keyword: [[name, value] for name, value in collection.items()]
            for keyword, collection in collections.items()
            if getattr(self, keyword) is not None
        }

    def as_dict(self) -> dict[str, Any]:
        return {**super().as_dict(), **self._collections_as_pairs(pack_large=False)}

    def keywords_to_store(self, given: dict[str, Any]) -> dict[str, Any]:
        """Tables stand in for the functions, so that an env's `spec` can be pickled and written as JSON."""
        parameters = self.parameter_names()
        if not given.keys() & parameters:
            return given
        stored = {**super().as_dict(), **self._collections_as_pairs(pack_large=True)}
        return {name: stored[name] if name in parameters else value for name, value in given.items()}

    @cached_property
    def fingerprint(self) -> str:
        plain = self.levels, self.moves, self.periods, self.discount, self.start_level, list(self.chains)
        digest = hashlib.sha256(repr((type(self).__name__, plain)).encode())
        arrays = [_array_of(table) for table in (self.reward, self.next_level, self.terminal)]
        for chain in self.chains.values():
            arrays += chain.arrays
        # What a problem does not use adds nothing, so a problem with one state keeps its fingerprint.
        further = {
            "values": None if list(self.chain_values) == list(self.chains) else list(self.chain_values),
            "states": [(name, state.size, state.start) for name, state in self._states.items()],
            "choices": self.choices,
            "allowed": self.allowed is not None,
            "baseline": list(self.baseline or ()),
            "periods_per_day": self.periods_per_day,
        }
        if any(further.values()):
            digest.update(repr(further).encode())
            arrays += [state.next.array for state in self._states.values()]
            arrays += [_array_of(self.allowed), *map(_array_of, (self.baseline or {}).values())]
        for array in arrays:
            digest.update(repr(() if array is None else array.shape).encode())
            digest.update(b"" if array is None else np.ascontiguousarray(array, "<f8").data)
        return digest.hexdigest()[:16]

    # Facts about the problem

    @property  # type: ignore[misc]
    def capacity_mwh(self) -> float:
        return float(self.top_level)

    @property
    def top_level(self) -> int:
        return self.levels - 1

    @property
    def horizon(self) -> int | None:
        return self.periods if self.discount == 1 else None

    @property
    def gamma(self) -> float:
        return self.discount

    @property
    def chain_values(self) -> dict[str, tuple[int, Floats]]:
        """For each quantity of the chains, by name: its chain's number, and its values by period and cell."""
        return {
            name: (number, values)
            for number, (label, chain) in enumerate(self.chains.items())
            for name, values in chain.named_values(label).items()
        }

    @property
    def further_state_sizes(self) -> dict[str, int]:
        return {name: state.size for name, state in self._states.items()}

    @property
    def labels(self) -> Labels:
        key = "price" if "price" in self.chain_values else next(iter(self.chain_values), "")
        return Labels(key, "level", "move", key.capitalize() or "No chain", "Level", "", "levels", "period")

    @property
    def table_shape(self) -> tuple[int, int, int]:
        cells = math.prod(chain.cells for chain in self.chains.values())
        return self.periods, cells, math.prod(self.further_state_sizes.values()) * self.levels

    @property
    def size_in_words(self) -> str:
        of_the_state = replace(self._grid, moves=np.zeros(1, np.int64), choices={})
        return largest_axis(of_the_state.axis_sizes)

    # For the simulator and the solver

    @property
    def _start_law(self) -> Floats:
        """The chance of starting at each level."""
        if isinstance(self.start_level, int):
            return 1.0 * (np.arange(self.levels) == self.start_level)
        return np.array(self.start_level) / sum(self.start_level)

    @property
    def effects(self) -> Effects:
        """The tables of what each action earns and where it leads."""
        return self.dynamics.model.effects

    def _build(self) -> Dynamics:
        grid = self._grid
        moves = np.array(self.moves)
        next_levels = _array_of(self.next_level)
        effects = Effects.of(
            grid.shape,
            moves,
            self.reward.array,
            next_levels,
            _array_of(self.terminal),
            None if self.allowed is None else grid.moves_carried_out(self.allowed.array),
            *(state.next.array for state in self._states.values()),
            choices=len(self._choices),
            periods_per_day=grid.periods_per_day,
        )
        chains, laws = layout.chain_laws(grid)
        quantities = layout.quantities_of(grid, self._states)
        clock, clock_features = layout.clock_of(self.periods, self.horizon is None, self.periods_per_day)
        model = rules.Model(
            top=self.top_level,
            most_up=self.moves[-1],
            most_down=-self.moves[0],
            periods=self.periods,
            endless=self.horizon is None,
            rounds=next_levels is not None and bool((next_levels % 1).any()),
            effects=effects,
            chains=chains,
            quantities=quantities.records,
            observed=len(quantities.names) - len(self._choices),
            values=quantities.values,
            laws=laws,
            start_level=sampling_table(self._start_law),
            nearest_moves=1.0 * moves[nearest(moves, np.arange(moves[0], moves[-1] + 1))],
            clock=clock,
        )
        features = (
            Feature("level", doc="The level of the store, from −1 when empty to 1 when full"),
            *quantities.features,
            *clock_features,
        )
        info_keys = ("level", "move", *quantities.names)
        return Dynamics(
            rules.KERNELS,
            model,
            rules.STATE,
            features,
            info_keys,
            effects.controls.astype(np.float64),
            1 + len(self._choices),
        )

    def _rewards_by_move(self) -> Floats | None:
        """By period, joint cell and move. None unless the problem is of the simplest kind, which solves fastest."""
        grid, rewards = self._grid, self.reward.array
        has_every_move = np.isin(grid.moves, self.moves)[1:-1].all()
        has_more = any(each is not None for each in (self.next_level, self.terminal, self.allowed))
        if has_more or self._states or self._choices or not has_every_move or rewards.shape[-2] > 1:
            return None
        full = np.broadcast_to(over_periods(rewards, self.periods), (*grid.shape[:-2], 1, len(grid.moves)))
        return np.array(full, order="C").reshape(self.periods, -1, len(grid.moves))

    def level_model(self) -> LevelModel:
        chains = list(self.chains.values())
        cells: Floats = np.ones(1)
        for chain in chains:
            cells = np.outer(cells, chain.start / chain.start.sum()).ravel()
        further = 0
        for state in self._states.values():
            further = further * state.size + state.start
        start = np.zeros(self.table_shape)
        start[0, :, further * self.levels : (further + 1) * self.levels] = np.outer(cells, self._start_law)
        rewards = self._rewards_by_move()
        return LevelModel(
            rewards=np.empty((0, 0, 0)) if rewards is None else rewards,
            lowest_move=max(self.moves[0], -self.top_level),
            holding=np.zeros(start.shape[2]),
            chains=tuple(chain.steps_by_period for chain in chains) or (np.ones((1, 1)),),
            start=start,
            discount=self.discount,
            effects=self.effects if rewards is None else None,
        )

    # Actions

    def controls_of(self, move: Any, **choices: Any) -> Floats:
        """The control of a move and a value of each choice, for an agent. Each becomes the nearest on offer."""
        if choices.keys() != self._choices.keys():
            raise ParameterError(f"the choices are {list(self._choices)}, not {list(choices)}")
        moves = np.array(self.moves)
        controls = moves[nearest(moves, move)]
        for name, options in self._choices.items():
            controls = controls * len(options) + nearest(np.array(options), choices[name])
        return 1.0 * controls

    def to_box(self, controls: Floats) -> Floats:
        moves, combinations = np.divmod(controls, self.effects.combinations)
        columns = [moves_to_box(self.dynamics.model, moves)[:, 0]]
        places = np.unravel_index(combinations.astype(np.int64), [*map(len, self._choices.values())] or 1)
        for options, place in zip(self._choices.values(), places, strict=False):
            share = (np.array(options)[place] - options[0]) / ((options[-1] - options[0]) or 1)
            columns.append(2 * share - 1)
        return np.column_stack(columns)

    @cached_property
    def _baseline_by_axis(self) -> Floats:
        """The baseline's controls, as a table with the axes of the period, each chain, each state and the level."""
        decisions = {name: table.array for name, table in (self.baseline or {}).items()}
        if len({len(array) for array in decisions.values()} - {1}) > 1:
            decisions = {name: over_periods(array, self.periods) for name, array in decisions.items()}
        nothing = np.zeros([1] * len(self._grid.shape))
        choices = {name: decisions.get(name, nothing) for name in self._choices}
        controls = self.controls_of(decisions.get("move", nothing), **choices)
        return controls.reshape(
            *controls.shape[: 1 + len(self.chains) + len(self._states)], controls.shape[-2]
        )

    def baseline_controls(self, observations: Observations) -> Floats:
        table = self._baseline_by_axis
        if table.size == 1:
            return np.full(len(observations), table.item())
        places = self.clock(observations), *self._coordinates(observations).T, self._levels(observations)
        return table[tuple(place % size for place, size in zip(places, table.shape, strict=True))]

    def baseline_table(self) -> Integers | None:
        if type(self).baseline_controls is not MarkovStorage.baseline_controls:  # A subclass has its own.
            return None
        table = self._baseline_by_axis
        full = np.broadcast_to(table, (len(table), *self.effects.sizes, self.levels))
        return np.array(full, np.int64, order="C").reshape(len(table), *self.table_shape[1:])

    # States and observations

    def _levels(self, observations: Observations) -> Integers:
        return from_unit(observations[:, 0], self.top_level)

    def _coordinates(self, observations: Observations) -> Integers:
        """A column for the cell of each chain, and then for each further state."""
        sizes = self.effects.sizes
        first = 1 + self.dynamics.model.observed - len(self._states)
        return from_unit(observations[:, first : first + len(sizes)], sizes - 1)

    def _index(self, phases: Integers, coordinates: Integers, levels: Integers) -> Index:
        """The joint cell and the holding, from a column for each chain and each further state."""
        effects = self.effects
        cells = np.zeros(len(levels), np.int64)
        further = np.zeros(len(levels), np.int64)
        for axis, size in enumerate(effects.sizes):
            if axis < effects.chains:
                cells = cells * size + coordinates[:, axis]
            else:
                further = further * size + coordinates[:, axis]
        return phases, cells, further * self.levels + levels

    def clock(self, observations: Observations) -> Integers:
        columns = self.dynamics.columns
        if self.horizon:
            return np.minimum(from_unit(observations[:, columns["time"]], self.periods), self.periods - 1)
        if self.periods == 1:
            return np.zeros(len(observations), np.int64)
        return phase_of(
            observations[:, columns["time_sin"]], observations[:, columns["time_cos"]], self.periods
        )

    def locate(self, observations: Observations) -> Index:
        return self._index(
            self.clock(observations), self._coordinates(observations), self._levels(observations)
        )

    def index_of(self, states: States) -> Index:
        return self._index(states["phase"], states["cells"], states["level"])

    def states_at(self, index: Index) -> States:
        phases, cells, holdings = index
        states = np.zeros(len(phases), rules.STATE)
        states["phase"] = phases
        states["step"] = phases if self.horizon else 0
        further, states["level"] = np.divmod(holdings, self.levels)
        joint = cells * math.prod(self.further_state_sizes.values()) + further
        for axis, size in reversed(list(enumerate(self.effects.sizes))):
            joint, states["cells"][:, axis] = np.divmod(joint, size)
        return states

    def further_states(self, states: States) -> dict[str, Integers]:
        return {name: states["cells"][:, axis] for axis, name in enumerate(self._states, len(self.chains))}

    def info_at(self, observations: Observations) -> dict[str, Any]:
        periods = self.clock(observations)
        coordinates = self._coordinates(observations)
        return {
            name: values[periods % len(values), coordinates[:, chain]]
            for name, (chain, values) in self.chain_values.items()
        }

    def forecast(self, observations: Observations, steps: int) -> Conditions:
        """The expected value called `price`, by observation and steps ahead."""
        number, values = self.chain_values["price"]
        transitions = list(self.chains.values())[number].steps_by_period
        cells = self._coordinates(observations)[:, number]
        prices = chain_forecast(values, transitions, self.clock(observations), cells, steps)
        return Conditions(prices, 0 * prices, 0 * prices)
