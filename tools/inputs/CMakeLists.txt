# The images and arrays that `matrt run` takes. The image decoders are linked here, and into no installed library.
pkg_check_modules(STB REQUIRED IMPORTED_TARGET GLOBAL stb)
pkg_check_modules(JPEG_AND_WEBP REQUIRED IMPORTED_TARGET GLOBAL libjpeg libwebp libwebpdemux)

file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(tools_inputs STATIC ${sources})
matrt_use_strict_c11(tools_inputs)
target_link_libraries(tools_inputs PUBLIC tools_common PRIVATE PkgConfig::STB PkgConfig::JPEG_AND_WEBP)

# Debian keeps this header in a folder for each architecture, which libjpeg.pc leaves to the native compiler.
if(CMAKE_CROSSCOMPILING)
  find_path(MATRT_JCONFIG_FOLDER jconfig.h HINTS ${JPEG_AND_WEBP_INCLUDE_DIRS} REQUIRED)
  target_include_directories(tools_inputs SYSTEM PRIVATE ${MATRT_JCONFIG_FOLDER})
endif()
