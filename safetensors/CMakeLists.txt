# matrt::safetensors: a library of its own, so that only its users need Jansson.
if(NOT TARGET PkgConfig::JANSSON)
  message(STATUS "matrt::safetensors is left out: pkg-config did not find Jansson")
  return()
endif()

matrt_add_library(safetensors matrt-safetensors safetensors)
target_link_libraries(matrt_safetensors PUBLIC matrt::core PRIVATE PkgConfig::JANSSON)
