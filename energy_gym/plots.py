"""Pictures of what policies do. They need no display and leave pyplot's state alone."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from energy_gym.lookup import actions_of
from energy_gym.scoring.episode import play_episode

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def literal(text: object) -> str:
    """Keeps matplotlib from reading a user's text as a formula."""
    return str(text).replace("$", r"\$")


def new_figure(rows: int = 1, columns: int = 1, height: float = 4.5, **sharing: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(8.5, height), dpi=110, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
    return figure, axes


def plot_episode(policies: Any, env: Any, steps: int | None = None, seed: int = 0, **changes: Any) -> Figure:
    """Price and stored energy along one path, for a policy or a dict of named policies."""
    named = policies if isinstance(policies, Mapping) else {"policy": policies}
    problem = actions_of(env, **changes).problem
    figure, (top, bottom) = new_figure(2, sharex=True)
    for number, (name, policy) in enumerate(named.items()):
        episode = play_episode(policy, env, steps, seed, **changes)
        hours = episode.index.to_numpy() * problem.step_hours
        if number == 0:
            top.step(hours, episode["price"], where="post", color="0.25", linewidth=1.2)
        colour = COLOURS[number % len(COLOURS)]
        bottom.plot(hours + problem.step_hours, episode["stored_mwh"], color=colour, label=literal(name))
    top.set(ylabel="Price (per MWh)", title=literal(problem.name))
    bottom.set(ylabel="Stored energy (MWh)", xlabel="Hours from the start")
    figure.legend(loc="outside lower center", ncols=len(named), frameon=False)
    return figure
