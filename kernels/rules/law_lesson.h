// Training the law. A batch takes one step of the law from frames that were seen, and each output
// moves by what was tallied less what that step expected: the slope of the Poisson likelihood.
//
// A batch has several parts, each a set of patches with a gradient of its own. Every sum has a
// fixed order, so the weights do not depend on who works on which part.
#pragma once

#include "rules/law_step.h"

RULE PatchSet part_set(const Lesson *lesson, uint32_t batch, int part, const Shelf **chosen) {
  const Stream stream = {lesson->seed, lesson->series, batch};
  const uint32_t word = philox(stream, random_tag(PURPOSE_BATCH, 0), (uint32_t)part).word[0];
  const Shelf *shelf = lesson->shelves;
  while (shelf + 1 < lesson->shelves + lesson->shelf_count && word >> 1 >= shelf->threshold)
    shelf++;
  PatchSet set;
  set.law = lesson->law;
  set.stride = row_stride(lesson->part_cells);
  set.rows = lesson->work + part * part_rows(&lesson->law) * set.stride;
  set.cells = lesson->part_cells / shelf->grid.patches.sites * shelf->grid.patches.sites;
  set.seed = lesson->seed;
  set.series = lesson->series;
  set.throw_of_dice = lesson->throw_of_dice;
  set.pair_unit = 1;
  set_shape(&shelf->grid, &set);
  *chosen = shelf;
  return set;
}

RULE const PatchValue *chosen_frame(const PatchSet *set, const Shelf *shelf, uint32_t batch,
                                    int part, int64_t run) {
  const Stream stream = {set->seed, set->series, batch};
  const RandomBlock block =
      philox(stream, random_tag(PURPOSE_BATCH, 1 + (uint32_t)part), (uint32_t)run);
  return shelf->frames + wide_random_below(block.word[0], block.word[1], shelf->count) *
                             shelf->grid.patches.sites * frame_rows(&set->law);
}

// Where a row of a frame goes in a part.
RULE PatchValue *loaded_row(const PatchSet *set, int row) {
  const Law *law = &set->law;
  return set->rows +
         (row < state_rows(law) ? 1 + row : law->rows.end + row - state_rows(law)) * set->stride;
}

// The cells of the padding hold nothing, and so have no slopes.
RULE void load_cell(const PatchSet *set, const Shelf *shelf, uint32_t batch, int part,
                    int64_t cell) {
  const int64_t patches = shelf->grid.patches.sites;
  const PatchValue *from = chosen_frame(set, shelf, batch, part, cell / patches) + cell % patches;
  for (int row = 0; row < frame_rows(&set->law); row++)
    loaded_row(set, row)[cell].whole = cell < set->cells ? from[row * patches].whole : 0;
}

RULE Tape part_tape(const PatchSet *set, int64_t cell) {
  const Tape tape = {
      (float *)(void *)(set->rows + (set->law.rows.end + seen_rows(&set->law)) * set->stride +
                        cell),
      set->stride};
  return tape;
}

RULE const float *seen(const Cells *cells, int row) {
  return reals(cells, cells->law->rows.end + row - cells->law->rows.fired);
}

// Large tallies count for less than the likelihood says, or the rims of fronts would get no say.
RULE float trust_in(float mean) {
  return sqrtf(9 / (8 + mean));
}

// Replaces an output by its slope, which vanishes where it would push the output past a bound.
RULE float bounded_slope(float output, float slope, float low, float high) {
  return clamped(slope, output < low ? 0 : -1e30F, output > high ? 0 : 1e30F);
}

RULE void back_to_units(const float *weights, int outputs, Tape slopes, Tape units, Tape found) {
  rows_to_units(weights, outputs, slopes, found);
  EACH_LANE found.rows[l] = 0;
  for (int u = LINEAR_UNITS; u < UNITS; u++) {
    const float *unit = tape_from(units, u).rows;
    float *slope = tape_from(found, u).rows;
    EACH_LANE {
      const float value = slope[l];
      slope[l] = unit[l] > 0 ? value : 0;
    }
  }
}

RULE int change_of(const LawReaction *reaction, int symbol) {
  int change = 0;
  for (int p = 0; p < reaction->parties; p++)
    change += reaction->party[p].symbol == symbol ? reaction->party[p].change : 0;
  return change;
}

// A follower fires as often as it is fed, so its miss is mostly the noise of the others. Taking
// that off leaves the miss in what it spares of its scarcer reactant.
RULE void discount_feeding(const Cells *cells, int r, float *miss) {
  const Law *law = cells->law;
  const float *own = reals(cells, law->rows.expected + r);
  float sum[RULE_LANES], weights[RULE_LANES];
  EACH_LANE sum[l] = weights[l] = 0;
  for (int p = 0; p < law->reaction[r].parties; p++) {
    const Party party = law->reaction[r].party[p];
    const int32_t *counts = wholes(cells, law->rows.counts + party.symbol);
    float fed[RULE_LANES], eaten[RULE_LANES];
    if (party.change >= 0 || !party.order) continue;
    EACH_LANE fed[l] = eaten[l] = 0;
    for (int other = 0; other < law->reactions; other++) {
      const float change = (float)change_of(&law->reaction[other], party.symbol),
                  *tally = seen(cells, law->rows.fired + other),
                  *expected = reals(cells, law->rows.expected + other);
      if (change < 0 && law->reaction[other].follows) {
        EACH_LANE eaten[l] -= change * most_of(expected[l], 0);
      } else if (change != 0) {
        EACH_LANE fed[l] += change * (tally[l] - expected[l]);
      }
    }
    EACH_LANE {
      const float weight = 1 / (((float)counts[l] + 1) * ((float)counts[l] + 1));
      sum[l] += weight * fed[l] * most_of(own[l], 0) / (eaten[l] + 1e-3F);
      weights[l] += weight;
    }
  }
  EACH_LANE miss[l] -= sum[l] / (weights[l] + 1e-30F);
}

// Means cannot tell a sequel from any other firing. So it moves by how the two reactions went
// together in the tallies, less how they do in the law's own draws.
RULE void sequel_slope(const Cells *cells, int first, Tape outputs) {
  const Law *law = cells->law;
  const Rows *at = &law->rows;
  const LawReaction *reaction = &law->reaction[first];
  const int second = reaction->sequel - 1;
  const float *hazard = sequel_hazard(cells, reaction),
              *expected = reals(cells, at->expected + second),
              *tallies[2] = {seen(cells, at->fired + first), seen(cells, at->fired + second)},
              *actions[2] = {reals(cells, at->mass_action + first),
                             reals(cells, at->mass_action + second)},
              *factors[2] = {reals(cells, at->factors + first), reals(cells, at->factors + second)};
  const int32_t *draws[2] = {wholes(cells, at->totals + first), wholes(cells, at->totals + second)};
  float *output = tape_from(outputs, law->reactions + law->pairs + reaction->sequel_place - 1).rows;
  EACH_LANE {
    const float chance = hazard[l] / (1 + hazard[l]), cause = actions[0][l] * factors[0][l],
                effect = actions[1][l] * factors[1][l] + chance * cause,
                tallied = (tallies[0][l] - cause) * (tallies[1][l] - effect),
                drawn = ((float)draws[0][l] - cause) * ((float)draws[1][l] - effect);
    output[l] = bounded_slope(output[l],
                              chance * trust_in(effect) *
                                  ((tallied - drawn) / (chance + effect + 1e-9F) +
                                   (tallies[1][l] - expected[l]) * cause / (effect + 1e-9F)),
                              LEAST_SEQUEL, MOST_SEQUEL);
  }
}

RULE void inside_slopes(const Cells *cells, Tape tape) {
  const Law *law = cells->law;
  const Tape outputs = tape_from(tape, inside_inputs(law)),
             units = tape_from(tape, inside_rows(law));
  for (int r = 0; r < law->reactions; r++) {
    const float *tally = seen(cells, law->rows.fired + r),
                *expected = reals(cells, law->rows.expected + r),
                *action = reals(cells, law->rows.mass_action + r),
                *factor = reals(cells, law->rows.factors + r), low = law->reaction[r].low,
                high = law->reaction[r].high;
    float *output = tape_from(outputs, r).rows;
    float miss[RULE_LANES];
    EACH_LANE miss[l] = tally[l] - expected[l];
    if (law->reaction[r].follows) discount_feeding(cells, r, miss);
    EACH_LANE output[l] =
        bounded_slope(output[l], miss[l] * trust_in(action[l] * factor[l]), low, high);
    if (law->reaction[r].sequel) sequel_slope(cells, r, outputs);
  }
  // Pairs only ride along, and must not crowd the reactions out of the hidden layer.
  const float weight = 0.075F * least_of((float)(law->reactions + 1) / (float)law->pairs, 1);
  for (int k = 0; k < law->pairs; k++) {
    const float *tally = seen(cells, law->rows.pairs + k),
                *mean = reals(cells, law->rows.pairs + k);
    float *output = tape_from(outputs, law->reactions + k).rows;
    EACH_LANE output[l] = bounded_slope(
        output[l], (tally[l] - mean[l]) * weight * trust_in(mean[l]), -PAIR_BOUND, PAIR_BOUND);
  }
  back_to_units(law->weights + inside_inputs(law) * UNITS, inside_outputs(law), outputs, units,
                tape_from(units, UNITS));
}

// Given the difference of two Poisson numbers, the mean of the smaller. It is a ratio of Bessel
// functions: three terms of its continued fraction, closed by Amos's bound.
RULE float hidden_crossings(float net, float product) {
  const float order = fabsf(net), square = 4 * product;
  float ratio = square / (order + 3.5F + sqrtf(square + (order + 4.5F) * (order + 4.5F)));
  ratio = square / (2 * order + 6 + ratio);
  ratio = square / (2 * order + 4 + ratio);
  return 0.5F * square / (2 * order + 2 + ratio);
}

// A front moves by the first crossings into patches that have none of its species, which are few.
#define RIM_FAVOUR 20.0F

RULE void face_slopes(const Cells *cells, int axis, Tape tape) {
  const Law *law = cells->law;
  const int movers = law->movers;
  const Tape outputs = tape_from(tape, face_inputs(law)), units = tape_from(outputs, 2 * movers),
             found = tape_from(units, 2 * UNITS);
  const float *weights = law->weights + (inside_rows(law) + face_inputs(law)) * UNITS;
  Face face;
  find_face(cells, axis, 1, &face);
  for (int m = 0; m < movers; m++) {
    const float *net = seen(cells, law->rows.flows + axis * movers + m),
                *lower = reals(cells, law->rows.expected_leaving + 2 * axis * movers + m),
                *upper = reals(cells, law->rows.expected_leaving + (2 * axis + 1) * movers + m);
    const float *share = reals(cells, described_row(law, law->mover[m].symbol, DESCRIBED_SHARE));
    float *upward = tape_from(outputs, m).rows, *downward = tape_from(outputs, movers + m).rows;
    EACH_LANE {
      const float up = upper[l], down = real_beyond(&face, lower, l),
                  both = hidden_crossings(net[l], most_of(up, 0) * most_of(down, 0)),
                  scarcer = least_of(share[l], beyond(&face, share, l)) / cells->per_site[l],
                  trust = trust_in(most_of(up + down, 0)) * (1 + RIM_FAVOUR / (1 + 3 * scarcer));
      upward[l] = bounded_slope(upward[l], (most_of(net[l], 0) + both - up) * trust,
                                -CROSSING_BOUND, CROSSING_BOUND);
      downward[l] = bounded_slope(downward[l], (most_of(-net[l], 0) + both - down) * trust,
                                  -CROSSING_BOUND, CROSSING_BOUND);
    }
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

RULE int lesson_passes(const Law *law) {
  return transport_passes(law) + 4;
}

RULE void lesson_pass(const PatchSet *set, int64_t cell, uint32_t batch, int part, int pass) {
  const Law *law = &set->law;
  const Tape tape = part_tape(set, cell);
  Cells cells;
  open_cells(set, cell, &cells);
  if (pass == 0) {
    int32_t *ids = wholes(&cells, law->rows.id);
    EACH_LANE ids[l] = (int32_t)(part * set->stride + cell + l);
    describe_patches(&cells);
  } else if (pass == 1) {
    close_inside(&cells, tape);
  } else if (pass == 2) {
    begin_step(&cells, batch, tape, true);
  } else if (pass < lesson_passes(law) - 1) {
    move_patches(&cells, batch, pass - 3);
  } else {
    sweep_reactions(&cells, batch, 1);
    inside_slopes(&cells, tape);
    for (int axis = 0; law->movers && axis < law->dims; axis++)
      face_slopes(&cells, axis,
                  tape_from(tape, inside_tape_rows(law) + axis * face_tape_rows(law)));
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
RULE WeightBlock weight_block(const Law *law, int index) {
  const int inputs = inside_inputs(law), rows = inside_rows(law), evens = even_inputs(law),
            faces = face_inputs(law), units = faces + 2 * law->movers;
  WeightBlock block = {0, inputs, 1, {0}, {rows + UNITS}};
  if (index == 1) {
    block.first = block.left[0] = inputs;
    block.count = rows - inputs;
    block.right[0] = rows;
  }
  if (index < 2) return block;
  const int offset = index == 2 ? 0 : index == 3 ? evens : faces, ways = index == 4 ? 2 : 1;
  block.first = rows + offset;
  block.count = !law->movers ? 0 : index == 2 ? evens : index == 3 ? faces - evens : law->movers;
  block.terms = ways * law->dims;
  UNROLL
  for (int term = 0; term < 6; term++) {
    const int tape = inside_tape_rows(law) + term / ways * face_tape_rows(law), way = term % ways;
    block.left[term] = tape + offset + way * law->movers;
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
RULE float weight_slope(const PatchSet *set, const WeightBlock *block, int row, int unit) {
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
