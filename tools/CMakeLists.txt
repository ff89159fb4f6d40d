# The `matrt` command, and the libraries behind it, which matrt-bench, the tests and the fuzzers also link.
find_package(PkgConfig REQUIRED)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET GLOBAL jansson)

file(GLOB sources CONFIGURE_DEPENDS common/*.c)
add_library(tools_common STATIC ${sources})
matrt_use_strict_c11(tools_common)
target_include_directories(tools_common PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(tools_common PUBLIC matrt::core PkgConfig::JANSSON ${CMAKE_DL_LIBS} m)

add_subdirectory(inputs)

file(GLOB sources CONFIGURE_DEPENDS matrt/*.c)
add_executable(matrt_command ${sources})
matrt_use_strict_c11(matrt_command)
set_target_properties(matrt_command PROPERTIES OUTPUT_NAME matrt)
target_link_libraries(matrt_command PRIVATE tools_inputs matrt::model matrt::safetensors)
