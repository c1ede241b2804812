find_package(benchmark REQUIRED)
add_executable(kernel_benchmarks kernels.cpp)
target_link_libraries(kernel_benchmarks PRIVATE sdbm_core benchmark::benchmark)
# Beside the program, where the CUDA module is looked for.
set_target_properties(kernel_benchmarks PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
