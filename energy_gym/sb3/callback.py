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
"""The share of the time that scoring takes, unless `eval_freq` is given."""
_FIRST_GUESS = 0.03
"""The seconds that a score is taken to cost, until one has been timed."""
_FEW_STEPS = 2000
"""About how many steps a sampled score plays, unless `episodes` is given."""


class ScoreCallback(BaseCallback):
    """A Stable-Baselines3 callback that scores the model against the optimum while it trains.

    It logs `eval/score`, the ends of its 95% interval as `eval/score_low` and `eval/score_high`, and the expected
    return as `eval/value`. It scores exactly where the problem and the model allow, and always once more when
    training ends. It does not change the course of training.

    Args:
        env: An env or an id to score on. By default it is the model's own env.
        eval_freq: The number of steps between scores, counted over all envs. By default scores are spaced so that
            they take 3% of the time.
        episodes: The number of episodes for each sampled score. The default makes about 2,000 steps, or is 4 on an
            endless problem.
        seed: The seed of those episodes. The default differs from that of `evaluate`, so a final score uses other
            episodes.
        deterministic: Whether the model takes its best action, and not a random draw.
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
            actions_of(env)  # It refuses a bad env before the training starts.
        self._env = env
        self._every = optional(integer(1, 10**12))("eval_freq", eval_freq)
        self._episodes = optional(integer(2, 10**12))("episodes", episodes)
        self._seed = seed_number("seed", seed)
        self._deterministic = flag("deterministic", deterministic)
        self.reports: dict[int, Report] = {}

    def _on_training_start(self) -> None:
        self._scored_on = self.training_env if self._env is None else self._env
        player = player_for(self.model, self._scored_on)
        horizon = player.problem.horizon
        self._try_exact = self._episodes is None and isinstance(player, BatchedPlayer)
        self._default_episodes = 4 if horizon is None else max(_FEW_STEPS // horizon, 16)
        self._last_scored_step = self.model.num_timesteps
        self._started = time.perf_counter()
        self._seconds_scoring = 0.0
        self._schedule_next_score(_FIRST_GUESS)

    def _schedule_next_score(self, seconds_per_score: float) -> None:
        """Set the time by which the scores so far, the next and the final one would have taken their share."""
        self._next_score_time = self._started + (self._seconds_scoring + 2 * seconds_per_score) / _SHARE

    def _report(self) -> Report:
        """Score the model exactly. Once that has proved impossible, score it by sampling."""
        options: dict[str, Any] = {"seed": self._seed, "deterministic": self._deterministic}
        if self._try_exact:
            try:
                return evaluate(self.model, self._scored_on, method="exact", **options)
            except ParameterError:
                self._try_exact = False
        return evaluate(self.model, self._scored_on, self._episodes or self._default_episodes, **options)

    def _log(self, report: Report, steps: int) -> None:
        """Write the report to the model's logger, and print it if the callback is verbose."""
        score_low, score_high = report.score_ci
        self.logger.record("eval/score", report.score)
        self.logger.record("eval/score_low", score_low)
        self.logger.record("eval/score_high", score_high)
        self.logger.record("eval/value", report.value)
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)
        if self.verbose:
            print(f"{steps:,} steps, {report}")

    def _score(self) -> None:
        """Score the model as it is, keep and log the report, and schedule the next score."""
        began = time.perf_counter()
        steps = self.model.num_timesteps
        self._last_scored_step = steps
        self.reports[steps] = self._report()
        self._log(self.reports[steps], steps)

        seconds = time.perf_counter() - began
        self._seconds_scoring += seconds
        self._schedule_next_score(seconds)

    def _on_rollout_start(self) -> None:
        if self._every is None and time.perf_counter() >= self._next_score_time:
            self._score()

    def _on_step(self) -> bool:
        # With several envs the count rises by more than 1, and may jump over a multiple of `eval_freq`.
        if self._every and self.model.num_timesteps // self._every > self._last_scored_step // self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()
