"""All that scoring knows about Stable-Baselines3, sb3-contrib and the RL Zoo."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium import spaces

from energy_gym.adapters.lanes import StandIn, first_of, relink, repeated
from energy_gym.adapters.roles import Role, inherits_from
from energy_gym.support.arrays import Observations

MONITOR = "stable_baselines3.common.monitor.Monitor"
_VEC_MONITOR = "stable_baselines3.common.vec_env.vec_monitor.VecMonitor"
ACTION_MASKER = "sb3_contrib.common.wrappers.action_masker.ActionMasker"
_ALGORITHM = "stable_baselines3.common.base_class.BaseAlgorithm"
_RECURRENT_NETWORK = "sb3_contrib.common.recurrent.policies.RecurrentActorCriticPolicy"
_MASKABLE_NETWORK = "sb3_contrib.common.maskable.policies.MaskableActorCriticPolicy"
_VEC_ENV = "stable_baselines3.common.vec_env.base_vec_env.VecEnv"
_VEC_WRAPPER = "stable_baselines3.common.vec_env.base_vec_env.VecEnvWrapper"
_VEC_NORMALIZE = "stable_baselines3.common.vec_env.vec_normalize.VecNormalize"
_PACKAGES = ("stable_baselines3", "sb3_contrib")

ROLES = {
    MONITOR: Role.RECORDS,
    "rl_zoo3.gym_patches.PatchedTimeLimit": Role.LIMITS_TIME,
    "stable_baselines3.common.vec_env.dummy_vec_env.DummyVecEnv": Role.HOLDS_ENVS,
    "stable_baselines3.common.vec_env.subproc_vec_env.SubprocVecEnv": Role.HOLDS_PROCESSES,
    "stable_baselines3.common.vec_env.vec_check_nan.VecCheckNan": Role.CHECKS,
    "stable_baselines3.common.vec_env.vec_frame_stack.VecFrameStack": Role.STACKS_FRAMES,
    _VEC_MONITOR: Role.RECORDS,
    "stable_baselines3.common.vec_env.vec_video_recorder.VecVideoRecorder": Role.RECORDS,
    _VEC_NORMALIZE: Role.NORMALISES,
    "energy_gym.sb3.vec_env.NativeVecEnv": Role.OUR_VECTOR_ENV,
}


# Models


def _runs_library_code(method: Any) -> bool:
    """It looks at where the function was defined, since `functools.wraps` can copy any `__module__`."""
    module = getattr(method, "__globals__", {}).get("__name__", "")
    return module.partition(".")[0] in _PACKAGES


def _network_of(policy: Any) -> Any:
    """The network that answers `predict`, whether `policy` is a model or that network itself."""
    owner = policy.predict.__self__
    return owner.policy if inherits_from(owner, _ALGORITHM) else owner


def is_plain_model(policy: Any) -> bool:
    """Whether all the code that answers `predict` is the library's, which keeps no memory outside `state`."""
    predict = getattr(policy, "predict", None)
    if not (_runs_library_code(predict) and hasattr(predict, "__self__")):
        return False
    network = _network_of(policy)
    return all(_runs_library_code(getattr(network, name, None)) for name in ("predict", "_predict"))


def is_recurrent(policy: Any) -> bool:
    """Whether a plain model has an LSTM."""
    return inherits_from(_network_of(policy), _RECURRENT_NETWORK)


def model_that_answers(policy: Any) -> Any:
    """The model whose `predict` is the policy's, or None."""
    for candidate in (policy, getattr(getattr(policy, "predict", None), "__self__", None)):
        if inherits_from(candidate, _ALGORITHM):
            return candidate
    return None


def model_behind(policy: Any) -> Any:
    """The model that the policy is, or to which it forwards its attributes. None if there is none."""
    forwarded = getattr(getattr(policy, "get_env", None), "__self__", None)
    return forwarded if inherits_from(forwarded, _ALGORITHM) else model_that_answers(policy)


def lstm_state_of_first(state: tuple[Any, ...], count: int) -> tuple[Any, ...]:
    """The part of an LSTM's state that belongs to the first `count` episodes, which lie on its second axis."""
    return tuple(np.ascontiguousarray(array[:, :count]) for array in state)


def predict_batch(model: Any, observations: Any, **keywords: Any) -> tuple[Any, Any]:
    """`model.predict`, except that DQN explores in each row by itself. Its own draws once for the whole batch."""
    if keywords.get("deterministic", True) or not hasattr(model, "exploration_rate"):
        return model.predict(observations, **keywords)
    greedy, state = model.predict(observations, **{**keywords, "deterministic": True})
    exploring = np.random.random(len(observations)) < model.exploration_rate  # noqa: NPY002
    at_random = np.random.randint(model.action_space.n, size=len(observations))  # noqa: NPY002
    return np.where(exploring, at_random, greedy), state


def probabilities_of(policy: Any) -> Callable[[Any, Callable[[], Any]], Any] | None:
    """The probabilities with which a plain model's `predict(deterministic=False)` takes each Discrete action.

    Returns a function of a batch of observations and of a function for their masks. Returns None for a model with
    other actions, with memory, or of an algorithm whose way of sampling is not known here.
    """
    network = _network_of(policy)
    if not isinstance(network.action_space, spaces.Discrete) or is_recurrent(policy):
        return None
    actions = int(network.action_space.n)
    takes_masks = inherits_from(network, _MASKABLE_NETWORK)

    def exploring(observations: Any, _masks: Any) -> Any:
        greedy, _ = policy.predict(observations, deterministic=True)
        probabilities = np.full((len(greedy), actions), policy.exploration_rate / actions)
        probabilities[np.arange(len(greedy)), greedy] += 1 - policy.exploration_rate
        return probabilities

    def categorical(observations: Any, masks: Callable[[], Any]) -> Any:
        network.set_training_mode(False)
        tensor, _ = network.obs_to_tensor(observations)
        with sys.modules["torch"].no_grad():
            distribution = network.get_distribution(tensor, *([masks()] if takes_masks else []))
        return distribution.distribution.probs.cpu().numpy()

    if hasattr(policy, "exploration_rate"):
        return exploring
    return categorical if hasattr(network, "get_distribution") else None


@contextmanager
def seeded_sampling(wanted: bool, seed: int) -> Iterator[None]:
    """Models sample their actions from the global generators. Seed those if `wanted`, and put them back."""
    if not (wanted and "torch" in sys.modules):
        yield
        return
    torch = sys.modules["torch"]
    numpy_state = np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed % 2**32)
            np.random.seed(seed % 2**32)  # noqa: NPY002
            yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002


# Normalisation and frames


def is_vec_normalize(layer: Any) -> bool:
    """Whether `layer` is a `VecNormalize`, or any subclass of it."""
    return inherits_from(layer, _VEC_NORMALIZE)


def freeze(vec_normalize: Any) -> None:
    vec_normalize.training = False


def copy_onto(vec_normalize: Any, envs: Any) -> Any:
    """A `VecNormalize` around `envs` that shares the statistics of another. A loaded one has no env of its own."""
    copy: Any = object.__new__(type(vec_normalize))
    vars(copy).update(vars(vec_normalize), venv=None)
    copy.set_venv(envs)
    return copy


def trained_under_vec_normalize(model: Any) -> bool:
    return model._last_original_obs is not None


def saw_raw_observations(model: Any, space: spaces.Box, top_level: int | None) -> bool:
    """Whether the last observations that a model trained on are provably those of the bare env.

    Args:
        model: It keeps those observations, even in a saved file.
        space: The bare env's observation space.
        top_level: The highest level of the store, or None if the level is continuous.
    """
    last = model._last_obs
    if np.shape(last)[1:] != space.shape:
        return False
    if np.array_equal(last, model._last_original_obs):
        return True
    if top_level is None or not last[:, 0].any():
        return False
    # Normalising takes the level off its grid.
    levels = (last[:, 0].astype(np.float64) + 1) / 2 * top_level
    on_grid = np.abs(levels - np.rint(levels)).max() < 1e-6 * top_level
    return bool(on_grid and all(map(space.contains, last)))


def stacked(frames: Any, observations: Observations, count: int, starts: Any = False) -> Observations:
    """What `VecFrameStack` shows: the latest `count` observations side by side, with zeros before the start.

    Args:
        frames: What it showed a step ago, or None at the start.
        observations: The new ones, a row for each episode.
        count: How many observations are shown.
        starts: Which episodes have just begun.
    """
    width = observations.shape[1]
    if frames is None:
        frames = np.zeros((len(observations), width * count), observations.dtype)
    earlier = np.where(np.reshape(starts, (-1, 1)), 0, frames[:, width:])
    return np.hstack([earlier, observations])


class BatchedWrappers:
    """Does to a batch of any size what some plain `VecNormalize` and `VecFrameStack` wrappers do."""

    def __init__(self, wrappers: list[Any]) -> None:
        self._wrappers = [(wrapper, is_vec_normalize(wrapper)) for wrapper in wrappers]
        self._frames: dict[int, Observations] = {}
        self.has_memory = not all(map(is_vec_normalize, wrappers))

    def start(self) -> None:
        self._frames = {}

    def keep_first(self, count: int) -> None:
        """Go on with the first `count` episodes alone."""
        self._frames = {place: frames[:count] for place, frames in self._frames.items()}

    def __call__(self, observations: Observations) -> Observations:
        for place, (wrapper, normalises) in enumerate(self._wrappers):
            if normalises:
                observations = wrapper.normalize_obs(observations)
            else:
                observations = stacked(self._frames.get(place), observations, wrapper.stacked_obs.n_stack)
                self._frames[place] = observations
        return observations


# Monitors


def is_monitor(layer: Any) -> bool:
    """Whether `layer` is a `Monitor` or a `VecMonitor`, or any subclass of one."""
    return inherits_from(layer, MONITOR) or inherits_from(layer, _VEC_MONITOR)


def mute(monitor: Any) -> None:
    """Let a monitor count episodes and report them in `info`, but write no file."""
    monitor.results_writer = None
    monitor.allow_early_resets = True


# Vector envs


def is_vec_env(layer: Any) -> bool:
    return inherits_from(layer, _VEC_ENV)


def is_vec_wrapper(layer: Any) -> bool:
    return inherits_from(layer, _VEC_WRAPPER)


class _VecEnvStandIn(StandIn):
    reset_info: Any = None

    def reset(self) -> Any:
        observation, self.reset_info = self._reset_the_env()
        return repeated(observation, self._count)

    def step_async(self, actions: Any) -> None:
        self._pending = actions

    def step_wait(self) -> Any:
        return self.step(self._pending)

    def step(self, actions: Any) -> Any:
        observation, reward, terminated, truncated, info = self._env.step(first_of(actions))
        done = terminated or truncated
        info = {**info, "TimeLimit.truncated": truncated and not terminated}
        if done:
            info["terminal_observation"] = observation
        infos = [dict(info) for _ in range(self._count)]
        return *repeated((observation, np.float32(reward), done), self._count), infos


class VecEnvLane:
    """A single env beneath the `wrappers` of a `VecEnv`. It relinks them, and the caller puts them back."""

    def __init__(self, layers: list[Any], wrappers: list[Any]) -> None:
        self._stand_in = _VecEnvStandIn(layers, wrappers[0].venv)
        self._outermost = relink(self._stand_in, wrappers, "venv")
        self.action_space = self._outermost.action_space

    def reset(self, seed: int | None = None) -> tuple[Any, Any]:
        self._stand_in.next_seed = seed
        observation = first_of(self._outermost.reset())
        return observation, self._stand_in.reset_info

    def step(self, action: Any) -> tuple[Any, ...]:
        batch = self._outermost.step(repeated(action, self._outermost.num_envs))
        observation, reward, done, info = first_of(batch)
        if not done:
            return observation, reward, False, False, info
        truncated = bool(info.get("TimeLimit.truncated", False))
        return info.get("terminal_observation", observation), reward, not truncated, truncated, info

    def action_masks(self) -> Any:
        return self._outermost.env_method("action_masks")[0]
