"""The unit of a load or an output, and the places in which a file may state it."""

import re
import unicodedata
from typing import NamedTuple

from energy_gym.errors import FileError
from energy_gym.prices.options import UNITS, unsettled
from energy_gym.prices.records import Row
from energy_gym.prices.shapes import date_in

_UNIT = re.compile(
    r"(?:(?P<prefix>(?<![a-z])[kmg](?= w)|[kmg](?=w)|kilo|mega|giga)[ -]?|(?<![^\W\d]))"
    r"w(?:atts?)?(?P<hours>[ ·*-]?(?:hours?|hrs?|h)|stunden)?(?P<per_hour> ?/ ?h)?"
    r"(?![^\W\d])(?! ?/ ?(?:m[2^]|kw|sq))"
)
"""A unit in lower case, such as kwh, k wh or kilowatt hours. Irradiance, in W/m2, is none."""
_AMOUNT = re.compile(r"\s*(?P<number>[+-]?[\d.,]+)\s*(?P<unit>[kmg]?wh?)\s*", re.IGNORECASE)
_PER = re.compile(r"(/|\bper) ?$")
_A_NUMBER = re.compile(r"\d ?$")
_ENDS_IN_A_NUMBER = re.compile(r"[)\]:=][ :=]*-?[\d.,]+\s*$")
_RATING_WORDS = re.compile(
    r"\b(size|capacity|rated|nominal|installed|contracted|peak|max\w*|total)\b", re.IGNORECASE
)
_WATTS_IN_PROSE = re.compile(r"[(\[]w[)\]]|\bin w\b|\bwatts?\b", re.IGNORECASE)
"""Elsewhere in a title, a W may be an initial or stand for west."""
UNIT_WORDS = r"\b(units?|uom|einheit|ma(ß|ss)einheit|unité|unidad|unità|eenheid|enhet)\b"
_ADVICE = "'kW', 'kWh' or the like"


class Clues(NamedTuple):
    """The texts of a sheet that may name the unit of its values."""

    heading: str = ""
    in_cells: str = ""
    """The unit that follows each value in its cell."""
    below_heading: tuple[str, ...] = ()
    """The cells between the heading and the first value."""
    in_column: tuple[tuple[str, str], ...] = ()
    """The heading of each column of units, paired with each different cell in it."""
    notes: tuple[str, ...] = ()
    """The lines above and below the table."""


def is_energy(unit: str) -> bool:
    """Whether the unit is one of energy, such as kWh, and not of power."""
    return unit.endswith("h")


def in_mega(unit: str) -> float:
    """The MW in one of a unit of power, or the MWh in one of a unit of energy."""
    return {"W": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3}[unit[0]]


def units_in(text: str, *, with_amounts: bool = True) -> list[str]:
    """The different units of power or energy that a text names, in order. The MWh of EUR/MWh does not count.

    Without `with_amounts`, neither does a unit that follows a number, as in "a 4 kW system".
    """
    text = re.sub(r"(?<=[a-z]{3})(?<![kmg])(?=Wh?\b)", " ", unicodedata.normalize("NFKC", text))
    text = " ".join(text.replace("_", " ").casefold().split())
    units = []
    for found in _UNIT.finditer(text):
        before = text[: found.start()]
        if _PER.search(before) or (not with_amounts and _A_NUMBER.search(before)):
            continue
        if found.group() == "w" and text[found.end() :].startswith(("/", ".")):  # As in "w/o".
            continue
        hours = "h" if found["hours"] and not found["per_hour"] else ""
        units.append(UNITS[f"{(found['prefix'] or '')[:1]}w{hours}"])
    return list(dict.fromkeys(units))


def without_units_in_cells(name: str, rows: list[Row]) -> tuple[list[Row], dict[int, str]]:
    """The rows with cells such as "1.5 kWh" as bare numbers, and by the place of each such column its unit."""
    middle = rows[len(rows) // 2 :][:3]
    places = {place for row in middle for place, cell in enumerate(row) if _AMOUNT.fullmatch(str(cell))}
    if not places:
        return rows, {}
    bare: list[Row] = []
    units: dict[int, str] = {}
    for line, row in enumerate(rows, 1):
        cells = list(row)
        for place in places:
            if (
                place < len(cells)
                and (amount := _AMOUNT.fullmatch(str(cells[place])))
                and date_in(row) is not None
            ):
                unit = UNITS[amount["unit"].lower()]
                if units.setdefault(place, unit) != unit:
                    raise FileError(f"{name}, line {line}: a column mixes {units[place]} and {unit}")
                cells[place] = amount["number"]
        bare.append(cells)
    return bare, units


def find_unit(name: str, clues: Clues) -> tuple[str, str] | None:
    """The unit that the sheet `name` states, and a phrase that says where. None if it states none.

    The places nearest to the values come first. A place that names several units is an error.
    """
    places = [
        (units_in(clues.in_cells), "the cells"),
        (units_in(clues.heading), f"the heading {clues.heading!r}"),
    ]
    places += [(units_in(cell), "the row below the heading") for cell in clues.below_heading]
    places.append(_in_column(name, clues))
    places += _in_notes(clues)
    for units, where in places:
        if len(units) > 1:
            raise unsettled(f"in {name}, {where} names both {' and '.join(units)}", "unit", _ADVICE)
        if units:
            return units[0], where
    return None


def _in_column(name: str, clues: Clues) -> tuple[list[str], str]:
    """The unit in a column of units. Rows in different units are different series, so they are an error."""
    for heading, cell in clues.in_column:
        if units := units_in(cell):
            cells = [other for other_heading, other in clues.in_column if other_heading == heading]
            if any(units_in(other) != units for other in cells):
                cause = f"the rows of {name} have different units ({', '.join(cells)})"
                raise unsettled(cause, "where", repr(f"{heading}={cell}"))
            return units, f"the column {heading!r}"
    return [], ""


def _in_notes(clues: Clues) -> list[tuple[list[str], str]]:
    """The units in the notes: those said of this column, those called the unit, and then all but ratings."""
    of_column = []
    called_unit = []
    others = []
    explains_column = re.compile(rf"(?<!\w){re.escape(clues.heading)}(?: in |: )([^,;]*)", re.IGNORECASE)
    for note in clues.notes:
        if clues.heading and (found := explains_column.search(note)):
            of_column += units_in(found[1], with_amounts=False)
        if re.search(UNIT_WORDS, note, re.IGNORECASE):
            called_unit += units_in(note, with_amounts=False)
        elif not _ENDS_IN_A_NUMBER.search(note) and not _RATING_WORDS.search(note):
            units = units_in(note, with_amounts=False)
            others += [unit for unit in units if unit != "W" or _WATTS_IN_PROSE.search(note)]
    where = "the text around the table"
    return [(list(dict.fromkeys(units)), where) for units in (of_column, called_unit, others)]
