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
    """Warn the user, and return `load()`. `what` says in an error what `path` should hold."""
    print(f"Unpickling {path}, which can run any code in it.", file=sys.stderr)
    try:
        return load()
    except Exception as error:  # A damaged pickle can raise anything.
        raise FileError(f"{path} is not a saved {what}: {error}") from None


def is_sb3_file(path: Path) -> bool:
    """Whether `path` is a model that Stable-Baselines3 has saved. Nothing is unpickled to find out."""
    with suppress(OSError, ValueError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "_stable_baselines3_version" in archive.namelist()
    return False


def _algorithms() -> dict[str, Any]:
    """The algorithm classes of Stable-Baselines3 and sb3-contrib, by their names in lower case."""
    classes = {}
    for module in (library("stable_baselines3"), library("sb3_contrib")):
        for name in module.__all__:
            exported = getattr(module, name)
            if hasattr(exported, "load"):
                classes[name.lower()] = exported
    return classes


def read_model(path: Path, algorithm: str) -> Any:
    """The saved model at `path`, on the CPU. Case and hyphens do not matter in the name `algorithm`."""
    classes = _algorithms()
    model_class = classes.get(algorithm.lower().replace("-", ""))
    if model_class is None:
        raise unknown("algorithm", algorithm, classes)
    return _unpickled(path, f"{algorithm} model", lambda: model_class.load(path, device="cpu"))


def read_statistics(path: Path) -> Any:
    """The saved `VecNormalize` at `path`, which holds the means and variances of a model's observations."""
    return _unpickled(path, "VecNormalize", lambda: pickle.loads(path.read_bytes()))
