# Which instruction sets the kernels are compiled for, and with which flags. It sets:
#
#   MATRT_ISAS             their names, narrowest first
#   MATRT_FLAGS_NAME       the flags of one set's kernels
#   MATRT_DOT_FLAGS_NAME   what adds its byte dot products; not defined for a set that has none
#   MATRT_TARGET_FLAGS     the flags of every file
#
# CMAKE_SYSTEM_PROCESSOR cannot say: it is the host's under `gcc -m32`, and "x86" under Emscripten.
include(CheckCCompilerFlag)
option(MATRT_WITH_SIMD "Compile kernels for vector instruction sets, beside the generic ones" ON)

# Sets `result` to what the compiler makes of a string in C, which may use base/isa_list.h. A failed assertion
# shows the string, and needs nothing to be linked or run.
function(matrt_expand_string result definitions string)
  set(source ${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/matrt_expand_string.c)
  file(WRITE ${source} "#include \"${PROJECT_SOURCE_DIR}/base/isa_list.h\"\n${definitions}\n"
    "_Static_assert(0, \"begin{\" ${string} \"}end\");\n")
  # A parent project may choose the target with add_compile_options(-m32).
  get_directory_property(options COMPILE_OPTIONS)
  string(GENEX_STRIP "${options}" options)
  list(FILTER options INCLUDE REGEX "^(-m|--target=)")
  try_compile(matrt_assertion_held ${CMAKE_CURRENT_BINARY_DIR} ${source}
    COMPILE_DEFINITIONS ${options} ${MATRT_TARGET_FLAGS} OUTPUT_VARIABLE output)
  if(NOT output MATCHES "begin{([^\"\n]*)}end")
    message(FATAL_ERROR "matrt needs gcc, clang or a compiler like them. This one said:\n${output}")
  endif()
  set(${result} "${CMAKE_MATCH_1}" PARENT_SCOPE)
endfunction()

function(matrt_find_isas)
  set(MATRT_TARGET_FLAGS "")
  if(NOT MATRT_WITH_SIMD)
    set(MATRT_TARGET_FLAGS -DMRT_WITHOUT_SIMD)
  elseif(MATRT_ONLY_AVX2)
    set(MATRT_TARGET_FLAGS -DMRT_ONLY_AVX2)
  endif()
  matrt_expand_string(rows [[
#define ROW(kind, name, isa, lanes, flags) #kind " " #name " " flags ","
#if defined(__i386__)
#define TARGET_ROW "target x86 -msse2 -mfpmath=sse," /* x87 keeps excess precision, and cannot flush denormals */
#else
#define TARGET_ROW ""
#endif]] "TARGET_ROW MRT_COMPILED_ISAS(ROW, set) MRT_BYTE_DOT_ISAS(ROW, dot)")

  set(names "")
  string(REGEX MATCHALL "[^,]+" rows "${rows}")
  foreach(row IN LISTS rows)
    separate_arguments(flags UNIX_COMMAND "${row}")
    list(POP_FRONT flags kind name)
    if(kind STREQUAL "target")
      list(APPEND MATRT_TARGET_FLAGS ${flags})
    elseif(kind STREQUAL "set")
      list(APPEND names ${name})
      set(MATRT_FLAGS_${name} "${flags}" PARENT_SCOPE)
    else()
      # A compiler that is too old for them makes that copy of the kernels without.
      check_c_compiler_flag("${flags}" MATRT_COMPILER_HAS_${name})
      if(NOT MATRT_COMPILER_HAS_${name})
        set(flags "")
      endif()
      string(REGEX REPLACE "_dot$" "" name ${name})
      set(MATRT_DOT_FLAGS_${name} "${flags}" PARENT_SCOPE)
    endif()
  endforeach()
  set(MATRT_ISAS ${names} PARENT_SCOPE)
  set(MATRT_TARGET_FLAGS "${MATRT_TARGET_FLAGS}" PARENT_SCOPE)
endfunction()

matrt_find_isas()
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/base/isa_list.h)

# Beside a vector set the generic one is only a reference, and few CPUs stop at SSE2: both are built for size.
set(for_size $<$<NOT:$<CONFIG:Debug>>:-Os>)
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  # Their tables for unwinding would take 40 KB. With -g a debugger still finds its way.
  list(APPEND for_size $<$<CONFIG:Release,MinSizeRel>:-fno-asynchronous-unwind-tables>)
endif()
if(NOT MATRT_ISAS STREQUAL "generic")
  list(APPEND MATRT_FLAGS_generic ${for_size} -DMRT_COMPACT_KERNELS)
endif()
list(APPEND MATRT_FLAGS_sse2 ${for_size})

# A Cortex-A55 runs in order, and stalls over a load of two vectors. Other cores lose little by this.
if(DEFINED MATRT_DOT_FLAGS_neon AND CMAKE_C_COMPILER_ID STREQUAL "GNU")
  list(APPEND MATRT_FLAGS_neon -mtune=cortex-a55)
  check_c_compiler_flag(-moverride=tune=no_ldp_stp_qregs MATRT_COMPILER_UNPAIRS_LOADS)
  if(MATRT_COMPILER_UNPAIRS_LOADS)
    list(APPEND MATRT_FLAGS_neon -moverride=tune=no_ldp_stp_qregs -fno-schedule-fusion)
  endif()
endif()

if(MATRT_EMULATE_AVX512)
  # -O1 halves the time that these take to compile. Their vectors live on the stack, and so exceed its limit.
  # Every other file keeps the flags of the default build, so that ccache has its object already.
  set(MATRT_FLAGS_avx512 ${MATRT_FLAGS_avx2} -O1 -Wno-psabi -Wno-frame-larger-than
    -include ${PROJECT_SOURCE_DIR}/tests/support/emulated_avx512.h)
  set(MATRT_DOT_FLAGS_avx2 "SHELL:-include \"${PROJECT_SOURCE_DIR}/tests/support/emulated_vnni.h\"")
  set(MATRT_DOT_FLAGS_avx512 ${MATRT_DOT_FLAGS_avx2})
endif()
