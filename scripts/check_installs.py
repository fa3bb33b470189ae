"""Install the committed project as users would, outside the checkout, and run its main job. It takes some minutes.

With arguments, it runs those of the checks: wheel, git, lowest.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = {"energy_gym": ".", "energy_gym_agents": "agents", "energy_gym_baselines": "baselines"}
PINNED = ("--constraint", ROOT / "constraints.txt")
PROBLEM = "SingleNode-S05High"

MAIN_JOB = f"""
import gymnasium as gym, energy_gym, energy_gym_agents, energy_gym_baselines
from gymnasium.utils.env_checker import check_env

assert "site-packages" in energy_gym.__file__
env = gym.make("EnergyGym/{PROBLEM}-v0")
check_env(env.unwrapped)
agent = energy_gym_agents.make("threshold", env).learn()
assert 0.9 < energy_gym.evaluate(agent, env).score < 1
assert gym.make("EnergyGym/HSMMStorage-v0").observation_space.shape == (6,)
"""
SPAWNED = f"""
import gymnasium as gym, numpy as np, energy_gym
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

name, moves = "energy_gym:EnergyGym/{PROBLEM}-v0", np.array([9, 0])
native = gym.make_vec(name, 2)
native.reset(seed=0)
expected = native.step(moves)[0]
theirs = gym.make_vec(name, 2, vectorization_mode="async", vector_kwargs={{"context": "spawn"}})
theirs.reset(seed=0)
sb3 = make_vec_env(name, 2, seed=0, vec_env_cls=SubprocVecEnv, vec_env_kwargs={{"start_method": "spawn"}})
sb3.reset()
for envs in (theirs, sb3):
    assert np.array_equal(envs.step(moves)[0], expected)
    assert energy_gym.solve(envs).value == energy_gym.solve(name).value
    envs.close()
"""
CANNOT_WRITE = """
import os, pathlib, energy_gym
assert not pathlib.Path.home().exists()
for folder in (pathlib.Path(energy_gym.__file__).parent, pathlib.Path.home().parent):
    try:
        (folder / "probe").touch()
    except PermissionError:
        continue
    raise SystemExit(f"{folder} is writable")
assert energy_gym.solve("BatteryArbitrage-C07", discount=0.9).kind == "bracket"
"""


def run(*words: object, expect: int = 0, **options: object) -> str:
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    if done.returncode != expect:
        sys.exit(f"failed: {' '.join(map(str, words))}\n{done.stdout[-5000:]}{done.stderr[-5000:]}")
    return done.stdout + done.stderr


class Environment:
    def __init__(self, folder: Path) -> None:
        run(sys.executable, "-m", "venv", folder)
        self.folder, self.python, self.command = folder, folder / "bin/python", folder / "bin/energy-gym"

    def install(self, *requirements: object) -> None:
        run(self.python, "-m", "pip", "install", "--no-compile", *requirements)

    def check_without_extras(self) -> None:
        run(self.python, "-c", MAIN_JOB)
        run(self.command, "evaluate", "optimal", PROBLEM, "--plot")
        assert "energy-gym[sb3]" in run(self.command, "train", "ppo", PROBLEM, expect=2)

    def check_with_extras(self) -> None:
        run(self.command, "train", "dqn", PROBLEM, "--steps", 6000, "--n-steps", 3, "--out", "dqn.zip")
        run(self.command, "evaluate", "dqn.zip", PROBLEM)
        run(self.python, "-c", SPAWNED + "import distributed")

    def check_read_only(self) -> None:
        for cache in list(self.folder.glob("lib/*/site-packages/energy_gym*/**/__pycache__")):
            shutil.rmtree(cache)
        # root writes anywhere until it gives that power up.
        powerless = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        variables = {"PATH": os.environ["PATH"], "HOME": str(self.folder / "nobody")}
        run("chmod", "-R", "a-w", self.folder)
        try:
            run(*powerless, self.python, "-c", CANNOT_WRITE + MAIN_JOB, env=variables, cwd=self.folder)
        finally:
            run("chmod", "-R", "u+w", self.folder)


def built_wheel(work: Path) -> Path:
    run("git", "clone", ROOT, work / "clone")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", work, work / "clone")
    (wheel,) = work.glob("*.whl")
    held = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    wanted = {
        name
        for package, parent in PACKAGES.items()
        for name in run("git", "ls-files", package, cwd=ROOT / parent).split()
    }
    assert held == wanted, held ^ wanted
    assert {f"{package}/py.typed" for package in PACKAGES} <= held
    return wheel


def from_source(work: Path, name: str, source: str) -> Environment:
    environment = Environment(work / name)
    environment.install(*PINNED, f"energy-gym @ {source}")
    environment.check_without_extras()
    environment.install(*PINNED, "torch", f"energy-gym[sb3,cluster] @ {source}")
    environment.check_with_extras()
    return environment


def lowest(work: Path, wheel: Path) -> None:
    """Each library at the lowest release series that pyproject.toml allows, but torch; gymnasium to the patch."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = [
        re.sub(r">=(.*)", r"==\1.*", each)
        for each in project["dependencies"] + extras["sb3"] + extras["cluster"] + extras["parquet"]
    ]
    wanted = [each.removesuffix(".*") if each.startswith("gymnasium") else each for each in wanted]
    (torch,) = re.findall(r"torch==.*", (ROOT / "constraints.txt").read_text(encoding="utf-8"))
    environment = Environment(work / "lowest")
    for_tests = ("pytest", "hypothesis", "moviepy", "tensorboard")
    environment.install(wheel, torch, *for_tests, *(each for each in wanted if "torch" not in each))
    run(environment.python, "-c", MAIN_JOB)
    environment.check_with_extras()
    tests = [
        "core/envs/test_vector.py",
        "core/pictures/test_rendering.py",
        "core/solvers/brackets/test_fleet.py",
        "core/scoring/test_wrappers.py",
        "core/prices",  # These read Parquet too.
        "core/solvers/hindsight",  # These and the fleet's use HiGHS.
    ]
    tests += ["core/sb3", "baselines/cli/test_cli.py"]
    run(environment.folder / "bin/pytest", "-q", *(work / "clone/tests" / each for each in tests))


def main(chosen: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        os.chdir(work)
        wheel = built_wheel(work)
        checks = {
            "wheel": lambda: from_source(work, "wheel", wheel.as_uri()).check_read_only(),
            "git": lambda: from_source(work, "git", f"git+file://localhost{ROOT}"),
            "lowest": lambda: lowest(work, wheel),
        }
        for name in chosen or checks:
            checks[name]()
            print(f"{name}: passed", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
