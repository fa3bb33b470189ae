"""What `render` shows: price, stored energy and any further states over an episode's latest steps."""

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from energy_gym.compatibility.stored import viewer_state
from energy_gym.problems.base import Problem
from energy_gym.support.arrays import Floats
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from energy_gym.pictures.panels import Panels

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 12}

_WINDOW = 288
"""The most steps that a picture shows."""
_BAR = 20
"""The characters in the bar that shows, in text, how full the battery is."""
_INCHES = (6.4, 4.0)
_INCHES_A_STATE = 1.0
"""What each further state adds to the height."""
_DPI = 100

_PerEnv = int | NDArray[np.integer]
"""An integer for a single env, or an array with one for each of several envs."""


class _History(NamedTuple):
    """The latest steps of one episode, oldest first: their numbers, and what `info` held after each."""

    steps: NDArray[np.integer]
    prices: Floats
    stored: Floats
    further: dict[str, Floats]
    """The values of each further state, by its name."""


class Viewer:
    """Remembers the latest steps of `count` envs, and shows them. matplotlib loads with the first picture.

    For each env it keeps the present step (-1 before the first reset), the step at which the episode began, and the
    money earned since. Prices, stored energies and each further state are in ring buffers of shape
    (count, _WINDOW + 1), where step `t` has the column `t % (_WINDOW + 1)`.
    """

    def __init__(self, problem: Problem, mode: str, count: int) -> None:
        self._problem = problem
        self.mode = choice(*RENDER_METADATA["render_modes"])("render_mode", mode)
        buffers = 2 + len(problem.further_state_sizes)
        require_memory(8.0 * buffers * _WINDOW * count, f"rendering {count:,} envs")
        self._steps = np.full(count, -1)
        self._firsts = np.zeros(count, int)
        self._returns = np.zeros(count)
        self._prices = np.zeros((count, _WINDOW + 1))
        self._stored = np.zeros((count, _WINDOW + 1))
        self._further = {name: np.zeros((count, _WINDOW + 1)) for name in problem.further_state_sizes}
        self._picture: Panels | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle leaves the figure behind, and makes its own when it needs one."""
        return {**self.__dict__, "_picture": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(viewer_state(state))

    def begin(self, envs: _PerEnv, steps: _PerEnv, info: dict[str, Any]) -> None:
        """Record that the envs with the indices `envs` start episodes at `steps`, which need not be 0."""
        self._firsts[envs] = steps
        self._returns[envs] = 0.0
        self.note(envs, steps, info, 0.0)

    def note(self, envs: _PerEnv, steps: _PerEnv, info: dict[str, Any], rewards: float | Floats) -> None:
        """Record that the envs with the indices `envs` have reached `steps`. A step of 0 starts an episode.

        In the mode `"human"`, env 0 is shown at once.
        """
        continuing = steps > 0
        self._steps[envs] = steps
        self._returns[envs] = np.where(continuing, self._returns[envs] + rewards, 0.0)
        self._firsts[envs] = np.where(continuing, self._firsts[envs], 0)

        labels = self._problem.labels
        columns = steps % (_WINDOW + 1)
        self._prices[envs, columns] = labels.prices_in(info)
        self._stored[envs, columns] = info[labels.stored_key]
        for name, buffer in self._further.items():
            buffer[envs, columns] = info[name]
        if self.mode == "human":
            self._show(0)

    def render(self, env: int) -> NDArray[np.uint8] | str | None:
        """The env with the index `env` as pixels or as text. In the mode `"human"` it is shown instead."""
        if self._steps[env] < 0:
            raise ResetNeeded("call reset() before render()")
        if self.mode == "rgb_array":
            return self._pixels(env)
        if self.mode == "ansi":
            return self._text(env)
        self._show(env)
        return None

    def close(self) -> None:
        """Let go of the figure, and close its window if it has one."""
        if self._picture and self.mode == "human":
            from matplotlib import pyplot

            pyplot.close(cast("Figure", self._picture.figure))
        self._picture = None

    def _history(self, env: int) -> _History:
        """The steps of the present episode that the ring buffers still hold."""
        last = self._steps[env]
        first = max(last - _WINDOW, self._firsts[env])
        steps = np.arange(first, last + 1)
        prices = self._prices[env].take(steps, mode="wrap")
        stored = self._stored[env].take(steps, mode="wrap")
        further = {name: buffer[env].take(steps, mode="wrap") for name, buffer in self._further.items()}
        return _History(steps, prices, stored, further)

    def _earned(self, env: int) -> str:
        return f"earned {self._returns[env] + 0.0:,.2f}"  # Adding 0.0 turns -0.0 into 0.0.

    def _text(self, env: int) -> str:
        """One line with the step, the price, the stored energy, each further state and the money earned."""
        problem = self._problem
        steps, prices, stored, further = self._history(env)
        filled = round(_BAR * stored[-1] / problem.full_mwh)
        bar = ("#" * filled).ljust(_BAR, ".")
        states = "".join(f"  {name} {values[-1]:.0f}" for name, values in further.items())
        return (
            f"{problem.name}  step {steps[-1]:4d}  {problem.labels.price_key or '-'} {prices[-1]:8.2f}  "
            f"[{bar}] {stored[-1]:6.2f}{problem.labels.unit}{states}  {self._earned(env)}"
        )

    @property
    def _inches(self) -> tuple[float, float]:
        """The width and the height of the picture."""
        width, height = _INCHES
        return width, height + _INCHES_A_STATE * len(self._further)

    def _new_panels(self, figure: "Figure") -> "Panels":
        """Empty panels on `figure`. Its margins are fixed, so that the axes stand still from frame to frame."""
        from energy_gym.pictures.panels import Panels

        shrink = (
            _INCHES[1] / self._inches[1]
        )  # Margins are shares of the height, and should not grow with it.
        figure.subplots_adjust(
            left=0.12, right=0.97, top=1 - 0.09 * shrink, bottom=0.12 * shrink, hspace=0.15
        )
        return Panels(figure, self._problem.labels, list(self._further))

    def _draw(self, env: int, panels: "Panels") -> None:
        """Draw the env's latest steps on `panels`, in place of the frame before."""
        problem = self._problem
        steps, prices, stored, further = self._history(env)
        hours = steps * problem.step_hours
        # Each price is that of the step that has just ended, so the first one lies before the picture.
        panels.draw(hours, prices[1:], stored, marker="o", markevery=[-1])
        for name, values in further.items():
            panels.draw_further(name, hours, values, marker="o", markevery=[-1])
            highest = max(problem.further_state_sizes[name] - 1, 1)
            panels.further[name].set(ylim=(-0.08 * highest, 1.08 * highest))

        hours_shown = min(problem.horizon or _WINDOW, _WINDOW) * problem.step_hours
        margin = 0.05 * np.ptp(prices) or 1.0
        panels.price.set(xlim=(hours[0], hours[0] + hours_shown))
        panels.price.set(ylim=(prices.min() - margin, prices.max() + margin))
        panels.stored.set(ylim=(-0.05 * problem.full_mwh, 1.05 * problem.full_mwh))
        title = f"{problem.name}: step {self._steps[env]}, {self._earned(env)}"
        panels.price.set_title(title, fontsize=10, parse_math=False)

    def _pixels(self, env: int) -> NDArray[np.uint8]:
        """The picture as an array of shape (height, width, 3). It needs no display."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        if self._picture is None:
            figure = Figure(self._inches, _DPI)
            FigureCanvasAgg(figure)  # The canvas attaches itself to the figure.
            self._picture = self._new_panels(figure)
        self._draw(env, self._picture)
        canvas = cast(FigureCanvasAgg, self._picture.figure.canvas)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def _show(self, env: int) -> None:
        """Show the picture in a window, or print a line of text where there is no display."""
        from matplotlib import pyplot

        is_first_frame = self._picture is None
        if self._picture is None:
            self._picture = self._new_panels(pyplot.figure(figsize=self._inches, dpi=_DPI))
        self._draw(env, self._picture)

        figure = cast("Figure", self._picture.figure)
        if figure.canvas.required_interactive_framework is None:
            pyplot.close(figure)
            print(self._text(env))
        elif pyplot.fignum_exists(figure.number):  # The user may have closed the window.
            if is_first_frame:
                figure.show()
            figure.canvas.draw_idle()
            figure.canvas.start_event_loop(1 / RENDER_METADATA["render_fps"])


def rendered(viewer: Viewer | None, count: int | None = None) -> Any:
    """What `render` returns for a single env, or for a vector env of `count` envs."""
    if viewer is None:
        warnings.warn("render() shows nothing unless the env is made with render_mode=", stacklevel=3)
        return None
    if count is None or viewer.mode == "human":
        return viewer.render(0)
    return tuple(viewer.render(env) for env in range(count))
