add_library(alloc_fixtures STATIC alloc/fixtures.c)
matrt_use_c11(alloc_fixtures)
target_link_libraries(alloc_fixtures PUBLIC test_support ${CMAKE_DL_LIBS})
if(CMAKE_CROSSCOMPILING_EMULATOR)
  target_compile_definitions(alloc_fixtures PRIVATE UNDER_EMULATOR)
endif()
if(CMAKE_CROSSCOMPILING_EMULATOR AND CMAKE_SIZEOF_VOID_P EQUAL 8)
  # qemu keeps a record of every page ever reserved, so hundreds of full-size regions run it out of memory.
  set_source_files_properties(${PROJECT_SOURCE_DIR}/alloc/region.c TARGET_DIRECTORY matrt_core
    PROPERTIES COMPILE_DEFINITIONS RESERVED_BYTES=0x20000000UL)
endif()
foreach(source IN LISTS programs)
  if(source MATCHES "^alloc/test_(.*)\\.c")
    target_link_libraries(test_alloc_${CMAKE_MATCH_1} PRIVATE alloc_fixtures)
  endif()
endforeach()

target_link_options(test_alloc_out_of_memory PRIVATE
  LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=posix_memalign,--wrap=free
  LINKER:--wrap=mmap,--wrap=mmap64,--wrap=munmap,--wrap=mprotect)
if(BUILD_SHARED_LIBS)
  # The linker cannot redirect the calls of a shared library, so this program has its own copy.
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/alloc/*.c)
  target_sources(test_alloc_out_of_memory PRIVATE ${sources} ${PROJECT_SOURCE_DIR}/base/error.c
    ${MATRT_OS_SOURCES})
endif()

target_link_libraries(test_alloc_sandbox PRIVATE matrt::matrt)
target_compile_definitions(test_alloc_sandbox PRIVATE "GUARANTEES_PAGE=\"${PROJECT_SOURCE_DIR}/docs/guarantees.md\"")

list(JOIN CMAKE_CROSSCOMPILING_EMULATOR " " emulator)
target_link_libraries(test_alloc_traces PRIVATE tools_common)
add_dependencies(test_alloc_traces matrt_command matrt-bench)
target_compile_definitions(test_alloc_traces PRIVATE
  "MATRT=\"${emulator} '$<TARGET_FILE:matrt_command>'\"" "BENCH=\"${emulator} '$<TARGET_FILE:matrt-bench>'\"")
