include(support/python.cmake)

foreach(name IN ITEMS ncnn onnx trained)
  add_python_test(test_quantized_models_${name} quantized_models/test_${name}.py matrt_command)
  if(TEST test_quantized_models_${name})
    set_property(TEST test_quantized_models_${name} APPEND PROPERTY ENVIRONMENT MATRT_TEST_DATA=${MATRT_TEST_DATA})
  endif()
endforeach()
