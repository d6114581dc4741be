#!/bin/sh
# Installs the OpenADR 3 peers of the tests, in environments of their own under .venv/peers/.
# They need Python 3.12, and their pins would otherwise move the project's own dependencies.
set -eu
peers="$(dirname "$0")/../../.venv/peers"

find_python() {
    pyenv_root="${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "$HOME/.pyenv")}"
    for python in python3.12 python3.13 "$pyenv_root"/versions/3.1[23].*/bin/python; do
        if "$python" -c "import venv" 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "The OpenADR 3 peers need Python 3.12 or 3.13, on PATH or through pyenv." >&2
    return 1
}

# make_environment NAME REQUIREMENT...: does nothing if those requirements are there already.
make_environment() {
    folder="$peers/$1"
    shift
    [ "$(cat "$folder/installed" 2>/dev/null)" = "$*" ] && return
    python="$(find_python)"
    "$python" -m venv --clear "$folder"
    if [ -n "${UV:-}" ]; then
        "$UV" pip install --quiet --python "$folder/bin/python" "$@"
    else
        "$folder/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile "$@"
    fi
    echo "$*" >"$folder/installed"
}

make_environment openadr3-client "openadr3-client==2.4.2"
make_environment openadr3-readers "openadr3==0.5.0" "toadr3==0.29.0"
make_environment schemathesis "schemathesis>=4,<5"
