# Sourced by the other scripts: makes .venv if need be, installs the project with the extras in $1,
# and puts it on the PATH. PYTHON picks the interpreter.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# On Windows these scripts run in Git Bash.
case "$(uname -s)" in
    MINGW* | MSYS* | CYGWIN*) programs=.venv/Scripts usual_python=python ;;
    *) programs=.venv/bin usual_python=python3 ;;
esac

if [ ! -x "$programs/pip" ] && [ ! -x "$programs/pip.exe" ]; then
    "${PYTHON:-$usual_python}" -m venv .venv
fi
export PATH="$PWD/$programs:$PATH"

installed=".venv/installed-$1"
wanted="$(cat pyproject.toml constraints.txt | cksum)"
if [ "$(cat "$installed" 2>/dev/null)" != "$wanted" ]; then
    echo "Installing energy-gym[$1] into .venv" >&2
    pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt torch==2.13.0
    pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt --editable ".[$1]"
    echo "$wanted" >"$installed"
fi
