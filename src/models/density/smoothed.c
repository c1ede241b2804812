#include "models/density/smoothed.h"

#include "base/host.h"

enum { MOST_GROUPS = 32, FEW_GROUPS = 4, SPLINE_CELLS = 4 };
static const double GROUP_BYTES = 3e8;

Status smoothed_create(Arena *arena, const Grid *grid, const DataLayout *layout, Smoothed *data) {
  static const int finest[3] = {128, 48, 24};
  *data = (Smoothed){
      .grid = *grid, .frames = layout->frames, .condition_count = layout->condition_count};
  data->grid.cells = 1;
  for (int axis = 0; axis < grid->domain.dims; axis++)
    data->grid.cells *= data->grid.side[axis] =
        MIN(grid->side[axis], finest[grid->domain.dims - 1]);
  const int64_t size = (int64_t)grid_size(&data->grid) * layout->frames;
  const int most = (int)fmin(
      MOST_GROUPS, fmax(FEW_GROUPS, GROUP_BYTES / (4.0 * (double)size * layout->condition_count)));
  ALLOCATE(arena, data->first_group, layout->condition_count + 1);
  for (int c = 0; c < layout->condition_count; c++)
    data->first_group[c + 1] =
        data->first_group[c] +
        (layout->conditions[c].test ? 0 : MIN(most, layout->conditions[c].trajectories));
  const int groups = data->first_group[layout->condition_count];
  TRY(require_memory((double)size * (4.0 * groups + 16.0 * layout->condition_count),
                     "fitting on this grid"));
  ALLOCATE(arena, data->groups, groups);
  for (int g = 0; g < groups; g++) ALLOCATE(arena, data->groups[g].sums, size);
  return SDBM_OK;
}

static void spread(const Grid *grid, const double *at, float *cells) {
  int offsets[3][SPLINE_CELLS] = {{0}}, counts[3] = {1, 1, 1};
  float weights[3][SPLINE_CELLS] = {{1}, {1}, {1}};
  for (int axis = 0; axis < grid->domain.dims; axis++) {
    const int side = grid->side[axis], period = grid->domain.periodic ? side : 2 * side;
    const double x = at[axis] / cell_width(grid, axis) + 0.5;
    const int cell = (int)x;
    const float t = (float)(x - cell), u = 1 - t;
    counts[axis] = SPLINE_CELLS;
    weights[axis][0] = u * u * u / 6;
    weights[axis][1] = (4 - t * t * (6 - 3 * t)) / 6;
    weights[axis][2] = (4 - u * u * (6 - 3 * u)) / 6;
    weights[axis][3] = t * t * t / 6;
    for (int k = 0; k < SPLINE_CELLS; k++) {
      int index = cell - 2 + k;
      if (index < 0 || index >= side) index = (index + 2 * period) % period;
      offsets[axis][k] = (index < side ? index : period - 1 - index) * cell_stride(grid, axis);
    }
  }
  for (int k = 0; k < counts[2]; k++)
    for (int j = 0; j < counts[1]; j++)
      for (int i = 0; i < counts[0]; i++)
        cells[offsets[0][i] + offsets[1][j] + offsets[2][k]] +=
            weights[0][i] * weights[1][j] * weights[2][k];
}

void smoothed_add(const Smoothed *data, int condition, int trajectory, int step, Frame frame) {
  const int first = data->first_group[condition], count = data->first_group[condition + 1] - first;
  if (!count) return;
  Group *group = &data->groups[first + trajectory % count];
  float *sums = group->sums + (int64_t)step * grid_size(&data->grid);
  group->runs += !step;
  for (int i = 0; i < frame.count; i++)
    spread(&data->grid, frame.particles[i].at,
           sums + (frame.particles[i].species - 1) * data->grid.cells);
}

// Counts evenly spaced points of the shape's own box, so that a thin region keeps its volume.
static Status shape_shares(const Grid *grid, const Shape *shape, bool smooth, double *shares) {
  static const int usual[3] = {4096, 512, 96};
  SCOPED_ARENA(arena);
  int along[3] = {1, 1, 1};
  int64_t points = 1;
  float *counts = NULL;
  ALLOCATE(&arena, counts, grid->cells);
  for (int axis = 0; axis < shape->dims; axis++)
    points *= along[axis] = MAX(usual[shape->dims - 1], 4 * grid->side[axis]);
  for (int64_t point = 0; point < points; point++) {
    double at[3] = {0};
    for (int64_t axis = 0, rest = point; axis < shape->dims; rest /= along[axis++])
      at[axis] = shape->low[axis] + (shape->high[axis] - shape->low[axis]) *
                                        ((double)(rest % along[axis]) + 0.5) / along[axis];
    if (!shape_holds(shape, at)) continue;
    if (smooth)
      spread(grid, at, counts);
    else
      counts[cell_at(grid, at)]++;
  }
  for (int cell = 0; cell < grid->cells; cell++)
    shares[cell] = counts[cell] * bounding_volume(shape) / (double)points / cell_volume(grid);
  return SDBM_OK;
}

Status region_shares(Arena *arena, const Grid *grid, const Regions *regions, bool smooth,
                     double ***shares) {
  ALLOCATE(arena, *shares, regions->count);
  for (int r = 0; r < regions->count; r++) {
    ALLOCATE(arena, (*shares)[r], grid->cells);
    TRY(shape_shares(grid, &regions->shapes[r], smooth, (*shares)[r]));
  }
  return SDBM_OK;
}
