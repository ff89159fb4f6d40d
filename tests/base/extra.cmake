# A shared library hides its internals, so the programs that test them compile their own copy.
set(base ${PROJECT_SOURCE_DIR}/base)
target_sources(test_base_error PRIVATE ${base}/error.c)
target_sources(test_base_cpu PRIVATE ${base}/error.c ${MATRT_OS_SOURCES})
target_sources(test_base_thread_failure PRIVATE ${base}/error.c ${base}/thread_pool.c ${MATRT_OS_SOURCES})
target_link_options(test_base_thread_failure PRIVATE
  LINKER:--wrap=pthread_create,--wrap=mrt_os_aligned_malloc,--wrap=mrt_os_cpu_quota)

add_library(base_plugin MODULE ${CMAKE_CURRENT_LIST_DIR}/plugin.c)
target_link_libraries(base_plugin PRIVATE matrt::core)
add_dependencies(test_base_unload base_plugin)
target_compile_definitions(test_base_unload PRIVATE "PLUGIN=\"$<TARGET_FILE:base_plugin>\"")
target_link_libraries(test_base_unload PRIVATE ${CMAKE_DL_LIBS})

if(CMAKE_CROSSCOMPILING_EMULATOR)
  target_compile_definitions(test_support PRIVATE UNDER_EMULATOR)
endif()

if(CMAKE_CROSSCOMPILING_EMULATOR MATCHES "qemu-arm")
  add_test(NAME test_base_isa_without_neon
    COMMAND ${CMAKE_CROSSCOMPILING_EMULATOR} -cpu cortex-a9,neon=off $<TARGET_FILE:test_base_isa>)
  matrt_add_target_for_test(test_base_isa_without_neon test_base_isa)
endif()
