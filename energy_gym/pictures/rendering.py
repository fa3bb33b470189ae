"""What `render` shows: price and stored energy over an episode's latest steps."""

import warnings
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from energy_gym.problems.base import Problem
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import choice

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 12}

_WINDOW = 288
_BAR = 20
_INCHES, _DPI = (6.4, 4.0), 100


class Viewer:
    """Remembers the latest steps of `count` episodes. matplotlib loads with the first picture."""

    def __init__(self, problem: Problem, mode: Any, count: int) -> None:
        self._problem = problem
        self.mode = choice(*RENDER_METADATA["render_modes"])("render_mode", mode)
        require_memory(16.0 * _WINDOW * count, f"rendering {count:,} envs")
        self._steps, self._returns = np.full(count, -1), np.zeros(count)
        self._firsts = np.zeros(count, int)
        self._prices, self._stored = np.zeros((2, count, _WINDOW + 1))
        self._picture: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_picture": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_firsts": 0 * state["_steps"], **state})  # Envs pickled by 0.1.0 have none.

    def begin(self, envs: Any, steps: Any, info: dict[str, Any]) -> None:
        """Start episodes, perhaps at a later step."""
        self._firsts[envs], self._returns[envs] = steps, 0.0
        self.note(envs, steps, info, 0.0)

    def note(self, envs: Any, steps: Any, info: dict[str, Any], rewards: Any) -> None:
        """Takes one env's numbers, or arrays. A step of 0 starts an episode. `"human"` shows env 0 at once."""
        self._steps[envs], self._returns[envs] = steps, (self._returns[envs] + rewards) * (steps > 0)
        self._firsts[envs] *= steps > 0
        place, labels = (envs, steps % (_WINDOW + 1)), self._problem.labels
        self._prices[place], self._stored[place] = labels.prices_in(info), info[labels.stored_key]
        if self.mode == "human":
            self._show(0)

    def _latest(self, env: int) -> tuple[Any, Any, Any]:
        steps = np.arange(max(self._steps[env] - _WINDOW, self._firsts[env]), self._steps[env] + 1)
        return steps, self._prices[env].take(steps, mode="wrap"), self._stored[env].take(steps, mode="wrap")

    def _text(self, env: int) -> str:
        (steps, prices, stored), problem = self._latest(env), self._problem
        filled = round(_BAR * stored[-1] / problem.full_mwh)
        return (
            f"{problem.name}  step {steps[-1]:4d}  {problem.labels.price_key or '-'} {prices[-1]:8.2f}  "
            f"[{'#' * filled:.<{_BAR}}] "
            f"{stored[-1]:6.2f}{problem.labels.unit}  earned {self._returns[env] + 0.0:,.2f}"
        )

    def _drawn(self, env: int, figure: Any) -> Any:
        from energy_gym.pictures.panels import Panels

        if self._picture is None:
            figure.subplots_adjust(left=0.12, right=0.97, top=0.91, bottom=0.12, hspace=0.15)
            self._picture = Panels(figure, self._problem.labels)
        panels, problem, (steps, prices, stored) = self._picture, self._problem, self._latest(env)
        hours, span = (
            steps * problem.step_hours,
            min(problem.horizon or _WINDOW, _WINDOW) * problem.step_hours,
        )
        panels.draw(hours, prices[1:], stored, marker="o", markevery=[-1])
        margin, capacity = 0.05 * np.ptp(prices) or 1.0, problem.full_mwh
        panels.price.set(
            xlim=(hours[0], hours[0] + span), ylim=(prices.min() - margin, prices.max() + margin)
        )
        panels.stored.set(ylim=(-0.05 * capacity, 1.05 * capacity))
        title = f"{problem.name}: step {self._steps[env]}, earned {self._returns[env] + 0.0:,.2f}"
        panels.price.set_title(title, fontsize=10, parse_math=False)
        return figure.canvas

    def _pixels(self, env: int) -> Any:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = self._picture.figure if self._picture else FigureCanvasAgg(Figure(_INCHES, _DPI)).figure
        canvas = self._drawn(env, figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def _show(self, env: int) -> None:
        """In a window, or as a line of text where there is no display."""
        from matplotlib import pyplot

        figure = self._picture.figure if self._picture else pyplot.figure(figsize=_INCHES, dpi=_DPI)
        first, canvas = self._picture is None, self._drawn(env, figure)
        if canvas.required_interactive_framework is None:
            pyplot.close(figure)
            print(self._text(env))
        elif pyplot.fignum_exists(figure.number):  # The user may have closed it.
            if first:
                figure.show()
            canvas.draw_idle()
            canvas.start_event_loop(1 / RENDER_METADATA["render_fps"])

    def render(self, env: int) -> Any:
        if self._steps[env] < 0:
            raise ResetNeeded("call reset() before render()")
        return {"rgb_array": self._pixels, "ansi": self._text, "human": self._show}[self.mode](env)

    def close(self) -> None:
        if self._picture and self.mode == "human":
            from matplotlib import pyplot

            pyplot.close(self._picture.figure)
        self._picture = None


def rendered(viewer: Viewer | None, count: int | None = None) -> Any:
    """What `render` returns for a single env, or for a vector env of `count`."""
    if viewer is None:
        warnings.warn("render() shows nothing unless the env is made with render_mode=", stacklevel=3)
        return None
    if count is None or viewer.mode == "human":
        return viewer.render(0)
    return tuple(map(viewer.render, range(count)))
