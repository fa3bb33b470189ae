"""Each kind of layout, written from one known series over both clock changes, and read back."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

from energy_gym import EnergyGymError, read_prices
from energy_gym.prices.headings import unit_in, words
from support import shared_file

ROME, NEW_YORK = "Europe/Rome", "America/New_York"
FIRST_DAYS = {ROME: ("2022-03-26", "2022-10-29"), NEW_YORK: ("2022-03-12", "2022-11-05")}


def known(first, tz, step="h"):
    end = pd.Timestamp(first) + pd.Timedelta(days=3)
    times = pd.date_range(first, end, freq=step, tz=tz, inclusive="left", unit="us")
    return pd.Series(np.random.default_rng(0).uniform(-20, 200, len(times)).round(2), times)


def rows(heading, line):
    """`line` takes a start, its count in the day from 1 and the price."""

    def write(series):
        counts = series.groupby(series.index.date).cumcount() + 1
        return "\n".join([heading, *map(line, series.index, counts, series)]) + "\n"

    return write


def utc(at):
    return at.tz_convert("UTC")


def later(at):
    return at + pd.Timedelta(hours=1)


def named(at):
    """As ENTSO-E writes a time: with its zone where the clock alone could mislead."""
    return f"{at:%d/%m/%Y %H:%M:%S}" + f" ({at.tzname()})" * (at.hour == 2)


def across(series):
    lines = ["Day,Node,Value," + ",".join(f"HE{hour:02}" for hour in range(1, 26)) + ",Average"]
    for day, own in series.groupby(series.index.date):
        for part, share in (("MCC", 0.1), ("LMP", 1)):
            lines.append(
                f"{day},HUB,{part}," + ",".join([*map(str, own * share), *[""] * (25 - len(own))]) + ",1.5"
            )
    return "\n".join(lines)


ENTSOE = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh)"
KINDS = {
    "utc in a word": rows(
        "HOURUTC;HourIT;PriceArea;SpotPriceEUR", lambda t, n, p: f"{utc(t):%F %R};{t:%F %R};N;{p}"
    ),
    "end in a word": rows(
        "local,gmtintervalend,cost", lambda t, n, p: f"{t:%F %R},{later(utc(t)):%F %R},{p}"
    ),
    "offset in a heading": rows(
        "Time (UTC+2),Price", lambda t, n, p: f"{t.tz_convert('Etc/GMT-2'):%F %R},{p}"
    ),
    "another zone in a heading": rows(
        "StartEET,Price", lambda t, n, p: f"{t.tz_convert('Europe/Athens'):%F %R},{p}"
    ),
    "standard time all year": rows(
        "Time (CET),Price", lambda t, n, p: f"{t.tz_convert('Etc/GMT-1'):%F %R},{p}"
    ),
    "zones at the change, bars, sequences": rows(
        ENTSOE,
        lambda t, n, p: "\n".join(
            f"{named(t)} - {named(later(t))},BZN|IT,Sequence {k},{p + k - 1}" for k in (2, 1)
        ),
    ),
    "hour ranges": rows(
        "Date,Hours,Price", lambda t, n, p: f"{t:%d-%m-%Y},{t:%H}\xa0-\xa0{(t.hour + 1) % 24:02},{p}"
    ),
    "tight ranges": rows("Date,Slot,Price", lambda t, n, p: f"{t:%F},{t:%H}:00-{t.hour + 1:02}:00,{p}"),
    "23 or 25 hours": rows("Data;Ora;Prezzo", lambda t, n, p: f"{t:%Y%m%d};{n};{p}"),
    "hours from 0": rows("date,hour,price", lambda t, n, p: f"{t:%F},{t.hour},{p}"),
    "a marked repeat": rows("Date,Hr_End,LMP", lambda t, n, p: f"{t:%F},{t.hour + 1:02}{'X' * t.fold},{p}"),
    "a date with a bare hour": rows(
        "Date (HE),Price", lambda t, n, p: f"{t:%m/%d/%Y} {t.hour + 1:02}{'*' * t.fold},{p}"
    ),
    "three columns": rows("Day,Month,Year,Hour,Price", lambda t, n, p: f"{t.day},{t.month},{t.year},{n},{p}"),
    "three columns, no heading": rows("MARGINAL;", lambda t, n, p: f"{t:%Y;%m;%d};{n};{p};{p};"),
    "a row of types": rows(
        "H,Date,Hour Ending,Location ID,Location Name,Price\nH,Date,HE,String,String,Number",
        lambda t, n, p: f"D,{t:%m/%d/%Y},{n:02},40,HUB,{p}",
    ),
    "hours across": across,
    "json records": lambda series: json.dumps(
        {"data": [{"from": at.isoformat(), "spot": {"price": price}} for at, price in series.items()]}
    ),
    "json columns": lambda series: json.dumps(
        {"unix_seconds": [at.timestamp() for at in series.index], "price": [*series]}
    ),
}
DRESSINGS = {
    "clean": lambda text: text,
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n\r\n"),
    "titled": lambda text: text if text[0] == "{" else f"Prices\n\n{text.upper()}\n",
}


@pytest.fixture
def read(tmp_path):
    def run(content, name="prices.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_prices(tmp_path / name, **options)

    return run


def assert_is(series, expected):
    assert series.index.equals(expected.index)
    np.testing.assert_allclose(series, expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("first", FIRST_DAYS[ROME])
def test_each_kind_gives_the_series_that_it_was_written_from(read, kind, first):
    expected = known(first, ROME)
    if kind == "standard time all year" and first > "2022-06":
        expected = known("2022-10-29 12:00", ROME)
    for dressed in DRESSINGS.values():
        assert_is(read(dressed(KINDS[kind](expected)), tz=ROME), expected)


@pytest.mark.parametrize("first", FIRST_DAYS[ROME])
@pytest.mark.parametrize("step", ["30min", "15min"])
@pytest.mark.parametrize(
    "heading", ["Settlement Date,Settlement Period,Price", "受渡日,時刻コード,プライス(円/kWh)"]
)
def test_periods_count_from_midnight(read, first, step, heading):
    expected = known(first, ROME, step)
    content = rows(heading, lambda t, n, p: f"{t:%Y/%m/%d},{n},{p}")(expected)
    assert_is(read(content, tz=ROME), expected)
    with pytest.raises(EnergyGymError, match=r"has 2[35] hours.*tz="):
        read(content)


@pytest.mark.parametrize("first", FIRST_DAYS[NEW_YORK])
def test_ercots_load_zones_and_a_flagged_repeat(read, first):
    expected = known(first, "America/Chicago", "15min")
    content = rows(
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
        "Settlement Point Type,Settlement Point Price",
        lambda t, n, p: "\n".join(
            f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},{'NY'[t.fold]},LZ_A,{kind},{p + more}"
            for kind, more in (("LZEW", 1), ("LZ", 0))
        ),
    )(expected)
    assert_is(read(content), expected)
    assert_is(read(content, where="settlement point type=LZEW"), expected + 1)


def test_aemos_interventions_and_other_tables_are_left_out(read):
    lines = ["C,REPORT,2022/01/01", "I,DISPATCH,PRICE,1,SETTLEMENTDATE,REGIONID,INTERVENTION,RRP"]
    lines += [
        f"D,DISPATCH,PRICE,1,2022/01/01 00:{at}:00,SA1,{rest}"
        for at, rest in (("05", "0,7"), (10, "1,9"), (10, "0,8"))
    ]
    series = read("\n".join([*lines, "D,DISPATCH,REGIONSUM,1,2022/01/01 00:05:00,SA1,0,1500,3,4"]))
    assert (series.tolist(), series.index[0].isoformat()) == ([7, 8], "2022-01-01T00:00:00+10:00")


def test_repeated_times_name_the_column_that_tells_them_apart(read):
    expected = known("2022-06-01", None)
    two = rows(
        "time,id,auction,price", lambda t, n, p: f"{t},{t.day}{n}1,early,{p}\n{t},{t.day}{n}2,late,{p + 1}"
    )(expected)
    with pytest.raises(
        EnergyGymError, match=r"column 'auction' tells the rows apart \(early, late\).*zone="
    ) as error:
        read(two)
    assert "duplicates" not in str(error.value)
    assert_is(read(two, zone="late"), expected + 1)
    assert_is(read(two, where="auction=early"), expected)
    with pytest.raises(EnergyGymError, match="24 rows share a time") as error:
        read(rows("date,price", lambda t, n, p: f"{t:%F},{p}")(expected))
    assert "duplicates" not in str(error.value)


def test_a_short_run_of_another_step_at_an_end_is_no_gap(read):
    times = pd.date_range("2025-09-30 20:00", periods=4, freq="h").append(
        pd.date_range("2025-10-01", periods=30, freq="15min")
    )
    series = read_prices(pd.Series(np.arange(1.0, 35), times))
    assert series.tolist() == [*np.repeat([1, 2, 3, 4], 4), *range(5, 35)]


def test_parquet_is_read_and_other_formats_are_named(read, monkeypatch):
    expected = known("2022-10-29", ROME)
    content = expected.rename("EUR/MWh").to_frame().to_parquet()
    assert_is(read(content, "prices.parquet"), expected)
    for other, name in (
        (b'<?xml version="1.0"?><a/>', "is XML"),
        (b"%PDF-1.4", "is a PDF"),
        (b'{"a": [', "JSON is damaged"),
    ):
        with pytest.raises(EnergyGymError, match=name):
            read(other)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(EnergyGymError, match=r"energy-gym\[parquet\]"):
        read(content)


def test_zeros_and_loads_are_noted_and_kept(read):
    expected = known("2022-06-01", None)
    expected.iloc[5:10] = 0
    assert read(expected.rename("price").to_csv()).attrs["repairs"] == []
    expected.iloc[24:48] = 0
    series = read(expected.rename("TotalLoad").to_csv())
    assert_is(series, expected)
    zeros, load = series.attrs["repairs"]
    assert ("suggests a load" in load, "24 hours from 2022-06-02 00:00" in zeros) == (True, True)


def test_a_heading_gives_its_words_and_its_unit(read):
    assert {words(each) for each in ("GMTIntervalEnd", "gmtintervalend", "GMT_INTERVAL (end)")} == {
        "gmt interval end"
    }
    assert words("weekend trend") == "weekend trend"
    units = {
        "Preis [ct/kWh]": "ct/kWh",
        "SpotPriceDKK": "DKK",
        "SEK_per_kWh": "SEK/kWh",
        "LBMP ($/MWh)": "$/MWh",
        "RRP": None,
    }
    assert {heading: unit_in(heading) for heading in units} == units
    series = read("time,Preis [ct/kWh]\n2024-01-01 00:00,8.5\n2024-01-01 01:00,9")
    assert (series.tolist(), series.attrs["unit"], read_prices(series).attrs["unit"]) == (
        [8.5, 9],
        "ct/kWh",
        "ct/kWh",
    )


def test_the_sample_of_each_source_gives_what_is_expected():
    folder = shared_file("price-files", "layouts")
    for each in json.loads((folder / "expected.json").read_text(encoding="utf-8")):
        series = read_prices(folder / each["file"], each["zone"], each["tz"])
        found = series.index[0].isoformat(), len(series), series.isna().sum(), round(series.mean(), 6)
        assert found == (each["start"], each["intervals"], each["missing"], each["mean"]), each["file"]
