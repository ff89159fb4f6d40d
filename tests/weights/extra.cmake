include(support/python.cmake)

target_link_libraries(test_weights_models PRIVATE model_fixtures)
add_python_test(test_weights_command weights/test_command.py matrt_command)
