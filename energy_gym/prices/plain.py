"""Which columns of a table in no known layout hold the times, the prices and the zones."""

import datetime
import re
from typing import Any

import pandas as pd

from energy_gym.errors import FileError, unknown
from energy_gym.prices.layouts import Layout, matching, tidy
from energy_gym.prices.numbers import looks_like_a_price, marks_missing
from energy_gym.prices.options import Options, unsettled
from energy_gym.prices.stamps import RANGE, looks_like_a_date

TIME_WORDS = r".*(time|date|datum|zeit|epoch|start|period|interval).*"

_PRICE_WORDS = r".*(price|preis|prix|precio|lmp|lbmp|rrp|spp|/ ?mwh).*"
_ZONE_WORDS = r"(.* )?(zone|node|name|region|location|area|hub|point)( (id|name))?"
_END_WORDS = r"(.* )?(end|ending|bis|to|he)( .*)?"
_TIME_OF_DAY = r":|\dT\d|\d{10}|^\d{5}\."

Found = dict[str, list[int]]
"""The places of the columns in each role."""


def named(option: str, wanted: str, headings: list[str]) -> list[int]:
    if tidy(wanted) not in headings:
        raise unknown(option, wanted, headings)
    return [headings.index(tidy(wanted))]


class PlainTable:
    def __init__(self, name: str, frame: pd.DataFrame, headings: list[str], options: Options) -> None:
        self._name, self._frame, self._headings, self._options = name, frame, headings, options
        self._samples = []
        for place in range(len(headings)):
            cells = frame.iloc[:, place].dropna()
            self._samples.append(
                [cell for cell in cells.iloc[:: max(len(cells) // 200, 1)] if not marks_missing(cell)]
            )

    def _mostly(self, test: Any) -> list[int]:
        return [
            place
            for place, cells in enumerate(self._samples)
            if 2 * sum(bool(test(cell)) for cell in cells) > len(cells)
        ]

    def _dated(self) -> list[int]:
        if self._options.time_column:
            return named("time_column", self._options.time_column, self._headings)
        dated, numeric = self._mostly(looks_like_a_date), self._mostly(looks_like_a_price)
        # A column of plain numbers counts as times by its heading, or for want of any other.
        headed = set(matching(TIME_WORDS, self._headings)) - set(matching(_PRICE_WORDS, self._headings))
        dated = (
            [place for place in dated if place not in numeric]
            or [place for place in dated if place in headed]
            or dated[:1]
        )
        if not dated:
            raise FileError(f"{self._name} has no column of times")
        return dated

    def _time_of_day(self) -> Found:
        """The column that goes with a column of bare dates."""
        clocks = self._mostly(
            lambda cell: isinstance(cell, datetime.time) or re.match(r"\s*\d{1,2}:\d\d", str(cell))
        )
        hours = matching(r"(hour( ?(ending|beginning))?|he|stunde)( \(.*\))?", self._headings)
        if ending := matching(r"(hour ?ending|he)( \(.*\))?", self._headings):
            return {"hour_ending": ending}
        if hours and not clocks and "beginning" not in self._headings[hours[0]] and not self._options.stamps:
            counted = pd.to_numeric(self._frame.iloc[:, hours[0]], errors="coerce")
            if (counted == 0).any() == (counted == 24).any():
                raise unsettled(
                    f"the hours in {self._name} may count from 0 or from 1", "stamps", "'start' or 'end'"
                )
            return {"clock" if (counted == 0).any() else "hour_ending": hours}
        return {"clock": clocks or hours}

    def _prices(self, free: list[int]) -> list[int]:
        if self._options.price_column:
            return named("price_column", self._options.price_column, self._headings)
        numeric = [place for place in self._mostly(looks_like_a_price) if place in free]
        worded = [place for place in matching(_PRICE_WORDS, self._headings) if place in free]
        # A column headed as a price is never passed over for another, however little it holds.
        worded = (
            [place for place in worded if place in numeric]
            or [place for place in worded if not self._samples[place]]
            or worded
        )
        headed = [place for place in numeric if self._headings[place] not in ("", "index", "unnamed: 0")]
        if not (worded or numeric):
            raise FileError(f"{self._name} has no column of prices")
        return worded or headed or numeric

    def columns(self) -> tuple[Layout, Found]:
        headings, dated = self._headings, self._dated()
        ends = set(matching(_END_WORDS, headings)) - set(self._mostly(lambda cell: RANGE.search(str(cell))))
        # Of several, take one in UTC, and one that marks starts.
        time = min(dated, key=lambda place: (not re.search("utc|gmt", headings[place]), place in ends))
        found = {"time": [time]}
        if time not in self._mostly(lambda cell: re.search(_TIME_OF_DAY, str(cell).replace(" 00:00:00", ""))):
            found |= self._time_of_day()
        free = [place for place in range(len(headings)) if place not in {*dated, *sum(found.values(), [])}]  # noqa: RUF017
        zones = [
            place
            for place in matching(_ZONE_WORDS, headings)
            if place in free and "time" not in headings[place]
        ]
        found["price"] = self._prices([place for place in free if place not in zones])
        found["zone"] = [place for place in zones if place not in found["price"]]
        return Layout(
            "plain", "", "", stamps="end" if (found.get("clock") or [time])[0] in ends else "start"
        ), found
