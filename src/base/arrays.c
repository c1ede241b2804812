#include "base/arrays.h"

#include <stdlib.h>
#include <string.h>

#include "base/host.h"

static const struct {
  const char *name;
  int bytes;
} TYPES[] = {{"uint8", 1}, {"int32", 4}, {"float64", 8}};

sdbm_array *arrays_find(const Arrays *arrays, const char *name, const char *suffix) {
  const size_t length = strlen(name);
  for (int i = 0; i < arrays->count; i++)
    if (!strncmp(arrays->items[i].name, name, length) &&
        !strcmp(arrays->items[i].name + length, suffix))
      return &arrays->items[i].array;
  return NULL;
}

double array_bytes(const sdbm_array *array) {
  double bytes = TYPES[array->type].bytes;
  for (int axis = 0; axis < array->rank; axis++) bytes *= (double)array->shape[axis];
  return bytes;
}

Status arrays_lend(Arrays *arrays, const char *name, const sdbm_array *array) {
  bool sound = array->type <= SDBM_FLOAT64 && array->rank >= 1 && array->rank <= SDBM_MOST_AXES;
  for (int axis = 0; sound && axis < array->rank; axis++) sound = array->shape[axis] >= 0;
  if (!sound || (!array->values && array_bytes(array) > 0))
    return BAD_INPUT("%s: an array needs a known type, 1 to %d axes and its values", name,
                     SDBM_MOST_AXES);
  if (!arrays_find(arrays, name, "")) {
    GROW(&arrays->arena, arrays->items, arrays->count);
    FORMAT(&arrays->arena, arrays->items[arrays->count].name, "%s", name);
    arrays->count++;
  }
  *arrays_find(arrays, name, "") = *array;
  return SDBM_OK;
}

Status array_require(const sdbm_array *array, const char *name, sdbm_type type, int rank) {
  return array->type == type && array->rank == rank
             ? SDBM_OK
             : BAD_INPUT("%s: the array is %s with %d axes, and must be %s with %d", name,
                         TYPES[array->type].name, array->rank, TYPES[type].name, rank);
}

Status array_text(Arena *arena, const sdbm_array *array, const char *name, char **text) {
  TRY(array_require(array, name, SDBM_UINT8, 1));
  const size_t length = (size_t)array->shape[0];
  ALLOCATE(arena, *text, length + 1);
  if (length) memcpy(*text, array->values, length);
  return strlen(*text) == length ? SDBM_OK : BAD_INPUT("%s: text cannot hold a zero byte", name);
}

// On failure the values are freed.
static Status own(Arrays *arrays, const char *name, sdbm_array form, void *values) {
  if (!values) return FAILED("out of memory");
  const sdbm_array *old = arrays_find(arrays, name, "");
  if (old) free(old->values);
  form.values = values;
  const Status status = arrays_lend(arrays, name, &form);
  if (status != SDBM_OK) free(values);
  return status;
}

Status arrays_add(Arrays *arrays, const char *name, sdbm_array form, void **values) {
  TRY_AT(require_memory(array_bytes(&form), "holding this result"), "%s", name);
  *values = calloc((size_t)array_bytes(&form) + 1, 1);
  return own(arrays, name, form, *values);
}

Status arrays_copy(Arrays *arrays, const char *name, sdbm_array array) {
  void *values = NULL;
  TRY(arrays_add(arrays, name, array, &values));
  if (array.values) memcpy(values, array.values, (size_t)array_bytes(&array));
  return SDBM_OK;
}

Status arrays_adopt(Arrays *arrays, const char *name, sdbm_array form, Text *bytes) {
  text_append(bytes, "", 1);  // So that even an empty one has memory.
  TRY(text_status(bytes));
  void *values = bytes->bytes;
  *bytes = (Text){0};
  return own(arrays, name, form, values);
}

Status arrays_add_lines(Arrays *arrays, const char *name, const char *const *lines, int count) {
  SCOPED_TEXT(text);
  for (int i = 0; i < count; i++) text_printf(&text, "%s\n", lines[i]);
  return arrays_adopt(arrays, name, (sdbm_array){SDBM_UINT8, 1, {(int64_t)text.length}, NULL},
                      &text);
}

void arrays_free(Arrays *arrays) {
  for (int i = 0; i < arrays->count; i++) free(arrays->items[i].array.values);
  arena_release(&arrays->arena);
  *arrays = (Arrays){0};
}
