// A normal distribution as a Cholesky factor, which regresses each coordinate on those before it.
#pragma once

#include "base/arena.h"

enum { LARGEST_GAUSSIAN = 96 };

// A coordinate that the earlier ones determine has a column of zeros in the factor.
typedef struct {
  int size;
  double *mean, *factor;  // The latter is [row][column], and lower triangular.
} Gaussian;

Status gaussian_create(Arena *arena, int size, Gaussian *gaussian);
// `points` is [point][coordinate]. `weights` may be NULL.
void gaussian_fit(Gaussian *gaussian, const double *points, const double *weights, int count);
// Replaces the lower triangle of a symmetric matrix, in the factor's place, by its factor.
void gaussian_factorise(Gaussian *gaussian);

// These work on the first `given` coordinates.
void gaussian_whiten(const Gaussian *gaussian, int given, const double *point, double *white);
// Multiplies by the inverse of the factor's transpose, in place.
void gaussian_back_solve(const Gaussian *gaussian, int given, double *vector);
// The same for the inverse of the whole matrix.
void gaussian_solve(const Gaussian *gaussian, int given, double *vector);

// A later coordinate's mean, its slopes and its deviation, given those.
double gaussian_expect(const Gaussian *gaussian, int given, const double *white, int coordinate);
void gaussian_slopes(const Gaussian *gaussian, int given, int coordinate, double *slopes);
double gaussian_deviation(const Gaussian *gaussian, int given, int coordinate);
// The logarithm of the product of their conditional deviations.
double gaussian_log_volume(const Gaussian *gaussian, int given);

double normal_share_below(double x);
double normal_quantile(double share);
