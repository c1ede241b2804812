// The gradient of the loss, by backpropagation through the two networks.
//
// A batch has several parts, each a set of patches with a gradient of its own. Every sum has a
// fixed order, so the weights do not depend on who works on which part.
#pragma once

#include "rules/closure/loss.h"

RULE PatchSet part_set(const TrainingStep *training, uint32_t batch, int part,
                       const Stratum **chosen) {
  const Stream stream = {training->seed, training->series, batch};
  const uint32_t word = philox(stream, random_tag(PURPOSE_BATCH, 0), (uint32_t)part).word[0];
  const Stratum *stratum = training->strata;
  while (stratum + 1 < training->strata + training->stratum_count &&
         word >> 1 >= stratum->threshold)
    stratum++;
  PatchSet set;
  set.closure = training->closure;
  set.stride = row_stride(training->part_cells);
  set.rows = training->work + part * part_rows(&training->closure) * set.stride;
  set.cells = training->part_cells / stratum->grid.patches.sites * stratum->grid.patches.sites;
  set.seed = training->seed;
  set.series = training->series;
  set.replicate = training->replicate;
  set.pair_unit = 1;
  set_shape(&stratum->grid, &set);
  *chosen = stratum;
  return set;
}

RULE const PatchValue *chosen_frame(const PatchSet *set, const Stratum *stratum, uint32_t batch,
                                    int part, int64_t run) {
  const Stream stream = {set->seed, set->series, batch};
  const RandomBlock block =
      philox(stream, random_tag(PURPOSE_BATCH, 1 + (uint32_t)part), (uint32_t)run);
  return stratum->frames +
         (stratum->first + wide_random_below(block.word[0], block.word[1], stratum->count)) *
             stratum->grid.patches.sites * frame_rows(&set->closure);
}

// Where a row of a frame goes in a part.
RULE PatchValue *loaded_row(const PatchSet *set, int row) {
  const Closure *closure = &set->closure;
  return set->rows +
         (row < state_rows(closure) ? 1 + row : closure->rows.end + row - state_rows(closure)) *
             set->stride;
}

// The cells of the padding hold nothing, and so have no gradients.
RULE void load_cell(const PatchSet *set, const Stratum *stratum, uint32_t batch, int part,
                    int64_t cell) {
  const int64_t patches = stratum->grid.patches.sites;
  const PatchValue *from = chosen_frame(set, stratum, batch, part, cell / patches) + cell % patches;
  for (int row = 0; row < frame_rows(&set->closure); row++)
    loaded_row(set, row)[cell].whole = cell < set->cells ? from[row * patches].whole : 0;
}

RULE Tape part_tape(const PatchSet *set, int64_t cell) {
  const Tape tape = {
      (float *)(void *)(set->rows +
                        (set->closure.rows.end + seen_rows(&set->closure)) * set->stride + cell),
      set->stride};
  return tape;
}

// The tape's gradients point downhill. One vanishes where it would push its output past a bound.
RULE float bounded_gradient(float output, float gradient, float low, float high) {
  return clamped(gradient, output < low ? 0 : -1e30F, output > high ? 0 : 1e30F);
}

RULE void back_to_units(const float *weights, int outputs, Tape gradients, Tape units, Tape found) {
  rows_to_units(weights, outputs, gradients, found);
  EACH_LANE found.rows[l] = 0;
  for (int u = LINEAR_UNITS; u < UNITS; u++) {
    const float *unit = tape_from(units, u).rows;
    float *gradient = tape_from(found, u).rows;
    EACH_LANE {
      const float value = gradient[l];
      gradient[l] = unit[l] > 0 ? value : 0;
    }
  }
}

RULE void put_gradients(const LossTerms *terms, float low, float high, Tape output) {
  EACH_LANE output.rows[l] = bounded_gradient(
      output.rows[l], (terms->observed[l] - terms->mean[l]) * terms->weight[l], low, high);
}

RULE void inside_gradients(const Cells *cells, LossWeights loss, Tape tape) {
  const Closure *closure = cells->closure;
  const Tape outputs = tape_from(tape, inside_inputs(closure)),
             units = tape_from(tape, inside_rows(closure));
  LossTerms terms;
  for (int r = 0; r < closure->reactions; r++) {
    const ClosureReaction *reaction = &closure->reaction[r];
    firing_terms(cells, loss, r, &terms);
    put_gradients(&terms, reaction->low, reaction->high, tape_from(outputs, r));
    if (!reaction->recombination) continue;
    recombination_terms(cells, loss, r, &terms);
    put_gradients(&terms, LEAST_RECOMBINATION, MOST_RECOMBINATION,
                  tape_from(outputs, closure->reactions + closure->pairs +
                                         reaction->recombination_place - 1));
  }
  for (int k = 0; k < closure->pairs; k++) {
    pair_terms(cells, loss, k, &terms);
    put_gradients(&terms, -PAIR_BOUND, PAIR_BOUND, tape_from(outputs, closure->reactions + k));
  }
  back_to_units(closure->weights + inside_inputs(closure) * UNITS, inside_outputs(closure), outputs,
                units, tape_from(units, UNITS));
}

RULE void face_gradients(const Cells *cells, LossWeights loss, int axis, Tape tape) {
  const Closure *closure = cells->closure;
  const int movers = closure->movers;
  const Tape outputs = tape_from(tape, face_inputs(closure)),
             units = tape_from(outputs, 2 * movers), found = tape_from(units, 2 * UNITS);
  const float *weights = closure->weights + (inside_rows(closure) + face_inputs(closure)) * UNITS;
  Face face;
  find_face(cells, axis, 1, &face);
  for (int m = 0; m < movers; m++) {
    LossTerms up, down;
    crossing_terms(cells, loss, &face, axis, m, &up, down.mean);
    EACH_LANE {
      const float net = up.observed[l],
                  both = hidden_crossings(net, most_of(up.mean[l], 0) * most_of(down.mean[l], 0));
      up.observed[l] = most_of(net, 0) + both;
      down.observed[l] = most_of(-net, 0) + both;
      down.weight[l] = up.weight[l];
    }
    put_gradients(&up, -CROSSING_BOUND, CROSSING_BOUND, tape_from(outputs, m));
    put_gradients(&down, -CROSSING_BOUND, CROSSING_BOUND, tape_from(outputs, movers + m));
  }
  for (int way = 0; way < 2; way++)
    back_to_units(weights, movers, tape_from(outputs, way * movers), tape_from(units, way * UNITS),
                  tape_from(found, way * UNITS));
  for (int u = 0; u < UNITS; u++) {
    float *even = tape_from(found, u).rows, *odd = tape_from(found, UNITS + u).rows;
    EACH_LANE {
      const float up = even[l], down = odd[l];
      even[l] = up + down;
      odd[l] = up - down;
    }
  }
}

RULE int training_passes(const Closure *closure) {
  return transport_passes(closure) + 4;
}

// The networks' forward pass, the leap, and then the backward pass.
RULE void training_pass(const PatchSet *set, LossWeights loss, int64_t cell, uint32_t batch,
                        int part, int pass) {
  const Closure *closure = &set->closure;
  const Tape tape = part_tape(set, cell);
  Cells cells;
  open_cells(set, cell, &cells);
  if (pass == 0) {
    int32_t *ids = wholes(&cells, closure->rows.id);
    EACH_LANE ids[l] = (int32_t)(part * set->stride + cell + l);
    describe_patches(&cells);
  } else if (pass == 1) {
    close_inside(&cells, tape, true);
  } else if (pass == 2) {
    begin_step(&cells, batch, tape, true);
  } else if (pass < training_passes(closure) - 1) {
    move_patches(&cells, batch, pass - 3);
  } else {
    sweep_reactions(&cells, batch, 1);
    inside_gradients(&cells, loss, tape);
    for (int axis = 0; closure->movers && axis < closure->dims; axis++)
      face_gradients(&cells, loss, axis,
                     tape_from(tape, inside_tape_rows(closure) + axis * face_tape_rows(closure)));
  }
}

// The gradient of some rows of weights is the sum, over cells and terms, of a tape's rows from
// `left` on times its UNITS rows from `right` on.
typedef struct {
  int32_t first, count, terms;
  int32_t left[6], right[6];
} WeightBlock;

enum { WEIGHT_BLOCKS = 5, GRADIENT_LANES = 16 };

// The inputs and outputs of the inside, and the even inputs, odd inputs and outputs of a face.
RULE WeightBlock weight_block(const Closure *closure, int index) {
  const int inputs = inside_inputs(closure), rows = inside_rows(closure),
            evens = even_inputs(closure), faces = face_inputs(closure),
            units = faces + 2 * closure->movers;
  WeightBlock block = {0, inputs, 1, {0}, {rows + UNITS}};
  if (index == 1) {
    block.first = block.left[0] = inputs;
    block.count = rows - inputs;
    block.right[0] = rows;
  }
  if (index < 2) return block;
  const int offset = index == 2 ? 0 : index == 3 ? evens : faces, ways = index == 4 ? 2 : 1;
  block.first = rows + offset;
  block.count = !closure->movers ? 0
                : index == 2     ? evens
                : index == 3     ? faces - evens
                                 : closure->movers;
  block.terms = ways * closure->dims;
  UNROLL
  for (int term = 0; term < 6; term++) {
    const int tape = inside_tape_rows(closure) + term / ways * face_tape_rows(closure),
              way = term % ways;
    block.left[term] = tape + offset + way * closure->movers;
    block.right[term] = tape + units + (index == 4 ? way : index) * UNITS;
  }
  return block;
}

RULE float sum_gradient_lanes(float *sums) {
  UNROLL
  for (int half = GRADIENT_LANES / 2; half; half /= 2) {
    UNROLL
    for (int k = 0; k < half; k++) sums[k] += sums[k + half];
  }
  return sums[0];
}

// Defines the order: each of GRADIENT_LANES sums takes every so many cells.
RULE float weight_gradient(const PatchSet *set, const WeightBlock *block, int row, int unit) {
  const Tape tape = part_tape(set, 0);
  float sums[GRADIENT_LANES];
  UNROLL
  for (int k = 0; k < GRADIENT_LANES; k++) sums[k] = 0;
  for (int term = 0; term < block->terms; term++) {
    const float *left = tape_from(tape, block->left[term] + row).rows,
                *right = tape_from(tape, block->right[term] + unit).rows;
    for (int64_t cell = 0; cell < padded_cells(set->cells); cell += GRADIENT_LANES) {
      UNROLL
      for (int k = 0; k < GRADIENT_LANES; k++)
        sums[k] = fmaf(left[cell + k], right[cell + k], sums[k]);
    }
  }
  return sum_gradient_lanes(sums);
}
