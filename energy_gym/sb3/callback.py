"""The score of a model while it trains."""

import time
from typing import TYPE_CHECKING, Any

from energy_gym.errors import ParameterError
from energy_gym.scoring.batched import BatchedPlayer
from energy_gym.scoring.evaluate import evaluate
from energy_gym.scoring.player import player_for
from energy_gym.scoring.report import Report
from energy_gym.simulation.lookup import actions_of
from energy_gym.support.extras import library
from energy_gym.support.parameters import flag, integer, optional, seed_number

if TYPE_CHECKING:
    from stable_baselines3.common.callbacks import BaseCallback
else:
    BaseCallback = library("stable_baselines3.common.callbacks").BaseCallback

_SHARE = 0.03
_FIRST_GUESS = 0.03
"""Of the seconds that a score takes."""
_FEW_STEPS = 2000


class ScoreCallback(BaseCallback):
    """Logs `eval/score`, its 95% interval as `eval/score_low` and `eval/score_high`, and `eval/value`.

    It scores exactly where the problem and the model allow, and always once more when training ends.
    Training takes the same course with it as without it.

    Args:
        env: An env or an id to score on. By default the model's own env.
        eval_freq: Steps between scores, counted over all envs. By default scores are spaced so that they
            take 3% of the time.
        episodes: Of each sampled score. By default about 2,000 steps' worth, or 4 endless ones.
        seed: Of those episodes. The default differs from that of `evaluate`, which keeps a final score apart.
        deterministic: Passed to the model's `predict`.
        verbose: Above 0, each score is printed too.

    Attributes:
        reports: The `Report` of each score so far, by the model's number of steps.
    """

    def __init__(
        self,
        env: Any = None,
        eval_freq: int | None = None,
        episodes: int | None = None,
        seed: int = 1_000_003,
        deterministic: bool = True,
        verbose: int = 0,
    ) -> None:
        super().__init__(integer()("verbose", verbose))
        if env is not None:
            actions_of(env)
        self._env, self._every = env, optional(integer(1, 10**12))("eval_freq", eval_freq)
        self._episodes = optional(integer(2, 10**12))("episodes", episodes)
        self._seed, self._deterministic = seed_number("seed", seed), flag("deterministic", deterministic)
        self.reports: dict[int, Report] = {}

    def _on_training_start(self) -> None:
        self._scored_on = self.training_env if self._env is None else self._env
        player = player_for(self.model, self._scored_on)
        self._exact = self._episodes is None and isinstance(player, BatchedPlayer)
        self._few = 4 if player.problem.horizon is None else max(_FEW_STEPS // player.problem.horizon, 16)
        self._started, self._spent, self._last = time.perf_counter(), 0.0, self.model.num_timesteps
        self._due = self._started + 2 * _FIRST_GUESS / _SHARE

    def _report(self) -> Report:
        options: dict[str, Any] = {"seed": self._seed, "deterministic": self._deterministic}
        if self._exact:
            try:
                return evaluate(self.model, self._scored_on, method="exact", **options)
            except ParameterError:
                self._exact = False
        return evaluate(self.model, self._scored_on, self._episodes or self._few, **options)

    def _score(self) -> None:
        began, self._last = time.perf_counter(), self.model.num_timesteps
        self.reports[self._last] = report = self._report()
        figures = {"score": report.score, "score_low": report.score_ci[0], "score_high": report.score_ci[1]}
        for name, value in {**figures, "value": report.value}.items():
            self.logger.record(f"eval/{name}", value)
        self.logger.record("time/total_timesteps", self._last, exclude="tensorboard")
        self.logger.dump(self._last)
        if self.verbose:
            print(f"{self._last:,} steps, {report}")
        cost = time.perf_counter() - began
        self._spent += cost
        # Time is set aside for the next score and for the final one.
        self._due = self._started + (self._spent + 2 * cost) / _SHARE

    def _on_rollout_start(self) -> None:
        if self._every is None and time.perf_counter() >= self._due:
            self._score()

    def _on_step(self) -> bool:
        if self._every and self.model.num_timesteps // self._every > self._last // self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()
