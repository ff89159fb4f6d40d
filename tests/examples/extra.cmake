include(support/python.cmake)

# Whole networks on real weights take too long in an instrumented or emulated build.
if(NOT (MATRT_EMULATE_AVX512 OR CMAKE_C_FLAGS MATCHES "-fsanitize|--coverage" OR CMAKE_BUILD_TYPE STREQUAL Debug))
  foreach(name IN ITEMS sentence_encoder decoder)
    add_python_test(test_example_${name} examples/test_example_${name}.py example_${name})
  endforeach()
endif()
