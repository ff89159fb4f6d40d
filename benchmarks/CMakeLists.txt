# The `matrt-bench` command. All but main.c is a library, for the tests and the fuzzers.
option(MATRT_BENCH_WITH_ONEDNN "Time oneDNN 2 in matrt-bench, if it is installed" ON)

file(GLOB sources CONFIGURE_DEPENDS *.c)
list(FILTER sources EXCLUDE REGEX "/main\\.c$")
add_library(bench_common STATIC ${sources})
matrt_use_strict_c11(bench_common)
target_link_libraries(bench_common PUBLIC tools_common matrt::model)

if(MATRT_WITH_OPENBLAS)
  target_link_libraries(bench_common PRIVATE matrt::openblas)
  target_compile_definitions(bench_common PRIVATE BENCH_WITH_OPENBLAS)
endif()

if(MATRT_BENCH_WITH_ONEDNN)
  find_path(ONEDNN_INCLUDE_DIR oneapi/dnnl/dnnl_version.h)
  find_library(ONEDNN_LIBRARY dnnl)
  if(ONEDNN_INCLUDE_DIR AND ONEDNN_LIBRARY)
    # Version 3 has another C API.
    file(STRINGS ${ONEDNN_INCLUDE_DIR}/oneapi/dnnl/dnnl_version.h is_version_2 REGEX "DNNL_VERSION_MAJOR +2$")
  endif()
  if(is_version_2)
    target_include_directories(bench_common SYSTEM PRIVATE ${ONEDNN_INCLUDE_DIR})
    target_link_libraries(bench_common PRIVATE ${ONEDNN_LIBRARY})
    target_compile_definitions(bench_common PRIVATE BENCH_WITH_ONEDNN)
  else()
    message(STATUS "oneDNN 2 was not found, so matrt-bench will not time it")
  endif()
endif()

add_executable(matrt-bench main.c)
matrt_use_strict_c11(matrt-bench)
target_link_libraries(matrt-bench PRIVATE bench_common)
