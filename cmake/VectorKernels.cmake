# The vector kernels are compiled once for each instruction set, and one is chosen at run time.
set(vector_folder ${CMAKE_CURRENT_LIST_DIR}/../kernels/cpu/vector)

# `lanes` names the set whose lane kernels it has, which may be its own.
function(add_vector_kernels target name lanes header)
  add_library(${name}_kernels OBJECT ${vector_folder}/kernels.c)
  if(lanes STREQUAL name)
    target_sources(${name}_kernels PRIVATE ${vector_folder}/lanes.c ${vector_folder}/lane_shapes.c)
    # They run no faster at -O3, and take twice as long to compile.
    if(NOT SDBM_SANITIZE AND NOT SDBM_FUZZ)
      set_source_files_properties(${vector_folder}/lanes.c ${vector_folder}/lane_shapes.c PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O2>)
    endif()
  endif()
  set(patches ${name})
  if(name MATCHES vbmi)
    set(patches ${lanes})
    target_compile_definitions(${name}_kernels PRIVATE WITH_VBMI)
  endif()
  target_link_libraries(${name}_kernels PRIVATE sdbm_settings)
  target_compile_definitions(${name}_kernels PRIVATE KERNELS=${name}_kernels LANE_KERNELS=${lanes}_lanes
                             PATCH_KERNELS=${patches}_patches LANE_SHAPES=${name}_lane_shapes INSTRUCTIONS="${header}")
  # Without traps, a choice between floats becomes a vector selection. No result changes.
  target_compile_options(${name}_kernels PRIVATE ${ARGN} -fno-trapping-math)
  # A group's lanes are wider than some vectors, and never cross a library's boundary.
  target_compile_options(${name}_kernels PRIVATE -Wno-psabi)
  # GCC would clear and copy short arrays with string instructions, which stall the loads after them.
  target_compile_options(${name}_kernels PRIVATE $<$<C_COMPILER_ID:GNU>:-fno-tree-loop-distribute-patterns>)
  if(SDBM_FUZZ) # No reader runs them, and instrumenting them would take half of the build.
    target_compile_options(${name}_kernels PRIVATE -fno-sanitize=all)
  endif()
  target_sources(${target} PRIVATE $<TARGET_OBJECTS:${name}_kernels>)
endfunction()

function(add_native_kernels target)
  add_vector_kernels(${target} portable portable cpu/vector/isa/portable.h)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    set(avx512 -mavx512bw -mavx512dq -mavx512vl -mbmi)
    add_vector_kernels(${target} avx2 avx2 cpu/vector/isa/avx2.h -mavx2 -mbmi -mfma)
    add_vector_kernels(${target} avx512 avx512 cpu/vector/isa/avx512.h ${avx512})
    add_vector_kernels(${target} avx512_vbmi avx512 cpu/vector/isa/avx512.h ${avx512} -mavx512vbmi)
  elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
    add_vector_kernels(${target} neon neon cpu/vector/isa/neon.h)
  endif()
endfunction()
