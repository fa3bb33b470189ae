"""The challenges as problems. Each has the few parameters of its recipe, in place of a `MarkovStorage`'s own."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

from energy_gym.problems.base import Problem
from energy_gym.problems.challenges import recipes
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.support.parameters import Parameters, integer, number, parameter


def _days(default: int) -> Any:
    return parameter(default, integer(1, 10**4), "The number of days in an episode")


@dataclass(frozen=True, kw_only=True, eq=False)
class Challenge(MarkovStorage):
    """A `MarkovStorage` whose keywords come from a recipe."""

    recipe: ClassVar[Callable[..., recipes.Keywords]]
    """Takes the challenge's parameters by name."""

    if not TYPE_CHECKING:  # A dataclass takes a ClassVar for no parameter, so a user cannot set these.
        __annotations__.update({item.name: ClassVar for item in fields(MarkovStorage) if item.name != "name"})

    def __post_init__(self) -> None:
        Parameters.__post_init__(self)
        keywords = type(self).recipe(**self.portable())
        vars(self).update(vars(MarkovStorage(name=self.name, **keywords)))

    def as_dict(self) -> dict[str, Any]:
        return Parameters.as_dict(self)

    def keywords_to_store(self, given: dict[str, Any]) -> dict[str, Any]:
        own = self.as_dict()
        return {name: own.get(name, value) for name, value in given.items()}

    def with_changes(self, **changes: Any) -> Self:
        return Problem.with_changes(self, **changes)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the challenge's parameters, which decide all its tables."""
        return self._digest_of(self.as_dict())


@dataclass(frozen=True, kw_only=True, eq=False)
class Peak(Challenge):
    """A site pays for its energy by the hour. At the end of the month it also pays for its highest demand."""

    recipe = recipes.peak
    days: int = _days(30)
    demand_charge: float = parameter(
        1500.0,
        number(0),
        "The price of each unit of the highest hourly draw from the grid. It is paid once, at the end",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Warranty(Challenge):
    """A battery may discharge a limited amount in all, so it must save that budget for the highest prices."""

    recipe = recipes.warranty
    days: int = _days(30)
    budget: int = parameter(
        24,
        integer(0, 10**5),
        "The energy that may be discharged in the whole episode, in levels. A full battery holds 4",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Outage(Challenge):
    """A battery trades while the grid is up, and must carry the load through rare outages."""

    recipe = recipes.outage
    days: int = _days(7)
    lost_load: float = parameter(
        2000.0, number(0), "The cost of each hour of an outage in which the battery does not supply the load"
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Pumped(Challenge):
    """A pumped-storage plant pays each time that it starts to pump or to generate, so short runs lose money."""

    recipe = recipes.pumped
    days: int = _days(7)
    start_cost: float = parameter(150.0, number(0), "The cost of each start of pumping or generating")


@dataclass(frozen=True, kw_only=True, eq=False)
class Offers(Challenge):
    """A wind farm with a battery offers its power two hours ahead, and is fined for what it fails to deliver."""

    recipe = recipes.offers
    days: int = _days(3)
    fine: float = parameter(
        3.0, number(0), "The fine for each unit that is offered and not delivered, as a multiple of the price"
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Seasons(Challenge):
    """A solar home has two stores: a battery for the night, and a tank of hydrogen for the winter."""

    recipe = recipes.seasons
    days: int = _days(364)
    tank: int = parameter(
        40,
        integer(0, 10**5),
        "The units of hydrogen that the tank holds. Each takes 2 units of energy to make, and gives back 1",
    )
