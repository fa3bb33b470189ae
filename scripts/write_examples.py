"""Run the examples of the manual, and put their real output and pictures into it.

python scripts/write_examples.py [PAGE ...]

An output that still agrees with the page is left as it is. A picture is replaced if the page shows `images/NAME.png`
and its examples save a file of that name. `manual_examples.py` says how examples and outputs are marked.
"""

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


def refresh(path: Path) -> None:
    """Run the examples of the page at `path` in an empty folder, and bring its outputs and pictures up to date."""
    page = path.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["MINARI_DATASETS_PATH"] = str(Path(folder) / "minari")
        results = run_page(page, {"__name__": "example"})
        for name in re.findall(r"images/([\w-]+\.png)", page):
            for picture in Path(folder).rglob(name):
                # A palette makes the file about a third of the size.
                Image.open(picture).convert("RGB").quantize(256).save(ROOT / "docs" / "images" / name)
    write_text(path, with_outputs(page, results))


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(each.name, flush=True)
        refresh(each)
