# Compiles for WebAssembly with the Emscripten that is on PATH, as `emcmake cmake` does, and runs the tests
# under node.
execute_process(COMMAND em-config EMSCRIPTEN_ROOT OUTPUT_VARIABLE emscripten_root
  OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE emscripten_problem)
if(emscripten_problem)
  message(FATAL_ERROR "Install Emscripten, and put it on PATH. em-config: ${emscripten_problem}")
endif()
include(${emscripten_root}/cmake/Modules/Platform/Emscripten.cmake)

find_program(NODE_JS_EXECUTABLE NAMES node nodejs)
if(NODE_JS_EXECUTABLE)
  set(CMAKE_CROSSCOMPILING_EMULATOR ${NODE_JS_EXECUTABLE})
endif()
