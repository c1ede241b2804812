#include "models/stochastic/training/axes.h"

#include <lapacke.h>

enum { FIRST_RENEWAL = 8, RENEWAL_INTERVAL = 256 };

int next_renewal(int batches_done) {
  int renewal = FIRST_RENEWAL;
  while (renewal <= batches_done) renewal += MIN(renewal, (int)RENEWAL_INTERVAL);
  return renewal;
}

typedef double Square[PANEL_ROWS][PANEL_ROWS];

// Replaces the axes with the spread's eigenvectors. `turn[new][old]` is the cosine between two.
static bool turn_axes(const float *spread, int size, int64_t width, float *axes, Square turn) {
  Square vectors;
  double values[PANEL_ROWS], work[3 * PANEL_ROWS];
  for (int i = 0; i < size; i++)
    for (int j = 0; j < size; j++) vectors[i][j] = spread[i * width + j];
  if (LAPACKE_dsyev_work(LAPACK_COL_MAJOR, 'V', 'L', size, vectors[0], PANEL_ROWS, values, work,
                         COUNT_OF(work)))
    return false;
  memset(turn, 0, sizeof(Square));
  for (int axis = 0; axis < size; axis++) {
    for (int i = 0; i < size; i++) {
      if (fabs(vectors[axis][i]) < 1e-9) vectors[axis][i] = 0;  // Subnormal products are slow.
      for (int old = 0; old < size; old++)
        turn[axis][old] += vectors[axis][i] * axes[i * width + old];
    }
  }
  for (int i = 0; i < size; i++)
    for (int axis = 0; axis < size; axis++) axes[i * width + axis] = (float)vectors[axis][i];
  return true;
}

// Means turn with the cosines, and mean squares with their squares.
static void turn_memory(Square by_rows, Square by_units, int rows, bool squared,
                        float memory[PANEL_ROWS][UNITS]) {
  double half[PANEL_ROWS][UNITS] = {{0}};
  for (int i = 0; i < rows; i++)
    for (int j = 0; j < rows; j++)
      for (int u = 0; u < UNITS; u++)
        half[i][u] += by_rows[i][j] * (squared ? by_rows[i][j] : 1) * memory[j][u];
  for (int i = 0; i < rows; i++) {
    for (int u = 0; u < UNITS; u++) {
      double sum = 0;
      for (int v = 0; v < UNITS; v++)
        sum += by_units[u][v] * (squared ? by_units[u][v] : 1) * half[i][v];
      memory[i][u] = (float)sum;
    }
  }
}

static bool renew_panel(int rows, Panel *panel) {
  Square by_rows, by_units;
  if (!turn_axes(panel->row_spread[0], rows, PANEL_ROWS, panel->row_axes[0], by_rows) ||
      !turn_axes(panel->unit_spread[0], UNITS, UNITS, panel->unit_axes[0], by_units))
    return false;
  for (int i = 0; i < UNITS; i++)
    for (int j = 0; j < UNITS; j++) panel->unit_axes_across[i][j] = panel->unit_axes[j][i];
  turn_memory(by_rows, by_units, rows, false, panel->mean);
  turn_memory(by_rows, by_units, rows, true, panel->square);
  return true;
}

Status renew_axes(const Law *law, float *learner) {
  for (int index = 0; index < panel_count(law); index++)
    if (!renew_panel(panel_rows(law, index).count, panels_of(law, learner) + index))
      return FAILED("the law's gradients are not finite; its rates may be too far apart");
  return SDBM_OK;
}
