// Turns the simulator's tallies into the frames that the closure is trained on. A patch follows its
// run through the same memories as in a forecast, and needs none of its neighbours for that.
#pragma once

#include "rules/closure/networks.h"

RULE const uint8_t *leap_lattice(const Recording *recording, int leap, int64_t run) {
  return recording->lattices +
         (run * recording->steps + recording->ends[leap]) * recording->grid.lattice.sites;
}

RULE PatchValue *measured_row(const Recording *recording, int leap, int variable) {
  const Closure *closure = &recording->set.closure;
  return recording->measured +
         ((int64_t)leap * (closure->species + closure->pairs) + variable) * recording->set.stride;
}

// `counts` and `bonds` are as count_patch gives them.
RULE void put_measured(const Recording *recording, int leap, int64_t cell, int variable,
                       const int32_t *counts, const int32_t *bonds) {
  const Closure *closure = &recording->set.closure;
  PatchValue *value = measured_row(recording, leap, variable) + cell;
  if (variable < closure->species)
    value->whole = counts[variable + 1];
  else
    value->real = (float)bonds_between(bonds, closure->species + 1,
                                       closure->pair[variable - closure->species]);
}

// The run and the patch of each lane. Only the first `count` are not padding.
typedef struct {
  int64_t run[RULE_LANES], patch[RULE_LANES];
  int count;
} Places;

RULE void add_channel(const Recording *recording, const Places *places, int step, int channel,
                      int32_t sign, float *row) {
  const int64_t patches = recording->grid.patches.sites;
  const PatchValue *tallies =
      recording->tallies + ((int64_t)step * recording->channels + channel) * patches;
  const int64_t spacing = (int64_t)recording->steps * recording->channels * patches;
  for (int l = 0; l < places->count; l++) {
    const PatchValue tally = tallies[places->run[l] * spacing + places->patch[l]];
    row[l] += recording->imputed ? tally.real : (float)(sign * tally.whole);
  }
}

// The simulator counts an exchange among the crossings of its two species too.
RULE void add_tallies(const Recording *recording, const Cells *cells, const Places *places,
                      int step) {
  const Closure *closure = cells->closure;
  const int plain = closure->hoppers - closure->exchanges,
            own = recording->imputed ? recording->channels : closure->reactions;
  for (int i = 0; i < own; i++)
    add_channel(recording, places, step, i, 1, reals(cells, closure->rows.fired + i));
  for (int i = 0; recording->channels > own && i < closure->dims * closure->movers; i++) {
    const int m = i % closure->movers, symbol = closure->mover[m].symbol,
              face = own + i / closure->movers * ((recording->channels - own) / closure->dims);
    for (int k = 0; k < closure->movers; k++) {
      const Mover *other = &closure->mover[k];
      const int sign = m < plain && other->partner
                           ? (other->partner == symbol) - (other->symbol == symbol)
                           : k == m;
      if (sign)
        add_channel(recording, places, step, face + other->crosser, sign,
                    reals(cells, closure->rows.flows + i));
    }
  }
}

RULE void keep_frames(const Recording *recording, const Cells *cells, const Places *places,
                      int leap) {
  const Closure *closure = cells->closure;
  const int64_t patches = recording->grid.patches.sites, runs = recording->set.cells / patches;
  const int states = state_rows(closure), rows = frame_rows(closure);
  for (int l = 0; l < places->count; l++) {
    const int64_t target = recording->targets[leap * runs + places->run[l]];
    if (target < 0) continue;
    PatchValue *frame = recording->frames + target * rows * patches + places->patch[l];
    for (int row = 0; row < rows; row++)
      frame[row * patches].whole =
          wholes(cells, row < states ? 1 + row : closure->rows.fired + row - states)[l];
  }
}

RULE void end_leap(const Recording *recording, Cells *cells, const Places *places, int leap) {
  const Closure *closure = cells->closure;
  const int64_t patches = recording->grid.patches.sites, runs = recording->set.cells / patches,
                cell = cells->rows - recording->set.rows;
  for (int i = 0; recording->settings && i < closure->settings; i++)
    for (int l = 0; l < places->count; l++)
      reals(cells, closure->rows.settings + i)[l] =
          recording->settings[(leap * runs + places->run[l]) * closure->settings + i] *
          recording->shares[i * patches + places->patch[l]];
  describe_patches(cells);
  remember_start(cells);
  keep_frames(recording, cells, places, leap);
  for (int i = 0; i < closure->species + closure->pairs; i++) {
    const PatchValue *measured = measured_row(recording, leap, i) + cell;
    int32_t *row = wholes(cells, i < closure->species ? closure->rows.counts + 1 + i
                                                      : closure->rows.pairs + i - closure->species);
    for (int l = 0; l < places->count; l++) row[l] = measured[l].whole;
  }
  count_free_sites(cells, recording->rooms_of);
  remember_end(cells);
  for (int row = closure->rows.fired; row < closure->rows.pairs; row++) {
    float *tally = reals(cells, row);
    EACH_LANE tally[l] = 0;
  }
}

// The patches must have been measured at the end of each leap.
RULE void record_cells(const Recording *recording, int64_t cell) {
  const int64_t patches = recording->grid.patches.sites, left = recording->set.cells - cell;
  Cells cells;
  Places places;
  places.count = left < RULE_LANES ? (int)left : RULE_LANES;
  EACH_LANE {
    places.run[l] = (cell + l) / patches;
    places.patch[l] = (cell + l) % patches;
  }
  open_cells(&recording->set, cell, &cells);
  for (int step = 0, leap = 0; step < recording->steps; step++) {
    const bool ends = leap < recording->leaps && recording->ends[leap] == step;
    if (ends || !recording->imputed) add_tallies(recording, &cells, &places, step);
    if (ends) end_leap(recording, &cells, &places, leap++);
  }
}
