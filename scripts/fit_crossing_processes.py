"""Fit the shipped parameters of HSMMStorage, and draw their run lengths beside the data's.

    python scripts/fit_crossing_processes.py DATA_FOLDER

The folder holds BPA's wind of 2013 and NYISO's N.Y.C. prices of 2011-2012, under the names below.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from energy_gym import CrossingProcess
from energy_gym.pictures.figures import COLOURS, new_figure
from energy_gym.problems.hsmm.fitting import complete_runs
from energy_gym.support.files import write_figure, write_text

ROOT = Path(__file__).parent.parent
WIND_FILE, PRICE_FILE = "bpa_wind_5min_2013.csv.gz", "nyiso_nyc_5min_2011_2012.csv.gz"
MONTHS = {"cool": (3, 4, 5, 10), "mild": (6, 9), "hot": (7, 8)}
WIND_DEVIATION_MW = 0.5


def read_series(folder: Path) -> dict[str, tuple[pd.Series, pd.Series]]:
    """The forecast and the actual series behind each shipped process."""
    wind = pd.read_csv(folder / WIND_FILE)
    series = {"wind": (wind["forecast_mw"], wind["actual_mw"])}
    prices = pd.read_csv(folder / PRICE_FILE, index_col=0, parse_dates=True).iloc[:, 0]
    for day, months in MONTHS.items():
        actual = prices.where(prices.index.month.isin(months))
        series[day] = actual.groupby(actual.index.hour).transform("median"), actual
    return series


def fitted_text(series: dict[str, tuple[pd.Series, pd.Series]]) -> str:
    lines = ['"source": "Fitted to data of the Bonneville Power Administration (wind) and NYISO (prices)"']
    for name, (forecast, actual) in series.items():
        process, entry = CrossingProcess.fit(forecast, actual), {}
        if name == "wind":
            process = process.scaled(WIND_DEVIATION_MW)
        else:
            entry["forecast"] = forecast.iloc[:288:12].round(3).tolist()
        five_digits = np.vectorize(lambda number: float(f"{number:.5g}"))
        entry["errors"] = {key: five_digits(value).tolist() for key, value in process.as_dict().items()}
        lines.append(f'"{name}": {json.dumps(entry, separators=(",", ":"))}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def run_lengths(forecast: pd.Series, actual: pd.Series, steps: int = 2_000_000) -> dict[str, np.ndarray]:
    errors = actual - forecast
    persistence = errors.autocorr()
    shocks = np.random.default_rng(0).normal(0, errors.std() * np.sqrt(1 - persistence**2), steps)
    paths = {
        "data": errors.to_numpy(),
        "crossing-state model": CrossingProcess.fit(forecast, actual).simulate(steps),
        "AR(1)": errors.mean() + signal.lfilter([1], [1, -persistence], shocks),
    }
    return {name: complete_runs(path).lengths for name, path in paths.items()}


def main(folder: str) -> None:
    series = read_series(Path(folder))
    write_text(ROOT / "energy_gym" / "problems" / "hsmm" / "fitted.json", fitted_text(series))
    figure, axes = new_figure(1, 2, height=3.4, sharey=True)
    styles = [
        {"color": "0.75", "linewidth": 5},
        {"color": COLOURS[0]},
        {"color": COLOURS[1], "linestyle": "--"},
    ]
    steps = np.arange(1, 145)
    for each, name, title in zip(
        axes, ("wind", "hot"), ("BPA wind, 2013", "N.Y.C. price, July and August"), strict=True
    ):
        for (label, lengths), style in zip(run_lengths(*series[name]).items(), styles, strict=True):
            each.plot(steps / 12, (lengths[:, None] >= steps).mean(axis=0), label=label, **style)
        each.set(title=title, xlabel="Run length (hours)", yscale="log", ylim=(1e-3, 1.1))
    axes[0].set_ylabel("Share of runs at least this long")
    axes[0].legend(frameon=False)
    write_figure(ROOT / "docs" / "images" / "run-lengths.png", figure)


if __name__ == "__main__":
    main(*sys.argv[1:])
