# The images and arrays that `matrt run` takes. The image decoders are linked here, and into no installed library.
pkg_check_modules(STB REQUIRED IMPORTED_TARGET GLOBAL stb)

file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(tools_inputs STATIC ${sources})
matrt_use_strict_c11(tools_inputs)
target_link_libraries(tools_inputs PUBLIC tools_common PRIVATE PkgConfig::STB)
