# Builds Check and Jansson for a POSIX target, from the folders of those names in SOURCES. Their own builds probe
# the system a hundred times, which under Emscripten takes minutes; the answers are the same on every such target.
cmake_minimum_required(VERSION 3.21)
project(dependencies LANGUAGES C)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_definitions(_GNU_SOURCE HAVE_STDINT_H=1 HAVE_UNISTD_H=1 HAVE_SYS_TIME_H=1 HAVE_GETPID=1 HAVE_GETTIMEOFDAY=1)
include_directories(${PROJECT_BINARY_DIR})

function(install_library name)
  file(CONFIGURE OUTPUT ${name}.pc @ONLY CONTENT "prefix=${CMAKE_INSTALL_PREFIX}
Name: ${name}
Description: ${name}, for matrt's tests
Version: 0
Cflags: -I\${prefix}/include
Libs: -L\${prefix}/lib -l${name}
")
  install(TARGETS ${name} DESTINATION lib)
  install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION lib/pkgconfig)
  install(FILES ${ARGN} DESTINATION include)
endfunction()

set(json_inline inline)
foreach(feature IN ITEMS atomic_builtins localeconv long_long sync_builtins)
  set(json_have_${feature} 1)
endforeach()
configure_file(${SOURCES}/jansson/src/jansson_config.h.in jansson_config.h @ONLY)
file(CONFIGURE OUTPUT jansson_private_config.h CONTENT "")
file(GLOB sources ${SOURCES}/jansson/src/*.c)
add_library(jansson STATIC ${sources})
target_compile_definitions(jansson PRIVATE HAVE_ATOMIC_BUILTINS=1 HAVE_SYS_TYPES_H=1)
install_library(jansson ${SOURCES}/jansson/src/jansson.h ${PROJECT_BINARY_DIR}/jansson_config.h)

# Emscripten has a `fork` that links, and always fails.
set(HAVE_FORK 1)
if(EMSCRIPTEN)
  set(HAVE_FORK 0)
endif()
set(ENABLE_SUBUNIT 0)
file(STRINGS ${SOURCES}/check/configure.ac version_lines REGEX "^CHECK_(MAJOR|MINOR|MICRO)_VERSION=[0-9]+$")
foreach(line IN LISTS version_lines)
  string(REPLACE "=" ";" name_and_number ${line})
  set(${name_and_number})
endforeach()
configure_file(${SOURCES}/check/src/check.h.in check.h @ONLY)
file(CONFIGURE OUTPUT check_stdint.h CONTENT "#include <stdint.h>\n")
file(CONFIGURE OUTPUT config.h CONTENT "")
file(GLOB sources ${SOURCES}/check/src/*.c)
add_library(check STATIC ${sources})
foreach(feature IN ITEMS DECL_ALARM DECL_LOCALTIME_R DECL_STRDUP DECL_STRSIGNAL GETLINE LIBRT MALLOC MKSTEMP PTHREAD
    REALLOC SNPRINTF STDARG_H SYS_WAIT_H VSNPRINTF)
  target_compile_definitions(check PRIVATE HAVE_${feature}=1)
endforeach()
target_compile_definitions(check PRIVATE HAVE_FORK=${HAVE_FORK} ENABLE_SUBUNIT=0)
if(EMSCRIPTEN)
  # Without fork, Check makes a timer only to see whether there is a monotonic clock, and Emscripten has no timers.
  target_sources(check PRIVATE no_timers.c)
else()
  target_compile_definitions(check PRIVATE HAVE_SIGACTION=1)
endif()
install_library(check ${PROJECT_BINARY_DIR}/check.h ${PROJECT_BINARY_DIR}/check_stdint.h)
