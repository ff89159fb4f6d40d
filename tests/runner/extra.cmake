include(support/python.cmake)

foreach(name IN ITEMS custom_layers ports stack)
  target_link_libraries(test_runner_${name} PRIVATE model_fixtures)
endforeach()

add_python_test(test_runner_examples runner/test_examples.py example_detector example_classify example_custom_layer)
add_python_test(test_runner_commands runner/test_commands.py matrt_command)
add_python_test(test_runner_random_graphs runner/test_random_graphs.py matrt_command)
