include(support/python.cmake)

add_executable(run_at_sizes ${CMAKE_CURRENT_LIST_DIR}/run_at_sizes.c)
matrt_use_c11(run_at_sizes)
target_link_libraries(run_at_sizes PRIVATE matrt::model)

foreach(name IN ITEMS activations attention chains layouts norms minilm timm)
  add_python_test(test_passes_${name} passes/test_${name}.py run_at_sizes)
endforeach()
