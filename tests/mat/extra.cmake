include(support/python.cmake)

set(here ${CMAKE_CURRENT_LIST_DIR})

# The linker sends the static library's requests to the heap through the fixtures, which can make them fail.
add_library(mat_fixtures STATIC ${here}/fixtures.c ${here}/pixel_reference.c)
matrt_use_c11(mat_fixtures)
target_compile_definitions(mat_fixtures PRIVATE HEAP_IS_WRAPPED=$<NOT:$<BOOL:${BUILD_SHARED_LIBS}>>)
target_link_libraries(mat_fixtures PUBLIC test_support)
target_link_options(mat_fixtures INTERFACE LINKER:--wrap=mrt_os_aligned_malloc)
foreach(name IN ITEMS cast dlpack files inspect limits npy pack pixel_geometry pixels stack storage view)
  target_link_libraries(test_mat_${name} PRIVATE mat_fixtures)
endforeach()

function(add_mat_program name source)
  add_executable(${name} ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/${source})
  matrt_use_c11(${name})
  target_link_libraries(${name} PRIVATE matrt::core)
endfunction()

if(CMAKE_CROSSCOMPILING)
  return()
endif()

add_mat_program(mat_driver driver.c)
add_python_test(test_mat_numpy mat/test_numpy.py mat_driver)
add_python_test(test_mat_opencv mat/test_opencv.py mat_driver)
add_python_test(test_mat_commands mat/test_commands.py matrt_command)

# A sanitizer's runtime can neither be loaded into Python late nor fit in a small address space.
if(NOT CMAKE_C_FLAGS MATCHES "-fsanitize")
  add_library(mat_dlpack_module MODULE ${here}/dlpack_module.c)
  target_link_libraries(mat_dlpack_module PRIVATE matrt::core)
  add_python_test(test_mat_dlpack_numpy mat/test_dlpack.py mat_dlpack_module)

  add_mat_program(mat_small_process small_process.c)
  add_test(NAME test_mat_small_process COMMAND sh -c "ulimit -v 250000 && exec \"$0\"" $<TARGET_FILE:mat_small_process>)
  matrt_add_target_for_test(test_mat_small_process mat_small_process)
endif()

# Few machines have a locale with a decimal comma installed, but most can compile one.
find_program(LOCALEDEF localedef)
set(locales ${CMAKE_CURRENT_BINARY_DIR}/mat_locales)
if(MATRT_HAS_GLIBC AND LOCALEDEF AND EXISTS /usr/share/i18n/locales/de_DE)
  add_custom_command(OUTPUT ${locales}/de_DE/LC_NUMERIC COMMAND ${CMAKE_COMMAND} -E make_directory ${locales}
    COMMAND ${LOCALEDEF} -i de_DE -f ISO-8859-1 ${locales}/de_DE)
  target_sources(test_mat_inspect PRIVATE ${locales}/de_DE/LC_NUMERIC)
  set_tests_properties(test_mat_inspect PROPERTIES ENVIRONMENT LOCPATH=${locales})
endif()
