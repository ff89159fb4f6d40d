# shellcheck shell=bash
# Programs and libraries from conda-forge, for the stages and benchmarks that need newer ones than Debian's.
conda=$PWD/build/conda

# has_micromamba WHAT: if it is missing, says what goes untested.
has_micromamba() {
    command -v micromamba >/dev/null && return
    say "SKIPPED: $1 are not tested, because micromamba is not installed. Put it on PATH to run this stage."
    return 1
}

# need_conda_packages NAME SPEC...: installs them into build/conda/NAME, unless that was done already.
# Remove that folder to get the newest versions again.
need_conda_packages() {
    local prefix=$conda/$1
    shift
    [[ -f $prefix/specs && $(<"$prefix/specs") == "$*" ]] && return
    say "installing from conda-forge into $prefix: $*"
    rm -rf "$prefix"
    micromamba create --yes --quiet --root-prefix "$conda/root" --prefix "$prefix" \
        --override-channels --channel conda-forge "$@" >&2
    echo "$*" >"$prefix/specs"
}

# The benchmark's peers, for MATRT_BENCH_CONDA_PREFIX. oneDNN is the OpenMP build, which obeys OMP_NUM_THREADS.
# shellcheck disable=SC2034
conda_peers=$conda/peers
need_conda_peers() {
    need_conda_packages peers "onednn[version='>=3,<4',build='omp*']" "libopenblas[build='*pthread*']"
}

# conda-forge's compilers look only in a C library of their own, which Debian's libraries do not link with.
flags_for_system_libraries() {
    local triplet
    triplet=$(cc -print-multiarch)
    echo "--sysroot=/ -isystem /usr/include/$triplet -B/usr/lib/$triplet"
}
