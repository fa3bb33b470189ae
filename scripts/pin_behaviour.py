"""Record the seeded trajectory and the optimum of each new id. An id that has a record keeps it."""

import json
import sys
from pathlib import Path

import energy_gym

TESTS = Path(__file__).parent.parent / "tests"
RECORD = TESTS / "core" / "envs" / "pinned.json"


def main() -> None:
    sys.path.insert(0, str(TESTS))
    from support import seeded_trajectory

    pinned = json.loads(RECORD.read_text(encoding="utf-8")) if RECORD.exists() else {}
    for name in energy_gym.names():
        if name not in pinned:
            solution = energy_gym.solve(name)
            figures = {"value": round(solution.value, 6), "baseline": round(solution.baseline, 6)}
            pinned[name] = {
                "fingerprint": solution.problem.fingerprint,
                **figures,
                "trajectory": seeded_trajectory(name),
            }
    lines = [f"{json.dumps(name)}: {json.dumps(record)}" for name, record in pinned.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
