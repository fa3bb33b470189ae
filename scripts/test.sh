#!/usr/bin/env bash
# Runs the tests, ruff and mypy, and builds the manual's site. With arguments, runs pytest on those and nothing else.
# `scripts/test.sh -m slow` runs the long checks that the usual run leaves out, and installs the other trainers for them.
set -euo pipefail
source "$(dirname "$0")/environment.sh" sb3,cluster,dev
if [[ " $* " == *" -m slow "* ]]; then
    source scripts/trainers_environment.sh
fi
if [ $# -gt 0 ]; then
    exec python -m pytest "$@"
fi
# Many tests start a process, and each would compile the Python sources again.
unset PYTHONDONTWRITEBYTECODE
# Each test process has a core of its own.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# The other checks fill the moments in which the tests leave a core idle.
{ ruff check . && ruff format --check . && nice mypy && NO_MKDOCS_2_WARNING=1 nice mkdocs build --quiet; } &
checks=$!
status=0
pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal || status=$?
wait "$checks"
exit "$status"
