"""What the pictures and the commands keep for the sake of programs and files of earlier releases."""

from typing import Any

RENAMED: dict[str, dict[str, str]] = {}


def viewer_state(pickled: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a pickled `Viewer`. One of 0.1.0 lacks `_firsts`, since its episodes all began at step 0."""
    return {"_firsts": 0 * pickled["_steps"], **pickled}
