# The vector kernels of processors that this machine may lack.
find_path(SDBM_SIMDE_INCLUDE simde/x86/avx512.h)
if(SDBM_SIMDE_INCLUDE)
  foreach(variant avx512 vbmi)
    add_executable(check_${variant} check.c)
    target_compile_definitions(check_${variant} PRIVATE KERNELS=simulated_${variant}_kernels)
    target_link_libraries(check_${variant} PRIVATE sdbm_core)
    add_vector_kernels(check_${variant} simulated_${variant} portable simulated_avx512.h -Og)
    target_include_directories(simulated_${variant}_kernels PRIVATE .)
    add_test(NAME processors/${variant} COMMAND check_${variant})
  endforeach()
endif()

find_program(SDBM_ARM_COMPILER aarch64-linux-gnu-gcc)
find_program(SDBM_QEMU qemu-aarch64)
if(SDBM_ARM_COMPILER AND SDBM_QEMU)
  add_test(NAME processors/neon COMMAND ${CMAKE_CTEST_COMMAND} --build-and-test ${CMAKE_CURRENT_SOURCE_DIR}/arm arm
           --build-generator ${CMAKE_GENERATOR} --build-noclean
           --build-options -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_C_COMPILER=${SDBM_ARM_COMPILER}
           --test-command ${SDBM_QEMU} check_neon)
  set_property(TEST processors/neon PROPERTY COST 110) # It compiles first, so it starts early.
endif()
