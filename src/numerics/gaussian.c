#include "numerics/gaussian.h"

#include <math.h>
#include <string.h>

static const double DEPENDENT = 1e-9;

static double *row_of(const Gaussian *gaussian, int64_t row) {
  return gaussian->factor + row * gaussian->size;
}

Status gaussian_create(Arena *arena, int size, Gaussian *gaussian) {
  gaussian->size = size;
  ALLOCATE(arena, gaussian->mean, size);
  ALLOCATE(arena, gaussian->factor, size * size);
  return SDBM_OK;
}

// Sums are taken about the first point, so that a constant coordinate has no variance at all.
void gaussian_fit(Gaussian *gaussian, const double *points, const double *weights, int count) {
  const int size = gaussian->size;
  double total = 0, offsets[LARGEST_GAUSSIAN], sums[LARGEST_GAUSSIAN] = {0};
  memset(gaussian->factor, 0, (size_t)size * (size_t)size * sizeof(double));
  for (int64_t p = 0; p < count; p++) {
    const double weight = weights ? weights[p] : 1;
    total += weight;
    for (int i = 0; i < size; i++) {
      double *restrict row = row_of(gaussian, i);
      offsets[i] = points[p * size + i] - points[i];
      const double scaled = weight * offsets[i];
      sums[i] += scaled;
      for (int j = 0; j <= i; j++) row[j] += scaled * offsets[j];
    }
  }
  for (int i = 0; i < size; i++) {
    gaussian->mean[i] = points[i] + sums[i] / total;
    for (int j = 0; j <= i; j++)
      row_of(gaussian, i)[j] = (row_of(gaussian, i)[j] - sums[i] * sums[j] / total) / total;
  }
  gaussian_factorise(gaussian);
}

void gaussian_factorise(Gaussian *gaussian) {
  for (int i = 0; i < gaussian->size; i++) {
    double *row = row_of(gaussian, i);
    for (int j = 0; j <= i; j++) {
      const double *other = row_of(gaussian, j);
      double left = row[j];
      for (int k = 0; k < j; k++) left -= row[k] * other[k];
      if (j < i)
        row[j] = other[j] > 0 ? left / other[j] : 0;
      else
        row[j] = left > DEPENDENT * fabs(row[j]) ? sqrt(left) : 0;
    }
  }
}

static void forward_solve(const Gaussian *gaussian, int given, double *vector) {
  for (int i = 0; i < given; i++) {
    const double *row = row_of(gaussian, i);
    for (int j = 0; j < i; j++) vector[i] -= row[j] * vector[j];
    vector[i] = row[i] > 0 ? vector[i] / row[i] : 0;
  }
}

void gaussian_whiten(const Gaussian *gaussian, int given, const double *point, double *white) {
  for (int i = 0; i < given; i++) white[i] = point[i] - gaussian->mean[i];
  forward_solve(gaussian, given, white);
}

void gaussian_back_solve(const Gaussian *gaussian, int given, double *vector) {
  for (int i = given - 1; i >= 0; i--) {
    const double *row = row_of(gaussian, i);
    vector[i] = row[i] > 0 ? vector[i] / row[i] : 0;
    for (int j = 0; j < i; j++) vector[j] -= row[j] * vector[i];
  }
}

void gaussian_solve(const Gaussian *gaussian, int given, double *vector) {
  forward_solve(gaussian, given, vector);
  gaussian_back_solve(gaussian, given, vector);
}

double gaussian_expect(const Gaussian *gaussian, int given, const double *white, int coordinate) {
  double sum = gaussian->mean[coordinate];
  for (int i = 0; i < given; i++) sum += row_of(gaussian, coordinate)[i] * white[i];
  return sum;
}

void gaussian_slopes(const Gaussian *gaussian, int given, int coordinate, double *slopes) {
  memcpy(slopes, row_of(gaussian, coordinate), (size_t)given * sizeof *slopes);
  gaussian_back_solve(gaussian, given, slopes);
}

double gaussian_deviation(const Gaussian *gaussian, int given, int coordinate) {
  double sum = 0;
  for (int i = given; i <= coordinate; i++) sum += pow(row_of(gaussian, coordinate)[i], 2);
  return sqrt(sum);
}

double gaussian_log_volume(const Gaussian *gaussian, int given) {
  double sum = 0;
  for (int i = 0; i < given; i++) sum += log(fmax(row_of(gaussian, i)[i], 1e-12));
  return sum;
}

double normal_share_below(double x) {
  return 0.5 * erfc(-x * M_SQRT1_2);
}

// Newton's method from 0 never overshoots, since the curve flattens outward.
double normal_quantile(double share) {
  double x = 0, step = 1;
  share = fmin(fmax(share, 1e-9), 1 - 1e-9);
  for (int i = 0; i < 60 && fabs(step) > 1e-7; i++)
    x += step = (share - normal_share_below(x)) * sqrt(2 * M_PI) * exp(0.5 * x * x);
  return x;
}
