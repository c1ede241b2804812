# The conformance suite alone, which needs no library that would have to be built for ARM.
cmake_minimum_required(VERSION 3.22)
project(check_neon LANGUAGES C)
set(root ${CMAKE_CURRENT_SOURCE_DIR}/../../..)
add_compile_options(-std=gnu11 -O2 -Wall -Wextra -Werror -ffp-contract=off -fno-math-errno -fopenmp -ffunction-sections -fdata-sections)
add_link_options(-fopenmp -static -Wl,--gc-sections)
add_library(sdbm_settings INTERFACE)
target_include_directories(sdbm_settings INTERFACE ${root}/include ${root}/src ${root}/kernels)
target_compile_definitions(sdbm_settings INTERFACE _GNU_SOURCE)

file(GLOB sources CONFIGURE_DEPENDS ${root}/kernels/*.c ${root}/kernels/events/*.c ${root}/kernels/reference/*.c ${root}/kernels/cpu/*.c
     ${root}/src/base/*.c ${root}/src/config/*.c ${root}/src/check/*.c ${root}/src/system/lattice/*.c)
list(FILTER sources EXCLUDE REGEX "data_moments")
foreach(file boltzmann/machine boltzmann/sampler boltzmann/terms system/equation system/lengths system/reactions system/regions system/shapes system/zones data/lattice)
  list(APPEND sources ${root}/src/${file}.c)
endforeach()
set_source_files_properties(${sources} PROPERTIES COMPILE_OPTIONS -O1)
add_executable(check_neon ../check.c ${sources})
target_compile_definitions(check_neon PRIVATE KERNELS=neon_kernels)
target_link_libraries(check_neon PRIVATE sdbm_settings m)
include(${root}/cmake/VectorKernels.cmake)
add_native_kernels(check_neon)
target_compile_options(portable_kernels PRIVATE -O0) # They are linked, and never run.
