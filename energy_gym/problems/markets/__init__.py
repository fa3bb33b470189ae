"""Batteries on recorded prices."""

from collections.abc import Iterator

from energy_gym.problems import Instance

PLACE = 5


def instances() -> Iterator[tuple[str, Instance]]:
    yield "MarketBidding", Instance("markets.bidding:MarketBidding", {}, "hindsight")
    yield "MarketArbitrage", Instance("markets.arbitrage:MarketArbitrage", {}, "hindsight")
    yield "MarketSite", Instance("markets.site:MarketSite", {}, "hindsight")
