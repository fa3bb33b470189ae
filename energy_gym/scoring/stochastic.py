"""Finds out whether a policy that states its action probabilities also acts by them."""

import math
from typing import Any

import numpy as np

from energy_gym.scoring.player import Player, player_for
from energy_gym.scoring.probabilities import could_be_drawn
from energy_gym.simulation.episodes import steps_to_score
from energy_gym.simulation.simulator import new_states
from energy_gym.support.randomness import spawn_streams

_STEPS_TO_COMPARE = 4000
_LONGEST_EPISODE = 500


def _acts_by_its_probabilities(player: Player) -> bool:
    """Play a user's policy as a plain loop would, and compare its actions with the probabilities that it states.

    They may differ for good reason: a `predict` that is asked to be deterministic takes the likeliest action.
    """
    steps = min(steps_to_score(player.problem), _LONGEST_EPISODE)
    streams = spawn_streams(0, math.ceil(_STEPS_TO_COMPARE / steps), "probabilities")
    played = player.record(new_states(player.problem, streams), steps, critic=None)
    if player.caller.draws:  # It has turned out to give no actions of its own.
        return True
    actions = played["action"]
    if actions.dtype.kind not in "iu" or actions.ndim != 1:
        return False
    probabilities = player.caller.probabilities(played["observation"], masks=lambda: None)
    taken = probabilities[np.arange(len(actions)), actions]
    takes_the_likeliest = (taken == probabilities.max(axis=1)).all()
    if takes_the_likeliest and player.caller.is_told_to_be_deterministic:
        return False
    return could_be_drawn(actions, probabilities)


def player_with_probabilities(policy: Any, env: Any, seed: int, **options: Any) -> Player:
    """A player that draws from the policy's probabilities, if they are known to be what it acts by.

    Otherwise it is the usual player. `options` are those of `player_for`.
    """
    player = player_for(policy, env, seed=seed, **options)
    abilities = player.abilities
    if abilities.probabilities is None or player.caller.draws:
        return player
    if abilities.acts_by_probabilities or _acts_by_its_probabilities(player):
        return player_for(policy, env, seed=seed, draw=True, **options)
    return player
