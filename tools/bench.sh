#!/usr/bin/env bash
set -euo pipefail
start=$PWD
source "$(dirname "$0")/setup.sh"

answer_help "${1:-}" "usage: $0 [conv|gemm|alloc|mat|ops|attention|model|checks] [OPTION...]
Installs what is missing, builds, and runs matrt-bench with these arguments. With none it times conv, gemm and the
allocators, in under a minute. Once it is built, \`build/matrt-bench --help\` lists the options."
need_project_packages
configure default
build default matrt_command matrt-bench
bench=$PWD/build/matrt-bench
cd "$start"
exec "$bench" "$@"
