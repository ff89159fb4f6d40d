# Cross-compiles for macOS on arm64 with the `zig` that is on PATH. Nothing here can run the result. On a Mac, no
# toolchain file is needed.
set(CMAKE_SYSTEM_NAME Darwin)
set(CMAKE_SYSTEM_PROCESSOR arm64)

find_program(MATRT_ZIG zig REQUIRED)
set(CMAKE_C_COMPILER ${MATRT_ZIG} cc -target aarch64-macos)
set(CMAKE_AR ${MATRT_ZIG})
set(CMAKE_C_ARCHIVE_CREATE "<CMAKE_AR> ar --format=darwin qcs <TARGET> <OBJECTS>")
set(CMAKE_C_ARCHIVE_FINISH "")
# CMake insists on this tool, which only the installation of a shared library uses.
set(CMAKE_INSTALL_NAME_TOOL false)

set(ENV{PKG_CONFIG_LIBDIR} /nonexistent)
