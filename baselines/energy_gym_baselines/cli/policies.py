"""The commands `train` and `evaluate`."""

import re
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import energy_gym
from energy_gym.errors import FileError, ParameterError, unknown
from energy_gym.support.files import picture_format, require_writable, write_figure
from energy_gym_baselines.cli.arguments import (
    AsJson,
    EnvId,
    Episodes,
    Seed,
    keywords,
    parameter_names,
    setting_names,
)
from energy_gym_baselines.cli.output import print_json, print_reports
from energy_gym_baselines.cli.pickles import is_sb3_file, read_model, read_statistics

if TYPE_CHECKING:
    from energy_gym.simulation.actions import Actions
    from energy_gym_baselines.cli.zoo import ZooRun

_PLOTS = "out/plots"
_BUILT_IN_POLICIES = ("optimal", "myopic", "baseline", "random")
_OPTION_OR_KEYWORD = re.compile(r"-|\w+=[^/\\.]*$|\w+=[\d.]+$")
"""Matches `--json`, `actions=box` and `gamma=0.9`, but no path with an equals sign, such as `lr=0.1/model.zip`."""


def train(
    context: typer.Context,
    agent_name: Annotated[str, typer.Argument(metavar="AGENT", help="See `energy-gym list --agents`.")],
    name: EnvId,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="Save the agent in this file.")] = None,
    episodes: Episodes = None,
    curve: Annotated[bool, typer.Option("--curve", help="Score each point of the learning curve.")] = False,
    as_json: AsJson = False,
) -> None:
    """Train an agent and score it. The problem's parameters and the agent's settings may follow: --steps 50000.

    A name that both have is the agent's, and the problem's is then --problem-NAME.
    """
    from energy_gym.support.parameters import integer, optional
    from energy_gym_baselines import make
    from energy_gym_baselines.lookup import actions_named

    parameters, settings = _parameters_and_settings(context.args, name, agent_name)
    actions = actions_named(name, **parameters)
    # What would fail after the training is checked before it.
    optional(integer(2, 10**12))("episodes", episodes)
    agent = make(agent_name, actions, seed, **settings)
    if out is not None:
        require_writable(out)

    agent.learn(progress=True, scored=curve)
    if out is not None:
        agent.save(out)
    report = energy_gym.evaluate(agent, actions, episodes, progress=True)

    if as_json:
        about = {
            "agent": agent.name,
            "seed": seed,
            "settings": agent.settings.as_dict(),
            "curve": agent.curve,
        }
        print_json({**report.as_dict(), **about, "saved": None if out is None else str(out)})
        return
    print_reports({agent.name: report})
    if out is not None:
        print(f"Saved in {out}")


def _parameters_and_settings(
    words: list[str], env_id: str, agent_name: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Sort the options in `words` into the problem's parameters and the agent's settings."""
    of_agent = setting_names(agent_name)
    parameter_by_option = {}
    for parameter in parameter_names(env_id):
        option = f"problem_{parameter}" if parameter in of_agent else parameter
        parameter_by_option[option] = parameter

    parameters = {}
    settings = {}
    for option, value in keywords(words, parameter_by_option.keys() | of_agent).items():
        if option in parameter_by_option:
            parameters[parameter_by_option[option]] = value
        else:
            settings[option] = value
    return parameters, settings


def with_plot_folder(words: list[str]) -> list[str]:
    """The command line, with the default folder given to a `--plot` that has no path.

    typer has no option whose value is optional, so this is done before it sees the words.
    """
    if "--plot" not in words:
        return words
    place = words.index("--plot")
    before = words[:place]
    after = words[place + 1 :]
    # The next word is the path if the policy and the id are both there without it.
    if after and not after[0].startswith("-") and len(_positional_arguments(words)) >= 2:
        return words
    return [*before, f"--plot={_PLOTS}", *after]


def _positional_arguments(words: list[str]) -> list[str]:
    """The words after the command's name that are neither options nor the values of options."""
    arguments = []
    for previous, word in pairwise(words):
        is_a_value = previous.startswith("--") and "=" not in previous and previous != "--json"
        if not is_a_value and not _OPTION_OR_KEYWORD.match(word):
            arguments.append(word)
    return arguments


def evaluate(
    context: typer.Context,
    policy_name: Annotated[
        str,
        typer.Argument(
            metavar="POLICY",
            help="optimal, myopic, random, a saved agent or the folder of an rl_zoo3 run, which is unpickled.",
        ),
    ],
    name: EnvId,
    episodes: Episodes = None,
    seed: Seed = 0,
    method: Annotated[str, typer.Option(help="auto, simulate, regret or exact.")] = "auto",
    sb3: Annotated[
        str | None,
        typer.Option(metavar="ALGORITHM", help="POLICY is Stable-Baselines3's own file. It is unpickled."),
    ] = None,
    vec_normalize: Annotated[
        Path | None, typer.Option(help="That model's VecNormalize. It is unpickled.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="[PATH]",
            help=f"Save an episode, the policy's map and its regret: in a folder ({_PLOTS}), or in one picture.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Score a policy against the optimum. Any parameter may follow the id: --capacity-mwh 5."""
    from energy_gym_baselines.lookup import actions_named

    parameters = keywords(context.args, parameter_names(name))
    run = _zoo_run(policy_name, sb3)
    if run:
        parameters = {**run.env_keywords, **parameters}
    actions = actions_named(name, **parameters)
    if vec_normalize and not (sb3 or run):
        raise ParameterError("--vec-normalize goes with --sb3, or with a run of rl_zoo3")

    policy = run.model(sb3) if run else _policy(policy_name, sb3, actions, seed)
    env = run.env(actions, vec_normalize) if run else actions
    pictures = {} if plot is None else _picture_paths(plot)
    # The env of a run has its normalisation among its wrappers.
    statistics = read_statistics(vec_normalize) if vec_normalize and not run else None

    report = energy_gym.evaluate(policy, env, episodes, seed, method, normalization=statistics, progress=True)
    if not as_json:
        print_reports({policy_name: report})
    result = {"policy": policy_name, **report.as_dict()}
    if pictures:
        from energy_gym.pictures.plots import Plotter

        plotter = Plotter({Path(policy_name).stem: policy}, env, seed, normalization=statistics)
        for kind, target in pictures.items():
            write_figure(target, plotter.figure(kind))
        result["plots"] = [str(target) for target in pictures.values()]
    if as_json:
        print_json(result)
    elif pictures:
        print(f"Pictures: {', '.join(result['plots'])}")


def _zoo_run(policy_name: str, algorithm: str | None) -> "ZooRun | None":
    """The run of rl_zoo3 that `policy_name` stands for, if any: a folder, or with `--sb3` a model in one."""
    from energy_gym_baselines.cli import zoo

    if policy_name in _BUILT_IN_POLICIES and algorithm is None:
        return None
    path = Path(policy_name)
    if path.is_dir() or (algorithm and zoo.is_run(path)):
        return zoo.ZooRun(path)
    return None


def _policy(policy_name: str, algorithm: str | None, actions: "Actions", seed: int) -> Any:
    """A model of Stable-Baselines3 if `algorithm` is given, and else a built-in policy or a saved agent."""
    from energy_gym_baselines import load

    path = Path(policy_name)
    if algorithm is not None:
        return read_model(path, algorithm)
    if policy_name == "optimal":
        return energy_gym.solve(actions, progress=True).policy
    if policy_name in ("myopic", "baseline"):
        return energy_gym.baseline_policy(actions)
    if policy_name == "random":
        return energy_gym.random_policy(actions, seed)
    if is_sb3_file(path):
        raise FileError(f"{path} is Stable-Baselines3's own file; add --sb3 ALGORITHM to unpickle it")
    if path.suffix or path.exists():
        return load(policy_name, actions)
    raise unknown("policy or file", policy_name, _BUILT_IN_POLICIES)


def _picture_paths(plot: Path) -> dict[str, Path]:
    """The files for `--plot`, by the kind of picture. A file's name gets the overview, and a folder gets its parts."""
    names_a_file = plot.suffix[1:].isalpha() and not plot.is_dir()
    if names_a_file:
        picture_format(plot)  # It refuses a format that cannot be written.
        return {"overview": require_writable(plot)}
    return {kind: require_writable(plot / f"{kind}.png") for kind in ("episode", "policy", "regret")}
