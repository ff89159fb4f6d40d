# Runs a network through `matrt run` on any system, in a folder whose name is not ASCII. It takes:
#
#   LAUNCHER        the emulator, if there is one
#   MATRT, WRITER   the command, and the program of write_network.c
#   ISAS            the instruction sets of the build
#   SCRATCH         a folder that it may replace
cmake_minimum_required(VERSION 3.21)

function(run)
  execute_process(COMMAND ${LAUNCHER} ${ARGN} RESULT_VARIABLE status OUTPUT_VARIABLE output ERROR_VARIABLE errors)
  if(NOT status EQUAL 0)
    message(FATAL_ERROR "${ARGN} ended with ${status}:\n${output}${errors}")
  endif()
  set(output "${output}" PARENT_SCOPE)
endfunction()

run(${MATRT} info --json)
string(JSON kernels GET "${output}" isa)
if(kernels STREQUAL "generic" AND NOT ISAS STREQUAL "generic")
  message(FATAL_ERROR "The build has the kernels ${ISAS}, but chose the generic ones.")
endif()

set(folder "${SCRATCH}/modèle 模型")
file(REMOVE_RECURSE ${SCRATCH})
file(MAKE_DIRECTORY ${folder})
run(${WRITER} ${folder})
# The first run writes the cache of packed weights, and the second reads it.
foreach(threads IN ITEMS 1 3)
  set(results ${folder}/results/${threads})
  run(${MATRT} run ${folder}/model.param ${folder}/model.bin ${folder}/input.npy --threads ${threads}
    --cache ${folder}/cache --out ${results})
  run(${MATRT} diff ${results}/blob5.npy ${folder}/expected.npy --atol 1e-4)
endforeach()
if(NOT EXISTS ${folder}/cache)
  message(FATAL_ERROR "No cache was written.")
endif()
message("The network gave the expected output on the ${kernels} kernels.")
