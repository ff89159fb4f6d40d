include(support/python.cmake)

foreach(name IN ITEMS files memory)
  target_link_libraries(test_cache_${name} PRIVATE model_fixtures)
endforeach()

add_python_test(test_cache_command cache/test_command.py matrt_command)
