// What the machine offers: time, memory and cores.
#pragma once

#include "base/status.h"

double clock_seconds(void);
int available_cores(void);
// Refuses work that needs more memory than is free, naming the size that `what` needs.
Status require_memory(double bytes, const char *what);
void processor_name(char *name, size_t capacity);

// A running 64-bit FNV-1a digest, which tells runs apart. It is not cryptographic.
#define DIGEST_START UINT64_C(0xcbf29ce484222325)
uint64_t digest_bytes(uint64_t digest, const void *bytes, size_t count);
