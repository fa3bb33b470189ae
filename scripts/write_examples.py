"""Run the examples of the manual, and put their real output and pictures into it.

python scripts/write_examples.py [PAGE ...]

An output that still agrees with the page is left as it is. A picture is replaced if the page shows `images/NAME.png`
and its examples save a file of that name. The pictures inside a backtest's `FOLDER/report.html` count as saved under
the names `FOLDER-1.png`, `FOLDER-2.png` and so on. `manual_examples.py` says how examples and outputs are marked.
"""

import base64
import contextlib
import os
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

from energy_gym.support.files import write_text
from manual_examples import run_page, with_outputs
from write_manual import PAGES, ROOT


def _unpack_pictures(report: Path) -> None:
    """Save each picture that the HTML page `report` holds, beside that page."""
    pictures = re.findall(r'src="data:image/png;base64,([^"]+)"', report.read_text(encoding="utf-8"))
    for number, encoded in enumerate(pictures, start=1):
        report.with_name(f"{report.parent.name}-{number}.png").write_bytes(base64.b64decode(encoded))


def refresh(path: Path) -> None:
    """Run the examples of the page at `path` in an empty folder, and bring its outputs and pictures up to date."""
    page = path.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["MINARI_DATASETS_PATH"] = str(Path(folder) / "minari")
        results = run_page(page, {"__name__": "example"})
        for report in Path(folder).rglob("report.html"):
            _unpack_pictures(report)
        for name in re.findall(r"images/([\w-]+\.png)", page):
            for picture in Path(folder).rglob(name):
                # A palette makes the file about a third of the size.
                Image.open(picture).convert("RGB").quantize(256).save(ROOT / "docs" / "images" / name)
    write_text(path, with_outputs(page, results))


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(each.name, flush=True)
        refresh(each)
