#!/usr/bin/env bash
# usage: check_core_size.sh LIBMATRT-CORE.A
# A program that uses only Mats and a pool must not pay for what has been added to matrt since 0.1.0.
set -euo pipefail
here=$(dirname "$0")

# The code and data of with_core.c, linked with 0.1.0's static Release build by gcc 12 for x86-64.
released_bytes=67111
# Another version of the compiler or the C library moves that a little.
limit=$((released_bytes * 102 / 100))

program=$(mktemp)
trap 'rm -f "$program"' EXIT
cc -O2 -I"$here/../../include" "$here/with_core.c" "$1" -pthread -lm -o "$program"
bytes=$(size --format=berkeley "$program" | awk 'NR == 2 { print $1 + $2 }')
echo "a program on matrt::core alone: $bytes bytes; with 0.1.0 it was $released_bytes"
if [[ $(cc -dumpmachine) != x86_64-linux-gnu || $(cc -dumpversion) != 12* ]]; then
    echo "SKIPPED: the limit is known only for gcc 12 on x86-64"
    exit 0
fi
((bytes <= limit))
