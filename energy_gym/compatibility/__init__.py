"""All that exists for the sake of programs and files of earlier releases.

- `paths` keeps old module paths and names working.
- `retired` holds old functions that have no successor.
- `stored` holds the rules for reading what earlier releases wrote.
"""

from typing import TYPE_CHECKING

from energy_gym.compatibility.paths import moved_names

if not TYPE_CHECKING:  # The hook of `paths` comes too late for its own package.
    __getattr__ = moved_names(__name__)
