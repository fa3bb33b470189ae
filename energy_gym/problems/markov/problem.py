"""One store beside independent chains, with any reward and any next level."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Labels, from_unit, nearest, to_unit
from energy_gym.problems.battery import Conditions, chain_forecast
from energy_gym.problems.dynamics import TIME, TIME_OF_DAY, Dynamics, Feature, clock_faces, phase_of
from energy_gym.problems.effects import Effects
from energy_gym.problems.levels import Index, LevelModel, LevelProblem
from energy_gym.problems.markov import rules
from energy_gym.problems.markov.chain import Chain
from energy_gym.problems.markov.tables import Grid, Table, arguments_of
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import (
    integer,
    number,
    numbers_in,
    optional,
    parameter,
    probabilities,
    sequence,
)
from energy_gym.support.randomness import sampling_table

_EXAMPLE = "the example's"
_TARIFF = np.repeat([20, 50, 90, 50], [7, 10, 4, 3])
_PRICE = Chain(_TARIFF[:, None] * [0.7, 1.0, 1.6], [[0.8, 0.15, 0.05], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]])
_EXAMPLES = {
    "chains": {"price": _PRICE},
    "reward": lambda move, price: -price * (move + 0.05 * abs(move)),
    "next_level": lambda level, move: 0.97 * (level + move),
}
_FUNCTIONS = ("reward", "next_level", "terminal")
_TAKEN = {"period", "level", "move", "time", "time_sin", "time_cos", "reward", "regret", "step", "episode"}
_TAKEN |= {"final_obs", "final_info", "terminal_observation"}


def _later(_name: str, value: Any) -> Any:
    """It is checked against the other parameters."""
    return value


def _moves(name: str, value: Any) -> tuple[int, ...]:
    listed = list(value[: 2 * 10**6 + 2]) if isinstance(value, range) else value
    moves = sequence(integer(-(10**6), 10**6))(name, listed)
    if 0 not in moves or len(set(moves)) < len(moves) or list(moves) != sorted(moves):
        raise ParameterError(
            f"{name} must rise and hold 0, with which the baseline idles, not {repr(value)[:60]}"
        )
    return moves


def _chains(value: Any) -> dict[str, Chain]:
    """A saved problem has them as pairs, to keep their order."""
    try:
        given = dict(value if isinstance(value, Mapping | list) else None)  # type: ignore[arg-type]
        chains = {name: Chain(**each) if isinstance(each, dict) else each for name, each in given.items()}
    except (TypeError, ValueError) as error:
        cause = f": {error}" if isinstance(error, ParameterError) else f", not {repr(value)[:60]}"
        raise ParameterError(f"chains must be a dict of Chains{cause}") from None
    if (
        len(chains) > rules.MOST_CHAINS
        or math.prod(getattr(each, "cells", 1) for each in chains.values()) > 2**62
    ):
        raise ParameterError(f"chains may hold {rules.MOST_CHAINS} at most, with under 2^62 joint cells")
    for name, chain in chains.items():
        if not isinstance(chain, Chain):
            raise ParameterError(f"chains[{name!r}] must be a Chain, not {repr(chain)[:60]}")
        free = name not in _TAKEN and name not in [f"{other}_cell" for other in chains]
        if not (isinstance(name, str) and name.isidentifier() and name[0] != "_" and free):
            raise ParameterError(
                f"chains cannot hold the name {name!r}: it is taken, or no name for an argument"
            )
    return chains


@dataclass(frozen=True, kw_only=True, eq=False)
class MarkovStorage(LevelProblem):
    """Its functions are called when it is made, and their tables take their place."""

    levels: int = parameter(10, integer(2, 10**6), "The level runs from 0 to one less than this")
    moves: Any = parameter(range(-2, 3), _moves, "The change of level of each Discrete action")
    periods: int = parameter(
        None, optional(integer(1, 10**6)), "By default the chains' own, or else 24 if time matters"
    )
    discount: float = parameter(
        1.0, number(0, 1, above=True), "At 1 the last period ends the episode; below 1 the periods repeat"
    )
    chains: Any = parameter(_EXAMPLE, _later, "A dict of up to ten independent `Chain`s")
    reward: Any = parameter(_EXAMPLE, _later, "A function of any of `period`, `level`, `move` and the chains")
    next_level: Any = parameter(
        _EXAMPLE, _later, "Such a function. Once you give `chains` or `reward`, the default is level + move"
    )
    terminal: Any = parameter(
        None, _later, "The worth of the last level: an array, or a function of `level` and the chains"
    )
    start_level: Any = parameter(0, _later, "A level, or a probability for each")

    def __post_init__(self) -> None:
        super().__post_init__()
        own, left = vars(self), [name for name in _EXAMPLES if vars(self)[name] is _EXAMPLE]
        own |= {name: _EXAMPLES[name] for name in left}
        if "next_level" in left and len(left) < len(_EXAMPLES):
            own["next_level"] = None
        own["chains"] = _chains(self.chains)
        if "reward" in left and "price" not in self.chains:
            raise ParameterError("chains has no price for the example's reward; give reward")
        if 0.999999 < self.discount < 1:
            raise ParameterError(f"discount must be 1 or at most 0.999999, not {self.discount}")
        if self.terminal is not None and self.discount < 1:
            raise ParameterError("terminal needs discount=1; below 1 there is no last level")
        own["periods"] = self._agreed_periods()
        own["start_level"] = self._start_level()
        self._tabulate()

    def _agreed_periods(self) -> int:
        counts = {f"the chain {name}": each.periods for name, each in self.chains.items() if each.periods > 1}
        counts |= {} if self.periods is None else {"periods": self.periods}
        if len(set(counts.values())) > 1:
            raise ParameterError(
                f"the periods disagree: {', '.join(f'{n} for {key}' for key, n in counts.items())}"
            )
        functions = {name: vars(self)[name] for name in _FUNCTIONS if callable(vars(self)[name])}
        timed = any(each.name == "period" for pair in functions.items() for each in arguments_of(*pair))
        return next(iter(counts.values()), 24 if timed or self.discount == 1 else 1)

    def _start_level(self) -> Any:
        if not isinstance(self.start_level, list | tuple) and not getattr(self.start_level, "ndim", 0):
            return integer(0, self.levels - 1)("start_level", self.start_level)
        law = self._by_level("start_level", probabilities("start_level", self.start_level, (1,)))
        return int(law.argmax()) if np.count_nonzero(law) == 1 else tuple(law.tolist())

    def _by_level(self, name: str, array: Floats) -> Floats:
        if len(array) != self.levels:
            raise ParameterError(f"{name} has {len(array)} entries, but levels={self.levels}")
        return array

    def _tabulate(self) -> None:
        own, grid, offered = vars(self), self._grid, ["period", "level", "move", *self.chains]
        own["reward"] = grid.tabulate("reward", self.reward, offered)
        if self.next_level is not None:
            own["next_level"] = grid.tabulate("next_level", self.next_level, offered)
            if (
                (array := self.next_level.array).size
                == math.prod(array.shape[-2:])
                == math.prod(grid.shape[-2:])
            ):
                sums, fitting = grid.sums
                own["next_level"] = None if (array == sums)[..., fitting].all() else self.next_level
        if self.terminal is not None:
            terminal = self.terminal
            if not (callable(terminal) or isinstance(terminal, Table | dict)):
                terminal = self._by_level("terminal", numbers_in("terminal", terminal, (1,)))
                terminal = Table(terminal.reshape(*[1] * (1 + len(self.chains)), -1, 1))
            last = Grid(grid.periods[-1:], self.chains, self.levels, np.zeros(1, np.int64))
            table = last.tabulate("terminal", terminal, ["level", *self.chains])
            own["terminal"] = table if table.array.any() else None

    @property
    def _grid(self) -> Grid:
        moves = np.arange(max(self.moves[0], -self.top_level), min(self.moves[-1], self.top_level) + 1)
        return Grid(np.arange(self.periods), self.chains, self.levels, moves)

    @property
    def _tables(self) -> list[Any]:
        return [getattr(vars(self)[name], "array", None) for name in _FUNCTIONS]

    def with_changes(self, **changes: Any) -> Self:
        kept = [name for name in _FUNCTIONS if name not in changes and vars(self)[name] is not None]
        for name in changes.keys() & {"levels", "moves", "periods", "chains"} if kept else ():
            raise ParameterError(
                f"a change of {name} needs {' and '.join(kept)} again: the problem keeps no function"
            )
        return super().with_changes(**changes)

    def as_dict(self) -> dict[str, Any]:
        return {**super().as_dict(), "chains": [[name, each.as_dict()] for name, each in self.chains.items()]}

    @cached_property
    def fingerprint(self) -> str:
        plain = self.levels, self.moves, self.periods, self.discount, self.start_level, list(self.chains)
        digest = hashlib.sha256(repr((type(self).__name__, plain)).encode())
        for array in (
            *self._tables,
            *(each for chain in self.chains.values() for each in vars(chain).values()),
        ):
            digest.update(repr(np.shape(array)).encode())
            digest.update(b"" if array is None else np.ascontiguousarray(array, "<f8").data)
        return digest.hexdigest()[:16]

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
    def labels(self) -> Labels:
        key = "price" if "price" in self.chains else next(iter(self.chains), "")
        return Labels(key, "level", "move", key.capitalize() or "No chain", "Level", "", "levels", "period")

    @property
    def table_shape(self) -> tuple[int, int, int]:
        return self.periods, math.prod(each.cells for each in self.chains.values()), self.levels

    @property
    def _start_law(self) -> Floats:
        if isinstance(self.start_level, int):
            return 1.0 * (np.arange(self.levels) == self.start_level)
        return np.array(self.start_level) / sum(self.start_level)

    def _build(self) -> Dynamics:
        widest = max([1, *(each.cells for each in self.chains.values())])
        count = sum(each.transitions.size / each.cells for each in self.chains.values())
        require_memory(count * (2100 + 40.0 * widest), "this number of transitions")
        rows, values, laws, features = [], [np.empty((0, 3))], [np.ones((1, widest))], []
        for name, chain in self.chains.items():
            own, steps, size = chain.values_by_period, chain.steps_by_period, chain.cells
            scaled = (own - own.mean()) / own.std() if np.ptp(own) else 0 * own
            features.append(
                Feature.around(name, scaled, "The chain's value, in deviations from its table's mean")
            )
            first, law = sum(map(len, values)), sum(map(len, laws))
            rows.append([first, size * (len(own) > 1), law + 1, size * (len(steps) > 1), law])
            cells = np.broadcast_to(to_unit(np.arange(size), max(size - 1, 1)), own.shape)
            values.append(np.stack([own, scaled, cells], axis=-1).reshape(-1, 3))
            laws.append(np.pad(np.vstack([chain.start, *steps]), ((0, 0), (0, widest - size))))
        features += [
            Feature(f"{name}_cell", doc="Its cell, from the first to the last") for name in self.chains
        ]
        if self.horizon:
            clock, features = to_unit(np.arange(self.periods + 1), self.periods)[:, None], [*features, TIME]
        else:
            clock = clock_faces(self.periods)[:, : 2 * (self.periods > 1)]
            features += TIME_OF_DAY[: clock.shape[1]]
        moves, landings = np.array(self.moves), self._tables[1]
        model = rules.Model(
            top=self.top_level,
            most_up=self.moves[-1],
            most_down=-self.moves[0],
            periods=self.periods,
            endless=self.horizon is None,
            rounds=landings is not None and bool((landings % 1).any()),
            effects=Effects.of(self._grid.shape, moves, *self._tables),
            rows=np.array(rows, np.int64).reshape(-1, 5),
            values=np.concatenate(values),
            laws=sampling_table(np.concatenate(laws)),
            start_level=sampling_table(self._start_law),
            nearest_moves=1.0 * moves[nearest(moves, np.arange(moves[0], moves[-1] + 1))],
            clock=np.array(clock, order="C"),
        )
        level, keys = Feature("level", doc="From 0 to the highest"), ("level", "move", *self.chains)
        return Dynamics(rules.KERNELS, model, rules.STATE, (level, *features), keys, 1.0 * moves)

    def level_model(self) -> LevelModel:
        grid, (rewards, *others), chains = self._grid, self._tables, self.chains.values()
        start = np.zeros(self.table_shape)
        laws: list[Any] = [np.ones(1), *(each.start / each.start.sum() for each in chains)]
        start[0] = np.outer(reduce(np.kron, laws), self._start_law)
        every_move = np.isin(grid.moves, self.moves)[1:-1].all()
        plain = every_move and rewards.shape[-2] == 1 and all(each is None for each in others)
        shape = *grid.shape[:-2], 1, len(grid.moves)
        return LevelModel(
            np.array(np.broadcast_to(rewards, shape), order="C").reshape(self.periods, -1, shape[-1])
            if plain
            else np.empty((0, 0, 0)),
            int(grid.moves[0]),
            np.zeros(self.levels),
            tuple(each.steps_by_period for each in chains) or (np.ones((1, 1)),),
            start,
            self.discount,
            None if plain else self.dynamics.model.effects,
        )

    def baseline_controls(self, observations: Observations) -> Floats:
        return np.zeros(len(observations))

    def _joint(self, cells: Any) -> Integers:
        sizes = [each.cells for each in self.chains.values()]
        return cells[:, : len(sizes)] @ np.array(
            [math.prod(sizes[i + 1 :]) for i in range(len(sizes))], np.int64
        )

    def _cells(self, observations: Observations) -> Integers:
        sizes = self.dynamics.model.effects.sizes
        return from_unit(observations[:, 1 + len(sizes) : 1 + 2 * len(sizes)], sizes - 1)

    def clock(self, observations: Observations) -> Integers:
        if self.horizon or self.periods == 1:
            return np.minimum(from_unit(observations[:, -1], self.periods), self.periods - 1)
        return phase_of(observations[:, -2], observations[:, -1], self.periods)

    def locate(self, observations: Observations) -> Index:
        level = from_unit(observations[:, 0], self.top_level)
        return self.clock(observations), self._joint(self._cells(observations)), level

    def index_of(self, states: States) -> Index:
        return states["phase"], self._joint(states["cells"]), states["level"]

    def states_at(self, index: Index) -> States:
        states, effects = np.zeros(len(index[0]), rules.STATE), self.dynamics.model.effects
        states["phase"], states["step"], states["level"] = index[0], index[0] * bool(self.horizon), index[2]
        cells = np.transpose(effects.cells_of(index[1]))
        states["cells"][:, : cells.shape[1]] = cells
        return states

    def info_at(self, observations: Observations) -> dict[str, Any]:
        period, cells = self.clock(observations), self._cells(observations).T
        tables = {name: each.values_by_period for name, each in self.chains.items()}
        return {
            name: own[period % len(own), cell]
            for (name, own), cell in zip(tables.items(), cells, strict=True)
        }

    def forecast(self, observations: Observations, steps: int) -> Conditions:
        """Of the chain called `price`."""
        chain, cells = self.chains["price"], self._cells(observations)[:, list(self.chains).index("price")]
        prices = chain_forecast(
            chain.values_by_period, chain.steps_by_period, self.clock(observations), cells, steps
        )
        return Conditions(prices, 0 * prices, 0 * prices)
