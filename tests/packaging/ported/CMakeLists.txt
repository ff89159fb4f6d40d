# A user's project for another system, with matrt as its subproject. CI gives it only a toolchain file.
cmake_minimum_required(VERSION 3.21)
project(ported LANGUAGES C)
enable_testing()

set(MATRT_WITH_OPENBLAS OFF)
add_subdirectory(../../.. matrt EXCLUDE_FROM_ALL)

function(add_program name library)
  add_executable(${name} ../${name}.c)
  target_link_libraries(${name} PRIVATE ${library})
  if(EMSCRIPTEN)
    # Emscripten 3.1.6 cannot load its module otherwise, under node 18 and later.
    target_link_options(${name} PRIVATE -sWASM_ASYNC_COMPILATION=0 -sEXIT_RUNTIME=1)
  endif()
  add_test(NAME ${name} COMMAND ${name})
endfunction()

add_program(with_core matrt::core)
add_program(with_ops matrt::matrt)
add_program(with_model matrt::model)
