include(support/python.cmake)

foreach(name IN ITEMS ncnn onnx trained)
  add_python_test(test_quantized_models_${name} quantized_models/test_${name}.py matrt_command)
endforeach()
