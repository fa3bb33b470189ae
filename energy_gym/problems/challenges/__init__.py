"""Six hard problems with exact optima. Each is a `MarkovStorage` with further states, choices or constraints."""

from energy_gym.problems import Instance

PLACE = 8


def instances() -> list[tuple[str, Instance]]:
    names = ("Peak", "Warranty", "Outage", "Pumped", "Offers", "Seasons")
    return [(f"Challenge-{name}", Instance(f"challenges.problems:{name}", {}, "exact")) for name in names]
