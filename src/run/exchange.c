// The public functions that pass arrays in and out.
#include <stdlib.h>

#include "run/request.h"

sdbm_status sdbm_set_input(sdbm_context *request, const char *name, const sdbm_array *array) {
  return arrays_lend(&request->inputs, name, array);
}

const char *sdbm_result_name(const sdbm_context *request, int index) {
  return index >= 0 && index < request->results.count ? request->results.items[index].name : NULL;
}

sdbm_status sdbm_take_result(sdbm_context *request, const char *name, sdbm_array *array) {
  sdbm_array *kept = arrays_find(&request->results, name, "");
  if (!kept || !kept->values) return BAD_INPUT("there is no result '%.60s' to take", name);
  *array = *kept;
  kept->values = NULL;
  return SDBM_OK;
}

void sdbm_free(void *values) {
  free(values);
}
