// Moving the law's weights: Adam, along the principal axes of the gradients (Vyas and others,
// 2024).
//
// The networks' inputs are strongly correlated, and rare states such as a lone seed lie along
// their thin axes, which plain Adam hardly reaches. The host renews the axes from the spreads.
#pragma once

#include "rules/law_lesson.h"

enum { PANEL_ROWS = 2 * UNITS, DESCENT_PASSES = 5 };

// The state of the descent for some rows of one block of weights. An axis is a column.
typedef struct {
  float row_axes[PANEL_ROWS][PANEL_ROWS], row_spread[PANEL_ROWS][PANEL_ROWS];
  float unit_axes[UNITS][UNITS], unit_axes_across[UNITS][UNITS], unit_spread[UNITS][UNITS];
  float mean[PANEL_ROWS][UNITS], square[PANEL_ROWS][UNITS];  // Of the slopes along the axes.
  float slopes[PANEL_ROWS][UNITS], slopes_across[UNITS][PANEL_ROWS], turned[PANEL_ROWS][UNITS];
} Panel;

typedef struct {
  int first, count;
} RowSpan;

// Each block is cut evenly. Past the last panel there are no rows.
RULE RowSpan panel_rows(const Law *law, int index) {
  RowSpan span = {0, 0};
  UNROLL
  for (int b = 0; b < WEIGHT_BLOCKS; b++) {
    const WeightBlock block = weight_block(law, b);
    const int panels = (block.count + PANEL_ROWS - 1) / PANEL_ROWS;
    if (index >= 0 && index < panels) {
      span.first = block.first + block.count * index / panels;
      span.count = block.first + block.count * (index + 1) / panels - span.first;
    }
    index -= panels;
  }
  return span;
}

RULE int panel_count(const Law *law) {
  int count = 0;
  while (panel_rows(law, count).count) count++;
  return count;
}

// A learner holds the weights and then the panels.
RULE int64_t learner_values(const Law *law) {
  return weight_count(law) + panel_count(law) * (int64_t)(sizeof(Panel) / sizeof(float));
}

RULE Panel *panels_of(const Law *law, float *learner) {
  return (Panel *)(void *)(learner + weight_count(law));
}

// `learner` must be all zeros.
RULE void begin_learner(const Law *law, float *learner) {
  memcpy(learner, law->weights, (size_t)weight_count(law) * sizeof *learner);
  for (int index = 0; index < panel_count(law); index++) {
    Panel *panel = panels_of(law, learner) + index;
    for (int i = 0; i < PANEL_ROWS; i++) panel->row_axes[i][i] = 1;
    for (int u = 0; u < UNITS; u++) panel->unit_axes[u][u] = panel->unit_axes_across[u][u] = 1;
  }
}

// The sum of `count` rows of UNITS numbers, each times its own factor.
INLINED_RULE void mix_rows(const float *factors, int factor_step, const float *rows, int row_step,
                           int count, float *mixed) {
  float sums[UNITS];
  UNROLL
  for (int u = 0; u < UNITS; u++) sums[u] = 0;
  for (int64_t i = 0; i < count; i++) {
    const float factor = factors[i * factor_step];
    VECTOR_LOOP
    for (int u = 0; u < UNITS; u++) sums[u] = fmaf(factor, rows[i * row_step + u], sums[u]);
  }
  UNROLL
  for (int u = 0; u < UNITS; u++) mixed[u] = sums[u];
}

INLINED_RULE void gather_slopes(const Lesson *lesson, int64_t index, int row, Panel *panel) {
  const int64_t count = weight_count(&lesson->law);
  float slopes[UNITS];
  // The first unit's weights are the outputs' biases, which the prior leaves free.
  UNROLL
  for (int u = 0; u < UNITS; u++) slopes[u] = lesson->learner[index + u] * (u ? -lesson->prior : 0);
  for (int part = 0; part < lesson->parts; part++) {
    UNROLL
    for (int u = 0; u < UNITS; u++) slopes[u] += lesson->gradients[part * count + index + u];
  }
  UNROLL
  for (int u = 0; u < UNITS; u++)
    panel->slopes[row][u] = panel->slopes_across[u][row] = fabsf(slopes[u]) < 1e-9F ? 0 : slopes[u];
}

INLINED_RULE void move_memories(const float *values, float rate, float *memories) {
  UNROLL
  for (int u = 0; u < UNITS; u++) memories[u] = moved_memory(memories[u], values[u], rate);
}

// After the first batches, every fourth one will do.
INLINED_RULE void track_spreads(uint32_t batch, int rows, int row, Panel *panel) {
  const float rate = most_of(1 / ((float)batch + 1), 0.025F);
  float products[UNITS];
  if (batch >= 64 && batch % 4) return;
  for (int first = 0; row < rows && first < rows; first += UNITS) {
    mix_rows(panel->slopes[row], 1, &panel->slopes_across[0][first], PANEL_ROWS, UNITS, products);
    move_memories(products, rate, &panel->row_spread[row][first]);
  }
  if (row >= UNITS) return;
  mix_rows(panel->slopes_across[row], 1, panel->slopes[0], UNITS, rows, products);
  move_memories(products, rate, panel->unit_spread[row]);
}

INLINED_RULE void find_moves(uint32_t batch, int row, Panel *panel) {
  const float forgotten = most_of(1 / ((float)batch + 1), 0.004F);
  float slopes[UNITS];
  mix_rows(panel->turned[row], 1, panel->unit_axes[0], UNITS, UNITS, slopes);
  VECTOR_LOOP
  for (int u = 0; u < UNITS; u++) {
    const float mean = moved_memory(panel->mean[row][u], slopes[u], 0.1F),
                square = moved_memory(panel->square[row][u], slopes[u] * slopes[u], forgotten);
    panel->mean[row][u] = mean;
    panel->square[row][u] = square;
    panel->slopes[row][u] = mean / (sqrtf(square) + 0.01F);
  }
}

// The pace rises briefly and then falls to zero, which averages the noise of the batches away.
INLINED_RULE void apply_moves(const Lesson *lesson, uint32_t batch, int64_t index, int row,
                              const Panel *panel) {
  const float left = 1 - (float)batch / (float)lesson->total_batches,
              pace = lesson->pace * least_of(((float)batch + 1) * 0.02F, 1) * left * left;
  float moves[UNITS], *weights = lesson->learner + index;
  mix_rows(panel->turned[row], 1, panel->unit_axes_across[0], UNITS, UNITS, moves);
  UNROLL
  for (int u = 0; u < UNITS; u++) {
    const float moved = weights[u] + pace * moves[u];
    weights[u] = fabsf(moved) < 1e-9F ? 0 : moved;
  }
}

// Each pass must be done for all PANEL_ROWS rows before the next begins.
INLINED_RULE void descent_pass(const Lesson *lesson, uint32_t batch, RowSpan span, Panel *panel,
                               int pass, int row) {
  const int64_t index = (int64_t)(span.first + row) * UNITS;
  if (pass == 1) track_spreads(batch, span.count, row, panel);
  if (row >= span.count) return;
  if (pass == 0)
    gather_slopes(lesson, index, row, panel);
  else if (pass == 1)
    mix_rows(&panel->row_axes[0][row], PANEL_ROWS, panel->slopes[0], UNITS, span.count,
             panel->turned[row]);
  else if (pass == 2)
    find_moves(batch, row, panel);
  else if (pass == 3)
    mix_rows(panel->row_axes[row], 1, panel->slopes[0], UNITS, span.count, panel->turned[row]);
  else
    apply_moves(lesson, batch, index, row, panel);
}

INLINED_RULE void move_panel(const Lesson *lesson, uint32_t batch, int index) {
  const RowSpan span = panel_rows(&lesson->law, index);
  Panel *panel = panels_of(&lesson->law, lesson->learner) + index;
  for (int pass = 0; pass < DESCENT_PASSES; pass++)
    for (int row = 0; row < PANEL_ROWS; row++) descent_pass(lesson, batch, span, panel, pass, row);
}
