add_executable(write_network ${CMAKE_CURRENT_LIST_DIR}/write_network.c)
matrt_use_c11(write_network)
target_link_libraries(write_network PRIVATE tools_common)

matrt_add_target_for_test(test_ports_network write_network matrt_command)
add_test(NAME test_ports_network COMMAND ${CMAKE_COMMAND} "-DLAUNCHER=${CMAKE_CROSSCOMPILING_EMULATOR}"
  -DMATRT=$<TARGET_FILE:matrt_command> -DWRITER=$<TARGET_FILE:write_network> "-DISAS=${MATRT_ISAS}"
  -DSCRATCH=${CMAKE_CURRENT_BINARY_DIR}/ports_network -P ${CMAKE_CURRENT_LIST_DIR}/run_network.cmake)
