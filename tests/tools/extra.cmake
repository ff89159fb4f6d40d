include(support/python.cmake)

foreach(name IN ITEMS json text shapes layers commands)
  target_link_libraries(test_tools_${name} PRIVATE bench_common)
endforeach()
target_link_options(test_tools_json PRIVATE LINKER:--wrap=malloc)

list(JOIN CMAKE_CROSSCOMPILING_EMULATOR " " emulator)
add_dependencies(test_tools_commands matrt_command matrt-bench)
target_compile_definitions(test_tools_commands PRIVATE
  "MATRT=\"${emulator} '$<TARGET_FILE:matrt_command>'\"" "BENCH=\"${emulator} '$<TARGET_FILE:matrt-bench>'\"")

# A sanitizer reserves terabytes of addresses, and so cannot start under this test's cap.
if(NOT CMAKE_C_FLAGS MATCHES "-fsanitize")
  add_python_test(test_tools_limits tools/test_limits.py matrt_command matrt-bench)
endif()
