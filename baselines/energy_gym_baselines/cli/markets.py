"""`prices` and `backtest`."""

from pathlib import Path
from typing import Annotated, Any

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

PriceFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="A CSV, xlsx, JSON, Parquet, gzip or zip file, or a folder.")
]
Zone = Annotated[str | None, typer.Option(help="The zone, node or column, where there are several.")]
TimeZone = Annotated[str | None, typer.Option(help="The time zone, such as America/New_York.")]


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
    series: Any = energy_gym.read_prices(file, zone, tz, **keywords(context.args, _READER_OPTIONS))
    start = series.index[0]
    minutes = (series.index[1] - start).total_seconds() / 60
    summary = {
        "layout": series.attrs["layout"],
        "zone": series.attrs["zone"],
        "unit": series.attrs["unit"],
        "tz": start.tz and str(start.tz),
        "start": start.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ") if start.tz else start.isoformat(),
        "step_minutes": int(minutes) if minutes.is_integer() else minutes,
        "intervals": len(series),
        "missing": int(series.isna().sum()),
        **{name: round(float(series.agg(name)), 4) for name in ("mean", "min", "max")},
    }
    if out is not None:
        _keep_apart(file, out)
        write_text(out, series.to_csv(lineterminator="\n"))
    if as_json:
        print_json({**summary, "repairs": series.attrs["repairs"]})
    else:
        print_table(
            ("file", str(file)), [(key, value) for key, value in summary.items() if value is not None]
        )


def _keep_apart(source: Path, target: Path) -> None:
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
    from energy_gym_baselines.backtests import backtesting
    from energy_gym_baselines.backtests.report import dispatch_csv, monthly_table, report_page, setup

    of_battery = parameter_names(backtesting.market_id(market)) - SET_BY_A_BACKTEST
    settings = keywords(context.args, {*_READER_OPTIONS, *of_battery, *setting_names(agent)})
    reading, battery = (
        {key: settings.pop(key) for key in settings.keys() & names} for names in (_READER_OPTIONS, of_battery)
    )
    page, dispatch = require_writable(out / "report.html"), require_writable(out / "dispatch.csv")
    files = {
        name: path
        for name, path in (("forecasts", forecasts), ("generation", generation), ("load", load))
        if path
    }
    for name, value in {**files, "timing": timing}.items():
        if value is not None and name not in of_battery:
            raise ParameterError(
                f"--{name} is for --market {'arbitrage or site' if name == 'timing' else 'site'}, not {market}"
            )
        battery |= {} if value is None else {name: value}
    for source in (file, *files.values()):
        _keep_apart(source, dispatch)
    series = energy_gym.read_prices(file, **{**reading, "zone": zone, "tz": tz})
    result = backtesting.backtest(
        series, market, train, test, agent, seed, settings, progress=True, tz=tz, **battery
    )
    write_text(dispatch, dispatch_csv(result))
    write_text(page, report_page(result, file.name))
    if as_json:
        print_json({**result.as_dict(), "report": str(page), "dispatch": str(dispatch)})
        return
    print(*setup(result), "", sep="\n")
    print_table(*monthly_table(result))
    print(f"\nReport: {page}\nDispatch: {dispatch}")
