import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from energy_gym import EnergyGymError, read_prices
from energy_gym.errors import TooLargeError
from energy_gym.prices import sources
from support import shared_file

TIMES = pd.date_range("2024-01-12 22:00", periods=6, freq="1h", unit="us")
PRICES = [12.5, -3.25, np.nan, 1234.75, 40.0, 0.0]
CLEAN = pd.Series(PRICES, TIMES)


def text(
    heading="time,price", time="%Y-%m-%d %H:%M:%S", price="{:.2f}".format, separator=",", blank="", order=1
):
    rows = [
        f"{at.strftime(time)}{separator}{blank if np.isnan(value) else price(value)}"
        for at, value in CLEAN.items()
    ]
    return "\n".join([heading, *rows[::order]]) + "\n"


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def run(content, name="prices.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_prices(tmp_path / name, **options)

    return run


def assert_clean(series):
    assert series.index.equals(TIMES)
    np.testing.assert_array_equal(series, PRICES)


SAVED_AS = {
    "clean": text(),
    "gzip": gzip.compress(text().encode(), mtime=0),
    "utf-8 with a mark": text().encode("utf-8-sig"),
    "utf-16": text().encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "german": text("Zeit;Preis €", "%d.%m.%Y %H:%M", lambda value: f"{european(value)} €", ";", "-").encode(
        "cp1252"
    ),
    "american": text(
        "TIME,PRICE",
        "%m/%d/%Y %I:%M %p",
        lambda value: f'"(${-value:,.2f})"' if value < 0 else f'"${value:,.2f}"',
        blank="N/A",
    ),
    "british": text(
        "Time\tPrice",
        "%d/%m/%y %H:%M",
        lambda value: f"{value:,.2f}".replace(",", "\u00a0").replace("-", "−"),
        "\t",
    ),
    "month names": text("when|lmp", "%a, %d %b %Y %H:%M", separator="|"),
    "compact": text(time="%Y%m%d%H%M"),
    "date and clock apart": text("date,time,price", "%Y/%m/%d,%H:%M"),
    "titles, blanks and a total": "Prices, exported 2024-02-01\n\n"
    + text().replace("\n", "\r\n\r\n")
    + "Total,1284.00\n",
    "declared separator": "sep=;\n" + text("time;price", separator=";"),
    "all quoted": "# Saved 2024-02-01\n" + text('"time","price"', '"%Y-%m-%d %H:%M"', '"{}"'.format),
    "no heading": text(heading=""),
    "backward": text(order=-1),
    "twice over": text() + text(),
    "a row left out": text().replace("2024-01-13 00:00:00,\n", ""),
    "ends": "interval_end,price\n" + CLEAN.shift(freq="1h").to_csv(header=False),
    "hour ending": "date,hour ending,price\n"
    + "\n".join(f"{at:%Y-%m-%d},{at.hour + 1},{value}" for at, value in CLEAN.items()),
    "hours from 1": "date,hour,price\n"
    + "\n".join(f"{at:%Y-%m-%d},{at.hour + 1},{value}" for at, value in CLEAN.items()),
    "ranges": text("from - to,price", "%Y-%m-%d %H:00 - %Y-%m-%d %H:59"),
    "serial days": "date,price\n"
    + "\n".join(f"{45303 + (22 + n) / 24},{value}" for n, value in enumerate(PRICES)),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_clean_result(read, way):
    assert_clean(read(SAVED_AS[way]))


def test_frames_series_workbooks_folders_and_archives(tmp_path):
    frame = CLEAN.rename_axis("time").rename("price").reset_index()
    frame.to_excel(tmp_path / "book.xlsx")
    (tmp_path / "days").mkdir()
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for name, part in (("b.csv", frame[:2]), ("a.csv", frame[2:])):
            part.to_csv(tmp_path / "days" / name, index=False)
            archive.write(tmp_path / "days" / name, name)
        archive.writestr("notes.pdf", "nothing")
    for source in (
        CLEAN,
        CLEAN[::-1],
        frame,
        frame.astype(str),
        *(tmp_path / name for name in ("book.xlsx", "days", "days.zip")),
    ):
        assert_clean(read_prices(source))


def test_nothing_else_is_taken_for_the_price(read, tmp_path):
    sparse = text(
        "time,price,volume", price=lambda value: f"{value if value > 100 else 'n/a'},9000", blank="n/a,9000"
    )
    assert read(sparse).dropna().tolist() == [1234.75]
    (tmp_path / "load.csv").write_text(text("time,load_mw", "2023-%m-%d %H:%M"), encoding="utf-8")
    with pytest.raises(EnergyGymError, match=r"different things \(load mw, price\)"):
        read_prices(tmp_path)


def test_a_heading_that_says_what_a_time_is_counts_once(read):
    assert_clean(read(SAVED_AS["hour ending"], stamps="end"))
    assert read(text("date,time (UTC),price", "%Y-%m-%d,%H:%M"), tz="Europe/Berlin").index[0].hour == 23


def test_every_repair_is_reported(read, caplog):
    repairs = read("Title\n" + SAVED_AS["a row left out"] + text().splitlines()[-1]).attrs["repairs"]
    assert [repair.split()[0] for repair in repairs] == ["skipped", "merged", "marked"]
    assert all(repair in caplog.text for repair in repairs)
    assert read(text()).attrs["repairs"] == []


AUTUMN = "time,price\n" + "".join(
    f"2024-11-03 0{hour}:00,{price}\n" for hour, price in ((0, 1), (1, 2), (1, 3), (2, 4))
)


@pytest.mark.parametrize(
    ("content", "cause", "option", "expected"),
    [
        (
            "time,north,south\n2024-01-01 00:00,1,2\n2024-01-01 01:00,3,4",
            "2 zones: north, south",
            {"zone": "SOUTH"},
            [2, 4],
        ),
        (
            "time,node,price\n2024-01-01,a,1\n2024-01-01,b,2\n2024-01-02,b,3",
            "2 zones: a, b",
            {"zone": "b"},
            [2, 3],
        ),
        (
            "time,price\n01/02/2024 00:00,1\n01/02/2024 01:00,2",
            "day or its month first",
            {"dayfirst": True},
            [1, 2],
        ),
        (
            "time;price\n2024-01-01 00:00;1,234\n2024-01-01 01:00;7",
            "thousands or decimals",
            {"decimal": ","},
            [1.234, 7],
        ),
        (AUTUMN, "different prices for 2024-11-03 01:00", {"tz": "America/New_York"}, [1, 2, 3, 4]),
        (AUTUMN, "different prices for 2024-11-03 01:00", {"duplicates": "mean"}, [1, 2.5, 4]),
    ],
)
def test_an_ambiguity_names_its_cause_and_the_option_that_settles_it(read, content, cause, option, expected):
    with pytest.raises(EnergyGymError, match=f"{cause}.*--{next(iter(option))}"):
        read(content)
    assert read(content, **option).tolist() == expected


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("order", [1, -1])
def test_clock_changes_lose_and_double_nothing(read, start, step, order):
    truth = pd.Series(
        np.arange(200.0), pd.date_range(start, periods=200, freq=step, tz="Europe/Berlin", unit="us")
    )
    clock = truth.tz_localize(None)
    written = {"start": [clock], "end": [truth.shift(freq=step).tz_localize(None), clock.shift(freq=step)]}
    for stamps, ways in written.items():
        for way in ways:
            series = read(way[::order].to_csv(header=False), tz="Europe/Berlin", stamps=stamps)
            assert series.index.equals(truth.index)
            assert series.tolist() == truth.tolist()
    assert read(truth[::order].to_csv()).tz_localize(None).index.equals(clock.index)


def test_a_change_of_step_keeps_every_price(read):
    times = pd.date_range("2021-09-30 00:30", "2021-10-01", freq="30min").append(
        pd.date_range("2021-10-01 00:05", periods=40, freq="5min")
    )
    series = read(
        pd.DataFrame({"REGION": "X1", "SETTLEMENTDATE": times, "RRP": np.arange(88)}).to_csv(index=False)
    )
    assert series.tolist() == [*np.repeat(np.arange(48), 6), *range(48, 88)]
    assert series.index[0] == pd.Timestamp("2021-09-29 14:00Z")


def test_nyiso_prices_hold_from_the_stamp_before(read):
    rows = [
        ("00:05:00", 1),
        ("00:10:00", 2),
        ("00:11:00", 50),
        ("00:15:00", 5),
        ("00:20:00", 7),
        ("00:25:00", 8),
    ]
    series = read(
        "Time Stamp,Name,LBMP ($/MWHr)\n" + "\n".join(f"01/02/2024 {time},A,{price}" for time, price in rows)
    )
    assert series.tolist() == pytest.approx([1, 2, 14, 7, 8])
    assert series.index[0] == pd.Timestamp("2024-01-02 05:00Z")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no table"),
        (text().replace("40.00", "forty"), {}, "line 6: 'forty' is not a price"),
        (text().replace("01-13 02", "13-45 02"), {}, "line 6: .* is not a time"),
        (text(price=lambda value: f"{value:.2f}".replace(".", ",")), {}, "decimal comma"),
        (text().replace("40.00", "12 34"), {}, "'12 34' is not a price"),
        (text().replace("40.00", "$"), {}, "is not a price"),
        (text(), {"tz": ""}, "tz must be a time zone"),
        ("date,hour,price\n2024-01-01,3,5\n2024-01-01,4,6", {}, "count from 0 or from 1"),
        (text(), {"zone": "west"}, "unknown zone"),
        (text(), {"tz": "Mars/Base"}, "tz must be a time zone"),
        (text(), {"day_first": True}, "did you mean 'dayfirst'"),
        (gzip.compress(text().encode(), mtime=0)[:40], {}, "cannot read"),
        (text() + "2124-01-01 00:00:00,5", {}, "is a date mistyped"),
        (
            "time,price\n2024-03-10 01:00,1\n2024-03-10 02:00,2",
            {"tz": "America/New_York"},
            "ignore summer time",
        ),
    ],
)
def test_a_refusal_names_the_cause(read, content, options, message):
    with pytest.raises(EnergyGymError, match=message):
        read(content, **options)


def test_the_unpacked_size_is_limited(read, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MOST_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", bytes(2 * 10**6))
    for content in (gzip.compress(bytes(2 * 10**6)), (tmp_path / "large.zip").read_bytes(), bytes(2 * 10**6)):
        with pytest.raises(TooLargeError, match="past 1 MB"):
            read(content)


@settings(max_examples=400)
@given(
    st.sampled_from(list(SAVED_AS)),
    st.lists(
        st.tuples(
            st.integers(0, 300),
            st.integers(0, 30),
            st.binary(max_size=3) | st.sampled_from([b",", b"\n", b'"', b"9", b":", b"+01"]),
        ),
        max_size=3,
    ),
)
def test_a_damaged_file_gives_a_regular_series_or_a_clear_error(read, way, edits):
    content = SAVED_AS[way].encode() if isinstance(SAVED_AS[way], str) else SAVED_AS[way]
    for start, length, replacement in edits:
        content = content[:start] + replacement + content[start + length :]
    try:
        series = read(content)
    except EnergyGymError:
        return
    assert len(set(np.diff(series.index))) == 1
    assert np.isfinite(series.dropna()).all()


def test_the_operators_files_give_what_is_expected():
    folder = shared_file("price-files")
    for expected in json.loads((folder / "expected.json").read_text(encoding="utf-8")):
        series = read_prices(folder / expected["file"], expected["zone"])
        assert series.index[0] == pd.Timestamp(expected["start"])
        assert series.index[1] - series.index[0] == pd.Timedelta(minutes=expected["step_minutes"])
        assert (len(series), series.isna().sum()) == (expected["intervals"], expected["missing"])
        assert series.mean() == pytest.approx(expected["mean"], abs=5e-5)
