"""The errors that bad input raises."""

import warnings
from collections.abc import Iterable


class EnergyGymError(ValueError):
    """Input that energy-gym cannot use. The message names the cause."""


class ParameterError(EnergyGymError):
    """A parameter, a setting or a name is unknown or impossible."""


class KeywordError(ParameterError, TypeError):
    """A keyword is unknown. It is a `TypeError` too, as for any Python function."""


class ActionError(EnergyGymError):
    """An action is outside a Discrete space, is not a number or has the wrong shape."""


class FileError(EnergyGymError):
    """A file cannot be read or written, or does not hold what it should."""


class TooLargeError(EnergyGymError):
    """The work needs more memory than the machine has."""


def unknown(kind: str, given: object, known: Iterable[str]) -> ParameterError:
    """The error for a mistyped name: it suggests the nearest, or lists the choices."""
    from difflib import get_close_matches

    spellings = {name.lower(): name for name in known}
    typed = str(given).lower()
    nearest = [name for name in spellings if name.endswith(f"-{typed}")]
    nearest = nearest or get_close_matches(typed, spellings, n=1)
    if nearest:
        hint = f"did you mean {spellings[nearest[0]]!r}?"
    elif spellings:
        listed = list(spellings.values())
        hint = f"choose from {', '.join(listed[:20])}{', ...' if len(listed) > 20 else ''}"
    else:
        hint = "there are none to choose from"
    return ParameterError(f"unknown {kind} {given!r}; {hint}")


def unknown_keyword(kind: str, given: str, known: Iterable[str]) -> KeywordError:
    """As `unknown`, for a keyword argument.

    The message also has Python's own words. Libraries such as TorchRL offer keywords that an env may not take,
    and look for these words before they try again without them.
    """
    return KeywordError(f"{unknown(kind, given, known)} (unexpected keyword argument {given!r})")


def no_effect(setting: str, why: str) -> None:
    """Warn of a setting that is valid but cannot be heeded."""
    warnings.warn(f"{setting} has no effect: {why}", stacklevel=3)
