"""Stylised bidding as tables. Bids that clear on the same prices in an hour are one *kind*."""

from typing import NamedTuple

import numpy as np

from energy_gym.problems.bidding.settlement import BUY_PRICE, SELL_PRICE, SettlementTerms, clears, trade
from energy_gym.problems.bidding.stylised import StylisedBidding
from energy_gym.support.arrays import Flags, Floats, Integers

OUTCOMES = 3
IDLE, BUY, SELL = range(OUTCOMES)
"""What can come of a bid in one settlement."""


class BiddingModel(NamedTuple):
    """The tables of a stylised bidding problem. A *battery* numbers level and life together: level · lives + life."""

    kinds: Integers
    """By hour and bid: the bid's kind."""
    members: Integers
    """By hour and kind: one bid of that kind."""
    counts: Integers
    """By hour: how many kinds there are. Axes over kinds are padded to the largest count."""
    chances: Floats
    """By hour, regime, next regime, outcome and kind: the probability of that next regime and outcome."""
    takings: Floats
    """By hour, regime, outcome and kind: the mean of the price, counted as 0 in the other outcomes."""
    weights: Floats
    """By battery and outcome: the money for each unit of price."""
    successors: Integers
    """By battery and outcome: the battery afterwards."""

    def money(self, hour: int) -> Floats:
        """The expected money of an hour, by regime, battery and kind."""
        return np.einsum("bo,rok->rbk", self.weights, self.takings[hour])


class _HourKinds(NamedTuple):
    """The kinds of bid in one hour."""

    kind_of_bid: Integers
    member_of_kind: Integers
    outcomes: Flags
    """By outcome, kind and possible price: whether that price leads to that outcome."""


def _sort_into_kinds(terms: SettlementTerms, prices: Floats) -> _HourKinds:
    """Group the bids by how they clear on one hour's possible `prices`."""
    buying, selling = clears(prices, terms.bids[:, BUY_PRICE, None], terms.bids[:, SELL_PRICE, None])
    # A bid buys on the lowest prices and sells on the highest, so the two counts tell on which.
    both_counts = buying.sum(axis=1) * (len(prices) + 1) + selling.sum(axis=1)
    _, member_of_kind, kind_of_bid = np.unique(both_counts, return_index=True, return_inverse=True)
    outcomes = np.stack([~(buying | selling), buying, selling])
    return _HourKinds(kind_of_bid, member_of_kind, outcomes[:, member_of_kind])


def _battery_tables(terms: SettlementTerms) -> tuple[Floats, Integers]:
    """By battery and outcome: the money for each unit of price, and the battery afterwards."""
    lives = terms.full_life + 1
    level, life = np.divmod(np.arange((terms.top + 1) * lives)[:, None], lives)
    outcomes = np.arange(OUTCOMES)
    buying = (outcomes == BUY).astype(np.int64)
    selling = (outcomes == SELL).astype(np.int64)
    weights, next_level, next_life = trade(terms, buying, selling, level, life)
    return weights, next_level * lives + next_life


def bidding_model(problem: StylisedBidding) -> BiddingModel:
    """The tables of `problem`, built from the rules that its env runs."""
    prices = problem.possible_prices()
    noise_laws = problem.noise_laws()
    regime_transitions = problem.regime_transitions()
    hours = [_sort_into_kinds(problem.terms, hour_prices) for hour_prices in prices]
    counts = np.array([len(hour.member_of_kind) for hour in hours])

    chances = np.zeros((len(hours), problem.regimes, problem.regimes, OUTCOMES, counts.max()))
    takings = np.zeros((len(hours), problem.regimes, OUTCOMES, counts.max()))
    for hour, kinds in enumerate(hours):
        # The letters are regime, next regime, outcome, kind, and j for the possible price.
        given_next_regime = np.einsum("nj,okj->nok", noise_laws, kinds.outcomes)
        chances[hour, ..., : counts[hour]] = regime_transitions[hour][:, :, None, None] * given_next_regime
        weighted_prices = regime_transitions[hour] @ noise_laws * prices[hour]
        takings[hour, ..., : counts[hour]] = np.einsum("rj,okj->rok", weighted_prices, kinds.outcomes)

    weights, successors = _battery_tables(problem.terms)
    return BiddingModel(
        kinds=np.array([hour.kind_of_bid for hour in hours]),
        members=np.array([np.resize(hour.member_of_kind, counts.max()) for hour in hours]),
        counts=counts,
        chances=chances,
        takings=takings,
        weights=weights,
        successors=successors,
    )
