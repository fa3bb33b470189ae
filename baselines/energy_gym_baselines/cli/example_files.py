"""The command `example-files`."""

from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from energy_gym.errors import FileError
from energy_gym.support.files import require_writable, write_text
from energy_gym_baselines.cli.arguments import AsJson
from energy_gym_baselines.cli.output import print_json, print_table

_DESCRIPTIONS = {
    "prices.csv": "Day-ahead prices by the hour, 2023 and 2024",
    "factory.csv": "A factory's meter by the quarter hour, January to June 2024",
    "home.csv": "A home's load and solar output by the hour, 2023 and 2024",
}


@cache
def _texts() -> dict[str, str]:
    """The text of each file, by its name."""
    from energy_gym_baselines.backtests.example_series import factory, home, prices

    tables = {"prices.csv": prices(), "factory.csv": factory(), "home.csv": home()}
    return {name: table.to_csv(lineterminator="\n") for name, table in tables.items()}


def _holds(path: Path, text: str) -> bool:
    """Whether the file at `path` holds exactly `text`. One that cannot be read does not."""
    content = text.encode("utf-8")
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def example_files(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Write the files into this folder.")] = Path(),
    as_json: AsJson = False,
) -> None:
    """Write invented prices and meter readings.

    The examples of the manual run on them. The files are prices.csv, factory.csv and home.csv.
    If a different file has one of those names, nothing is written.
    """
    texts = {out / name: text for name, text in _texts().items()}
    for path, text in texts.items():
        require_writable(path)
        if path.exists() and not _holds(path, text):
            raise FileError(f"{path} exists and is not the example; choose another folder with --out")
    for path, text in texts.items():
        write_text(path, text)

    contents = [(str(out / name), description) for name, description in _DESCRIPTIONS.items()]
    if as_json:
        print_json([{"file": file, "holds": description} for file, description in contents])
        return
    print_table(("file", "holds"), contents, text_columns=2)
    print("All of these values are invented.")
