"""A run of rl_zoo3, read as it lies: the model, and an env built as the one that it trained in."""

import sys
from pathlib import Path
from typing import Any

from energy_gym.envs.single import EnergyEnv
from energy_gym.errors import FileError
from energy_gym.problems.catalogue import TRAINING_STEPS
from energy_gym.support.extras import library
from energy_gym_baselines.cli.pickles import read_model, read_statistics

_ALGORITHMS = {"ppo_lstm": "recurrentppo", "ppo_mask": "maskableppo"}


def _read_yaml(path: Path) -> dict[str, Any]:
    """rl_zoo3 writes Python objects into its YAML. None of them is built here."""
    yaml = library("yaml")

    def inert(loader: Any, tag: str, node: Any) -> Any:
        if not isinstance(node, yaml.SequenceNode):
            return tag.partition(":")[2]
        items = loader.construct_sequence(node, deep=True)
        return dict(items[0] if items else ()) if tag.endswith("OrderedDict") else items

    loader: Any = type("Loader", (yaml.SafeLoader,), {})
    loader.add_multi_constructor("tag:yaml.org,2002:python/", inert)
    try:
        return dict(yaml.load(path.read_bytes(), loader))
    except (OSError, yaml.YAMLError, TypeError, ValueError) as error:
        raise FileError(f"cannot read {path}: {error}") from None


def is_run(path: Path) -> bool:
    """Whether `path` is a folder, or a model that lies in a run's folder."""
    return path.is_dir() or (path.is_file() and any(path.parent.glob("*/args.yml")))


class ZooRun:
    def __init__(self, path: Path) -> None:
        """`path` is the run's folder, a folder above it that holds no other run, or one of the run's models."""
        found = sorted(path.rglob("args.yml") if path.is_dir() else path.parent.glob("*/args.yml"))
        if len(found) != 1:
            runs = ", ".join(str(each.parent.parent) for each in found[:5])
            raise FileError(
                f"{path} holds several runs; name one of {runs}"
                if found
                else f"{path} holds no run of rl_zoo3"
            )
        self._folder = folder = found[0].parent
        self._arguments, self._config = _read_yaml(found[0]), _read_yaml(folder / "config.yml")
        models = [path, folder.parent / f"{folder.name}.zip", folder.parent / "best_model.zip"]
        self._model = next((each for each in models if each.is_file()), None)
        self.env_keywords = {
            **(self._config.get("env_kwargs") or {}),
            **(self._arguments.get("env_kwargs") or {}),
        }
        self.env_keywords.pop("render_mode", None)
        self._limit = self.env_keywords.pop("max_episode_steps", None)
        self._regret = self.env_keywords.pop("regret", False)

    def model(self, algorithm: str | None) -> Any:
        if self._model is None:
            raise FileError(f"{self._folder.parent} holds no model; has the run finished?")
        name = str(self._arguments.get("algo"))
        return read_model(self._model, algorithm or _ALGORITHMS.get(name, name))

    def _wrapped(self, env: Any, key: str) -> Any:
        if not self._config.get(key):
            return env
        print(f"Importing the run's {key}, which can run any code: {self._config[key]}", file=sys.stderr)
        try:
            return library("rl_zoo3.utils", "zoo").get_wrapper_class(self._config, key)(env)
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise FileError(f"cannot build the run's {key}: {error}") from None

    def env(self, actions: Any, statistics: Path | None) -> Any:
        vec_env = library("stable_baselines3.common.vec_env")
        single: Any = EnergyEnv(actions, regret=self._regret)
        limit = self._limit or (None if single.problem.horizon else TRAINING_STEPS)
        if limit and limit > 0:
            single = library("gymnasium.wrappers").TimeLimit(single, limit)
        single = self._wrapped(single, "env_wrapper")
        envs = self._wrapped(vec_env.DummyVecEnv([lambda: single]), "vec_env_wrapper")
        if statistics or self._config.get("normalize"):
            statistics = statistics or self._statistics()
            normaliser = read_statistics(statistics)
            try:
                normaliser.set_venv(envs)
            except (AssertionError, ValueError) as error:
                raise FileError(f"{statistics} does not fit {actions.problem.name}: {error}") from None
            envs = normaliser
        frames = self._config.get("frame_stack")
        return vec_env.VecFrameStack(envs, frames) if frames else envs

    def _statistics(self) -> Path:
        path = self._folder / "vecnormalize.pkl"
        if not path.is_file():
            raise FileError(f"the run was normalised, but {path} is missing")
        return path
