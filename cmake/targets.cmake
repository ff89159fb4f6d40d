# How matrt's libraries and programs are compiled. Nothing here changes a parent project's flags.

include(${CMAKE_CURRENT_LIST_DIR}/emscripten.cmake)
include(${CMAKE_CURRENT_LIST_DIR}/isas.cmake)

# No call may use more than 16 KiB of stack. The compiler holds each function to most of that, and
# tests/support/stack_depth.h measures whole calls. Instrumented and unoptimised code has larger frames.
set(MATRT_FRAME_BYTES 12288)
get_directory_property(inherited_options COMPILE_OPTIONS)
if("${CMAKE_C_FLAGS} ${inherited_options}" MATCHES "-fsanitize|--coverage")
  set(MATRT_KEEPS_STACK_LIMIT 0)
else()
  set(MATRT_KEEPS_STACK_LIMIT $<NOT:$<CONFIG:Debug>>)
endif()

# C11 with POSIX and its common extensions.
function(matrt_use_c11 target)
  set_target_properties(${target} PROPERTIES C_STANDARD 11 C_STANDARD_REQUIRED ON C_EXTENSIONS OFF)
  target_compile_definitions(${target} PRIVATE ${MATRT_OS_DEFINITIONS})
  target_compile_options(${target} PRIVATE ${MATRT_OS_OPTIONS} ${MATRT_TARGET_FLAGS})
  get_target_property(type ${target} TYPE)
  if(type STREQUAL "EXECUTABLE")
    target_link_options(${target} PRIVATE ${MATRT_PROGRAM_LINK_OPTIONS})
  endif()
endfunction()

# For everything but the tests.
function(matrt_use_strict_c11 target)
  matrt_use_c11(${target})
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wconversion -Wshadow -Wvla -Wstrict-prototypes
    -Wno-missing-field-initializers $<$<BOOL:${MATRT_WERROR}>:-Werror>)
  if(WIN32)
    # MinGW's isnan and isfinite trip it, as do the small powers of two that go to __builtin_ctzl.
    target_compile_options(${target} PRIVATE -Wno-conversion -Wno-float-conversion)
  endif()
  # A rule of C++. In C an enumerator is an int, which is how this project names its numbers, and -Wconversion
  # still reports one that a float cannot hold.
  target_compile_options(${target} PRIVATE $<$<C_COMPILER_ID:Clang,AppleClang>:-Wno-enum-float-conversion>)
endfunction()

function(matrt_use_library_flags target)
  matrt_use_strict_c11(${target})
  set_target_properties(${target} PROPERTIES C_VISIBILITY_PRESET hidden POSITION_INDEPENDENT_CODE ON)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
  if(WIN32 AND BUILD_SHARED_LIBS)
    target_compile_definitions(${target} PRIVATE MRT_BUILDING_DLL)
  endif()
  # Kernels are unrolled by hand, so -O3 only adds size. A fused
  # multiply-add happens only where the source asks for one, so that bits do not depend on the compiler.
  target_compile_options(${target} PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O2> -ffp-contract=off -fno-math-errno)
  target_compile_options(${target} PRIVATE $<${MATRT_KEEPS_STACK_LIMIT}:-Wframe-larger-than=${MATRT_FRAME_BYTES}>)
endfunction()

add_custom_target(matrt_libraries)

# A test that is not named after its program gets a target of its name, which builds the targets given. So any
# choice of tests can be built alone.
function(matrt_add_target_for_test test)
  add_custom_target(${test})
  add_dependencies(${test} ${ARGN})
endfunction()

# Packed relocations take a fortieth of the room, and the tables of kernels and operators have thousands. A
# linker that can write them may stand beside a C library that cannot read them, so both are checked.
if(BUILD_SHARED_LIBS AND CMAKE_SYSTEM_NAME STREQUAL "Linux")
  include(CheckCSourceCompiles)
  include(CMakePushCheckState)
  cmake_push_check_state(RESET)
  set(CMAKE_REQUIRED_LINK_OPTIONS LINKER:-z,pack-relative-relocs,--fatal-warnings)
  check_c_source_compiles("#include <stdlib.h>\n#if __GLIBC_PREREQ(2, 36)\nint main(void) { return 0; }\n#endif"
    MATRT_HAS_PACKED_RELOCATIONS)
  cmake_pop_check_state()
endif()

# gcc pads to align each function and each target of a jump, and splits off a function's error paths with an
# unwind table of their own. That is a twentieth of the code outside the kernels, where only the allocators and
# the thread pool have calls short enough to gain by it. Loops stay aligned everywhere.
function(matrt_lay_out_compactly)
  set(sources ${ARGN})
  list(FILTER sources EXCLUDE REGEX "/(alloc/(common/)?[a-z_]+|base/thread_pool)\\.c$")
  set_property(SOURCE ${sources} APPEND PROPERTY COMPILE_OPTIONS
    "$<$<C_COMPILER_ID:GNU>:-fno-align-functions;-fno-align-jumps;-fno-reorder-blocks-and-partition>")
endfunction()

# Compiles the given files for one instruction set, as `objects`, and adds them to `library`.
function(matrt_add_kernels library objects isa)
  add_library(${objects} OBJECT ${ARGN})
  matrt_use_library_flags(${objects})
  target_compile_options(${objects} PRIVATE ${MATRT_FLAGS_${isa}})
  # These two passes of gcc reorder a hand-ordered tile, and make it spill registers.
  target_compile_options(${objects} PRIVATE "$<$<C_COMPILER_ID:GNU>:-fno-tree-ter;-fno-schedule-insns>")
  # This one would bunch the loads that the AVX2 tiles spread out: see LOADS_LATE.
  if(isa STREQUAL avx2 AND CMAKE_C_COMPILER_ID STREQUAL GNU)
    set_source_files_properties(${PROJECT_SOURCE_DIR}/ops/gemm/tile_kernels.c PROPERTIES COMPILE_OPTIONS
      "$<$<STREQUAL:$<TARGET_PROPERTY:NAME>,matrt_matrt_avx2>:-fno-schedule-insns2>")
  endif()
  # A helper marked for unrolling may also be called with a count that is not a constant.
  target_compile_options(${objects} PRIVATE $<$<C_COMPILER_ID:Clang,AppleClang>:-Wno-pass-failed>)
  target_compile_definitions(${objects} PRIVATE "MRT_ISA_HEADER=\"base/simd/${isa}.h\"")
  target_sources(${library} PRIVATE $<TARGET_OBJECTS:${objects}>)
endfunction()

# Defines matrt::NAME from every C file in the given folders. *_kernels.c is compiled once per instruction set.
# It is installed as the component NAME, and must be defined after the libraries that it links.
function(matrt_add_library name file_name)
  set(target matrt_${name})
  list(TRANSFORM ARGN REPLACE "(.+)" "${PROJECT_SOURCE_DIR}/\\1/*.c" OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${patterns})
  list(FILTER sources EXCLUDE REGEX "/base/os/[a-z]+/[a-z_]+\\.c$") # systems.cmake chooses among those
  set(kernels ${sources})
  list(FILTER kernels INCLUDE REGEX "_kernels\\.c$")
  list(FILTER sources EXCLUDE REGEX "_kernels\\.c$")

  add_library(${target} ${sources})
  add_library(matrt::${name} ALIAS ${target})
  set_property(GLOBAL APPEND PROPERTY MATRT_COMPONENTS ${name})
  add_dependencies(matrt_libraries ${target})
  matrt_use_library_flags(${target})
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${file_name} EXPORT_NAME ${name}
    VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
  target_include_directories(${target} PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_options(${target} INTERFACE ${MATRT_USER_LINK_OPTIONS})

  matrt_lay_out_compactly(${sources})

  if(BUILD_SHARED_LIBS AND NOT APPLE AND NOT WIN32)
    # The library's calls to itself go direct: it is faster, and a second copy of matrt in the process cannot
    # capture them and so have its locks taken twice.
    target_link_options(${target} PRIVATE LINKER:-Bsymbolic-functions)
    target_link_options(${target} PRIVATE $<$<BOOL:${MATRT_HAS_PACKED_RELOCATIONS}>:LINKER:-z,pack-relative-relocs>)
  endif()

  set(dot_kernels ${kernels})
  list(FILTER dot_kernels INCLUDE REGEX "byte_dot_kernels\\.c$")
  foreach(isa IN LISTS MATRT_ISAS)
    if(kernels)
      matrt_add_kernels(${target} ${target}_${isa} ${isa} ${kernels})
    endif()
    if(dot_kernels AND DEFINED MATRT_DOT_FLAGS_${isa})
      matrt_add_kernels(${target} ${target}_${isa}_dot ${isa} ${dot_kernels})
      target_compile_options(${target}_${isa}_dot PRIVATE ${MATRT_DOT_FLAGS_${isa}})
      target_compile_definitions(${target}_${isa}_dot PRIVATE MRT_BYTE_DOT_SUFFIX=${isa}_dot)
    endif()
  endforeach()
endfunction()
