"""The problems: frozen parameters and dynamics. Each folder is a family.

A family's `__init__.py` has `instances()`, and its `PLACE` in lists of ids. It imports nothing heavy.
"""

from typing import Any, NamedTuple


class Instance(NamedTuple):
    """A class under `energy_gym.problems`, by name, and the parameters in which it leaves the defaults."""

    problem: str
    parameters: dict[str, Any]
    reference: str
    endless: bool | None = False
    """None where its parameters decide."""
