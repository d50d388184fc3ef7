cmake_minimum_required(VERSION 3.25)
project(blkcache VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "User-space block device cache for Linux")

option(BLKCACHE_TESTS "Build the tests and benchmarks" ON)
option(BLKCACHE_WERROR "Treat compiler warnings as errors" OFF)
set(BLKCACHE_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined or thread")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
# No NDEBUG: a broken invariant must stop the daemon before it writes a wrong block.
set(CMAKE_CXX_FLAGS_RELEASE "-O2")
set(CMAKE_CXX_FLAGS_RELWITHDEBINFO "-O2 -g")
# Most of the time to compile a file goes into library headers, so each target is one unit.
option(CMAKE_UNITY_BUILD "Compile each target as one translation unit" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

add_compile_options(-Wall -Wextra -Wshadow -Wconversion -Wno-sign-conversion
                    -Wno-missing-field-initializers $<$<BOOL:${BLKCACHE_WERROR}>:-Werror>)
# GCC takes the files of a unity build for headers, and warns of their anonymous namespaces.
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
add_compile_options($<$<CXX_COMPILER_ID:Clang>:-Werror=thread-safety>)
# For 32-bit ARM, GCC would note at every container that version 7 changed a calling convention.
if(CMAKE_SIZEOF_VOID_P EQUAL 4)
  add_compile_options(-Wno-psabi)
endif()
# Keeps the build machine's paths out of assertions.
add_compile_options(-ffile-prefix-map=${PROJECT_SOURCE_DIR}=.)
add_compile_definitions(_FILE_OFFSET_BITS=64 BLKCACHE_VERSION="${PROJECT_VERSION}")
if(BLKCACHE_SANITIZE)
  add_compile_options(-fsanitize=${BLKCACHE_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${BLKCACHE_SANITIZE})
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
include(tools/dev/cmake/parts.cmake)

add_subdirectory(policies)
add_subdirectory(backends)
add_subdirectory(config)
add_subdirectory(daemon)
add_subdirectory(tools)
add_subdirectory(systemd)
add_subdirectory(tools/packaging)

if(BLKCACHE_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
