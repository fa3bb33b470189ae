"""Checks the keywords of `MarkovStorage` that are collections: its moves, chains, further states and choices."""

import math
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from energy_gym.errors import ParameterError, unknown
from energy_gym.problems.base import START_OPTIONS
from energy_gym.problems.markov import rules
from energy_gym.problems.markov.chain import Chain
from energy_gym.problems.markov.state import State
from energy_gym.support.arrays import Floats
from energy_gym.support.parameters import integer, number, sequence

_TAKEN = {"period", "level", "move", "time", "time_sin", "time_cos", "reward", "regret", "step", "episode"}
_TAKEN |= {"final_obs", "final_info", "terminal_observation"}
"""Names of arguments, of entries in the observation and of keys in `info`, ours or a trainer's."""
TIME_OF_DAY_NAMES = ("day_sin", "day_cos")
_MOST_ACTIONS = 2 * 10**6 + 1


def _listed(values: Any) -> Any:
    """A range as a list. One that is too long is cut, so that it is refused without being written out."""
    return list(values[: _MOST_ACTIONS + 1]) if isinstance(values, range) else values


def _rises(values: tuple[float, ...]) -> bool:
    return all(earlier < later for earlier, later in pairwise(values))


def checked_moves(name: str, value: Any) -> tuple[int, ...]:
    moves = sequence(integer(-(10**6), 10**6))(name, _listed(value))
    if 0 not in moves or not _rises(moves):
        raise ParameterError(
            f"{name} must rise and hold 0, with which the baseline idles, not {repr(value)[:60]}"
        )
    return moves


def _as_dict(keyword: str, value: Any, of_what: str) -> dict[str, Any]:
    """A dict, or the list of pairs in which a saved problem keeps its order."""
    try:
        if isinstance(value, Mapping | list):
            return dict(value)
    except (TypeError, ValueError):
        pass
    raise ParameterError(f"{keyword} must be a dict of {of_what}, not {repr(value)[:60]}")


def checked_chains(value: Any) -> dict[str, Chain]:
    chains = {}
    for name, chain in _as_dict("chains", value, "Chains").items():
        try:
            chains[name] = Chain.from_dict(chain) if isinstance(chain, dict) else chain
        except (TypeError, ValueError) as error:
            raise ParameterError(f"chains must be a dict of Chains: {error}") from None
        if not isinstance(chains[name], Chain):
            raise ParameterError(f"chains[{name!r}] must be a Chain, not {repr(chain)[:60]}")
    if len(chains) > rules.MOST_CHAINS or math.prod(chain.cells for chain in chains.values()) > 2**62:
        raise ParameterError(f"chains may hold {rules.MOST_CHAINS} at most, with under 2^62 joint cells")
    return chains


def checked_states(value: Any) -> dict[str, State]:
    states = {}
    for name, state in _as_dict("states", {} if value is None else value, "States").items():
        if isinstance(state, dict) and {"size", "next"} <= state.keys() <= {"size", "next", "start"}:
            state = State(**state)
        if not isinstance(state, State):
            raise ParameterError(f"states[{name!r}] must be a State, not {repr(state)[:60]}")
        start = integer(0, state.size - 1)(f"the start of the state {name}", state.start)
        states[name] = State(state.size, state.next, start)
    return states


def checked_choices(value: Any, moves: tuple[int, ...]) -> dict[str, tuple[float, ...]]:
    choices = {}
    for name, given in _as_dict("choices", {} if value is None else value, "lists of numbers").items():
        options = sequence(number())(f"choices[{name!r}]", _listed(given))
        if not _rises(options):
            raise ParameterError(f"choices[{name!r}] must rise, not {repr(given)[:60]}")
        # Whole numbers stay whole, so that a function can use them as an index.
        choices[name] = tuple(map(int, options)) if all(map(float.is_integer, options)) else options
    actions = len(moves) * math.prod(map(len, choices.values()))
    if actions > _MOST_ACTIONS:
        raise ParameterError(f"moves and choices make {actions:,} actions, and {_MOST_ACTIONS:,} is the most")
    return choices


def checked_baseline(value: Any, choices: Mapping[str, Any]) -> dict[str, Any]:
    baseline = _as_dict("baseline", {} if value is None else value, "functions, such as {'move': function}")
    for name in baseline:
        if name not in ("move", *choices):
            raise unknown("decision of the baseline", name, ["move", *choices])
    return baseline


def require_distinct_names(
    chains: dict[str, Chain], states: Mapping[str, Any], choices: Mapping[str, Any], has_time_of_day: bool
) -> None:
    """Every name must be fit for an argument of a function, and must mean one thing."""
    taken = _TAKEN | {f"{name}_cell" for name in chains} | set(TIME_OF_DAY_NAMES if has_time_of_day else ())
    values = [name for label, chain in chains.items() for name in chain.named_values(label)]
    names_by_keyword = {"chains": [*chains, *values], "states": states, "choices": choices}
    for keyword, names in names_by_keyword.items():
        for name in names:
            is_option_of_reset = keyword == "states" and name in (*START_OPTIONS, "reset_mask")
            if (
                not (isinstance(name, str) and name.isidentifier())
                or name[0] == "_"
                or name in taken
                or is_option_of_reset
            ):
                raise ParameterError(
                    f"{keyword} cannot hold the name {name!r}: it is taken, or no name for an argument"
                )
    labels_alone = [label for label, chain in chains.items() if label not in chain.named_values(label)]
    quantities = [*values, *states, *choices]
    for name, count in Counter(labels_alone + quantities).items():
        if count > 1:
            raise ParameterError(
                f"the name {name!r} is used twice among the chains, the states and the choices"
            )
    if len(quantities) > rules.MOST_QUANTITIES:
        raise ParameterError(
            f"the chains' values, the states and the choices may be {rules.MOST_QUANTITIES} in all, "
            f"not {len(quantities)}"
        )


def require_one_for_each_level(name: str, array: Floats, levels: int) -> None:
    """Refuse an `array`, given as the keyword `name`, unless it has an entry for each of the `levels`."""
    if len(array) != levels:
        raise ParameterError(f"{name} has {len(array)} entries, but levels={levels}")
