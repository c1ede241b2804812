// The one entry point of the CUDA module, which the library loads at run time.
#pragma once

#include "backend.h"

// The module cannot reach the library's hidden symbols, so it reports errors through this.
typedef void (*ErrorReporter)(const char *format, ...);

// Guards against a module from another build. Raise it whenever a shared structure changes.
enum { CUDA_MODULE_INTERFACE = 5 };

// With `wrap_device`, the number is taken modulo the number of devices.
typedef Status CudaModuleEntry(int interface, int device, bool wrap_device, ErrorReporter report,
                               Backend **backend);
SDBM_API CudaModuleEntry sdbm_cuda_create;
