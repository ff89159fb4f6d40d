# Compiles for 32-bit x86 with the gcc of an x86-64 Linux, which also runs the programs.
set(CMAKE_C_COMPILER gcc)

# The kernel's headers serve both widths. Debian shows them to -m32 only through gcc-multilib, which cannot be
# installed beside a cross compiler; gcc-12-multilib can.
set(CMAKE_C_FLAGS_INIT "-m32 -idirafter /usr/include/x86_64-linux-gnu")

# The host's libraries have the wrong width.
set(CMAKE_FIND_ROOT_PATH /usr/lib32)
set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_PACKAGE ONLY)
set(ENV{PKG_CONFIG_LIBDIR} /usr/lib32/pkgconfig)
