#include "system/shapes.h"

#include <string.h>

Shape whole_shape(const Domain *domain) {
  Shape shape = {.dims = domain->dims, .outer = INFINITY};
  memcpy(shape.high, domain->size, sizeof shape.high);
  return shape;
}

static Status parse_box(Words words, Shape *shape) {
  if (words.count != shape->dims)
    return BAD_INPUT("give a range for each of the %d axes, as in '0..2.5', or * for a whole axis",
                     shape->dims);
  for (int axis = 0; axis < shape->dims; axis++) {
    if (!strcmp(words.items[axis], "*")) continue;
    TRY_AT(parse_real(cut_range(words.items[axis]), 0, shape->high[axis], &shape->high[axis]), "%c",
           "xyz"[axis]);
    TRY_AT(parse_real(words.items[axis], 0, shape->high[axis], &shape->low[axis]), "%c",
           "xyz"[axis]);
  }
  return SDBM_OK;
}

static Status parse_round(Words words, bool shell, Shape *shape) {
  const int dims = shape->dims;
  if (words.count != dims + 2 || word_index(words.items[dims], "radius") < 0 ||
      !strstr(words.items[dims + 1], "..") == shell)
    return BAD_INPUT("write '%.*s radius %s'", 2 * dims - 1, "X Y Z", shell ? "R1..R2" : "R");
  TRY_AT(parse_real(cut_range(words.items[dims + 1]), 0, 1e9, &shape->outer), "radius");
  if (shell)
    TRY_AT(parse_real(words.items[dims + 1], 0, shape->outer, &shape->inner), "the inner radius");
  for (int axis = 0; axis < dims; axis++) {
    TRY_AT(parse_real(words.items[axis], 0, shape->high[axis], &shape->centre[axis]), "the centre");
    shape->low[axis] = fmax(0, shape->centre[axis] - shape->outer);
    shape->high[axis] = fmin(shape->high[axis], shape->centre[axis] + shape->outer);
  }
  return SDBM_OK;
}

// Points are found in a shape by trial, so it must fill a fair part of its box.
Status shape_parse(KeyId key, Words words, const Domain *domain, Shape *shape) {
  enum { TRIALS = 20000 };
  Random random = random_sequence((Stream){0, 0, 0}, PURPOSE_CONDITIONS);
  *shape = whole_shape(domain);
  TRY(key == KEY_REGION_BOX ? parse_box(words, shape)
                            : parse_round(words, key == KEY_REGION_SHELL, shape));
  for (int trial = 0; bounding_volume(shape) > 0 && trial < TRIALS; trial++)
    if (shape_try_point(shape, &random, (double[3]){0})) return SDBM_OK;
  return BAD_INPUT("this region has next to no volume in the box");
}

bool shape_holds(const Shape *shape, const double *at) {
  double square = 0;
  for (int axis = 0; axis < shape->dims; axis++) {
    if (at[axis] < shape->low[axis] || at[axis] > shape->high[axis]) return false;
    square += (at[axis] - shape->centre[axis]) * (at[axis] - shape->centre[axis]);
  }
  return square >= shape->inner * shape->inner && square <= shape->outer * shape->outer;
}

double bounding_volume(const Shape *shape) {
  double volume = 1;
  for (int axis = 0; axis < shape->dims; axis++) volume *= shape->high[axis] - shape->low[axis];
  return volume;
}

bool shape_try_point(const Shape *shape, Random *random, double *at) {
  for (int axis = 0; axis < shape->dims; axis++)
    at[axis] = shape->low[axis] + (shape->high[axis] - shape->low[axis]) * random_uniform(random);
  return shape_holds(shape, at);
}
