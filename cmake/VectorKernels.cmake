# The vector kernels are compiled once for each instruction set, and one is chosen at run time.
set(vector_kernels_source ${CMAKE_CURRENT_LIST_DIR}/../kernels/cpu/vector/kernels.c)

function(add_vector_kernels target name header)
  add_library(${name}_kernels OBJECT ${vector_kernels_source})
  target_link_libraries(${name}_kernels PRIVATE sdbm_settings)
  target_compile_definitions(${name}_kernels PRIVATE KERNELS=${name}_kernels INSTRUCTIONS="${header}")
  # Without traps, a choice between floats becomes a vector selection. No result changes.
  target_compile_options(${name}_kernels PRIVATE ${ARGN} -fno-trapping-math)
  # GCC would clear and copy short arrays with string instructions, which stall the loads after them.
  target_compile_options(${name}_kernels PRIVATE $<$<C_COMPILER_ID:GNU>:-fno-tree-loop-distribute-patterns>)
  target_sources(${target} PRIVATE $<TARGET_OBJECTS:${name}_kernels>)
endfunction()

function(add_native_kernels target)
  add_vector_kernels(${target} portable cpu/vector/isa/portable.h)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    set(avx512 -mavx512bw -mavx512dq -mavx512vl -mbmi)
    add_vector_kernels(${target} avx2 cpu/vector/isa/avx2.h -mavx2 -mbmi -mfma)
    add_vector_kernels(${target} avx512 cpu/vector/isa/avx512.h ${avx512})
    add_vector_kernels(${target} avx512_vbmi cpu/vector/isa/avx512.h ${avx512} -mavx512vbmi -DWITH_VBMI)
  elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
    add_vector_kernels(${target} neon cpu/vector/isa/neon.h)
  endif()
endfunction()
