"""Tables of plausible and absurd cells, under any options."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from energy_gym import EnergyGymError, read_prices

STARTS = ["2024-03-31", "2024-10-27", "2024-11-03", "2024-01-02", "1969-12-31 22:00", "2261-12-31"]
SPELLINGS = ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%Y%m%d%H%M", "%Y-%m-%dT%H:%M:%S+01:00"]
ODD = [
    "",
    "-",
    "nan",
    "inf",
    "1e999",
    "1,5",
    "1.234,5",
    "(3)",
    "$4",
    "24:00",
    "0001-01-01",
    "9999-12-31 23:59",
]
ODD += [
    "2024-02-30 00:00",
    "2024-01-02 00:00+99:00",
    "2024-01-02 00:00:00.5",
    "45000.5",
    "-1",
    "9" * 30,
    "\0",
]
HEADINGS = ["time", "price", "zone", "hour ending", "interval_end", "date", "LMP", "Time Stamp", "Name", ""]
OPTIONS = {
    "tz": st.sampled_from(["UTC", "Europe/Berlin", "America/New_York", "Australia/Lord_Howe"]),
    "zone": st.sampled_from(["price", "A"]),
    "dayfirst": st.booleans(),
    "decimal": st.sampled_from(".,"),
    "duplicates": st.sampled_from(["first", "mean"]),
    "stamps": st.sampled_from(["start", "end"]),
}


@st.composite
def tables(draw):
    step = draw(st.sampled_from(["1h", "15min", "7min", "1D", "1s"]))
    times = pd.date_range(draw(st.sampled_from(STARTS)), periods=draw(st.integers(1, 8)), freq=step)
    extra = draw(st.sampled_from([[], [], ["A"], ["1"]]))
    rows = [
        [each, f"{row}.25", *extra]
        for row, each in enumerate(times.strftime(draw(st.sampled_from(SPELLINGS))))
    ]
    headings = ["time", "price", *(draw(st.sampled_from(HEADINGS)) for _ in extra)]
    cells = st.sampled_from(ODD + HEADINGS + [row[0] for row in rows]) | st.text(max_size=4)
    for row, column, cell in draw(
        st.lists(st.tuples(st.integers(0, 8), st.integers(0, 2), cells), max_size=2)
    ):
        [headings, *rows][row % (len(rows) + 1)][column % len(headings)] = cell
    return pd.DataFrame(rows, columns=headings)


@settings(max_examples=12 * settings().max_examples)
@given(tables(), st.sampled_from([None, ",", ";"]), st.fixed_dictionaries({}, optional=OPTIONS))
def test_any_table_gives_a_regular_series_or_a_clear_error(tmp_path_factory, table, separator, options):
    source = table
    if separator:
        source = tmp_path_factory.getbasetemp() / "fuzzed.csv"
        table.to_csv(source, sep=separator, index=False, escapechar="\\", errors="replace")
    try:
        series = read_prices(source, **options)
    except EnergyGymError:
        return
    assert len(set(series.index[1:] - series.index[:-1])) == 1
    assert series.index[1] > series.index[0]
    assert series.count() > 0
    assert np.isfinite(series.dropna()).all()
