"""The layouts in which operators publish prices, and the matching of headings against them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """How one operator writes its files.

    A field that names a column is a regular expression, which must match the whole heading after `tidy`.
    A table has this layout if it has the columns `time` and `price`, and `hour_ending` where that is set.
    """

    name: str
    time: str
    """The column of dates, with or without the time of day."""
    price: str
    """The column or columns of prices."""
    zone: str | None = None
    """The column of zones. Without one, several price columns are several zones."""
    tz: str | None = None
    """The market's time zone, which is also that of its clock times unless their heading says UTC."""
    dayfirst: bool | None = None
    """Whether the operator writes the day before the month. None if that is not known."""
    decimal: str | None = None
    """The operator's decimal mark, for prices that do not show theirs."""
    stamps: str = "start"
    """Which end of its interval a time marks: `"start"`, `"end"` or `"nyiso"`.

    NYISO stamps hourly prices at the start. It stamps shorter ones at the end, and each holds from the stamp before.
    """
    keep: tuple[str, str] | None = None
    """A column, and a pattern for the values in it whose rows count."""
    hour_ending: str | None = None
    """The column that counts the hours of the day from 1."""
    quarter: str | None = None
    """The column that counts the quarters of an hour from 1."""
    repeated: str | None = None
    """A column that marks the second pass through the hour that autumn repeats."""
    period: int = 3600
    """The seconds that each count of `hour_ending` stands for."""
    auction: str | None = None
    """A heading that marks day-ahead prices without saying so."""
    standard_time: bool = False
    """Whether the clocks ignore summer time, wherever they are."""


_DAY_AHEAD = "day.?ahead.*(price|mwh).*"

LAYOUTS = (
    Layout(
        "NYISO",
        time="(rt[cd] end )?time stamp",
        price=r"(.* )?lbmp( ?\W.*| mwhr?)?",
        zone="(zone )?name",
        tz="America/New_York",
        dayfirst=False,
        stamps="nyiso",
    ),
    Layout(
        "PJM",
        time="datetime beginning utc",
        price="total lmp (rt|da)",
        zone="pnode name",
        tz="America/New_York",
        dayfirst=False,
        keep=("row is current", r"true|t|yes|y|1(\.0)?|wahr|vrai"),
    ),
    Layout(
        "CAISO",
        time="intervalstarttime gmt",
        price="mw|value|prc",
        zone="node",
        tz="America/Los_Angeles",
        keep=("lmp type", "lmp"),
    ),
    Layout(
        "ERCOT",
        time="delivery ?date",
        price="settlement ?point ?price",
        zone="settlement ?point( ?name)?",
        tz="America/Chicago",
        dayfirst=False,
        hour_ending="hour ?ending|delivery ?hour",
        quarter="delivery ?interval",
        repeated="repeated hour flag|dst ?flag",
        auction="hour ?ending",
    ),
    Layout(
        "SPP",
        time="gmt ?interval ?end",
        price="lmp",
        zone="settlement ?location( name)?",
        tz="America/Chicago",
        dayfirst=False,
        stamps="end",
    ),
    Layout(
        "AEMO",
        time="settlementdate",
        price="rrp",
        zone="region(id)?",
        tz="Australia/Brisbane",
        dayfirst=True,
        stamps="end",
    ),
    Layout(
        "ENTSO-E",
        time=r"mtu\W*(cet|utc).*",
        price=_DAY_AHEAD,
        zone="area",
        tz="Europe/Brussels",
        dayfirst=True,
    ),
    Layout("ENTSO-E", time=r"mtu\W*eet.*", price=_DAY_AHEAD, zone="area", tz="Europe/Athens", dayfirst=True),
    Layout("ENTSO-E", time=r"mtu\W*wet.*", price=_DAY_AHEAD, zone="area", tz="Europe/Lisbon", dayfirst=True),
    Layout(
        "SMARD",
        time="datum von",
        price=r".*\[.*/mwh\].*",
        tz="Europe/Berlin",
        dayfirst=True,
        decimal=",",
        auction=".*",
    ),
    Layout(
        "SMARD",
        time="start date",
        price=r".*\[.*/mwh\] .*resolution.*",
        tz="Europe/Berlin",
        decimal=".",
        auction=".*",
    ),
    Layout("gridstatus", time="interval start", price="lmp|spp", zone="location"),
)


def tidy(heading: object) -> str:
    """A heading in the form in which headings are compared: lower case, single spaces, no underscores or quotes."""
    text = unicodedata.normalize("NFKC", "" if heading is None else str(heading))
    return " ".join(text.replace("_", " ").casefold().split()).strip("'\"")


def matching(pattern: str | None, headings: Iterable[str]) -> list[int]:
    """The places of the headings that match the whole `pattern`. Without a pattern there are none."""
    return [place for place, heading in enumerate(headings) if pattern and re.fullmatch(pattern, heading)]


def layout_of(headings: list[str]) -> Layout | None:
    """The first layout whose columns are among these tidied headings, or None."""
    for layout in LAYOUTS:
        needed = [layout.time, layout.price]
        if layout.hour_ending:
            needed.append(layout.hour_ending)
        if all(matching(pattern, headings) for pattern in needed):
            return layout
    return None
