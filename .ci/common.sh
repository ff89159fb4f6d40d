# shellcheck shell=bash
# What .ci/run and .ci/long share.
source "$(dirname "${BASH_SOURCE[0]}")/../tools/setup.sh"

if [[ -z ${MATRT_TEST_DATA:-} && -d ../shared ]]; then
    MATRT_TEST_DATA=$(realpath ../shared)
fi
if [[ -n ${MATRT_TEST_DATA:-} ]]; then
    export MATRT_TEST_DATA MATRT_REQUIRE_DATA=1
fi
export MATRT_REQUIRE_PYTHON=1
export UBSAN_OPTIONS=print_stacktrace=1

# Comparisons of models with other engines, which say the same in every build.
# shellcheck disable=SC2034
against_engines='resnet18|test_example|onnx_(nodes|runtime)|passes_|quantized_models|ncnn_graphs|random_graphs'

# unpack_debs ARCHITECTURE PACKAGE...: into build/debs/ARCHITECTURE, leaving the system's packages alone.
unpack_debs() {
    local root=$PWD/build/debs/$1 architecture=$1 deb
    shift
    [[ -f $root/packages && $(<"$root/packages") == "$*" ]] && return
    say "downloading for $architecture: $*"
    local apt=$PWD/build/debs/apt-$architecture
    rm -rf "$root" "$apt/debs"
    mkdir -p "$root" "$apt/lists/partial" "$apt/debs"
    touch "$apt/status"
    cat >"$apt/config" <<EOF
APT::Architecture "$architecture";
#clear APT::Architectures;
APT::Architectures { "$architecture"; };
APT::Sandbox::User "$(id -un)";
Dir::State::Lists "$apt/lists";
Dir::State::status "$apt/status";
Dir::Cache "$apt";
EOF
    apt-get -c "$apt/config" update -qq
    (cd "$apt/debs" && apt-get -c "$apt/config" download -qq "$@")
    for deb in "$apt"/debs/*.deb; do
        dpkg-deb --extract "$deb" "$root"
    done
    echo "$*" >"$root/packages"
}

cpu_has() { grep -qw "$1" /proc/cpuinfo; }

# Leaves the kernels for SSE2 and AVX-512 out of the builds of this stage, which halves their time. That is done
# only where AVX2 is the widest set of the CPU, since the tests expect the widest to be there.
only_avx2=${MATRT_ONLY_AVX2:-OFF}
keep_to_avx2() {
    if cpu_has avx2 && ! cpu_has avx512vl; then
        only_avx2=ON
    fi
}

# Makes the tests of this stage run on the widest instruction set alone.
test_only_widest_isa() {
    if cpu_has avx512vl; then
        export MATRT_TEST_ISA=avx512
    elif cpu_has avx2; then
        export MATRT_TEST_ISA=avx2
    fi
}
# These compare each set's bits with the generic set's, so they cannot run after test_only_widest_isa.
# shellcheck disable=SC2034
across_isas='base_isa|mat_(cast|pack|pixel)'

# configure_strictly PRESET [CMAKE OPTION...]
configure_strictly() {
    # ccache preprocesses each file that is new to it, in case other flags gave the same text. That finds an
    # object only among these three presets, and its depend mode saves the others that step.
    case $1 in
    default | shared | avx512) unset CCACHE_DEPEND ;;
    *) export CCACHE_DEPEND=1 ;;
    esac
    configure "$@" -DMATRT_WERROR=ON -DMATRT_ONLY_AVX2="$only_avx2" -DCMAKE_C_COMPILER_LAUNCHER=ccache
}

# Installs what the preset needs, and configures it.
prepare() {
    local packages=(ccache)
    case $1 in
    default) packages+=(libopenblas0-openmp libopenblas0-serial locales valgrind qemu-user) ;;
    asan | tsan) packages+=(clang libclang-rt-dev llvm) ;;
    avx512) packages+=(libsimde-dev) ;;
    neon) packages+=(gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user) ;;
    esac
    need_project_packages
    need_packages "${packages[@]}"
    if [[ $1 == neon ]]; then
        unpack_debs arm64 libopenblas0-pthread libopenblas-pthread-dev libgfortran5 check libsubunit0 \
            libsubunit-dev libjansson4 libjansson-dev libstb0 libstb-dev \
            libjpeg62-turbo libjpeg62-turbo-dev libwebp7 libwebpdemux2 libwebp-dev
    fi
    configure_strictly "$1"
}

# build_preset PRESET [TARGET...]
build_preset() {
    prepare "$1"
    build "$@"
}

# build_tests PRESET [CTEST OPTION...]: builds what the chosen tests run. A test has a target of its own name; if
# one has none, everything is built.
build_tests() {
    local tests targets test
    mapfile -t tests < <(ctest --show-only --preset "$@" | awk '/^ *Test +#/ && !/Disabled/ { print $3 }')
    targets=$(ninja -C "build/${1#default}" -t targets all)
    for test in "${tests[@]}"; do
        if ! grep -q "^$test: " <<<"$targets"; then
            say "building everything, because the test $test has no target"
            build "$1"
            return
        fi
    done
    build "$1" "${tests[@]}"
}

# test_preset PRESET [CTEST OPTION...]
test_preset() {
    need_python_packages tests/requirements.txt
    prepare "$1"
    build_tests "$@"
    without_address_randomness ctest --parallel "$jobs" --preset "$@"
}

project_files() {
    find . \( -path './build*' -o -name '.git' \) -prune -o -type f -name "$1" -print | sort
}

# Files that cannot be read with the flags of the build for Linux.
windows_files='/windows/|_windows\.c'
foreign_files=$windows_files'|/macos/|/plain/threads\.c|/support/os/wasm\.c'

# tidy_all_files [CLANG-TIDY OPTION...]
tidy_all_files() {
    need_packages python3 clang-tidy
    prepare default
    python3 .ci/one_command_per_file.py build/compile_commands.json >"$scratch/compile_commands.json"
    project_files '*.c' | grep -vE "$foreign_files" |
        xargs -P "$jobs" -n 4 clang-tidy -p "$scratch" --quiet "$@" 2> >(grep -v 'warnings\? generated' >&2)
}

# The sanitizers of clang 14 crash at random where the kernel has more than 28 bits of address randomness.
without_address_randomness() {
    local launcher=()
    if setarch --addr-no-randomize true 2>/dev/null; then
        launcher=(setarch --addr-no-randomize)
    fi
    "${launcher[@]}" "$@"
}

# Runs each fuzzer from its seeds, with these libFuzzer options. A finding is saved in build/asan/findings/.
fuzz() {
    build_preset asan fuzzers
    mkdir -p build/asan/findings
    local source name seeds
    for source in tests/fuzz/fuzz_*.c; do
        name=$(basename "$source" .c)
        seeds=tests/fuzz/seeds/${name#fuzz_}
        [[ -d $seeds ]] || seeds=$scratch/$name
        mkdir "$scratch/$name"
        if ! without_address_randomness "build/asan/tests/$name" "$@" -timeout=10 \
            -artifact_prefix="build/asan/findings/$name-" "$scratch/$name" "$seeds" 2>"$scratch/log"; then
            tail -n 60 "$scratch/log"
            return 1
        fi
        echo "$name: $(tail -n 1 "$scratch/log")"
    done
}

# run_stages "ALL STAGES" [STAGE...]: runs the named ones, or all. A stage is a function, stage_NAME. Each has a shell
# of its own, so what it sets ends with it, and an empty folder in $scratch. A failure does not end the run, so that
# one run shows them all; the last lines of each failed stage are repeated above the summary.
run_stages() {
    local stages stage status verdict started results=() endings=() log
    read -ra stages <<<"$1"
    shift
    for stage; do
        if ! declare -F "stage_$stage" >/dev/null; then
            echo "usage: $0 [STAGE...]; the stages are: ${stages[*]}" >&2
            [[ $stage == --help ]] && exit 0
            exit 2
        fi
    done
    (($#)) || set -- "${stages[@]}"
    for stage; do
        echo "==== $stage"
        started=$SECONDS
        scratch=$(mktemp -d)
        log=$(mktemp)
        # Inside `if` or `||`, bash would ignore every failure of the stage but the last.
        set +e
        (
            set -e
            "stage_$stage"
        ) 2>&1 | tee "$log"
        status=${PIPESTATUS[0]}
        set -e
        verdict=passed
        if ((status != 0)); then
            verdict=FAILED
            endings+=("==== the end of $stage" "$(tail -n 60 "$log")")
        fi
        rm -rf "$scratch" "$log"
        results+=("$(printf '%-11s %s %5d s' "$stage" "$verdict" $((SECONDS - started)))")
    done
    printf '%s\n' "${endings[@]}" "==== summary" "${results[@]}"
    ((${#endings[@]} == 0))
}
