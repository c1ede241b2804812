#include "models/density/grid.h"

enum { MOST_CELLS = 1 << 21 };

Status grid_read(const Config *config, const Space *space, Grid *grid) {
  SCOPED_ARENA(arena);
  static const int usual[3] = {64, 32, 16};
  const Entry *entry = config_find(config, KEY_CONTINUUM_GRID);
  *grid = (Grid){space->domain, space->species.count, {1, 1, 1}, 1};
  Words sides;
  double cells = 1;
  TRY(entry_words(&arena, entry, LIST_SEPARATORS "xX", &sides));
  if (entry && sides.count != 1 && sides.count != grid->domain.dims)
    return BAD_ENTRY(entry, "give one number of cells, or one for each axis");
  for (int axis = 0; axis < grid->domain.dims; axis++) {
    grid->side[axis] = usual[grid->domain.dims - 1];
    if (entry)
      TRY_ENTRY(
          parse_int(sides.items[sides.count > 1 ? axis : 0], 1, MOST_CELLS, &grid->side[axis]),
          entry);
    cells *= grid->side[axis];
  }
  if (entry && cells > MOST_CELLS)
    return BAD_ENTRY(entry, "at most %d cells are possible", MOST_CELLS);
  grid->cells = (int)cells;
  return SDBM_OK;
}

double cell_centre(const Grid *grid, int cell, int axis) {
  const int index = cell / cell_stride(grid, axis) % grid->side[axis];
  return (index + 0.5) * grid->domain.size[axis] / grid->side[axis];
}

int cell_at(const Grid *grid, const double *at) {
  int cell = 0;
  for (int axis = 0; axis < grid->domain.dims; axis++)
    cell = cell * grid->side[axis] +
           (int)fmin(at[axis] / grid->domain.size[axis] * grid->side[axis], grid->side[axis] - 1);
  return cell;
}

void grid_potential(const Grid *grid, const double *counts, double least, double *nu) {
  for (int i = 0; i < grid_size(grid); i++)
    nu[i] = fmin(-log(fmax(counts[i], least) / cell_volume(grid)), EMPTY_NU);
}
