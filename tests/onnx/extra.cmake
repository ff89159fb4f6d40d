include(support/python.cmake)

target_link_libraries(test_onnx_library PRIVATE model_fixtures)
target_compile_definitions(test_onnx_library PRIVATE "SEED_FOLDER=\"${CMAKE_CURRENT_SOURCE_DIR}/fuzz/seeds/model\"")

foreach(name IN ITEMS files nodes published rare_forms runtime)
  add_python_test(test_onnx_${name} onnx/test_${name}.py matrt_command)
endforeach()
