"""Attributes that are settled when an env is made.

An env binds its kernels to one problem and one kind of action. Scoring reads both from the env's attributes.
If those could be replaced, `step` and `evaluate` would play different problems.
"""

from typing import Any, Generic, TypeVar

from gymnasium import spaces

from energy_gym.errors import ParameterError

Value = TypeVar("Value")


def fixed_error(name: str) -> ParameterError:
    """The error for a change of something that is settled when an env is made."""
    return ParameterError(
        f"{name} is fixed when the env is made; make another env, and give the change to gym.make, "
        "gym.make_vec or make_vec_env as a keyword"
    )


class Fixed(Generic[Value]):
    """An attribute that can be set once. Setting it again to an equal value is allowed.

    The value lies in the env's `__dict__` under the attribute's own name, which is where pickles hold it. A
    constructor that may run twice on one env writes there directly.
    """

    def __set_name__(self, _owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, _owner: type | None = None) -> Value:
        if env is None:
            return self  # type: ignore[return-value]
        try:
            return env.__dict__[self._name]
        except KeyError:
            raise AttributeError(f"{type(env).__name__} has no attribute {self._name!r}") from None

    def __set__(self, env: Any, value: Value) -> None:
        if not self._allows(env, value):
            raise fixed_error(self._name)
        vars(env)[self._name] = value

    def _allows(self, env: Any, value: Any) -> bool:
        return self._name not in vars(env) or vars(env)[self._name] == value


def _is_customised(env: Any) -> bool:
    """Whether a user's code may step the env. That code may give a meaning to attributes that ours ignores."""
    return "step" in vars(env) or not type(env).__module__.startswith("energy_gym.")


class FixedActionSpace(Fixed[Any]):
    """An action space that cannot change between Discrete and Box, except in a user's subclass."""

    def _allows(self, env: Any, value: Any) -> bool:
        present = vars(env).get(self._name, value)
        same_kind = isinstance(present, spaces.Discrete) == isinstance(value, spaces.Discrete)
        return same_kind or _is_customised(env)


class KeptByWrapper(Fixed[Any]):
    """A setting that a wrapper carries out. Only a user's subclass can have it itself."""

    def _allows(self, env: Any, _value: Any) -> bool:
        return _is_customised(env)
