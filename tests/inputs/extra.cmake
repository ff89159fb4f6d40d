include(support/python.cmake)

target_link_libraries(fuzz_images PRIVATE tools_inputs)
if(MATRT_FUZZ)
  target_compile_options(tools_inputs PRIVATE -fsanitize=fuzzer-no-link)
endif()

add_executable(inputs_driver ${CMAKE_CURRENT_LIST_DIR}/driver.c)
matrt_use_c11(inputs_driver)
target_link_libraries(inputs_driver PRIVATE tools_inputs)
add_python_test(test_inputs_images inputs/test_images.py inputs_driver)
add_python_test(test_inputs_wrong_kinds inputs/test_wrong_kinds.py matrt_command)
