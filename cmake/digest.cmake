# A digest of what a library is built from. A model's cache of packed weights is keyed by it, since their layout
# may differ between two builds of one version. The build runs this same file as a script.

if(CMAKE_SCRIPT_MODE_FILE)
  file(READ ${OUTPUT}.compiler summary)
  file(STRINGS ${OUTPUT}.sources sources ENCODING UTF-8)
  foreach(source IN LISTS sources)
    file(SHA256 ${source} one)
    string(APPEND summary ${one})
  endforeach()
  string(SHA256 digest "${summary}")
  file(WRITE ${OUTPUT} "#include \"base/compiler.h\"\n${LINKAGE} const char *${FUNCTION}(void);\n"
    "const char *${FUNCTION}(void) { return \"${digest}\"; }\n")
  return()
endif()

set(MATRT_DIGEST_SCRIPT ${CMAKE_CURRENT_LIST_FILE})

# Gives `target` a function that returns the digest of the given folders, declared with `linkage`.
function(matrt_add_digest target linkage function)
  list(TRANSFORM ARGN REPLACE "(.+)" "${PROJECT_SOURCE_DIR}/\\1/*.[ch]" OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${patterns})
  list(JOIN sources "\n" lines)
  set(output ${CMAKE_CURRENT_BINARY_DIR}/${function}.c)
  file(GENERATE OUTPUT ${output}.sources CONTENT "${lines}\n")
  file(GENERATE OUTPUT ${output}.compiler CONTENT
    "${CMAKE_C_COMPILER_ID} ${CMAKE_C_COMPILER_VERSION} ${CMAKE_SIZEOF_VOID_P} ${CMAKE_C_FLAGS} ${MATRT_ISAS}")
  add_custom_command(OUTPUT ${output}
    COMMAND ${CMAKE_COMMAND} -DOUTPUT=${output} -DLINKAGE=${linkage} -DFUNCTION=${function} -P ${MATRT_DIGEST_SCRIPT}
    DEPENDS ${sources} ${output}.sources ${output}.compiler ${MATRT_DIGEST_SCRIPT}
    VERBATIM)
  target_sources(${target} PRIVATE ${output})
endfunction()
