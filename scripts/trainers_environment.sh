# Sourced by test.sh after environment.sh: installs the other trainers, and puts their Python on the PATH.
# Tianshou needs an older pandas than constraints.txt pins. So they get an environment of their own, which
# takes every other library from .venv.
trainers="$PWD/.venv/trainers"
trainers_programs="$trainers/$(basename "$programs")"
wanted="$(cat pyproject.toml constraints.txt | cksum)"
if [ "$(cat "$trainers/installed" 2>/dev/null)" != "$wanted" ]; then
    echo "Installing energy-gym[trainers] into .venv/trainers" >&2
    python -m venv --clear "$trainers"
    libraries='import sysconfig; print(sysconfig.get_path("purelib"))'
    python -c "$libraries" >"$("$trainers_programs/python" -c "$libraries")/shared.pth"
    sed 's/^pandas==.*/pandas==2.3.3/' constraints.txt >"$trainers/constraints.txt"
    "$trainers_programs/pip" install --quiet --no-compile --disable-pip-version-check \
        --constraint "$trainers/constraints.txt" --editable ".[trainers]"
    echo "$wanted" >"$trainers/installed"
fi
export PATH="$trainers_programs:$PATH"
