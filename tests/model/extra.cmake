include(support/python.cmake)

add_library(model_fixtures STATIC ${CMAKE_CURRENT_LIST_DIR}/fixtures.c)
matrt_use_c11(model_fixtures)
target_link_libraries(model_fixtures PUBLIC test_support tools_common matrt::model)
if(CMAKE_CROSSCOMPILING OR MATRT_EMULATE_AVX512 OR CMAKE_C_FLAGS MATCHES "-fsanitize|--coverage"
    OR CMAKE_BUILD_TYPE STREQUAL Debug)
  target_compile_definitions(model_fixtures PRIVATE SLOW_BUILD)
endif()
foreach(name IN ITEMS files layers memory ncnn_cases runner trained)
  target_link_libraries(test_model_${name} PRIVATE model_fixtures)
endforeach()

function(add_model_python_test name target)
  add_python_test(test_model_${name} model/test_${name}.py ${target})
endfunction()
add_model_python_test(command matrt_command)
foreach(name IN ITEMS ncnn ncnn_axes ncnn_batches ncnn_converters ncnn_detection ncnn_graphs ncnn_list
    ncnn_pointwise ncnn_sequences ncnn_windows)
  add_model_python_test(${name} matrt_command)
endforeach()
add_model_python_test(resnet18 example_resnet18)

# The tests of Mats compile a locale with a decimal comma, where they can.
get_test_property(test_mat_inspect ENVIRONMENT locale_setting)
if(locale_setting MATCHES LOCPATH)
  add_dependencies(test_model_files test_mat_inspect)
  set_property(TEST test_model_files APPEND PROPERTY ENVIRONMENT ${locale_setting})
endif()
