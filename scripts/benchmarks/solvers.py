"""Solving and scoring."""

from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
from scipy import sparse

import energy_gym
from benchmarks.timing import Row, in_new_process, medians, seconds
from energy_gym.problems.battery import Conditions
from energy_gym.problems.catalogue import make_problem

ALL_EXACT = """
import resource, sys, time, energy_gym
from energy_gym.problems.catalogue import INSTANCES
for name in ("WindStorage-P01", "HourAheadBidding-C2", "SingleNode-S01High"):
    energy_gym.solve(name, cache=False)
start = time.perf_counter()
for name in (name for name, instance in INSTANCES.items() if instance.reference == "exact"):
    energy_gym.solve(name, cache=False)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
if sys.platform == "linux":  # There the figure above starts from the parent's.
    peak = 1024 * int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1])
print([time.perf_counter() - start, peak / 1e6])
"""


def for_quantecon(name: str):
    """The same problem as sparse state-action pairs."""
    from quantecon.markov import DiscreteDP

    model = make_problem(name).level_model()
    (_, cells, levels), moves = model.start.shape, model.lowest_move + np.arange(model.rewards.shape[2])
    after = np.arange(levels)[:, None] + moves
    cell, level, action = np.nonzero(np.broadcast_to((after >= 0) & (after < levels), (cells, *after.shape)))
    by_post_decision = sparse.kron(reduce(np.kron, model.chains), sparse.eye(levels), "csr")
    transitions = by_post_decision[cell * levels + after[level, action]]
    return DiscreteDP(
        model.rewards[0, cell, action], transitions, model.discount, cell * levels + level, action
    )


def as_own_problem(name: str) -> dict:
    """The keywords with which `MarkovStorage` is the same problem."""
    problem = make_problem(name)
    model, (prices, winds) = problem.dynamics.model, problem.level_model().chains
    return {
        "levels": problem.levels,
        "moves": range(-problem.reach, problem.reach + 1),
        "discount": problem.discount,
        "chains": {
            "price": energy_gym.Chain(model.prices[0], prices),
            "wind": energy_gym.Chain(model.winds[:, 0], winds),
        },
        "reward": lambda move, price, wind: problem.reward(Conditions(price, wind, problem.load_mwh), move),
        "start_level": np.full(problem.levels, 1 / problem.levels),
    }


def solving() -> Iterator[Row]:
    for name in ("WindStorage-P01", "WindStorage-P02"):
        solve = partial(for_quantecon(name).solve, epsilon=1e-6, max_iter=10**5)
        # Its plain value iteration needs over 20,000 sweeps, and is left out.
        methods = {f"modified policy iteration, k={k}": partial(solve, "mpi", k=k) for k in (20, 50, 100)}
        methods["policy iteration"] = partial(solve, "pi")
        value = methods["modified policy iteration, k=20"]().v.mean()
        assert abs(value - energy_gym.solve(name).value) < 2e-6
        fastest = min(methods, key=lambda method: seconds(methods[method]))
        ours, theirs = medians([partial(energy_gym.solve, name, cache=False), methods[fastest]], 5)
        yield (
            f"Solve {name}",
            f"QuantEcon, {fastest}",
            f"{1e3 * ours:.1f} ms",
            f"{1e3 * theirs:,.0f} ms",
            f"{theirs / ours:.0f}× faster",
        )
    own = partial(energy_gym.solve, "MarkovStorage", cache=False, **as_own_problem("P02"))
    ours, theirs = medians([own, partial(energy_gym.solve, "P02", cache=False)], 9)
    yield (
        "Tabulate and solve P02 as MarkovStorage",
        "The built-in P02",
        f"{1e3 * ours:.1f} ms",
        f"{1e3 * theirs:.1f} ms",
        f"{ours / theirs:.1f}× the time",
    )
    total, megabytes = in_new_process(ALL_EXACT)
    yield "Solve all exact problems", "", f"{total:.1f} s, {megabytes:.0f} MB", "", ""


def scoring() -> Iterator[Row]:
    name = "WindStorage-P02"
    policy = energy_gym.solve(name, round_trip_efficiency=0.9).policy
    reports = [energy_gym.evaluate(policy, name, 200, method=method) for method in ("regret", "simulate")]
    ours, theirs = (200 * ((report.score_ci[1] - report.score) / 0.001) ** 2 for report in reports)
    work = f"Episodes to score ±0.001, at a score of {reports[0].score:.2f}"
    yield work, 'method="simulate"', f"{ours:,.0f}", f"{theirs:,.0f}", f"{theirs / ours:,.0f}× fewer"
