"""Finds the moment of a recorded series that an observation belongs to."""

from energy_gym.errors import ParameterError
from energy_gym.support.arrays import Observations


class MomentIndex:
    """Finds a moment of the record from the part of an observation that no action affects.

    A policy that knows the record, such as hindsight, needs this, because an observation does not hold its moment.
    `features` has one row for each moment.
    """

    def __init__(self, features: Observations) -> None:
        self._rows = {row.tobytes(): moment for moment, row in enumerate(features)}

    def find(self, features: Observations) -> list[int]:
        """The moment of each row of `features`. Rows from other prices or dates are refused."""
        try:
            return [self._rows[row.tobytes()] for row in features]
        except KeyError:
            raise ParameterError(
                "this policy knows the prices and dates of the env that it was made for, and no others"
            ) from None
