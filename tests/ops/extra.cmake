# A shared library hides its internals, so the program that tests them compiles its own copy.
target_sources(test_ops_call PRIVATE ${PROJECT_SOURCE_DIR}/ops/call.c)
target_link_libraries(test_ops_blas PRIVATE ${CMAKE_DL_LIBS})
if(NOT CMAKE_CROSSCOMPILING_EMULATOR AND NOT MATRT_EMULATE_AVX512)
  target_compile_definitions(test_support PRIVATE $<${MATRT_KEEPS_STACK_LIMIT}:KEEPS_STACK_LIMIT>)
endif()

target_link_libraries(test_ops_blas_workers PRIVATE tools_common)
add_dependencies(test_ops_blas_workers matrt_command matrt-bench)
target_compile_definitions(test_ops_blas_workers PRIVATE
  "MATRT_PATH=\"$<TARGET_FILE:matrt_command>\"" "BENCH_PATH=\"$<TARGET_FILE:matrt-bench>\"")
# It counts threads, and these two add their own.
if(CMAKE_CROSSCOMPILING_EMULATOR OR CMAKE_C_FLAGS MATCHES "-fsanitize=thread")
  set_tests_properties(test_ops_blas_workers PROPERTIES DISABLED TRUE)
endif()

# Debian installs each flavour of OpenBLAS in a folder of its own, so the loader's path can choose one.
if(MATRT_WITH_OPENBLAS AND NOT CMAKE_CROSSCOMPILING)
  # Otherwise the folder that it was linked from could come before LD_LIBRARY_PATH.
  target_link_options(test_ops_blas PRIVATE LINKER:--enable-new-dtags)
  foreach(flavour pthread openmp serial)
    set(folder /usr/lib/${CMAKE_LIBRARY_ARCHITECTURE}/openblas-${flavour})
    if(EXISTS ${folder}/libopenblas.so.0)
      add_test(NAME test_ops_blas_${flavour} COMMAND test_ops_blas)
      matrt_add_target_for_test(test_ops_blas_${flavour} test_ops_blas)
      set_tests_properties(test_ops_blas_${flavour} PROPERTIES
        ENVIRONMENT "LD_LIBRARY_PATH=${folder};EXPECTED_BLAS_THREADING=${flavour}")
    endif()
  endforeach()
endif()
