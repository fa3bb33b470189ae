"""Which columns of a table in no known layout hold the times, the prices and the zones."""

import datetime
import re
from typing import Any

import pandas as pd

from energy_gym.errors import FileError, unknown
from energy_gym.prices.counts import COUNT, count_in, counts_through_a_day, step_of
from energy_gym.prices.headings import END_WORDS, START_WORDS, time_zones, words
from energy_gym.prices.layouts import Layout, matching, tidy
from energy_gym.prices.numbers import looks_like_a_price, marks_missing
from energy_gym.prices.options import Options, unsettled
from energy_gym.prices.stamps import DAY, RANGE, looks_like_a_date, read_each, times_of_day

TIME_WORDS = r".*(time|date|datum|zeit|epoch|start|period|interval|day$|hour).*"

PRICE_WORDS = r".*(price|preis|prix|precio|prezzo|pris|lmp|lbmp|rrp|spp|プライス|価格|(/|per) ?[mk]wh).*"
ZONE_WORDS = r"(.* )?(zone|p?node|name|region|location|area|hub|point)( (id|name))?"
_HOUR_WORDS = r"(.* )?(hours?|hr|he|hb|stunde|hora|ora|heure|uur)( .*)?"
_PERIOD_WORDS = r"(.* )?(period|periodo|interval|sp|isp|ptu|block|quarter)( .*)?"
_TIME_OF_DAY = r":|\dT\d|\d{10}|^\d{5}\."
_UNHEADED = ("", "index", "unnamed: 0")

Found = dict[str, list[int]]
"""The places of the columns in each role."""


def named(option: str, wanted: str, headings: list[str]) -> list[int]:
    if tidy(wanted) not in headings:
        raise unknown(option, wanted, headings)
    return [headings.index(tidy(wanted))]


class PlainTable:
    def __init__(self, name: str, frame: pd.DataFrame, headings: list[str], options: Options) -> None:
        self._name, self._frame, self._headings, self._options = name, frame, headings, options
        self._words, self._samples = [words(heading) for heading in frame.columns], []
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
        headed = set(matching(TIME_WORDS, self._headings)) - set(matching(PRICE_WORDS, self._headings))
        dated = (
            [place for place in dated if place not in numeric]
            or [place for place in dated if place in headed]
            or dated[:1]
        )
        if not dated:
            raise FileError(f"{self._name} has no column of times")
        return dated

    def _in_dated_rows(self, place: int) -> Any:
        """A column without its totals."""
        dated = read_each(self._frame.iloc[:, self._time], lambda text: any(map(str.isdigit, text))) == 1
        return self._frame.iloc[:, place][dated]

    def _counted(self, place: int) -> tuple[Found, int]:
        """A column of counts as `hour_ending` if they are from 1, or else `hour_starting`, and a count's seconds."""
        counts, heading = read_each(self._in_dated_rows(place), count_in), self._words[place]
        low, high, stamps = pd.Series(counts).min(), pd.Series(counts).max(), self._options.stamps
        hourly = bool(re.fullmatch(_HOUR_WORDS, heading)) and high <= 25
        step = 3600 if hourly else step_of(high + (low == 0))
        if step is None:
            raise FileError(
                f"the periods in {self._name} count up to {high:g}, which does not tell their length"
            )
        if stamps is None and re.fullmatch(END_WORDS, heading):
            stamps = "end"
        elif stamps is None and (low == 0 or (re.fullmatch(START_WORDS, heading) and high < 24)):
            stamps = "start"
        elif stamps is None and hourly and high < 24 and not self._whole_days(counts):
            raise unsettled(
                f"the hours in {self._name} may count from 0 or from 1", "stamps", "'start' or 'end'"
            )
        return {"hour_starting" if stamps == "start" else "hour_ending": [place]}, step

    def _whole_days(self, counts: Any) -> bool:
        """Whether the hours run from 1 to 23 on a day that may have no more."""
        return bool(self._options.tz) and set(range(1, 24)) <= set(counts)

    def _time_of_day(self, free: list[int]) -> tuple[Found, int]:
        """The columns that go with a column of bare dates, and the seconds of a count."""
        clocks = self._mostly(
            lambda cell: (
                isinstance(cell, datetime.time) or re.match(r"\s*\d\d?(:\d\d|\s*[-–]\s*\d\d?\s*$)", str(cell))
            )
        )
        ends = matching(END_WORDS, self._words)
        counts = [
            place for place in self._mostly(lambda cell: COUNT.fullmatch(str(cell).strip())) if place in free
        ]
        hours = [place for place in matching(_HOUR_WORDS, self._words) if place in counts]
        periods = [
            place for place in matching(_PERIOD_WORDS, self._words) if place in counts and place not in hours
        ]
        if clocks := sorted(set(clocks) & set(free), key=lambda place: (place in ends, place)):
            if not (clocks[0] in hours and clocks[0] in ends):
                return {"clock": clocks}, 3600
            hours = clocks
        if hours:
            found, step = self._counted(hours[0])
            parts = {
                place: pd.Series(read_each(self._in_dated_rows(place), count_in)).max() for place in periods
            }
            return found | {
                "quarter": [place for place, most in parts.items() if most in (2, 4, 12)][:1]
            }, step
        named = matching(ZONE_WORDS, self._words) + matching(PRICE_WORDS, self._headings)
        whole = [
            place
            for place in counts
            if place not in named and counts_through_a_day(self._in_dated_rows(place))
        ]
        if self._frame.iloc[:, self._time].duplicated().any() and (whole or periods):
            return self._counted(min(whole or periods, key=lambda place: place not in periods))
        return {}, 3600

    def numbers(self) -> tuple[list[str], bool]:
        """The headings of all columns of values, prices or not, and whether another column holds zones."""
        found = self.columns()[1]
        taken = [
            place for role, places in found.items() if role != "price" for place in places
        ] + self._dated()
        places = [place for place in self._mostly(looks_like_a_price) if place not in taken]
        headed = [
            str(self._frame.columns[place]) for place in places if self._headings[place] not in _UNHEADED
        ]
        return headed, bool(found["zone"])

    def _prices(self, free: list[int]) -> list[int]:
        if self._options.price_column:
            return named("price_column", self._options.price_column, self._headings)
        numeric = [place for place in self._mostly(looks_like_a_price) if place in free]
        worded = [place for place in matching(PRICE_WORDS, self._headings) if place in free]
        # A column headed as a price is never passed over for another, however little it holds.
        worded = (
            [place for place in worded if place in numeric]
            or [place for place in worded if not self._samples[place]]
            or worded
        )
        headed = [place for place in numeric if self._headings[place] not in _UNHEADED]
        if not (worded or numeric):
            raise FileError(f"{self._name} has no column of prices")
        return worded or headed or numeric

    def columns(self) -> tuple[Layout, Found]:
        headings, dated = self._words, self._dated()
        ranges = self._mostly(
            lambda cell: RANGE.search(str(cell)) or re.fullmatch(r"[\d:]{1,5}[-–][\d:]{1,5}", str(cell))
        )
        ends = set(matching(END_WORDS, headings)) - set(matching(START_WORDS, headings)) - set(ranges)
        timed = self._mostly(lambda cell: re.search(_TIME_OF_DAY, str(cell).replace(" 00:00:00", "")))
        # Of several, take one with the time of day, one in UTC, and one that marks starts.
        self._time = time = min(
            dated,
            key=lambda place: (
                place not in timed,
                time_zones(str(self._frame.columns[place])) != ("UTC",),
                place in ends,
            ),
        )
        free = [place for place in range(len(headings)) if place not in dated]
        found, step = ({}, 3600) if time in timed else self._time_of_day(free)
        found |= {"time": [time], "repeated": matching("repeated hour( flag)?|dst flag", headings)}
        free = [place for place in free if place not in sum(found.values(), [])]  # noqa: RUF017
        zones = [
            place
            for place in matching(ZONE_WORDS, headings)
            if place in free and "time" not in headings[place]
        ]
        # A column of prices may be named after its zone: "Price, north zone".
        decimals = self._mostly(
            lambda cell: looks_like_a_price(cell) and re.search(r"[.,]\d*[1-9]", str(cell))
        )
        zones = [place for place in zones if place not in decimals]
        found["price"] = self._prices([place for place in free if place not in zones])
        found["zone"] = [place for place in zones if place not in found["price"]]
        clock = (found.get("clock") or [time])[0]
        if (
            found.get("clock") and clock not in ranges
        ):  # A day that runs to 24:00 and lacks 00:00 is stamped at ends.
            seconds = times_of_day(list(map(str, self._frame.iloc[:, clock].dropna().unique())))[:, 0]
            ends |= {clock} if DAY in seconds and 0 not in seconds else set()
        return Layout("plain", "", "", stamps="end" if clock in ends else "start", period=step), found
