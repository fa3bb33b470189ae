"""Stylised bidding as tables. Bids that clear on the same prices in an hour are one *kind*."""

from typing import NamedTuple

import numpy as np

from energy_gym.problems.bidding.settlement import clears, trade
from energy_gym.problems.bidding.stylised import StylisedBidding
from energy_gym.support.arrays import Floats, Integers

_BUYING, _SELLING = np.array([0, 1, 0]), np.array([0, 0, 1])


class BiddingModel(NamedTuple):
    """A *battery* numbers level and life together, life running fastest. Outcomes are idle, buy and sell."""

    kinds: Integers  # by hour and bid
    members: Integers  # by hour and kind: a bid of that kind
    counts: Integers  # by hour: how many kinds there are
    chances: Floats  # by hour, regime, next regime, outcome and kind
    takings: (
        Floats  # by hour, regime, outcome and kind: the mean of the price, counted as 0 in other outcomes
    )
    weights: Floats  # by battery and outcome: money for each unit of price
    successors: Integers  # by battery and outcome

    def money(self, hour: int) -> Floats:
        """The expected money of an hour, by regime, battery and kind."""
        return np.einsum("bo,rok->rbk", self.weights, self.takings[hour])


def bidding_model(problem: StylisedBidding) -> BiddingModel:
    terms, prices = problem.terms, problem.possible_prices()
    laws, switches = problem.noise_laws(), problem.regime_transitions()
    kinds, members, outcomes = [], [], []
    for hour_prices in prices:
        buying, selling = clears(hour_prices, terms.bids[:, :1], terms.bids[:, 1:2])
        signature = buying.sum(axis=1) * (len(hour_prices) + 1) + selling.sum(axis=1)
        _, member, kind = np.unique(signature, return_index=True, return_inverse=True)
        kinds.append(kind)
        members.append(member)
        outcomes.append(np.stack([~(buying | selling), buying, selling])[:, member])

    counts = np.array([len(member) for member in members])
    chances = np.zeros((len(prices), len(laws), len(laws), 3, counts.max()))
    takings = np.zeros((len(prices), len(laws), 3, counts.max()))
    for hour, outcome in enumerate(outcomes):
        by_regime = np.einsum("nj,okj->nok", laws, outcome)
        chances[hour, ..., : counts[hour]] = switches[hour][:, :, None, None] * by_regime
        takings[hour, ..., : counts[hour]] = np.einsum(
            "rj,okj->rok", switches[hour] @ laws * prices[hour], outcome
        )

    level, life = np.divmod(np.arange((terms.top + 1) * (terms.full_life + 1))[:, None], terms.full_life + 1)
    weights, levels, lives = trade(terms, _BUYING, _SELLING, level, life)
    padded = np.array([np.resize(member, counts.max()) for member in members])
    successors = levels * (terms.full_life + 1) + lives
    return BiddingModel(np.array(kinds), padded, counts, chances, takings, weights, successors)
