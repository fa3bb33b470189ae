"""A run of rl_zoo3, read as it lies: the model, and an env built as the one that it trained in."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

from energy_gym.envs.single import EnergyEnv
from energy_gym.errors import FileError
from energy_gym.problems.catalogue import TRAINING_STEPS
from energy_gym.simulation.actions import Actions
from energy_gym.support.extras import library
from energy_gym_baselines.cli.pickles import read_model, read_statistics

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_ALGORITHMS = {"ppo_lstm": "recurrentppo", "ppo_mask": "maskableppo"}
"""rl_zoo3's names for the algorithms whose classes are called something else."""


def _read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML file. rl_zoo3 writes Python objects there, and none of them is built here."""
    yaml = library("yaml")

    def as_plain_data(loader: Any, tag: str, node: Any) -> Any:
        """An `OrderedDict` becomes a dict, another sequence a list, and any other object its name."""
        if not isinstance(node, yaml.SequenceNode):
            return tag.partition(":")[2]
        items = loader.construct_sequence(node, deep=True)
        return dict(items[0] if items else ()) if tag.endswith("OrderedDict") else items

    loader: Any = type("Loader", (yaml.SafeLoader,), {})
    loader.add_multi_constructor("tag:yaml.org,2002:python/", as_plain_data)
    try:
        return dict(yaml.load(path.read_bytes(), loader))
    except (OSError, yaml.YAMLError, TypeError, ValueError) as error:
        raise FileError(f"cannot read {path}: {error}") from None


def is_run(path: Path) -> bool:
    """Whether `path` is a folder, or a model that lies in a run's folder."""
    return path.is_dir() or (path.is_file() and any(path.parent.glob("*/args.yml")))


def _arguments_file(path: Path) -> Path:
    """The `args.yml` of the single run in the folder `path`, or of the run to which the model `path` belongs."""
    found = sorted(path.rglob("args.yml") if path.is_dir() else path.parent.glob("*/args.yml"))
    if not found:
        raise FileError(f"{path} holds no run of rl_zoo3")
    if len(found) > 1:
        runs = ", ".join(str(each.parent.parent) for each in found[:5])
        raise FileError(f"{path} holds several runs; name one of {runs}")
    return found[0]


class ZooRun:
    """A run of rl_zoo3. Its folder holds the models, and a subfolder that is named after the env.

    That subfolder has the command's arguments in `args.yml`, the hyperparameters in `config.yml`, and perhaps
    `vecnormalize.pkl`. `env_keywords` are the changes to the problem with which the run trained.
    """

    def __init__(self, path: Path) -> None:
        """`path` is the run's folder, a folder above it that holds no other run, or one of the run's models."""
        arguments_file = _arguments_file(path)
        self._settings_folder = arguments_file.parent
        self._run_folder = self._settings_folder.parent
        self._arguments = _read_yaml(arguments_file)
        self._config = _read_yaml(self._settings_folder / "config.yml")

        final_model = self._run_folder / f"{self._settings_folder.name}.zip"
        candidates = [path, final_model, self._run_folder / "best_model.zip"]
        self._model = next((each for each in candidates if each.is_file()), None)

        self.env_keywords = {
            **(self._config.get("env_kwargs") or {}),
            **(self._arguments.get("env_kwargs") or {}),
        }
        # These three belong to the env, and are no parameters of the problem.
        self.env_keywords.pop("render_mode", None)
        self._limit = self.env_keywords.pop("max_episode_steps", None)
        self._regret = self.env_keywords.pop("regret", False)

    def model(self, algorithm: str | None) -> Any:
        """The trained model. Without `algorithm`, its class is the one that the run names."""
        if self._model is None:
            raise FileError(f"{self._run_folder} holds no model; has the run finished?")
        name = str(self._arguments.get("algo"))
        return read_model(self._model, algorithm or _ALGORITHMS.get(name, name))

    def env(self, actions: Actions, statistics: Path | None) -> "VecEnv":
        """An env of the problem in `actions`, under the run's wrappers in the order in which rl_zoo3 applies them.

        `statistics` is a saved `VecNormalize` that takes the place of the run's own.
        """
        vec_env = library("stable_baselines3.common.vec_env")
        single = self._wrapped(self._time_limited(actions), "env_wrapper")
        envs = self._wrapped(vec_env.DummyVecEnv([lambda: single]), "vec_env_wrapper")
        if statistics or self._config.get("normalize"):
            envs = _normalised(envs, statistics or self._statistics(), actions.problem.name)
        frames = self._config.get("frame_stack")
        return vec_env.VecFrameStack(envs, frames) if frames else envs

    def _time_limited(self, actions: Actions) -> gymnasium.Env[Any, Any]:
        """A single env with the run's time limit. As with `gymnasium.make`, a limit of -1 means none."""
        env = EnergyEnv(actions.problem, actions.kind, regret=self._regret)
        limit = self._limit or (None if env.problem.horizon else TRAINING_STEPS)
        if limit and limit > 0:
            return gymnasium.wrappers.TimeLimit(env, limit)
        return env

    def _wrapped(self, env: Any, key: str) -> Any:
        """`env` in the wrappers that the run's hyperparameter `key` names, if it has any."""
        if not self._config.get(key):
            return env
        print(f"Importing the run's {key}, which can run any code: {self._config[key]}", file=sys.stderr)
        try:
            return library("rl_zoo3.utils", "zoo").get_wrapper_class(self._config, key)(env)
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise FileError(f"cannot build the run's {key}: {error}") from None

    def _statistics(self) -> Path:
        """The file of the run's own `VecNormalize`."""
        path = self._settings_folder / "vecnormalize.pkl"
        if not path.is_file():
            raise FileError(f"the run was normalised, but {path} is missing")
        return path


def _normalised(envs: "VecEnv", statistics: Path, problem_name: str) -> "VecEnv":
    """`envs` in the `VecNormalize` that is saved in the file `statistics`."""
    normaliser = read_statistics(statistics)
    try:
        normaliser.set_venv(envs)
    except (AssertionError, ValueError) as error:
        raise FileError(f"{statistics} does not fit {problem_name}: {error}") from None
    return normaliser
