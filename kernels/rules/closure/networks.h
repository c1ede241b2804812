// The two networks of the closure, and what they see: one for the inside of a patch, and one for a
// face.
#pragma once

#include "rules/closure/state.h"

// Scratch rows for a network.
typedef struct {
  float *rows;  // At the first cell.
  int64_t stride;
} Tape;

RULE Tape tape_from(Tape tape, int row) {
  tape.rows += row * tape.stride;
  return tape;
}

// Only training reads the hidden units again. A forecast has them here, which on a GPU is in
// registers, as long as every loop over them is unrolled.
typedef struct __attribute__((aligned(RULE_LANES > 1 ? 64 : 4))) {
  float rows[2 * UNITS * RULE_LANES];
} LocalUnits;

RULE Tape units_tape(bool kept, Tape tape, LocalUnits *local) {
  const Tape own = {local->rows, RULE_LANES};
  return kept ? tape : own;
}

// These two define the products with rows of weights. Vector code may stand in for them, with the
// same order of fused multiply-adds.
#ifndef VECTOR_PRODUCTS
// A row of weights is aligned, so a GPU's thread can load four at once.
RULE const float *weight_row(const float *weights, int row) {
#ifdef __CUDA_ARCH__
  return (const float *)__builtin_assume_aligned(weights + row * UNITS, 16);
#else
  return weights + row * UNITS;
#endif
}

RULE void rows_to_units(const float *weights, int count, Tape rows, Tape units) {
  EACH_LANE {
    float sums[UNITS];
    UNROLL
    for (int u = 0; u < UNITS; u++) sums[u] = 0;
    for (int i = 0; i < count; i++) {
      const float value = rows.rows[i * rows.stride + l], *row = weight_row(weights, i);
      UNROLL
      for (int u = 0; u < UNITS; u++) sums[u] = fmaf(row[u], value, sums[u]);
    }
    UNROLL
    for (int u = 0; u < UNITS; u++) units.rows[u * units.stride + l] = sums[u];
  }
}

RULE void units_to_rows(const float *weights, int count, Tape units, Tape rows) {
  EACH_LANE {
    float values[UNITS];
    UNROLL
    for (int u = 0; u < UNITS; u++) values[u] = units.rows[u * units.stride + l];
    for (int i = 0; i < count; i++) {
      const float *row = weight_row(weights, i);
      float sum = 0;
      UNROLL
      for (int u = 0; u < UNITS; u++) sum = fmaf(row[u], values[u], sum);
      rows.rows[i * rows.stride + l] = sum;
    }
  }
}
#else
static void rows_to_units(const float *weights, int count, Tape rows, Tape units);
static void units_to_rows(const float *weights, int count, Tape units, Tape rows);
#endif

RULE void rectify(Tape units) {
  EACH_LANE units.rows[l] = 1;
  UNROLL
  for (int u = LINEAR_UNITS; u < UNITS; u++) {
    float *unit = tape_from(units, u).rows;
    EACH_LANE unit[l] = most_of(unit[l], 0);
  }
}

RULE float standardised(InputRange range, float value) {
  return (clamped(value, range.low, range.high) - range.centre) * range.scale;
}

// The next input of a network.
typedef struct {
  Tape tape;
  const InputRange *range;
} Inputs;

RULE void put_input(Inputs *inputs, const float *values) {
  const InputRange range = *inputs->range++;
  float *row = inputs->tape.rows;
  EACH_LANE row[l] = standardised(range, values[l]);
  inputs->tape.rows += inputs->tape.stride;
}

// The ages vanish once the memories have filled, so that no later time is new to the closure.
RULE void put_first_inputs(const Cells *cells, Inputs *inputs) {
  const int32_t *age = wholes(cells, cells->closure->rows.age);
  float values[RULE_LANES];
  EACH_LANE values[l] = 1;
  put_input(inputs, values);
  for (int k = 0; k < AGES; k++) {
    const float pace = 1 / (k ? (float)(cells->closure->stride * (k == 1 ? 3 : YOUNG_STEPS)) : 3);
    EACH_LANE {
      const float left = most_of(1 - (float)age[l] * pace, 0);
      values[l] = left * left;
    }
    put_input(inputs, values);
  }
}

// From a patch's own state.
RULE void describe_patches(const Cells *cells) {
  const Closure *closure = cells->closure;
  float *room_log = reals(cells, described_row(closure, closure->species + 1, 0));
  const int32_t *room = wholes(cells, closure->rows.counts);
  EACH_LANE room_log[l] = rough_log_of(((float)room[l] + 1) * cells->per_site[l]);
  for (int s = 1; s <= closure->species; s++) {
    const int32_t *counts = wholes(cells, closure->rows.counts + s);
    float *share = reals(cells, described_row(closure, s, DESCRIBED_SHARE)),
          *logarithm = reals(cells, described_row(closure, s, DESCRIBED_LOG));
    EACH_LANE {
      share[l] = (float)counts[l] * cells->per_site[l];
      logarithm[l] = rough_log_of(share[l] + 0.5F * cells->per_site[l]);
    }
    for (int k = 0; k < MEMORIES; k++) {
      const float *past = reals(cells, closure->rows.past_shares + (s - 1) * MEMORIES + k);
      float *contrast = reals(cells, described_row(closure, s, DESCRIBED_PAST + k));
      EACH_LANE contrast[l] = contrast_of(past[l], share[l], cells->per_site[l]);
    }
  }
  for (int i = 0; i < closure->remembered * FIRING_MEMORIES; i++) {
    const float *fired = reals(cells, closure->rows.past_firings + 2 * i),
                *action = reals(cells, closure->rows.past_firings + 2 * i + 1);
    float *contrast = reals(cells, described_row(closure, closure->species + 1, 1 + i));
    EACH_LANE contrast[l] = contrast_of(most_of(fired[l], 0), action[l], 0.3F);
  }
}

// The chance that a particle ends a step beyond a face, times the width of its patch. It goes with
// the time at first, and later with its root.
RULE float crossing_depth(float hops, int dims) {
  const float spread = hops / (float)(2 * dims);
  return spread / sqrtf(1 + 3.1415927F * spread);
}

RULE int slope_row(const Closure *closure, int axis, int index) {
  return closure->rows.slopes + axis * (closure->species + closure->movers) + index;
}

RULE int past_flow_row(const Closure *closure, int axis, int mover, int memory) {
  return closure->rows.past_flows + (axis * closure->movers + mover) * MEMORIES + memory;
}

// Flows are measured against the usual crossings each way, which this gives for a density of 1.
RULE float usual_crossings(const Closure *closure, int mover) {
  return crossing_depth(closure->mover[mover].hops * (float)closure->stride, closure->dims) /
         closure->side;
}

RULE void look_along(const Cells *cells, int axis) {
  const Closure *closure = cells->closure;
  const float part = 0.5F / (float)closure->dims, *sites = reals(cells, closure->rows.sites);
  Face down, up;
  find_face(cells, axis, 0, &down);
  find_face(cells, axis, 1, &up);
  for (int s = 1; s <= closure->species; s++) {
    const float *share = reals(cells, described_row(closure, s, DESCRIBED_SHARE)),
                *past = reals(cells, closure->rows.past_shares + (s - 1) * MEMORIES + 1),
                *tilt = reals(cells, closure->rows.tilts + axis * closure->species + s - 1);
    float *tilted = reals(cells, around_row(closure, s, AROUND_TILT));
    float *beside = reals(cells, closure->rows.beside + axis * closure->species + s - 1);
    float *slope = reals(cells, slope_row(closure, axis, s - 1)),
          *mean = reals(cells, around_row(closure, s, AROUND_SHARE)),
          *square = reals(cells, around_row(closure, s, AROUND_SCATTER)),
          *earlier = reals(cells, around_row(closure, s, AROUND_PAST));
    EACH_LANE {
      const float below = beyond(&down, share, l), above = beyond(&up, share, l);
      slope[l] = (above - below) / (above + below + share[l] + cells->per_site[l]);
      beside[l] = part * (below + above);
      tilted[l] += tilt[l] * tilt[l];
      mean[l] += part * (below + above);
      square[l] += part * (below * below + above * above);
      earlier[l] += part * (beyond(&down, past, l) + beyond(&up, past, l));
    }
  }
  for (int m = 0; m < closure->movers; m++) {
    const int s = closure->mover[m].symbol;
    const float *flow = reals(cells, past_flow_row(closure, axis, m, 1)),
                *share = reals(cells, described_row(closure, s, DESCRIBED_SHARE)),
                *past = reals(cells, closure->rows.past_shares + (s - 1) * MEMORIES + 1),
                usual = usual_crossings(closure, m);
    float *drift = reals(cells, slope_row(closure, axis, closure->species + m));
    EACH_LANE drift[l] =
        (flow[l] + real_beyond(&down, flow, l)) / (usual * sites[l] * (share[l] + past[l]) + 0.5F);
  }
}

// From the described rows of the patches around.
RULE void look_around(const Cells *cells) {
  const Closure *closure = cells->closure;
  for (int row = closure->rows.around; row < closure->rows.slopes; row++) {
    float *values = reals(cells, row);
    EACH_LANE values[l] = 0;
  }
  for (int axis = 0; axis < closure->dims; axis++) look_along(cells, axis);
  for (int s = 1; s <= closure->species; s++) {
    const float *share = reals(cells, described_row(closure, s, DESCRIBED_SHARE)),
                *mean = reals(cells, around_row(closure, s, AROUND_SHARE));
    float *contrast = reals(cells, around_row(closure, s, AROUND_CONTRAST)),
          *scatter = reals(cells, around_row(closure, s, AROUND_SCATTER)),
          *earlier = reals(cells, around_row(closure, s, AROUND_PAST));
    EACH_LANE {
      const float small = cells->per_site[l];
      contrast[l] = contrast_of(mean[l], share[l], small);
      scatter[l] = sqrtf(most_of(scatter[l] - mean[l] * mean[l], 0)) / (mean[l] + small);
      earlier[l] = contrast_of(earlier[l], mean[l], 0.5F * small);
    }
    for (int axis = 0; axis < closure->dims; axis++) {
      float *beside = reals(cells, closure->rows.beside + axis * closure->species + s - 1);
      const float *own = reals(cells, described_row(closure, s, DESCRIBED_LOG));
      EACH_LANE beside[l] =
          rough_log_of(2 * most_of(mean[l] - beside[l], 0) + 0.25F * cells->per_site[l]) - own[l];
    }
  }
}

#define PAIR_BOUND 8.0F
#define CROSSING_BOUND 8.0F
// A geminate recombination's hazard is this, times a factor within the bounds.
#define RECOMBINATION_HAZARD 0.05F
#define LEAST_RECOMBINATION (-6.0F)
#define MOST_RECOMBINATION 4.0F

// The bonds within a patch that join a pair, were its particles placed at random.
RULE void pairs_by_chance(const Cells *cells, SpeciesPair pair, float *pairs) {
  const Rows *at = &cells->closure->rows;
  const int32_t *first = wholes(cells, at->counts + pair.first),
                *second = wholes(cells, at->counts + pair.second), same = pair.first == pair.second;
  const float *bonds = reals(cells, at->bonds), ways = same ? 1 : 2;
  EACH_LANE pairs[l] = ways * bonds[l] * ((float)first[l] * cells->per_site[l]) *
                       ((float)(second[l] - same) * cells->per_site[l]);
}

// Sets the factor of each reaction, the pairs and the recombinations.
RULE void close_inside(const Cells *cells, Tape tape, bool kept) {
  const Closure *closure = cells->closure;
  const int count = inside_inputs(closure);
  LocalUnits local;
  const Tape outputs = tape_from(tape, count),
             units = units_tape(kept, tape_from(tape, inside_rows(closure)), &local);
  Inputs inputs = {tape, closure->ranges};
  if (closure->dims) look_around(cells);
  put_first_inputs(cells, &inputs);
  for (int row = first_own_row(closure); row < closure->rows.around; row++)
    put_input(&inputs, reals(cells, row));
  for (int i = 0; closure->dims && i < closure->species * AROUND_SHARE; i++)
    put_input(&inputs, reals(cells, around_row(closure, 1 + i / AROUND_SHARE, i % AROUND_SHARE)));
  rows_to_units(closure->weights, count, tape, units);
  rectify(units);
  units_to_rows(closure->weights + count * UNITS, inside_outputs(closure), units, outputs);
  for (int r = 0; r < closure->reactions; r++) {
    const float *output = tape_from(outputs, r).rows, low = closure->reaction[r].low,
                high = closure->reaction[r].high;
    float *factor = reals(cells, closure->rows.factors + r);
    EACH_LANE factor[l] = exp_of(clamped(output[l], low, high));
  }
  for (int k = 0; k < closure->pairs; k++) {
    const float *output = tape_from(outputs, closure->reactions + k).rows;
    float *pairs = reals(cells, closure->rows.pairs + k);
    pairs_by_chance(cells, closure->pair[k], pairs);
    EACH_LANE pairs[l] *= exp_of(clamped(output[l], -PAIR_BOUND, PAIR_BOUND));
  }
  for (int k = 0; k < closure->recombinations; k++) {
    const float *output = tape_from(outputs, closure->reactions + closure->pairs + k).rows;
    float *hazard = reals(cells, closure->rows.recombinations + k);
    EACH_LANE hazard[l] =
        RECOMBINATION_HAZARD * exp_of(clamped(output[l], LEAST_RECOMBINATION, MOST_RECOMBINATION));
  }
}

// A row of both patches gives their sum and their difference.
RULE void put_both(const Face *face, const float *row, Inputs *sums, Inputs *differences) {
  float sum[RULE_LANES], difference[RULE_LANES];
  EACH_LANE {
    const float other = beyond(face, row, l);
    sum[l] = other + row[l];
    difference[l] = other - row[l];
  }
  put_input(sums, sum);
  put_input(differences, difference);
}

RULE void put_flows(const Cells *cells, const Face *face, int axis, int mover, Inputs *odd) {
  const Closure *closure = cells->closure;
  const int s = closure->mover[mover].symbol;
  const float *share = reals(cells, described_row(closure, s, DESCRIBED_SHARE)),
              *sites = reals(cells, closure->rows.sites),
              usual = 0.25F * usual_crossings(closure, mover);
  for (int k = 0; k < MEMORIES; k++) {
    const float *flow = reals(cells, past_flow_row(closure, axis, mover, k)),
                *past = reals(cells, closure->rows.past_shares + (s - 1) * MEMORIES + k);
    float values[RULE_LANES];
    EACH_LANE {
      const float shares = share[l] + beyond(face, share, l) + past[l] + beyond(face, past, l);
      values[l] = flow[l] / (usual * sites[l] * shares + 0.25F);
    }
    put_input(odd, values);
  }
}

// Sets the factors of crossing the upper face each way. The way down is the mirror image of the way
// up, so one product with the even inputs and one with the odd ones serve both.
RULE void close_face(const Cells *cells, int axis, Tape tape, bool kept) {
  const Closure *closure = cells->closure;
  const int count = face_inputs(closure), evens = even_inputs(closure);
  const float *weights = closure->weights + inside_rows(closure) * UNITS;
  LocalUnits local;
  const Tape outputs = tape_from(tape, count),
             upward = units_tape(kept, tape_from(outputs, 2 * closure->movers), &local),
             downward = tape_from(upward, UNITS);
  Inputs even = {tape, closure->ranges + inside_rows(closure)},
         odd = {tape_from(tape, evens), even.range + evens};
  Face face;
  find_face(cells, axis, 1, &face);
  put_first_inputs(cells, &even);
  for (int i = 0; i < faced_rows(closure); i++)
    put_both(&face, reals(cells, first_own_row(closure) + i), &even, &odd);
  for (int s = 1; s <= closure->species; s++)
    put_both(&face, reals(cells, closure->rows.beside + axis * closure->species + s - 1), &even,
             &odd);
  for (int i = 0; i < closure->species + closure->movers; i++)
    put_both(&face, reals(cells, slope_row(closure, axis, i)), &odd, &even);
  for (int s = 0; s < closure->species; s++)
    put_both(&face, reals(cells, closure->rows.tilts + axis * closure->species + s), &odd, &even);
  for (int m = 0; m < closure->movers; m++) put_flows(cells, &face, axis, m, &odd);
  for (int i = 0; i < closure->leanings; i++)
    put_input(&odd, reals(cells, closure->rows.settings + closure->first_leaning +
                                     axis * closure->leanings + i));
  rows_to_units(weights, evens, tape, upward);
  rows_to_units(weights + evens * UNITS, count - evens, tape_from(tape, evens), downward);
  UNROLL
  for (int u = 1; u < UNITS; u++) {
    float *up = tape_from(upward, u).rows, *down = tape_from(downward, u).rows;
    const float floor = u < LINEAR_UNITS ? -1e30F : 0;
    EACH_LANE {
      const float same = up[l], opposite = down[l];
      up[l] = most_of(same + opposite, floor);
      down[l] = most_of(same - opposite, floor);
    }
  }
  EACH_LANE upward.rows[l] = downward.rows[l] = 1;
  units_to_rows(weights + count * UNITS, closure->movers, upward, outputs);
  units_to_rows(weights + count * UNITS, closure->movers, downward,
                tape_from(outputs, closure->movers));
  for (int i = 0; i < 2 * closure->movers; i++) {
    const float *output = tape_from(outputs, i).rows;
    float *factor = reals(cells, closure->rows.face_factors + 2 * axis * closure->movers + i);
    EACH_LANE factor[l] = exp_of(clamped(output[l], -CROSSING_BOUND, CROSSING_BOUND));
  }
}
