# shellcheck shell=bash disable=SC2154
# How .ci/run and .ci/long build and test for other systems. Source it after common.sh.

# Debian's source packages, unpacked in build/deps/sources, leaving the system's lists alone.
unpack_sources() {
    local root=$PWD/build/deps/sources package list
    [[ -f $root/packages && $(<"$root/packages") == "$*" ]] && return
    say "downloading the sources of: $*"
    rm -rf "$root"
    mkdir -p "$root/lists/partial" "$root/parts"
    # The system's own archives, in either of apt's formats.
    for list in /etc/apt/sources.list /etc/apt/sources.list.d/debian.sources; do
        [[ -f $list ]] || continue
        sed -E '/^deb-src /d; s/^deb /deb-src /; s/^Types:.*/Types: deb-src/' "$list" >"$root/parts/${list##*/}"
    done
    local apt=(apt-get -qq -o "Dir::State::Lists=$root/lists" -o "Dir::Cache=$root" -o Dir::Etc::SourceList=/dev/null
        -o "Dir::Etc::SourceParts=$root/parts" -o "APT::Sandbox::User=$(id -un)")
    "${apt[@]}" update
    (cd "$root" && "${apt[@]}" source --download-only "$@")
    for package; do
        mkdir "$root/$package"
        tar --extract --strip-components 1 --directory "$root/$package" --file "$root/$package"_*.orig.tar.?z
    done
    echo "$*" >"$root/packages"
}

# build_dependency TOOLCHAIN FOLDER [CMAKE OPTION...]: installs that CMake project in build/deps/TOOLCHAIN.
build_dependency() {
    local toolchain=$1 project=$2 package=${2##*/} prefix=$PWD/build/deps/$1
    shift 2
    [[ -f $prefix/$package.installed ]] && return
    say "building $package for $toolchain"
    local folder=$prefix/$package-build
    rm -rf "$folder"
    mkdir -p "$folder"
    if ! {
        cmake -S "$project" -B "$folder" -G Ninja --toolchain "$PWD/cmake/$toolchain.cmake" \
            -DCMAKE_BUILD_TYPE=MinSizeRel -DCMAKE_INSTALL_PREFIX="$prefix" -DCMAKE_INSTALL_LIBDIR=lib "$@" &&
            cmake --build "$folder" --parallel "$jobs" --target install
    } &>"$folder/log"; then
        tail -n 40 "$folder/log" >&2
        return 1
    fi
    rm -rf "$folder"
    touch "$prefix/$package.installed"
}

# Debian has no Jansson and no Check for these targets.
build_dependencies() {
    local sources=$PWD/build/deps/sources
    unpack_sources check jansson
    if [[ $1 != windows ]]; then
        build_dependency "$1" .ci/dependencies -DSOURCES="$sources"
        return
    fi
    build_dependency windows "$sources/jansson" -DJANSSON_BUILD_DOCS=OFF -DJANSSON_EXAMPLES=OFF \
        -DJANSSON_WITHOUT_TESTS=ON -DUSE_WINDOWS_CRYPTOAPI=OFF
    build_dependency windows "$sources/check" -DBUILD_TESTING=OFF
    # Check has no option to leave out its DLL.
    rm -f build/deps/windows/lib/libcheck*.dll.a
}

need_port_packages() {
    local packages=(ccache)
    case $1 in
    musl) packages+=(musl-tools) ;;
    armv7) packages+=(gcc-arm-linux-gnueabihf libc6-dev-armhf-cross qemu-user) ;;
    windows*) packages+=(gcc-mingw-w64-x86-64-win32 wine wine64) ;;
    wasm) packages+=(emscripten nodejs) ;;
    x86-32) packages+=("gcc-$(gcc -dumpversion)-multilib") ;;
    esac
    need_project_packages
    need_packages "${packages[@]}"
}

# prepare_port PRESET [CMAKE OPTION...]: installs what it needs, and configures it.
prepare_port() {
    need_port_packages "$1"
    [[ $1 == serial ]] || build_dependencies "${1%-dll}"
    configure_strictly "$@"
    [[ $1 != windows* ]] || start_wine
}

# One server for the whole stage. Else the first test would start it, and ctest would wait for it to close that
# test's output.
start_wine() {
    export WINEPREFIX=$PWD/build/wine
    mkdir -p "$WINEPREFIX"
    trap 'wineserver --kill' EXIT
    LC_ALL=C.UTF-8 wineserver --persistent &>/dev/null || true # it fails if one is running
    tools/wine.sh wineboot &>/dev/null
}

# run_port_tests PRESET [CTEST OPTION...]
run_port_tests() { ctest --parallel "$jobs" --preset "$@"; }

# test_port_briefly PRESET TEST...: a model that the test makes, the trained ones if they are here, and these.
test_port_briefly() {
    local preset=$1 pattern
    shift
    set -- test_ports_network test_model_trained test_mat_files "$@"
    prepare_port "$preset"
    build "$preset" "$@"
    pattern=$(IFS='|' && echo "^($*)\$")
    run_port_tests "$preset" -R "$pattern"
}

# build_subproject TOOLCHAIN: a user's project, in build/TOOLCHAIN-subproject. Its flags are those of the preset.
build_subproject() {
    cmake -S tests/packaging/ported -B "build/$1-subproject" -G Ninja --log-level=WARNING \
        --toolchain "$PWD/cmake/$1.cmake" -DCMAKE_BUILD_TYPE=Release -DMATRT_WERROR=ON "${@:2}" >/dev/null
    cmake --build "build/$1-subproject" --parallel "$jobs"
}

test_subproject() {
    need_port_packages "$1"
    [[ $1 != windows ]] || start_wine
    # An optimised link runs Debian's JavaScript modules, which only Debian's own node finds by itself.
    [[ $1 != wasm ]] || export NODE_PATH=/usr/share/nodejs
    build_subproject "$1" -DCMAKE_C_COMPILER_LAUNCHER=ccache
    ctest --test-dir "build/$1-subproject" --output-on-failure --no-tests=error
}

# Every test in C. Those in Python compare with other engines, and say the same on every system.
test_port_fully() {
    prepare_port "$@"
    build "$1"
    run_port_tests "$1" --timeout 3600
}

# Compiles and links for arm64 macOS. zig brings that system's headers, so clang-tidy reads its file here too.
link_for_macos() {
    need_project_packages
    need_packages clang-tidy file
    need_python_packages .ci/requirements-macos.txt
    local zig
    zig=$("$venv/bin/python" -c 'import ziglang; print(ziglang.__path__[0])')
    ZIG_GLOBAL_CACHE_DIR=$PWD/build/zig-cache PATH=$zig:$PATH build_subproject macos
    file build/macos-subproject/with_model | grep 'Mach-O 64-bit arm64 executable'
    clang-tidy --quiet base/os/macos/*.c -- -std=c11 -I. -Iinclude --target=arm64-apple-macos13 \
        -isystem "$zig"/lib/libc/include/any-darwin-any
}

# What tidy_all_files leaves out, but for macOS.
tidy_foreign_files() {
    need_packages mingw-w64-x86-64-dev check emscripten
    local flags=(-std=c11 -D_GNU_SOURCE -I. -Iinclude)
    clang-tidy --quiet base/os/plain/threads.c -- "${flags[@]}" -DMRT_NO_THREADS
    # Check's two headers, without the C library that lies beside them.
    mkdir "$scratch/check"
    cp /usr/include/check{,_stdint}.h "$scratch/check"
    clang-tidy --quiet tests/support/os/wasm.c -- "${flags[@]}" --target=wasm32-unknown-emscripten \
        -isystem /usr/share/emscripten/cache/sysroot/include -isystem "$scratch/check"
    project_files '*.c' | grep -E "$windows_files" |
        xargs -P "$jobs" -I{} clang-tidy --quiet {} -- "${flags[@]}" --target=x86_64-w64-mingw32 \
        -isystem /usr/x86_64-w64-mingw32/include -isystem "$scratch/check" -D_WIN32_WINNT=0x0A00
}
