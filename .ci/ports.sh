# shellcheck shell=bash
# The stages for other systems. Source it after common.sh.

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

# build_dependency TOOLCHAIN PACKAGE [CMAKE OPTION...]: installs it in build/deps/TOOLCHAIN.
build_dependency() {
    local toolchain=$1 package=$2 prefix=$PWD/build/deps/$1
    shift 2
    [[ -f $prefix/$package.installed ]] && return
    say "building $package for $toolchain"
    local folder=$prefix/$package-build
    rm -rf "$folder"
    mkdir -p "$folder"
    if ! {
        cmake -S "build/deps/sources/$package" -B "$folder" -G Ninja --toolchain "$PWD/cmake/$toolchain.cmake" \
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
    local toolchain=$1 check_options=(-DBUILD_TESTING=OFF)
    unpack_sources check jansson
    build_dependency "$toolchain" jansson -DJANSSON_BUILD_DOCS=OFF -DJANSSON_EXAMPLES=OFF -DJANSSON_WITHOUT_TESTS=ON \
        -DCMAKE_POSITION_INDEPENDENT_CODE=ON -DUSE_WINDOWS_CRYPTOAPI=OFF
    # Emscripten has a `fork` that links, and always fails.
    [[ $toolchain == wasm ]] && check_options+=(-DHAVE_FORK=0)
    build_dependency "$toolchain" check "${check_options[@]}"
    # Check has no option to leave out its shared library.
    rm -f "build/deps/$toolchain"/lib/libcheck*.{so*,dll.a}
}
