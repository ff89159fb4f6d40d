# Finds the libraries that only safetensors, the commands and the tests need.
include(CheckCSourceCompiles)
include(CMakePushCheckState)
find_package(PkgConfig QUIET)

set(MATRT_DEPENDENCY_PREFIX "" CACHE PATH "One more prefix for Jansson, Check and the image libraries")
if(MATRT_DEPENDENCY_PREFIX)
  list(PREPEND CMAKE_PREFIX_PATH ${MATRT_DEPENDENCY_PREFIX})
  list(PREPEND CMAKE_FIND_ROOT_PATH ${MATRT_DEPENDENCY_PREFIX})
endif()

# Defines PkgConfig::NAME from the given modules of pkg-config, if a program can include `header` and link
# `function` with them. Under many toolchains pkg-config answers for the host.
function(matrt_find_with_pkg_config name header function)
  if(NOT PKG_CONFIG_FOUND OR TARGET PkgConfig::${name})
    return()
  endif()
  pkg_check_modules(${name} QUIET ${ARGN})
  if(NOT ${name}_FOUND)
    return()
  endif()
  cmake_push_check_state(RESET)
  set(CMAKE_REQUIRED_QUIET ON)
  set(CMAKE_REQUIRED_INCLUDES ${${name}_INCLUDE_DIRS})
  set(CMAKE_REQUIRED_LIBRARIES ${${name}_LDFLAGS} ${${name}_CFLAGS_OTHER} m)
  check_c_source_compiles("
    #include <${header}>
    void (*volatile used)(void) = (void (*)(void))${function};
    int main(void) { return !used; }" MATRT_${name}_LINKS)
  cmake_pop_check_state()
  if(MATRT_${name}_LINKS)
    pkg_check_modules(${name} QUIET IMPORTED_TARGET GLOBAL ${ARGN})
  else()
    unset(MATRT_${name}_LINKS CACHE)
  endif()
endfunction()

matrt_find_with_pkg_config(JANSSON jansson.h json_loads jansson)
if(MATRT_BUILD_TOOLS)
  matrt_find_with_pkg_config(STB stb_image.h stbi_failure_reason stb)
  matrt_find_with_pkg_config(JPEG_AND_WEBP webp/demux.h WebPDemuxDelete libjpeg libwebp libwebpdemux)
endif()
if(MATRT_BUILD_TESTS)
  matrt_find_with_pkg_config(CHECK check.h suite_create check)
endif()
