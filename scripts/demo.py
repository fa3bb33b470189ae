"""Solve WindStorage-P02, train PPO on it, and set myopic, PPO and optimal side by side."""

import sys

import energy_gym
import energy_gym_baselines
from energy_gym.support.files import write_figure
from energy_gym_baselines.cli.output import print_reports

PROBLEM = "WindStorage-P02"


def main(picture: str = "out/demo.png") -> None:
    solution = energy_gym.solve(PROBLEM, progress=True)
    print(f"{PROBLEM}: the optimum is {solution.value:,.4f}, proven to within {solution.error_bound:.0e}")
    ppo = energy_gym_baselines.make("ppo", PROBLEM, seed=0, steps=1_000_000).learn(progress=True)
    print(f"PPO trained for {ppo.curve[-1]['samples']:,} steps in {ppo.curve[-1]['seconds']:.0f} s\n")

    policies = {"myopic": energy_gym.baseline_policy(PROBLEM), "PPO": ppo, "optimal": solution.policy}
    print_reports(
        {name: energy_gym.evaluate(each, PROBLEM, method="exact") for name, each in policies.items()}
    )
    write_figure(picture, energy_gym.plot_episode({"optimal": solution.policy, "PPO": ppo}, PROBLEM))
    print(f"\nThree days of price and charge: {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:])
