# Defines the imported target matrt::openblas, or else sets matrt_openblas_problem. The installed package reads
# this file too. OpenBLAS's own CMake package is of no use: Debian's has no target, and Fedora ships none.
if(TARGET matrt::openblas)
  return()
endif()

find_package(PkgConfig QUIET)
if(PKG_CONFIG_FOUND AND NOT OpenBLAS_ROOT)
  pkg_check_modules(MATRT_OPENBLAS_PC QUIET openblas)
endif()
# Fedora calls the pthread build openblasp. Homebrew keeps OpenBLAS out of the default paths.
find_library(MATRT_OPENBLAS_LIBRARY NAMES openblasp openblas NAMES_PER_DIR
  HINTS ${OpenBLAS_ROOT} ${MATRT_OPENBLAS_PC_LIBRARY_DIRS}
  PATHS /opt/OpenBLAS /opt/homebrew/opt/openblas /usr/local/opt/openblas PATH_SUFFIXES lib lib64)
find_path(MATRT_OPENBLAS_INCLUDE_DIR openblas_config.h
  HINTS ${OpenBLAS_ROOT} ${MATRT_OPENBLAS_PC_INCLUDE_DIRS}
  PATHS /opt/OpenBLAS /opt/homebrew/opt/openblas /usr/local/opt/openblas
  PATH_SUFFIXES openblas-pthread openblas include/openblas include)
if(NOT MATRT_OPENBLAS_LIBRARY OR NOT MATRT_OPENBLAS_INCLUDE_DIR)
  set(matrt_openblas_problem "OpenBLAS was not found. Install it (libopenblas-dev on Debian), or set OpenBLAS_ROOT.")
  return()
endif()

# A project in C++ alone has no C compiler to check with.
if(CMAKE_C_COMPILER_LOADED)
  include(CheckCSourceCompiles)
  include(CMakePushCheckState)
  cmake_push_check_state(RESET)
  set(CMAKE_REQUIRED_INCLUDES ${MATRT_OPENBLAS_INCLUDE_DIR})
  set(CMAKE_REQUIRED_LIBRARIES ${MATRT_OPENBLAS_LIBRARY} ${CMAKE_THREAD_LIBS_INIT} m)
  check_c_source_compiles("
    #include <cblas.h>
    int main(void) {
        cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, 0, 0, 0, 1, 0, 1, 0, 1, 0, 0, 1);
        return openblas_get_parallel();
    }" MATRT_OPENBLAS_LINKS)
  cmake_pop_check_state()
  if(NOT MATRT_OPENBLAS_LINKS)
    unset(MATRT_OPENBLAS_LINKS CACHE)
    set(matrt_openblas_problem "A call to cblas_sgemm does not link with ${MATRT_OPENBLAS_LIBRARY}. \
Set MATRT_OPENBLAS_LIBRARY and MATRT_OPENBLAS_INCLUDE_DIR to a copy that has the C interface.")
    return()
  endif()
endif()

add_library(matrt::openblas UNKNOWN IMPORTED GLOBAL)
set_target_properties(matrt::openblas PROPERTIES IMPORTED_LOCATION ${MATRT_OPENBLAS_LIBRARY}
  INTERFACE_INCLUDE_DIRECTORIES ${MATRT_OPENBLAS_INCLUDE_DIR})
