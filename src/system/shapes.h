// A region of continuous space: the points of a box that lie within a shell.
#pragma once

#include "data/positions/particles.h"
#include "host_random.h"

typedef struct {
  int dims;
  double low[3], high[3];
  double centre[3], inner, outer;  // A box alone has an infinite `outer`.
} Shape;

Shape whole_shape(const Domain *domain);
// The words of a region's `box`, `ball` or `shell`.
Status shape_parse(KeyId key, Words words, const Domain *domain, Shape *shape);
bool shape_holds(const Shape *shape, const double *at);
double bounding_volume(const Shape *shape);
// Draws a point of the shape's box, and says whether it is in the shape.
bool shape_try_point(const Shape *shape, Random *random, double *at);
