# How programs are linked for WebAssembly. Both lists are empty on any other target:
#
#   MATRT_USER_LINK_OPTIONS      for every program that links matrt
#   MATRT_PROGRAM_LINK_OPTIONS   for matrt's own commands, examples and tests, which run under node
set(MATRT_USER_LINK_OPTIONS "")
set(MATRT_PROGRAM_LINK_OPTIONS "")
if(NOT EMSCRIPTEN)
  return()
endif()

# Emscripten's own heap is fixed at 16 MiB, and its malloc aborts when that is full. Either choice here makes
# malloc return NULL, which matrt reports as on any other system.
option(MATRT_WASM_MEMORY_GROWTH "Let the heap of a program that links matrt grow" ON)
if(MATRT_WASM_MEMORY_GROWTH)
  set(MATRT_USER_LINK_OPTIONS -sALLOW_MEMORY_GROWTH=1)
else()
  set(MATRT_USER_LINK_OPTIONS -sABORTING_MALLOC=0)
endif()

set(MATRT_PROGRAM_LINK_OPTIONS
  # The host's files, environment and exit status.
  -sNODERAWFS=1 --pre-js=${CMAKE_CURRENT_LIST_DIR}/node_environment.js -sEXIT_RUNTIME=1
  # Emscripten 3.1.6 would otherwise hand a path to the fetch() of node 18 and later, which takes only URLs.
  -sWASM_ASYNC_COMPILATION=0
  # These leave the module as the linker made it. Binaryen would take many seconds over each test.
  $<$<NOT:$<CONFIG:Debug>>:-O1> -sWASM_BIGINT=1
  # As on Linux. The libraries themselves fit in the 64 KiB that newer Emscriptens give.
  -sTOTAL_STACK=8MB -sINITIAL_MEMORY=64MB)
