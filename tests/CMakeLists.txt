# Each FOLDER/test_NAME.c is one Check program, test_FOLDER_NAME. A folder that needs more than the libraries
# says so in its own extra.cmake, which is read after its programs are defined.

set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

# At -O3, gcc 12 for aarch64 crashes while it vectorises the checks of results.
add_compile_options($<$<AND:$<C_COMPILER_ID:GNU>,$<CONFIG:Release>>:-O2>)

file(GLOB support CONFIGURE_DEPENDS support/*.c reference/*.c)
add_library(test_support STATIC ${support})
matrt_use_c11(test_support)
target_include_directories(test_support PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(test_support PUBLIC matrt::core PkgConfig::CHECK m)
include(support/os/systems.cmake)

if(MATRT_EMULATE_AVX512)
  set(emulated_isa avx512)
elseif(CMAKE_CROSSCOMPILING_EMULATOR AND NOT WIN32) # wine runs the code as it is
  list(GET MATRT_ISAS -1 emulated_isa)
endif()

file(GLOB programs CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */test_*.c)
foreach(source IN LISTS programs)
  string(REGEX REPLACE "(.*)/test_(.*)\\.c" "test_\\1_\\2" name ${source})
  add_executable(${name} ${source})
  matrt_use_c11(${name})
  target_link_libraries(${name} PRIVATE test_support)
  if(NOT source MATCHES "^(base|alloc|mat)/")
    target_link_libraries(${name} PRIVATE matrt::matrt)
  endif()
  count_heap_calls_by_wrapping(${name} ${source})
  add_test(NAME ${name} COMMAND ${name})
  # The tests of Mats compare each set's bits with the generic set's, and so need them all.
  if(emulated_isa AND source MATCHES "^(ops|model)/")
    set_tests_properties(${name} PROPERTIES ENVIRONMENT MATRT_TEST_ISA=${emulated_isa})
  endif()
endforeach()

file(GLOB extras CONFIGURE_DEPENDS */extra.cmake)
foreach(extra IN LISTS extras)
  include(${extra})
endforeach()
leave_out_what_cannot_run()
