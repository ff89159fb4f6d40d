# Fits the tests to the target system.
include(CheckIncludeFile)
include(CheckSymbolExists)

set(folder ${CMAKE_CURRENT_LIST_DIR})
if(WIN32)
  target_sources(test_support PRIVATE ${folder}/windows/posix.c ${folder}/windows/process.c)
  target_compile_options(test_support PUBLIC "SHELL:-include \"${folder}/windows/posix.h\"")
  # posix.h stands in for these.
  foreach(header IN ITEMS dlfcn.h sys/mman.h sys/resource.h sys/wait.h)
    file(CONFIGURE OUTPUT posix_headers/${header} CONTENT "")
  endforeach()
  target_include_directories(test_support PUBLIC ${CMAKE_CURRENT_BINARY_DIR}/posix_headers)
  # As much as a program's first thread has on Linux.
  target_link_options(test_support INTERFACE LINKER:--stack,0x800000)
  # A program finds the DLLs that lie beside it.
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
elseif(EMSCRIPTEN)
  target_sources(test_support PRIVATE ${folder}/wasm.c)
  target_link_options(test_support INTERFACE LINKER:--wrap=fork)
endif()

if(WIN32 OR EMSCRIPTEN)
  target_sources(test_support PRIVATE ${folder}/no_fork.c)
  target_compile_definitions(test_support PUBLIC _tcase_add_test=add_unforked_test)
else()
  target_sources(test_support PRIVATE ${folder}/fork.c)
endif()

if(MATRT_WITH_THREADS)
  find_package(Threads REQUIRED)
  target_link_libraries(test_support PUBLIC Threads::Threads)
else()
  target_sources(test_support PRIVATE ${folder}/no_threads.c)
  target_link_options(test_support INTERFACE LINKER:--wrap=pthread_create)
endif()

check_symbol_exists(__GLIBC__ stdio.h MATRT_HAS_GLIBC)
check_include_file(linux/seccomp.h MATRT_HAS_SECCOMP_HEADER)
check_include_file(dlpack/dlpack.h MATRT_HAS_DLPACK_HEADER)

# Neither builds nor runs the targets whose names match. ctest lists their tests as disabled.
function(leave_out pattern)
  get_directory_property(targets BUILDSYSTEM_TARGETS)
  list(FILTER targets INCLUDE REGEX "${pattern}")
  set_property(TARGET ${targets} PROPERTY EXCLUDE_FROM_ALL ON)
  get_directory_property(tests TESTS)
  list(FILTER tests INCLUDE REGEX "${pattern}")
  set_property(TEST ${tests} PROPERTY DISABLED ON)
endfunction()

# For when every program is defined.
function(leave_out_what_cannot_run)
  if(NOT CMAKE_SYSTEM_NAME STREQUAL Linux)
    # They are about Linux's own calls and files, or need matrt-bench.
    leave_out("^test_(alloc_(huge_pages|out_of_memory|traces)|base_(cpu|thread_failure)|ops_blas_workers|tools_.*)$")
    leave_out("^fuzz_")
  endif()
  if(NOT MATRT_WITH_THREADS)
    leave_out("^test_(alloc_shared_pool|base_(thread_failure|thread_pool|unload)|ops_blas_workers)$")
  endif()
  # The linker would send the C library's own calls to the test too.
  if(CMAKE_EXE_LINKER_FLAGS MATCHES "-static( |$)")
    leave_out("^test_alloc_out_of_memory$")
  endif()
  # The manual lists the calls of 64-bit glibc.
  if(NOT MATRT_HAS_SECCOMP_HEADER OR NOT MATRT_HAS_GLIBC OR CMAKE_SIZEOF_VOID_P EQUAL 4)
    leave_out("^test_alloc_sandbox$")
  endif()
  if(NOT TARGET PkgConfig::STB OR NOT TARGET PkgConfig::JPEG_AND_WEBP)
    leave_out("^fuzz_images$")
  endif()
  if(EMSCRIPTEN)
    # Its dlopen aborts, and a mapped file is a copy.
    leave_out("^test_(ops_blas|safetensors_pages)$")
  endif()
  if(CMAKE_SIZEOF_VOID_P EQUAL 4)
    leave_out("^test_ops_huge$")
  endif()
  if(NOT MATRT_HAS_DLPACK_HEADER)
    leave_out("mat_dlpack")
  endif()
  # A static program loads no library.
  if(EMSCRIPTEN OR (CMAKE_EXE_LINKER_FLAGS MATCHES "-static( |$)" AND NOT WIN32))
    leave_out("^(test_base_unload|base_plugin)$")
  endif()
endfunction()

# Only glibc lets a program define malloc and still call the real one. See heap_calls.h.
function(count_heap_calls_by_wrapping target source)
  file(STRINGS ${source} uses_it REGEX "heap_calls\\.h")
  if(uses_it AND NOT MATRT_HAS_GLIBC)
    target_link_options(${target} PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=mrt_os_aligned_malloc)
  endif()
endfunction()
