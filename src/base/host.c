#include "base/host.h"

#include <math.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>

double clock_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

int available_cores(void) {
  return omp_get_max_threads();
}

// Finds the first line of a kernel file that starts with `label`.
static const char *labelled_line(const char *path, const char *label, char *line, int capacity) {
  FILE *file = fopen(path, "r");
  if (!file) return NULL;
  const char *rest = NULL;
  while (!rest && fgets(line, capacity, file))
    if (!strncmp(line, label, strlen(label))) rest = line + strlen(label);
  fclose(file);
  return rest;
}

static double free_memory(void) {
  char line[256];
  double bytes = INFINITY;
  const char *value = labelled_line("/proc/meminfo", "MemAvailable:", line, sizeof line);
  if (value) bytes = 1024 * strtod(value, NULL);
  value = labelled_line("/sys/fs/cgroup/memory.max", "", line, sizeof line);
  if (value && strtod(value, NULL) > 0) bytes = fmin(bytes, strtod(value, NULL));
  struct rlimit limit;
  if (!getrlimit(RLIMIT_AS, &limit) && limit.rlim_cur != RLIM_INFINITY)
    bytes = fmin(bytes, (double)limit.rlim_cur);
  return bytes;
}

Status require_memory(double bytes, const char *what) {
  if (bytes < 1e7) return SDBM_OK;
  const double available = free_memory();
  if (bytes <= available) return SDBM_OK;
  return BAD_INPUT("%s needs %.1f GB of memory, and %.1f GB are free", what, bytes * 1e-9,
                   available * 1e-9);
}

void processor_name(char *name, size_t capacity) {
  char line[256];
  const char *value = labelled_line("/proc/cpuinfo", "model name", line, sizeof line);
  value = value ? value + strspn(value, "\t :") : "unknown processor";
  snprintf(name, capacity, "%.*s", (int)strcspn(value, "\n"), value);
}

uint64_t digest_bytes(uint64_t digest, const void *bytes, size_t count) {
  for (size_t i = 0; i < count; i++)
    digest = (digest ^ ((const uint8_t *)bytes)[i]) * UINT64_C(0x100000001b3);
  return digest;
}
