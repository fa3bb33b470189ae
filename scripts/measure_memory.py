"""What memory is worth in HSMMStorage, on the scale on which the reference policy scores 1."""

import energy_gym
from energy_gym.solvers.brackets.memoryless import markov_policy
from energy_gym_baselines.cli.output import print_table


def row(name: str) -> list[str]:
    markov = energy_gym.evaluate(markov_policy(name), name, episodes=4000)
    foresight = energy_gym.solve(name).details["hindsight"]
    others = markov.upper, energy_gym.solve(name, observe="full").value, foresight
    scores = [f"{(value - markov.baseline) / (markov.optimal - markov.baseline):.3f}" for value in others]
    return [name, f"{markov.score:.3f} ± {markov.score_ci[1] - markov.score:.3f}", *scores]


if __name__ == "__main__":
    header = ("id", "Markov policy", "upper end", "classes seen", "perfect foresight")
    print_table(header, [row(name) for name in energy_gym.names() if name.startswith("HSMM")])
