"""The commands `prices` and `backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import energy_gym
from energy_gym.errors import ParameterError
from energy_gym.support.files import require_writable, write_text
from energy_gym_baselines.cli.arguments import (
    SET_BY_A_BACKTEST,
    AsJson,
    Seed,
    keywords,
    parameter_names,
    setting_names,
)
from energy_gym_baselines.cli.output import print_json, print_table

if TYPE_CHECKING:
    import pandas as pd

_READER_OPTIONS = {
    "dayfirst",
    "decimal",
    "duplicates",
    "stamps",
    "time_column",
    "price_column",
    "where",
    "encoding",
}
"""The options of `read_prices` that may follow either command."""

PriceFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="A CSV, xlsx, JSON, Parquet, gzip or zip file, or a folder.")
]
Zone = Annotated[str | None, typer.Option(help="The zone, node or column, where there are several.")]
TimeZone = Annotated[str | None, typer.Option(help="The time zone, such as America/New_York.")]


def _summary_of(series: "pd.Series[float]") -> dict[str, Any]:
    """What the command `prices` says of a series. The start is in UTC if the series has a time zone."""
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
        "unit": series.attrs["unit"],
        "tz": time_zone,
        "start": written_start,
        "step_minutes": int(minutes) if minutes.is_integer() else minutes,
        "intervals": len(series),
        "missing": int(series.isna().sum()),
        "mean": round(float(series.mean()), 4),
        "min": round(float(series.min()), 4),
        "max": round(float(series.max()), 4),
    }


def prices(
    context: typer.Context,
    file: PriceFile,
    zone: Zone = None,
    tz: TimeZone = None,
    out: Annotated[Path | None, typer.Option(help="Write the clean series to this CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """Read a price file and describe it.

    These settle an ambiguous one: --dayfirst true|false, --decimal MARK, --duplicates first|last|mean,
    --stamps start|end, --time-column NAME, --price-column NAME, --where COLUMN=VALUE, --encoding NAME.
    """
    series = energy_gym.read_prices(file, zone, tz, **keywords(context.args, _READER_OPTIONS))
    summary = _summary_of(series)
    if out is not None:
        _keep_apart(file, out)
        write_text(out, series.to_csv(lineterminator="\n"))
    if as_json:
        print_json({**summary, "repairs": series.attrs["repairs"]})
    else:
        rows = [(name, value) for name, value in summary.items() if value is not None]
        print_table(("file", str(file)), rows)


def _take(options: dict[str, Any], names: set[str]) -> dict[str, Any]:
    """Remove those of `options` that have one of these `names`, and return them."""
    taken = {}
    for name in list(options):
        if name in names:
            taken[name] = options.pop(name)
    return taken


def _market_options(market: str, market_parameters: set[str], **options: Path | str | None) -> dict[str, Any]:
    """Those of `options` that the user gave. One that `market` has no parameter for is refused."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in market_parameters:
            markets_with_it = "arbitrage or site" if name == "timing" else "site"
            raise ParameterError(f"--{name} is for --market {markets_with_it}, not {market}")
    return given


def _keep_apart(source: Path, target: Path) -> None:
    """Refuse to write a `target` that is the input file `source`."""
    if target.exists() and source.exists() and target.samefile(source):
        raise ParameterError(f"out must not be the price file itself, {source}")


def backtest(
    context: typer.Context,
    file: PriceFile,
    market: Annotated[str, typer.Option(help="arbitrage, site or bidding.")] = "arbitrage",
    train: Annotated[str | None, typer.Option(help="2011, 2011-06 or 2011-01-01:2011-06-30.")] = None,
    test: Annotated[str | None, typer.Option(help="The same. Without periods, the series is halved.")] = None,
    agent: Annotated[str, typer.Option(help="See `energy-gym list --agents`.")] = "price-aware-dp",
    zone: Zone = None,
    tz: TimeZone = None,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(help="Folder for report.html and dispatch.csv.")] = Path(
        "out/backtest"
    ),
    as_json: AsJson = False,
    timing: Annotated[
        str | None, typer.Option(help="What is known: price (the default), bids, day-ahead or published.")
    ] = None,
    forecasts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Columns that are out a day ahead.")
    ] = None,
    generation: Annotated[Path | None, typer.Option(metavar="FILE", help="Of a site, in MW.")] = None,
    load: Annotated[Path | None, typer.Option(metavar="FILE", help="Of a site, in MW.")] = None,
) -> None:
    """What a battery would have earned, against the most that it could have.

    The battery's parameters, the agent's settings and the options of `prices` may follow: --capacity-mwh 2.
    """
    # These are imported here, so that the other commands start sooner.
    from energy_gym_baselines.backtests import backtesting
    from energy_gym_baselines.backtests.report import dispatch_csv, monthly_table, report_page, setup

    # Sort the extra options by whom they are for. What is left over are the agent's settings.
    market_parameters = parameter_names(backtesting.market_id(market)) - SET_BY_A_BACKTEST
    settings = keywords(context.args, {*_READER_OPTIONS, *market_parameters, *setting_names(agent)})
    reader_options = _take(settings, _READER_OPTIONS)
    battery = _take(settings, market_parameters)

    page_path = require_writable(out / "report.html")
    dispatch_path = require_writable(out / "dispatch.csv")
    battery |= _market_options(
        market, market_parameters, forecasts=forecasts, generation=generation, load=load, timing=timing
    )
    for source in (file, forecasts, generation, load):
        if source is not None:
            _keep_apart(source, dispatch_path)

    series = energy_gym.read_prices(file, **{**reader_options, "zone": zone, "tz": tz})
    result = backtesting.backtest(
        series, market, train, test, agent, seed, settings, progress=True, tz=tz, **battery
    )
    write_text(dispatch_path, dispatch_csv(result))
    write_text(page_path, report_page(result, file.name))
    if as_json:
        print_json({**result.as_dict(), "report": str(page_path), "dispatch": str(dispatch_path)})
        return
    for line in setup(result):
        print(line)
    print()
    headings, rows = monthly_table(result)
    print_table(headings, rows)
    print(f"\nReport: {page_path}\nDispatch: {dispatch_path}")
