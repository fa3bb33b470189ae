"""`python -m energy_gym_baselines` is the `energy-gym` command."""

import sys

from energy_gym_baselines.cli import main

if __name__ == "__main__":
    sys.exit(main())
