// Runs the conformance suite on the vector kernels that KERNELS names.
#include <stdio.h>

#include "check/conformance.h"
#include "cpu/cpu.h"

extern const VectorKernels KERNELS;

static Status check(void) {
  Backend *tested = NULL, *reference = NULL;
  TRY(cpu_backend_create("portable", 2, &tested));
  TRY(reference_backend_create(&reference));
  ((CpuBackend *)tested)->kernels = &KERNELS;
  for (int index = 0; index < conformance_case_count(); index++) {
    TRY(conformance_run(index, 1, tested, reference));
    printf("same bytes: %s\n", conformance_case_name(index));
  }
  return SDBM_OK;
}

int main(void) {
  if (check() == SDBM_OK) return 0;
  puts(sdbm_last_error());
  return 1;
}
