"""`train` and `evaluate`."""

import re
from pathlib import Path
from typing import Annotated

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

_PLOTS = "out/plots"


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

    of_agent = setting_names(agent_name)
    of_problem = {f"problem_{key}" if key in of_agent else key: key for key in parameter_names(name)}
    settings = keywords(context.args, of_problem.keys() | of_agent)
    actions = actions_named(
        name, **{of_problem[key]: settings.pop(key) for key in settings.keys() & of_problem}
    )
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
        print_json({**report.as_dict(), **about, "saved": out and str(out)})
        return
    print_reports({agent.name: report})
    if out is not None:
        print(f"Saved in {out}")


def with_plot_folder(words: list[str]) -> list[str]:
    """A `--plot` without a path gets its folder here, since typer has no option whose value is optional."""
    if "--plot" not in words:
        return words
    place = words.index("--plot")
    takes_next = [word.startswith("--") and "=" not in word and word != "--json" for word in words]
    free = [word for word, taken in zip(words[1:], takes_next, strict=False) if not taken]
    arguments = [word for word in free if not re.match(r"-|\w+=[^/\\.]*$|\w+=[\d.]+$", word)]
    # The next word is its path if the policy and the id are there without it.
    has_path = len(arguments) >= 2 and not [*words, "-"][place + 1].startswith("-")
    return words if has_path else [*words[:place], f"--plot={_PLOTS}", *words[place + 1 :]]


def _picture_paths(plot: Path) -> dict[str, Path]:
    if plot.suffix[1:].isalpha() and not plot.is_dir():
        picture_format(plot)
        return {"overview": require_writable(plot)}
    return {kind: require_writable(plot / f"{kind}.png") for kind in ("episode", "policy", "regret")}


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
    from energy_gym_baselines import load
    from energy_gym_baselines.cli import zoo
    from energy_gym_baselines.lookup import actions_named

    path, given = Path(policy_name), keywords(context.args, parameter_names(name))
    named = policy_name in ("optimal", "myopic", "baseline", "random") and sb3 is None
    run = zoo.ZooRun(path) if not named and (path.is_dir() or (sb3 and zoo.is_run(path))) else None
    actions = env = actions_named(name, **{**(run.env_keywords if run else {}), **given})
    if vec_normalize and not (sb3 or run):
        raise ParameterError("--vec-normalize goes with --sb3, or with a run of rl_zoo3")
    built_in = {
        "optimal": lambda: energy_gym.solve(actions, progress=True).policy,
        "myopic": lambda: energy_gym.baseline_policy(actions),
        "baseline": lambda: energy_gym.baseline_policy(actions),
        "random": lambda: energy_gym.random_policy(actions, seed),
    }
    if run:
        policy, env, vec_normalize = run.model(sb3), run.env(actions, vec_normalize), None
    elif sb3 is not None:
        policy = read_model(path, sb3)
    elif policy_name in built_in:
        policy = built_in[policy_name]()
    elif is_sb3_file(path):
        raise FileError(f"{path} is Stable-Baselines3's own file; add --sb3 ALGORITHM to unpickle it")
    elif path.suffix or path.exists():
        policy = load(policy_name, actions)
    else:
        raise unknown("policy or file", policy_name, built_in)
    pictures = {} if plot is None else _picture_paths(plot)
    statistics = None if vec_normalize is None else read_statistics(vec_normalize)
    report = energy_gym.evaluate(policy, env, episodes, seed, method, normalization=statistics, progress=True)
    if not as_json:
        print_reports({policy_name: report})
    if pictures:
        from energy_gym.pictures.plots import Plotter

        plotter = Plotter({path.stem: policy}, env, seed, normalization=statistics)
        for kind, target in pictures.items():
            write_figure(target, plotter.figure(kind))
    saved = list(map(str, pictures.values()))
    if as_json:
        print_json({"policy": policy_name, **report.as_dict(), **({"plots": saved} if saved else {})})
    elif saved:
        print(f"Pictures: {', '.join(saved)}")
