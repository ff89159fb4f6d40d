# Chooses the files of base/os/ that implement base/os_*.h on the target system, and what they need:
#
#   MATRT_OS_SOURCES       the files
#   MATRT_OS_LIBRARIES     what they link, beside the threads
#   MATRT_OS_DEFINITIONS   for every file that includes an internal header
#   MATRT_OS_OPTIONS       likewise
include(CheckCCompilerFlag)
include(CheckSymbolExists)

set(has_threads ON)
if(EMSCRIPTEN)
  # A page needs special headers to share memory, so threads are left to those who ask for them with -pthread.
  check_symbol_exists(__EMSCRIPTEN_PTHREADS__ "" MATRT_EMSCRIPTEN_HAS_THREADS)
  if(NOT MATRT_EMSCRIPTEN_HAS_THREADS)
    set(has_threads OFF)
  endif()
endif()
option(MATRT_WITH_THREADS "Use threads. Without, ops run serially and only one thread may call matrt" ${has_threads})

set(MATRT_OS_LIBRARIES ${CMAKE_DL_LIBS})
set(MATRT_OS_DEFINITIONS _GNU_SOURCE)
if(CMAKE_SIZEOF_VOID_P EQUAL 4 OR WIN32)
  list(APPEND MATRT_OS_DEFINITIONS _FILE_OFFSET_BITS=64)
endif()
set(MATRT_OS_OPTIONS "")
set(posix_files posix/clock posix/file posix/heap)
if(WIN32)
  set(os_files windows/clock windows/cpu windows/errors windows/file windows/heap windows/library windows/memory
    windows/output_file windows/wide_path)
  set(thread_files windows/threads)
  set(MATRT_OS_LIBRARIES synchronization)
  # Windows 10, and the printf of C in place of Microsoft's.
  list(APPEND MATRT_OS_DEFINITIONS _WIN32_WINNT=0x0A00 __USE_MINGW_ANSI_STDIO=1)
  if(CMAKE_C_COMPILER_ID STREQUAL GNU)
    # gcc spills AVX registers with aligned moves to a stack that it aligns to only 16 bytes (its bug 54412).
    set(MATRT_OS_OPTIONS -Wa,-muse-unaligned-vector-move)
    check_c_compiler_flag(${MATRT_OS_OPTIONS} MATRT_ASSEMBLER_UNALIGNS_MOVES)
    if(NOT MATRT_ASSEMBLER_UNALIGNS_MOVES)
      message(FATAL_ERROR "gcc's AVX code would crash on Windows. Use binutils 2.38 or newer, or clang.")
    endif()
  endif()
elseif(EMSCRIPTEN)
  set(os_files ${posix_files} posix/cpu plain/library wasm/memory)
  set(thread_files posix/threads posix/sleep)
elseif(CMAKE_SYSTEM_NAME MATCHES "^(Linux|Android)$")
  set(os_files ${posix_files} linux/cpu posix/library posix/memory)
  set(thread_files posix/threads linux/sleep)
elseif(APPLE)
  set(os_files ${posix_files} macos/cpu posix/library posix/memory)
  set(thread_files posix/threads posix/sleep)
else()
  set(os_files ${posix_files} posix/cpu posix/library posix/memory)
  set(thread_files posix/threads posix/sleep)
endif()

if(NOT MATRT_WITH_THREADS)
  set(thread_files plain/threads)
  list(APPEND MATRT_OS_DEFINITIONS MRT_NO_THREADS)
endif()

set(MATRT_OS_SOURCES plain/cpu_name plain/folders plain/paths ${os_files} ${thread_files})
list(TRANSFORM MATRT_OS_SOURCES REPLACE "(.+)" "${PROJECT_SOURCE_DIR}/base/os/\\1.c")
