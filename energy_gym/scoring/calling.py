"""The ways in which a policy may want to be asked."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from energy_gym.support.objects import package_of, snapshot

_OF_PREDICT = {"state", "episode_start", "deterministic"}


def is_sb3(policy: Any) -> bool:
    """Whether all the code that answers `predict` is Stable-Baselines3's, which keeps no memory of its own."""
    network = getattr(policy, "policy", policy)
    methods = [getattr(owner, "predict", None) for owner in (policy, network)] + [
        getattr(network, "_predict", None)
    ]
    return all(package_of(method) in ("stable_baselines3", "sb3_contrib") for method in methods)


def predict_batch(model: Any, seen: Any, **keywords: Any) -> tuple[Any, Any]:
    """`predict`, except that DQN explores in each row by itself. Its own draws once for the whole batch."""
    if keywords.get("deterministic", True) or not hasattr(model, "exploration_rate"):
        answer = model.predict(seen, **keywords)
        return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
    greedy, state = model.predict(seen, **{**keywords, "deterministic": True})
    exploring = np.random.random(len(seen)) < model.exploration_rate  # noqa: NPY002
    return np.where(exploring, np.random.randint(model.action_space.n, size=len(seen)), greedy), state  # noqa: NPY002


@contextmanager
def seeded_sampling(wanted: bool, seed: int) -> Iterator[None]:
    """Stable-Baselines3 samples its actions from the global generators. Seed them, and put them back."""
    if not (wanted and "torch" in sys.modules):
        yield
        return
    torch, before = sys.modules["torch"], np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed % 2**32)
            np.random.seed(seed % 2**32)  # noqa: NPY002
            yield
    finally:
        np.random.set_state(before)  # noqa: NPY002


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(getattr(function, "forward", function)).parameters.values())
    except (TypeError, ValueError):  # Some compiled functions do not tell.
        return []


def _required(parameter: inspect.Parameter) -> bool:
    return parameter.default is parameter.empty and parameter.kind.name[:3] != "VAR"


class Caller:
    """Knows what a policy takes besides the observation, and carries its `state` from step to step."""

    def __init__(self, policy: Any, deterministic: bool, discrete: bool) -> None:
        self.policy, self.predicts, self.deterministic = policy, hasattr(policy, "predict"), deterministic
        self._function = policy.predict if self.predicts else policy
        others = _parameters(self._function)
        names = {each.name for each in others}
        if any(each.kind is each.VAR_KEYWORD for each in others):
            names |= _OF_PREDICT
        offered = {"info", *["action_masks"] * discrete, *(_OF_PREDICT if self.predicts else ())}
        positional = [each for each in others if each.kind.name.startswith("POSITIONAL")]
        second = positional[1] if len(positional) > 1 else None
        self._info_second = second is not None and (
            second.name == "info" or (_required(second) and second.name not in offered)
        )
        self.keywords = (names & offered) - {each.name for each in positional[: 1 + self._info_second]}
        self.takes_info = self._info_second or "info" in self.keywords
        self.plain = None if self.predicts or self.keywords or self.takes_info else policy
        """The policy, if it is a function of the observation alone."""

        self._reset = getattr(policy, "reset", None)
        if callable(self._reset) and any(map(_required, _parameters(self._reset))):
            warnings.warn("the policy's reset needs arguments, so it is not called", stacklevel=2)
            self._reset = None
        self._as_batch: bool | None = None if self.predicts else False
        self.state: Any = None
        self._starting = True

    def start(self, resetting: bool = True) -> None:
        """Call it before the first action of an episode."""
        self.state, self._starting = None, resetting
        if resetting and callable(self._reset):
            self._reset()

    def _keywords(self, count: int, info: Any, masks: Callable[[], Any]) -> dict[str, Any]:
        offered = {"state": self.state, "deterministic": self.deterministic, "info": info}
        if "episode_start" in self.keywords:
            offered["episode_start"] = np.full(count, self._starting)
        if "action_masks" in self.keywords:
            offered["action_masks"] = masks()
        return {key: offered[key] for key in self.keywords}

    def batch(self, seen: Any, masks: Callable[[], Any]) -> Any:
        actions, self.state = predict_batch(self.policy, seen, **self._keywords(len(seen), None, masks))
        self._starting = False
        return actions

    def one(self, seen: Any, info: Any, env: Any) -> Any:
        """The action for one observation of `env`."""
        if self._as_batch is None:
            return self._find_out(seen, info, env)
        arguments = (seen[None] if self._as_batch else seen, info)[: 1 + self._info_second]
        if not (self.predicts or self.keywords):
            return self._function(*arguments)

        def masks() -> Any:
            allowed = env.get_wrapper_attr("action_masks")()
            return np.asarray(allowed)[None] if self._as_batch else allowed

        answer = self._function(*arguments, **self._keywords(1, info, masks))
        if self.predicts and isinstance(answer, tuple) and len(answer) == 2:
            answer, self.state = answer
        self._starting = False
        if self._as_batch:
            (answer,) = np.asarray(answer)
        return answer

    def _find_out(self, seen: Any, info: Any, env: Any) -> Any:
        """Ask as a plain loop does, or else with a batch of one. A try that fails leaves no trace in the policy."""
        restore, before = snapshot(self.policy), (self.state, self._starting)
        for self._as_batch in (False, True):
            try:
                action = self.one(seen, info, env)
                if env.action_space.shape in (None, np.shape(action)):
                    return action
            except Exception:  # A true fault comes up again below.
                pass
            restore()
            self.state, self._starting = before
        self._as_batch = False
        return self.one(seen, info, env)
