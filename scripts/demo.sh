#!/usr/bin/env bash
set -euo pipefail
source "$(dirname "$0")/environment.sh" sb3
python scripts/demo.py "$@"
