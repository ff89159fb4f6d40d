#!/usr/bin/env bash
set -euo pipefail
start=$PWD
source "$(dirname "$0")/setup.sh"
source .ci/conda.sh

answer_help "${1:-}" "usage: $0 [--conda-forge] [conv|gemm|alloc|mat|ops|attention|model|checks] [OPTION...]
Installs what is missing, builds, and runs matrt-bench with these arguments. With none it times conv, gemm and the
allocators, in under a minute. Once it is built, \`build/matrt-bench --help\` lists the options.
With --conda-forge first, it builds and runs build/matrt-bench-conda, whose oneDNN and OpenBLAS are conda-forge's
instead of the system's. That needs micromamba."
command=matrt-bench
options=()
if [[ ${1:-} == --conda-forge ]]; then
    shift
    if ! command -v micromamba >/dev/null; then
        say "--conda-forge needs micromamba on PATH"
        exit 1
    fi
    need_conda_peers
    command=matrt-bench-conda
    options=(-DMATRT_BENCH_CONDA_PREFIX="$conda_peers")
fi
need_project_packages
configure default "${options[@]}"
build default matrt_command "$command"
bench=$PWD/build/$command
cd "$start"
exec "$bench" "$@"
