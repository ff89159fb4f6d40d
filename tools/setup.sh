# shellcheck shell=bash
# What bench.sh, test.sh and the CI scripts share. Sourcing it moves to the root of the project.
cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
jobs=$(getconf _NPROCESSORS_ONLN)
venv=$PWD/build/venv

say() { echo "${0##*/}: $*" >&2; }

# answer_help ARGUMENT TEXT: asking for help must not install or build anything.
answer_help() {
    if [[ $1 == --help || $1 == -h ]]; then
        echo "$2"
        exit
    fi
}

as_root() {
    if [[ $EUID == 0 ]]; then "$@"; else sudo "$@"; fi
}

# Installs whichever of these Debian packages are missing. It goes on if it cannot, because they may be there
# under other names, and the step that needs one will say so.
need_packages() {
    if ! command -v apt-get >/dev/null; then
        say "this needs your system's versions of these Debian packages: $*"
        return
    fi
    local package missing=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "installing with apt: ${missing[*]}"
    local install=(as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends)
    # apt's lists are fetched only if those that it has will not do.
    "${install[@]}" "${missing[@]}" >&2 && return
    say "trying again with apt's newest lists"
    as_root apt-get update -qq >&2 || true
    "${install[@]}" "${missing[@]}" >&2 && return
    # One that this release lacks must not hold back the rest.
    for package in "${missing[@]}"; do
        "${install[@]}" "$package" >&2 || say "could not install $package"
    done
}

# For the libraries and the commands, then for the tests, then for the benchmark's peers.
need_project_packages() {
    need_packages gcc libc6-dev cmake ninja-build pkgconf libopenblas-dev libjansson-dev libstb-dev \
        libjpeg-dev libwebp-dev \
        check libsubunit-dev libdlpack-dev curl ca-certificates \
        libdnnl-dev libmimalloc2.0 libjemalloc2 libtcmalloc-minimal4
}

# Installs a requirements file into the project's own Python environment, unless that was done already.
need_python_packages() {
    local stamp=$venv/${1//\//-}.installed
    cmp -s "$1" "$stamp" && return
    if [[ ! -x $venv/bin/pip ]]; then
        python3 -c 'import ensurepip' 2>/dev/null || need_packages python3 python3-venv
        python3 -m venv "$venv" || return
    fi
    say "installing with pip into build/venv: $(sed 's/#.*//' "$1" | tr -s '\n' ' ')"
    "$venv/bin/pip" install --quiet --disable-pip-version-check --requirement "$1" >&2 && cp "$1" "$stamp"
}

# configure PRESET [CMAKE OPTION...]
configure() {
    if command -v ninja >/dev/null; then
        export CMAKE_GENERATOR=${CMAKE_GENERATOR:-Ninja}
    fi
    if [[ -x $venv/bin/pip ]]; then
        set -- "$@" -DPython3_EXECUTABLE="$venv/bin/python"
    fi
    cmake --log-level=WARNING --preset "$@" >/dev/null
}

# build PRESET [TARGET...]
build() {
    local preset=$1
    shift
    cmake --build --preset "$preset" --parallel "$jobs" --target "${@:-all}" >&2
}
