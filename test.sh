#!/bin/sh
# Runs the Rust tests, builds the Python package, and runs its tests. Needs Rust and Python 3.11 or later.
#
#     ./test.sh                      everything
#     ./test.sh python [ARGUMENT...] only the Python tests, with arguments for pytest
set -eu
cd "$(dirname "$0")"

# Both crates build in one directory, and share their dependencies there.
mkdir -p "${CARGO_TARGET_DIR:=target}"
CARGO_TARGET_DIR=$(cd "$CARGO_TARGET_DIR" && pwd)
export CARGO_TARGET_DIR

case "${1-}" in
"") cargo test --locked ;;
python)
    shift
    [ -n "${KNNDB_BIN-}" ] || cargo build --locked --bin knndb
    ;;
*)
    echo "usage: $0 [python [ARGUMENT...]]" >&2
    exit 2
    ;;
esac

# Only the modules that the tests import are compiled, and once for all the processes that they start.
unset PYTHONDONTWRITEBYTECODE
venv=$CARGO_TARGET_DIR/venv
[ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --no-compile --disable-pip-version-check -r python/requirements.txt
env -u CONDA_PREFIX VIRTUAL_ENV="$venv" "$venv/bin/maturin" develop --quiet --locked
KNNDB_BIN=${KNNDB_BIN:-$CARGO_TARGET_DIR/debug/knndb} "$venv/bin/pytest" "$@"
