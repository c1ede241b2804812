#include "models/density/heat.h"

#include <string.h>

#include "base/clones.h"

// From this variance in cells on, the two kinds of kernel are both the sampled normal curve.
static const double SMOOTH_VARIANCE = 4, DEVIATIONS = 7;

// A reflecting axis is half of a periodic one.
static int period_of(const Grid *grid, int axis) {
  return grid->side[axis] * (grid->domain.periodic ? 1 : 2);
}

int heat_most_weights(const Grid *grid, int axis) {
  return period_of(grid, axis) / 2 + 1;
}

int heat_reach(const Grid *grid, int axis, double variance) {
  return (int)fmin(ceil(DEVIATIONS * sqrt(variance) / cell_width(grid, axis)),
                   heat_most_weights(grid, axis) - 1);
}

// The width of the normal curve whose samples at whole numbers have this variance.
static double sampled_width(double variance) {
  double low = 0, high = 1.01;
  if (variance >= 1) return sqrt(variance);
  for (int halving = 0; halving < 50; halving++) {
    const double width = (low + high) / 2;
    double sum = 0.5, squares = 0;
    for (int j = 1; j <= 8; j++) {
      sum += exp(-j * j / (2 * width * width));
      squares += j * j * exp(-j * j / (2 * width * width));
    }
    *(squares / sum < variance ? &low : &high) = width;
  }
  return high;
}

static double spectral_weight(int period, double variance, int j) {
  double sum = 1;
  for (int wave = 1; 2 * wave <= period; wave++) {
    const double k = 2 * M_PI * wave / period;
    sum += (2 * wave == period ? 1 : 2) * exp(-variance * k * k / 2) * cos(k * j);
  }
  return sum;
}

static double normal_weight(int period, double width, int j) {
  if (width > 2 * period) return 1;
  const int images = (int)ceil(DEVIATIONS * width / period);
  double sum = 0;
  for (int image = -images; image <= images; image++)
    sum += exp(-pow((j + (double)image * period) / width, 2) / 2);
  return sum;
}

void heat_kernel(const Grid *grid, int axis, double variance, bool spectral, HeatKernel *kernel) {
  const int period = period_of(grid, axis);
  const double in_cells = variance / pow(cell_width(grid, axis), 2),
               width = sampled_width(in_cells);
  double total = 0;
  spectral = spectral && in_cells < SMOOTH_VARIANCE && variance > 0;
  kernel->reach = spectral ? period / 2 : heat_reach(grid, axis, variance);
  for (int j = 0; j <= kernel->reach; j++) {
    // The cell half a period away is reached from both sides.
    kernel->weights[j] =
        (spectral ? spectral_weight(period, in_cells, j) : normal_weight(period, width, j)) /
        (2 * j == period ? 2 : 1);
    total += kernel->weights[j] * (j ? 2 : 1);
  }
  for (int j = 0; j <= kernel->reach; j++) kernel->weights[j] /= total;
}

CLONED static void convolve(const HeatKernel *kernel, int64_t stride, int64_t count,
                            const double *restrict padded, double *restrict line) {
  for (int64_t i = 0; i < count; i++) line[i] = kernel->weights[0] * padded[i];
  for (int64_t j = 1; j <= kernel->reach; j++) {
    const double weight = kernel->weights[j], *before = padded - j * stride,
                 *after = padded + j * stride;
    for (int64_t i = 0; i < count; i++) line[i] += weight * (before[i] + after[i]);
  }
}

void heat_apply(const Grid *grid, int axis, const HeatKernel *kernel, double *density,
                double *scratch) {
  const int64_t side = grid->side[axis], stride = cell_stride(grid, axis), count = side * stride;
  const bool periodic = grid->domain.periodic;
  double *padded = scratch + kernel->reach * stride;
  for (double *line = density; kernel->reach && line < density + grid->cells; line += count) {
    memcpy(padded, line, (size_t)count * sizeof *line);
    for (int64_t j = 0; j < kernel->reach; j++) {
      const double *low = line + j * stride, *high = line + (side - 1 - j) * stride;
      for (int64_t i = 0; i < stride; i++) {
        padded[i - (j + 1) * stride] = (periodic ? high : low)[i];
        padded[i + (side + j) * stride] = (periodic ? low : high)[i];
      }
    }
    convolve(kernel, stride, count, padded, line);
  }
}
