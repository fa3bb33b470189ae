"""Stable-Baselines3's own files. They are pickles, and the user is told before each is opened."""

import pickle
import sys
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from energy_gym.errors import FileError, unknown
from energy_gym.support.extras import library


def _unpickled(path: Path, what: str, load: Callable[[], Any]) -> Any:
    print(f"Unpickling {path}, which can run any code in it.", file=sys.stderr)
    try:
        return load()
    except Exception as error:  # A damaged pickle can raise anything.
        raise FileError(f"{path} is not a saved {what}: {error}") from None


def is_sb3_file(path: Path) -> bool:
    with suppress(OSError, ValueError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "_stable_baselines3_version" in archive.namelist()
    return False


def read_model(path: Path, algorithm: str) -> Any:
    modules = map(library, ("stable_baselines3", "sb3_contrib"))
    classes = {name.lower(): getattr(module, name) for module in modules for name in module.__all__}
    classes = {name: kind for name, kind in classes.items() if hasattr(kind, "load")}
    kind = classes.get(algorithm.lower().replace("-", ""))
    if kind is None:
        raise unknown("algorithm", algorithm, classes)
    return _unpickled(path, f"{algorithm} model", lambda: kind.load(path, device="cpu"))


def read_statistics(path: Path) -> Any:
    return _unpickled(path, "VecNormalize", lambda: pickle.loads(path.read_bytes()))
