"""Which columns of a table in no known layout hold the times, the prices and the zones."""

import datetime
import re
from collections.abc import Callable

import pandas as pd

from energy_gym.errors import FileError, unknown
from energy_gym.prices.counts import COUNT, count_in, counts_through_a_day, step_of
from energy_gym.prices.headings import END_WORDS, START_WORDS, time_zones, words
from energy_gym.prices.layouts import Layout, matching, tidy
from energy_gym.prices.numbers import looks_like_a_price, marks_missing
from energy_gym.prices.options import Options, PowerOptions, unsettled
from energy_gym.prices.stamps import DAY, HOUR, RANGE, looks_like_a_date, read_each, read_times_of_day
from energy_gym.support.arrays import Floats

TIME_WORDS = r".*(time|date|datum|zeit|epoch|start|period|interval|day$|hour).*"

PRICE_WORDS = r".*(price|preis|prix|precio|prezzo|pris|lmp|lbmp|rrp|spp|プライス|価格|(/|per) ?[mk]wh).*"
ZONE_WORDS = r"(.* )?(zone|p?node|name|region|location|area|hub|point)( (id|name))?"
_HOUR_WORDS = r"(.* )?(hours?|hr|he|hb|stunde|hora|ora|heure|uur)( .*)?"
_PERIOD_WORDS = r"(.* )?(period|periodo|interval|sp|isp|ptu|block|quarter)( .*)?"
_TIME_OF_DAY = r":|\dT\d|\d{10}|^\d{5}\."
_UNHEADED = ("", "index", "unnamed: 0")

_PUBLICATION_WORDS = (
    r"(.* )?(updated?|created?|creation|publi\w+|modified|issued?|retrieved|fetched|exported)( .*)?"
)
_ID_WORDS = r"(.* )?(id|serial|nmi|mpan|ean)"
_NOT_POWER_WORDS = (
    r"(.* )?(costs?|kosten|temp|temperature|voltage|kvarh?|var|varh|quality|status|flag|duration)( .*)?"
)

_SAMPLE_SIZE = 200

Found = dict[str, list[int]]
"""By role, the places of the columns that could fill it, with the best first. The roles are:

- `time`: a date, with or without a time of day.
- `clock`: the time of day that goes with a bare date.
- `hour_ending` or `hour_starting`: a count of the day's hours or periods, from 1 or from 0.
- `quarter`: a count of the parts of an hour, from 1.
- `repeated`: a flag on the second pass through the hour that autumn repeats.
- `price` and `zone`.
"""


def named(option: str, wanted: str, headings: list[str]) -> list[int]:
    """The place, in a list of one, of the column that the user has named in `option`. `headings` are tidied."""
    if tidy(wanted) not in headings:
        raise unknown(option, wanted, headings)
    return [headings.index(tidy(wanted))]


def _sample(column: pd.Series) -> list[object]:
    """A few hundred cells from all along a column, leaving out those that are missing."""
    cells = column.dropna()
    stride = max(len(cells) // _SAMPLE_SIZE, 1)
    return [cell for cell in cells.iloc[::stride] if not marks_missing(cell)]


def _has_a_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _is_a_count(cell: object) -> bool:
    return bool(COUNT.fullmatch(str(cell).strip()))


def _is_a_time_of_day(cell: object) -> bool:
    """Whether the cell starts with a time such as 13:00, or is a range of hours such as 13-14."""
    if isinstance(cell, datetime.time):
        return True
    return bool(re.match(r"\s*\d\d?(:\d\d|\s*[-–]\s*\d\d?\s*$)", str(cell)))


def is_a_range(cell: object) -> bool:
    """Whether the cell gives both ends of an interval."""
    return bool(RANGE.search(str(cell)) or re.fullmatch(r"[\d:]{1,5}[-–][\d:]{1,5}", str(cell)))


def _includes_a_time_of_day(cell: object) -> bool:
    """Whether a date comes with a time. Midnight does not count, since spreadsheets add it to bare dates."""
    return bool(re.search(_TIME_OF_DAY, str(cell).replace(" 00:00:00", "")))


def _is_a_fraction(cell: object) -> bool:
    """Whether the cell is a number that is not whole."""
    return looks_like_a_price(cell) and bool(re.search(r"[.,]\d*[1-9]", str(cell)))


class PlainTable:
    """Works out the roles of a table's columns from their headings and from a sample of their cells.

    Args:
        name: The sheet's name, for messages.
        frame: The cells, under their headings as written.
        headings: The headings after `layouts.tidy`.
        options: The user's options, which may name the columns outright.
    """

    def __init__(self, name: str, frame: pd.DataFrame, headings: list[str], options: Options) -> None:
        self._name = name
        self._frame = frame
        self._headings = headings
        self._options = options
        self._words = [words(heading) for heading in frame.columns]
        self._samples = [_sample(frame.iloc[:, place]) for place in range(len(headings))]

    def columns(self) -> tuple[Layout, Found]:
        """A layout that says how the times are to be read, and the columns in each role."""
        dated = self._date_columns()
        ranges = self._mostly(is_a_range)
        ends = set(matching(END_WORDS, self._words)) - set(matching(START_WORDS, self._words)) - set(ranges)
        with_time_of_day = self._mostly(_includes_a_time_of_day)

        published = matching(_PUBLICATION_WORDS, self._words)
        distinct = {place: len(set(map(str, self._samples[place]))) for place in dated}

        def drawbacks(place: int) -> tuple[bool, ...]:
            """The best column is no time of publication, varies, has the time of day, is in UTC, and marks starts."""
            hardly_varies = 4 * distinct[place] <= max(distinct.values())
            in_utc = time_zones(str(self._frame.columns[place])) == ("UTC",)
            return place in published, hardly_varies, place not in with_time_of_day, not in_utc, place in ends

        time = min(dated, key=drawbacks)
        free = [place for place in range(len(self._headings)) if place not in dated]
        found: Found = {}
        period = HOUR
        if time not in with_time_of_day:
            found, period = self._time_of_day_columns(time, free)
        found["time"] = [time]
        found["repeated"] = matching("repeated hour( flag)?|dst flag", self._words)

        taken = {place for places in found.values() for place in places}
        free = [place for place in free if place not in taken]
        zones = self._zone_columns(free, sorted(taken))
        found["price"] = self._price_columns([place for place in free if place not in zones])
        found["zone"] = [place for place in zones if place not in found["price"]]

        if "clock" in found:
            clock = found["clock"][0]
            at_end = (clock not in ranges and self._runs_to_24_without_0(clock)) or clock in ends
        else:
            at_end = time in ends
        return Layout("plain", time="", price="", stamps="end" if at_end else "start", period=period), found

    def numbers(self) -> tuple[list[str], bool]:
        """The headings of all columns of values, prices or not, and whether another column holds zones."""
        _, found = self.columns()
        taken = set(self._date_columns())
        for role, places in found.items():
            if role != "price":
                taken.update(places)
        headings = [
            str(self._frame.columns[place])
            for place in self._mostly(looks_like_a_price)
            if place not in taken and self._headings[place] not in _UNHEADED
        ]
        return headings, bool(found["zone"])

    def _mostly(self, test: Callable[[object], bool]) -> list[int]:
        """The places of the columns in which more than half of the sampled cells pass `test`."""
        return [place for place, cells in enumerate(self._samples) if 2 * sum(map(test, cells)) > len(cells)]

    def _date_columns(self) -> list[int]:
        """The columns of dates. Plain numbers count as dates by their heading, or for want of any other column."""
        if self._options.time_column:
            return named("time_column", self._options.time_column, self._headings)
        dated = self._mostly(looks_like_a_date)
        if not dated:
            raise unsettled(f"{self._name} has no column of times in a known spelling", "time_format")
        numeric = self._mostly(looks_like_a_price)
        time_headings = set(matching(TIME_WORDS, self._headings)) - set(matching(PRICE_WORDS, self._headings))
        written_out = [place for place in dated if place not in numeric]
        headed_as_times = [place for place in dated if place in time_headings]
        return written_out or headed_as_times or dated[:1]

    def _zone_columns(self, free: list[int], times: list[int]) -> list[int]:
        """The `free` columns that are headed as zones, except measurements such as "Price, north zone" or "Dew point".

        Whole numbers that vary name zones only if the times, in the columns `times`, repeat.
        """
        headed = [
            place
            for place in matching(ZONE_WORDS, self._words)
            if place in free and "time" not in self._words[place]
        ]
        if not headed:
            return []
        measured = set(self._mostly(_is_a_fraction))
        varying = [
            place
            for place in self._mostly(looks_like_a_price)
            if place in headed and len(set(self._samples[place])) > 2
        ]
        if varying and self._frame.iloc[:, times].duplicated().mean() < 0.25:
            measured.update(varying)
        return [place for place in headed if place not in measured]

    def _price_columns(self, free: list[int]) -> list[int]:
        """The `free` columns that are headed as prices, or else those that hold numbers."""
        options = self._options
        if options.value_column:
            return named(options.column_option, options.value_column, self._headings)
        numeric = [place for place in self._mostly(looks_like_a_price) if place in free]
        numeric = [place for place in numeric if place not in matching(_ID_WORDS, self._words)] or numeric
        headed_as_prices = [place for place in matching(PRICE_WORDS, self._headings) if place in free]
        if isinstance(options, PowerOptions):
            other_things = headed_as_prices + matching(_NOT_POWER_WORDS, self._words)
            numeric = [place for place in numeric if place not in other_things] or numeric
        elif headed_as_prices:  # Such a column is never passed over for another, however little it holds.
            with_numbers = [place for place in headed_as_prices if place in numeric]
            empty = [place for place in headed_as_prices if not self._samples[place]]
            return with_numbers or empty or headed_as_prices
        if not numeric:
            raise FileError(f"{self._name} has no column of {options.noun}s")
        with_heading = [place for place in numeric if self._headings[place] not in _UNHEADED]
        return with_heading or numeric

    def _time_of_day_columns(self, date: int, free: list[int]) -> tuple[Found, int]:
        """The `free` columns that give the time within the bare dates of column `date`, and a count's seconds.

        Clock times come first, then a count of hours, then a count of other periods.
        """
        ends = matching(END_WORDS, self._words)
        counts = [place for place in self._mostly(_is_a_count) if place in free]
        hours = [place for place in matching(_HOUR_WORDS, self._words) if place in counts]
        periods = [
            place for place in matching(_PERIOD_WORDS, self._words) if place in counts and place not in hours
        ]
        clocks = [place for place in self._mostly(_is_a_time_of_day) if place in free]
        clocks.sort(key=lambda place: place in ends)

        if clocks:
            # Under "hour ending", 01:00 to 24:00 are counts that only look like clock times.
            if not (clocks[0] in hours and clocks[0] in ends):
                return {"clock": clocks}, HOUR
            hours = clocks
        if hours:
            found, period = self._count_column(date, hours[0])
            parts_of_hours = [
                place for place in periods if pd.Series(self._counts(date, place)).max() in (2, 4, 12)
            ]
            found["quarter"] = parts_of_hours[:1]
            return found, period

        headed_otherwise = matching(ZONE_WORDS, self._words) + matching(PRICE_WORDS, self._headings)
        through_a_day = [
            place
            for place in counts
            if place not in headed_otherwise and counts_through_a_day(self._in_dated_rows(date, place))
        ]
        candidates = through_a_day or periods
        if candidates and self._frame.iloc[:, date].duplicated().any():
            best = min(candidates, key=lambda place: place not in periods)
            return self._count_column(date, best)
        return {}, HOUR

    def _in_dated_rows(self, date: int, place: int) -> pd.Series:
        """The column at `place` without its totals, which are the rows with no digit in column `date`."""
        is_dated = read_each(self._frame.iloc[:, date], _has_a_digit) == 1
        return self._frame.iloc[:, place][is_dated]

    def _counts(self, date: int, place: int) -> Floats:
        """The counts in the column at `place`, in the rows that column `date` dates."""
        return read_each(self._in_dated_rows(date, place), count_in)

    def _count_column(self, date: int, place: int) -> tuple[Found, int]:
        """A column of counts as `hour_ending` if they are from 1, or else `hour_starting`, and a count's seconds."""
        counts = pd.Series(self._counts(date, place))
        lowest = counts.min()
        highest = counts.max()
        heading = self._words[place]
        hourly = bool(re.fullmatch(_HOUR_WORDS, heading)) and highest <= 25
        period = HOUR if hourly else step_of(highest + 1 if lowest == 0 else highest)
        if period is None:
            raise FileError(
                f"the periods in {self._name} count up to {highest:g}, which does not tell their length"
            )

        # With a time zone, hours from 1 to 23 may be the whole of the short day in spring.
        may_be_short_day = bool(self._options.tz) and set(range(1, 24)) <= set(counts)
        if self._options.stamps is not None:
            from_zero = self._options.stamps == "start"
        elif re.fullmatch(END_WORDS, heading):
            from_zero = False
        elif lowest == 0 or (re.fullmatch(START_WORDS, heading) and highest < 24):
            from_zero = True
        elif hourly and highest < 24 and not may_be_short_day:
            raise unsettled(
                f"the hours in {self._name} may count from 0 or from 1", "stamps", "'start' or 'end'"
            )
        else:
            from_zero = False
        role = "hour_starting" if from_zero else "hour_ending"
        return {role: [place]}, period

    def _runs_to_24_without_0(self, place: int) -> bool:
        """Whether a column of clock times has 24:00 and lacks 00:00, which shows that they mark ends."""
        texts = [str(cell) for cell in self._frame.iloc[:, place].dropna().unique()]
        seconds = read_times_of_day(texts).clock
        return DAY in seconds and 0 not in seconds
