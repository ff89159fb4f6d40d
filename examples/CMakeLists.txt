# Each NAME.c is a program, example_NAME. The tests that need NumPy and weights are in tests/model/ and tests/examples/.
function(add_example name)
  add_executable(example_${name} ${name}.c)
  matrt_use_strict_c11(example_${name})
  target_link_libraries(example_${name} PRIVATE matrt::matrt ${ARGN})
endfunction()

find_package(Threads)

add_example(first)
add_example(server Threads::Threads)
add_example(no_heap)
add_example(classify matrt::model)
add_example(custom_layer matrt::model)
add_example(detector matrt::model Threads::Threads PkgConfig::STB m)
if(TARGET matrt::safetensors)
  add_example(resnet18 matrt::safetensors PkgConfig::STB)
  add_example(sentence_encoder matrt::safetensors)
  add_example(decoder matrt::safetensors m)
endif()

if(MATRT_BUILD_TESTS)
  function(test_example name expected_output)
    add_test(NAME example_${name} COMMAND example_${name} ${ARGN})
    # A test that is judged by its output has its exit code ignored, so a sanitizer's report must fail it.
    set_tests_properties(example_${name} PROPERTIES PASS_REGULAR_EXPRESSION "${expected_output}"
      FAIL_REGULAR_EXPRESSION "Sanitizer|runtime error")
  endfunction()
  test_example(first "112x112x16, starting with 13\\.5")
  test_example(server "64 of 64 answers")
  test_example(no_heap "[1-9][0-9]* heap calls to set up, then 0 in 10 frames. the last gives 12\\.0")
  if(TARGET example_resnet18)
    file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/cut.hdr "#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 8 +X 8\n")
    test_example(resnet18 "cut.hdr: not a whole JPEG or PNG" unread.safetensors cut.hdr)
  endif()

  # No instruction of a wider set may stray into the code that every CPU runs.
  find_program(QEMU_X86_64 qemu-x86_64)
  if(QEMU_X86_64 AND sse2 IN_LIST MATRT_ISAS AND NOT CMAKE_C_FLAGS)
    add_test(NAME example_first_without_avx COMMAND ${QEMU_X86_64} -cpu qemu64 $<TARGET_FILE:example_first>)
  endif()
endif()
