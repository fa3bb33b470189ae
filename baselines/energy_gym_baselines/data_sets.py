"""Minari data sets of a policy with a chosen score. Writing one needs the `minari` extra."""

import re
import shutil
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

import energy_gym
from energy_gym.errors import FileError, ParameterError
from energy_gym.problems.base import Problem
from energy_gym.problems.catalogue import INSTANCES, env_id, problem_class
from energy_gym.simulation.actions import Actions
from energy_gym.solvers.critic import ExactCritic
from energy_gym.solvers.solve import solver_for
from energy_gym.support.extras import library
from energy_gym.support.files import require_writable
from energy_gym.support.parameters import integer, number, seed_number
from energy_gym.support.progress import progress_bar

_NAME = re.compile(r"([-\w]{2,}/)*[-\w]+-v\d+", re.ASCII)
"""A Minari id: any namespaces, a name and a version."""


@dataclass(frozen=True)
class Recording:
    """The episodes of a policy, with the exact figures that a data set keeps beside them."""

    steps: dict[str, Any]
    """What `energy_gym.collect` returned."""
    figures: dict[str, Any]
    """The data set's metadata under the key `energy_gym`. Its values are discounted if the problem is."""

    def episodes(self) -> Iterator[dict[str, Any]]:
        """The keywords of Minari's `EpisodeBuffer`, for each episode.

        Minari keeps the observation and the info of the reset too. So entry t + 1 of an info belongs to action t.
        Entry 0 changes neither the product of the probabilities nor the sum of the regrets.
        """
        steps = self.steps
        starts = np.flatnonzero(np.diff(steps["episode"], prepend=-1))
        for first, end in pairwise([*starts, len(steps["episode"])]):
            rows = slice(first, end)
            yield {
                "observations": np.vstack([steps["observation"][first], steps["next_observation"][rows]]),
                "actions": steps["action"][rows],
                "rewards": steps["reward"][rows],
                "terminations": steps["terminated"][rows],
                "truncations": steps["truncated"][rows],
                "infos": {
                    "probability": np.append(1.0, steps["probability"][rows]),
                    "regret": np.append(0.0, steps["regret"][rows]),
                },
            }

    def reference_scores(self) -> dict[str, Any]:
        """The keywords that make Minari's `get_normalized_score` give our score.

        Minari applies them to undiscounted returns. A discounted optimum is on another scale, so it gives none.
        """
        if self.figures["discount"] < 1:
            return {}
        return {
            "ref_min_score": self.figures["baseline"],
            "ref_max_score": self.figures["optimal"],
            "num_episodes_average_score": 0,
        }

    def meaning_of_scores(self) -> str:
        """What Minari's normalised score means for this data set, in words."""
        if self.reference_scores():
            return (
                "Minari's reference scores are exact. A normalised score of 1 is the optimum, "
                "and 0 is energy-gym's baseline, not a random policy."
            )
        return (
            "Minari's reference scores are left out, because they are for undiscounted returns and this problem "
            f"has the discount {self.figures['discount']}. Score a policy with energy_gym.evaluate."
        )


def record(env: gymnasium.Env[Any, Any], score: float, episodes: int, seed: int) -> Recording:
    """Play the mixture of the optimal and the random policy that has exactly this `score`."""
    solution = energy_gym.solve(env, progress=True)
    policy = solution.policy_with_score(score, seed)
    steps = energy_gym.collect(policy, env, episodes, seed, progress=True)
    truth = energy_gym.policy_values(policy, env)
    figures = {
        "score": truth.score,
        "value": truth.value,
        "optimal": solution.value,
        "baseline": solution.baseline,
        "discount": solution.problem.gamma,
        "random_share": policy.random_share,
        "seed": seed,
        "fingerprint": solution.problem.fingerprint,
        "version": energy_gym.__version__,
    }
    return Recording(steps, figures)


def recoverable_env(problem: Problem) -> gymnasium.Env[Any, Any]:
    """An env of `problem` with `regret`, whose `spec` holds every parameter as JSON.

    Minari makes the env again from that spec, and so needs none of the user's modules.
    """
    ids = [name for name in INSTANCES if problem_class(name) is type(problem)]
    if ids:
        name = problem.name if problem.name in ids else ids[0]
        parameters = problem.keywords_to_store(problem.portable())
        made: Any = gymnasium.make(env_id(name), actions="discrete", regret=True, **parameters)
        recovered: Any = gymnasium.make(EnvSpec.from_json(made.spec.to_json()))
        if recovered.unwrapped.problem == problem:
            return recovered
    raise ParameterError(
        f"Minari could not recover the env of {problem.name}, since no Gymnasium id makes this "
        f"{type(problem).__name__}; use energy_gym.collect"
    )


def _require_exact(actions: Actions) -> None:
    """Refuse a problem on which no policy can be mixed to an exact score, without solving it."""
    problem = actions.problem
    if not (problem.solver and issubclass(solver_for(problem), ExactCritic)):
        raise ParameterError(
            f"a data set needs a problem with an exact value function, and {problem.name} has none; "
            "energy_gym.collect works on every problem"
        )
    if not actions.discrete:
        raise ParameterError("a data set needs Discrete actions; add --actions discrete")


def _free_folder(name: str) -> Path:
    """The folder in which Minari will keep the data set `name`. It must not exist, nor lie in another data set."""
    storage = library("minari.storage", extra="minari")
    try:
        root: Path = storage.get_dataset_path()
        folder = root / name
        if folder.exists() or folder.is_symlink():
            raise FileError(f"{folder} exists already; choose another name, or run: minari delete {name}")
        for namespace in Path(name).parents:
            if (root / namespace / "data" / "metadata.json").exists():
                raise FileError(
                    f"{name} would lie inside the data set {root / namespace}; choose another name"
                )
    except OSError as error:
        raise FileError(f"cannot write the data set {name}: {error}") from None
    to_be_made = [path for path in (folder, *folder.parents) if not path.exists()]
    require_writable(to_be_made[-1])
    return folder


def _store(name: str, env: gymnasium.Env[Any, Any], recording: Recording) -> None:
    """Hand the recording to Minari."""
    minari = library("minari", extra="minari")
    buffer_class = library("minari.data_collector", extra="minari").EpisodeBuffer
    figures = recording.figures
    count = int(recording.steps["episode"][-1]) + 1

    def buffers() -> Iterator[Any]:
        for index, episode in enumerate(recording.episodes()):
            tick(index / count)
            yield buffer_class(id=index, **episode)

    with progress_bar(f"Writing {name}", shown=True) as tick, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"`\w+` is set to None")  # Such as the author, whom we do not know.
        data_set = minari.create_dataset_from_buffers(
            name,
            buffers(),
            env=env,
            algorithm_name=f"The optimal action, or with the chance {figures['random_share']:.6f} a random one",
            description=(
                f"A policy with the exact energy-gym score {figures['score']:.4f}. Rewards are in money. "
                "Entry t + 1 of the infos probability and regret belongs to action t. "
                f"{recording.meaning_of_scores()} The metadata has the exact values under the key energy_gym."
            ),
            requirements=[f"energy-gym>={energy_gym.__version__}"],
            data_format="hdf5",
            **recording.reference_scores(),
        )
    data_set.storage.update_metadata({"energy_gym": figures})


def write_data_set(
    name: str, actions: Actions, score: float, episodes: int, seed: int
) -> tuple[Path, Recording]:
    """Record a policy with this `score`, and write it as the Minari data set `name`.

    Returns:
        The data set's folder, and what was recorded. If writing fails, the folder is removed.
    """
    score = number()("score", score)
    episodes = integer(1, 10**12)("episodes", episodes)
    seed = seed_number("seed", seed)
    if not _NAME.fullmatch(name):
        raise ParameterError(
            f"{name!r} is no Minari id; give a name that ends with a version, such as medium-v0 or "
            "storage/medium-v0. Use letters, digits, - and _, and at least two of them in a namespace"
        )
    _require_exact(actions)
    library("minari", extra="minari")
    library("h5py", extra="minari")
    _free_folder(name)

    env = recoverable_env(actions.problem)
    recording = record(env, score, episodes, seed)

    folder = _free_folder(name)  # Another program may have taken the name in the meantime.
    try:
        _store(name, env, recording)
    except BaseException as error:  # Ctrl-C too must leave no part of a data set behind.
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, OSError):
            raise FileError(f"cannot write the data set {name}: {error}") from None
        raise
    return folder, recording
