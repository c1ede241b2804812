#include "numerics/basis.h"

#include <math.h>
#include <string.h>

#include "base/clones.h"

#define INLINE static inline __attribute__((always_inline))

bool basis_prepare(Basis *basis) {
  basis->corners = basis->width = basis->degree ? 1 : 1 << basis->arguments;
  for (int degree = 1, first = 0; degree <= basis->degree; degree++) {
    const int end = basis->width;
    for (int parent = first; parent < end; parent++) {
      for (int a = basis->times[parent]; a < basis->arguments; a++) {
        if (basis->width == MAX_BASIS) return false;
        basis->parent[basis->width] = (int16_t)parent;
        basis->times[basis->width++] = (uint8_t)a;
      }
    }
    first = end;
  }
  basis->stride = (basis->width + BASIS_LANES - 1) / BASIS_LANES * BASIS_LANES;
  return true;
}

// Indexed by [end of the cell][value or slope]. Slopes are in cell units.
INLINE void hermite(double t, double h[2][2]) {
  const double u = 1 - t;
  h[0][0] = u * u * (1 + 2 * t);
  h[0][1] = t * u * u;
  h[1][0] = t * t * (3 - 2 * t);
  h[1][1] = -t * t * u;
}

INLINE void hermite_derivatives(double t, double h[2][2]) {
  const double u = 1 - t;
  h[0][0] = -6 * t * u;
  h[0][1] = u * (1 - 3 * t);
  h[1][0] = 6 * t * u;
  h[1][1] = t * (3 * t - 2);
}

// Builds the tensor product in place, one axis at a time. Bit a of a corner or a function is axis
// a.
INLINE void tensor_values(int arguments, int stride, BasisPoint *point) {
  double *values = point->values;
  values[0] = 1;
  if (arguments == 1) memset(values + 1, 0, (size_t)(2 * stride - 1) * sizeof *values);
#pragma GCC unroll 4
  for (int a = 0; a < arguments; a++) {
    const int half = 1 << a;
    double h[2][2];
    hermite(point->local[a], h);
    for (int corner = 0; corner < half; corner++) {
      double *low = values + corner * stride, *high = values + (corner + half) * stride;
      for (int f = 0; f < half; f++) {
        const double product = low[f];
        low[f] = product * h[0][0];
        low[f + half] = product * h[0][1];
        high[f] = product * h[1][0];
        high[f + half] = product * h[1][1];
      }
    }
  }
}

CLONED bool basis_evaluate(const Basis *basis, const double *arguments, BasisPoint *point) {
  memset(point->cell, 0, sizeof point->cell);
  point->held = 0;
  for (int a = 0; a < basis->arguments; a++) {
    double offset = arguments[a] - basis->origin[a];
    if (basis->reach[a] > 0 && fabs(offset) > basis->reach[a]) {
      offset = copysign(basis->reach[a], offset);
      point->held |= 1U << a;
    }
    const double position = basis->degree ? offset : offset / basis->cell[a] + 0.5;
    if (!(fabs(position) < 1e9)) return false;
    if (!basis->degree) point->cell[a] = (int32_t)position - (position < (int32_t)position);
    point->local[a] = basis->degree ? position : position - point->cell[a];
  }
  if (basis->degree) {
    point->values[0] = 1;
    for (int f = 1; f < basis->stride; f++)
      point->values[f] =
          f < basis->width ? point->values[basis->parent[f]] * point->local[basis->times[f]] : 0;
  } else if (basis->arguments == 3) {
    tensor_values(3, 8, point);
  } else if (basis->arguments == 4) {
    tensor_values(4, 16, point);
  } else {
    tensor_values(basis->arguments == 1 ? 1 : 2, BASIS_LANES, point);
  }
  return true;
}

// Undoes tensor_values axis by axis. `partial[b]` is the sum so far, differentiated along axis b.
INLINE void tensor_gradient(const Basis *basis, int arguments, int stride, const BasisPoint *point,
                            double *weights, double *gradient) {
  double partial[MAX_Q3_ARGUMENTS][MAX_CORNERS * MAX_CORNERS / 2];
#pragma GCC unroll 4
  for (int a = arguments - 1; a >= 0; a--) {
    const int half = 1 << a;
    double h[2][2], dh[2][2];
    hermite(point->local[a], h);
    hermite_derivatives(point->local[a], dh);
    for (int corner = 0; corner < half; corner++) {
      for (int f = 0; f < half; f++) {
        const int low = corner * stride + f, high = low + half * stride;
#define FOLD(w, k)                                                              \
  ((w)[low] * (k)[0][0] + (w)[low + half] * (k)[0][1] + (w)[high] * (k)[1][0] + \
   (w)[high + half] * (k)[1][1])
        for (int b = a + 1; b < arguments; b++) partial[b][low] = FOLD(partial[b], h);
        partial[a][low] = FOLD(weights, dh);
        weights[low] = FOLD(weights, h);
#undef FOLD
      }
    }
  }
  for (int a = 0; a < arguments; a++) gradient[a] = partial[a][0] / basis->cell[a];
}

CLONED void basis_gradient(const Basis *basis, const BasisPoint *point, double *weights,
                           double *gradient) {
  if (basis->degree) {
    memset(gradient, 0, (size_t)basis->arguments * sizeof *gradient);
    for (int f = basis->width - 1; f > 0; f--) {
      gradient[basis->times[f]] += weights[f] * point->values[basis->parent[f]];
      weights[basis->parent[f]] += weights[f] * point->local[basis->times[f]];
    }
  } else if (basis->arguments == 3) {
    tensor_gradient(basis, 3, 8, point, weights, gradient);
  } else if (basis->arguments == 4) {
    tensor_gradient(basis, 4, 16, point, weights, gradient);
  } else {
    tensor_gradient(basis, basis->arguments == 1 ? 1 : 2, BASIS_LANES, point, weights, gradient);
  }
  for (int a = 0; a < basis->arguments; a++)
    if (point->held >> a & 1) gradient[a] = 0;
}
