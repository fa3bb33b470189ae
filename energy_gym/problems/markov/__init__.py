"""A storage problem of the user's own, given as chains and NumPy functions."""

from energy_gym.problems import Instance

PLACE = 6


def instances() -> list[tuple[str, Instance]]:
    return [("MarkovStorage", Instance("markov.problem:MarkovStorage", {}, "exact", endless=None))]
