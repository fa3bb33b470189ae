"""How an attempt at a job ends."""

from typing import Any

Outcome = dict[str, Any]
"""Plain JSON, so that it can pass between processes and machines. Its `"status"` is one of three.

- `"done"`: it holds the score, the samples drawn, the seconds taken and the learning curve.
- `"failed"`: the agent crashed or hung. `"error"` says how.
- `"pending"`: the machine could not run the job. `"error"` says why. It is not recorded, so the job is tried again.
"""


def pending(why: str) -> Outcome:
    """The outcome of a job that could not be run, through no fault of the agent."""
    return {"status": "pending", "error": why}
