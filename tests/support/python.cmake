include_guard()
find_package(Python3 COMPONENTS Interpreter QUIET)

# Runs tests/SCRIPT on the file of `target`. It counts as skipped where a Python module is missing. Any
# further arguments are other targets that it runs.
function(add_python_test name script target)
  # They expect the limits of a 64-bit size_t.
  if(CMAKE_CROSSCOMPILING OR CMAKE_SIZEOF_VOID_P EQUAL 4 OR NOT TARGET ${target})
    return()
  endif()
  matrt_add_target_for_test(${name} ${target} ${ARGN})
  if(Python3_FOUND)
    add_test(NAME ${name} COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/${script} $<TARGET_FILE:${target}>)
  else()
    add_test(NAME ${name} COMMAND sh -c "echo SKIPPED: Python is missing; [ \"$MATRT_REQUIRE_PYTHON\" = 1 ] || exit 77; exit 1")
  endif()
  set_tests_properties(${name} PROPERTIES LABELS python SKIP_RETURN_CODE 77
    ENVIRONMENT PYTHONPATH=${CMAKE_CURRENT_FUNCTION_LIST_DIR})
endfunction()
