"""The command `dataset`."""

from typing import Annotated

import typer

from energy_gym_baselines.cli.arguments import AsJson, EnvId, Seed, keywords, parameter_names
from energy_gym_baselines.cli.output import print_json


def dataset(
    context: typer.Context,
    name: EnvId,
    out: Annotated[
        str, typer.Option(metavar="NAME", help="The data set's Minari id, such as storage/medium-v0.")
    ],
    score: Annotated[float, typer.Option(help="The exact score of the policy that is recorded.")] = 0.5,
    episodes: Annotated[int, typer.Option(help="Episodes to record.")] = 1000,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Write a Minari data set of a policy with a chosen score. The problem's parameters may follow the id.

    The policy takes the optimal action, or else a random one. The problem must have an exact value function.
    Minari keeps the data set under ~/.minari, or under MINARI_DATASETS_PATH. This needs the minari extra.
    """
    from energy_gym_baselines.data_sets import write_data_set
    from energy_gym_baselines.lookup import actions_named

    actions = actions_named(name, **keywords(context.args, parameter_names(name)))
    folder, recording = write_data_set(out, actions, score, episodes, seed)
    figures = recording.figures
    steps = len(recording.steps["action"])

    if as_json:
        about = {"id": actions.problem.name, "dataset": out, "saved": str(folder)}
        print_json({**about, "episodes": episodes, "steps": steps, **figures})
        return
    print(
        f"{actions.problem.name}: score {round(figures['score'], 4) + 0.0:.4f}, value {figures['value']:,.2f} "
        f"(optimal {figures['optimal']:,.2f}; baseline {figures['baseline']:,.2f})"
    )
    print(recording.meaning_of_scores())
    print(f"Saved {steps:,} steps in {folder}")
