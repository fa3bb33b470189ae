"""What the commands `prices` and `power` say of the series that they have read."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from energy_gym_baselines.cli.output import print_json, print_table

if TYPE_CHECKING:
    import pandas as pd

_FIRST_ROWS = 5


def _rounded(value: float, unit: str | None) -> float:
    """A price to four decimals. A power keeps nine digits, since a home's load is a tiny number of MW."""
    return float(f"{value:.9g}") if unit == "MW" else round(float(value), 4)


def _summary_of(series: "pd.Series[float]", unit: str | None) -> dict[str, Any]:
    """The span and the size of a series. The start is in UTC if the series has a time zone."""
    start = series.index[0]
    minutes = (series.index[1] - start).total_seconds() / 60
    if start.tz is None:
        time_zone = None
        written_start = start.isoformat()
    else:
        time_zone = str(start.tz)
        written_start = start.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
    return {
        "layout": series.attrs["layout"],
        "zone": series.attrs["zone"],
        "unit": unit,
        "tz": time_zone,
        "start": written_start,
        "step_minutes": int(minutes) if minutes.is_integer() else minutes,
        "intervals": len(series),
        "missing": int(series.isna().sum()),
        "mean": _rounded(series.mean(), unit),
        "min": _rounded(series.min(), unit),
        "max": _rounded(series.max(), unit),
    }


def _reading_lines(series: "pd.Series[float]") -> list[str]:
    """What the reader took from the file of `series` and why, a line each."""
    reading = series.attrs["reading"]
    unit_in_file = reading.get("unit", series.attrs["unit"])  # Only power is converted from the file's unit.
    return [
        f"Columns: {', '.join(reading['columns'])}",
        f"Stamps: the {reading['stamps']} of each interval, from {reading['stamps_from']}",
        f"Unit of the file: {unit_in_file or 'unknown'}, from {reading['unit_from']}",
        f"Time zone: from {reading['tz_from']}",
    ]


def describe(file: Path, series: "pd.Series[float]", heading: str, unit: str | None, as_json: bool) -> None:
    """Print a summary of the `series` that was read from `file`, how it was read, and its first rows.

    `heading` stands above the values of those rows, and `unit` is the unit of the series.
    """
    summary = _summary_of(series, unit)
    reading = series.attrs["reading"]
    first_values = series.head(_FIRST_ROWS)
    first_rows = [
        (start.isoformat(), float(f"{value:.9g}"))
        for start, value in zip(first_values.index, first_values, strict=True)
    ]
    if as_json:
        rows = [{"interval_start": start, "value": value} for start, value in first_rows]
        print_json({**summary, "reading": reading, "first_rows": rows, "repairs": series.attrs["repairs"]})
        return
    print_table(("file", str(file)), [(name, value) for name, value in summary.items() if value is not None])
    print("", *_reading_lines(series), "", sep="\n")
    print_table(("interval start", heading), first_rows)
