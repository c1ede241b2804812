// Named arrays in memory: the inputs that a caller lends, and the results that it may take.
#pragma once

#include "base/arena.h"
#include "base/text.h"

typedef struct {
  const char *name;
  sdbm_array array;
} NamedArray;

typedef struct {
  Arena arena;
  NamedArray *items;
  int count;
} Arrays;

// The array called `name` followed by `suffix`, or NULL.
sdbm_array *arrays_find(const Arrays *arrays, const char *name, const char *suffix);
// Adds or replaces an array, whose values stay the caller's.
Status arrays_lend(Arrays *arrays, const char *name, const sdbm_array *array);
double array_bytes(const sdbm_array *array);
// Refuses an array of another type or rank.
Status array_require(const sdbm_array *array, const char *name, sdbm_type type, int rank);
// The contents of an array of bytes, as a string.
Status array_text(Arena *arena, const sdbm_array *array, const char *name, char **text);

// These add arrays that own their values. The first gives zeros of the type and shape, the second
// copies them, and the third takes over the text's memory.
Status arrays_add(Arrays *arrays, const char *name, sdbm_array form, void **values);
Status arrays_copy(Arrays *arrays, const char *name, sdbm_array array);
Status arrays_adopt(Arrays *arrays, const char *name, sdbm_array form, Text *bytes);
// Names, as text with a line for each.
Status arrays_add_lines(Arrays *arrays, const char *name, const char *const *lines, int count);
// Frees arrays that own their values.
void arrays_free(Arrays *arrays);
