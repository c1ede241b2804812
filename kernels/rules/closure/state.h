// A patch's rows, its mass action, and its memory of the past.
//
// Like all of the closure's rules, each function works on the RULE_LANES cells from a given one on.
#pragma once

#include "rules/closure/closure.h"
#include "rules/simd_batch.h"

// Sets the rows before the age, from `fixed` on. Gives the share of the sites' sides that are
// walls.
RULE float place_patch(const Closure *closure, const PatchGrid *grid, int64_t patch,
                       PatchValue *fixed, int64_t stride) {
  const Rows *rows = &closure->rows;
  const Point at = point_of(&grid->patches, patch);
  const Geometry own = patch_geometry(grid, at);
  double crossing = 0, walls = 0;
  int32_t place = 0;
  for (int face = 0; face < 2 * own.dims; face++) {
    const int axis = face / 2;
    const bool at_end = at.at[axis] == (face & 1 ? grid->patches.size[axis] - 1 : 0);
    const double area = (double)own.sites / own.size[axis];
    if (at.at[axis] < grid->wider[axis]) place |= PLACE_WIDER << axis;
    if (!at_end || grid->patches.wraps[axis]) {
      place |= (at_end ? PLACE_WRAPPED : PLACE_NEXT) << face;
      crossing += area;
    } else if (!own.wraps[axis]) {
      walls += area;
    }
  }
  fixed[rows->place * stride].whole = place;
  fixed[rows->sites * stride].real = (float)own.sites;
  fixed[rows->bonds * stride].real = (float)bond_count(&own);
  fixed[rows->shown_bonds * stride].real = (float)((double)bond_count(&own) + crossing / 2);
  return (float)(walls / (2.0 * own.dims * (double)own.sites));
}

typedef struct {
  const PatchSet *set;
  const Closure *closure;
  PatchValue *rows;  // At the first cell.
  int64_t stride;
  float per_site[RULE_LANES], length[RULE_LANES];
} Cells;

RULE float *reals(const Cells *cells, int row) {
  return (float *)(void *)(cells->rows + row * cells->stride);
}

RULE int32_t *wholes(const Cells *cells, int row) {
  return (int32_t *)(void *)(cells->rows + row * cells->stride);
}

RULE void find_lengths(Cells *cells) {
  const int32_t *age = wholes(cells, cells->closure->rows.age), stride = cells->closure->stride;
  EACH_LANE cells->length[l] = (float)step_length(stride, age[l]);
}

RULE void open_cells(const PatchSet *set, int64_t cell, Cells *cells) {
  cells->set = set;
  cells->closure = &set->closure;
  cells->rows = set->rows + cell;
  cells->stride = set->stride;
  const float *sites = reals(cells, set->closure.rows.sites);
  EACH_LANE cells->per_site[l] = 1 / most_of(sites[l], 1);
  find_lengths(cells);
}

// From the counts of the species. `rooms_of` has a bit for each room that holds a symbol.
RULE void count_free_sites(const Cells *cells, const uint8_t *rooms_of) {
  const Closure *closure = cells->closure;
  for (int k = 0; k <= closure->rooms; k++) {
    const float *sites = reals(cells, k ? closure->rows.capacities + k - 1 : closure->rows.sites);
    int32_t *left = wholes(cells, closure->rows.counts + (k ? closure->species + k : 0));
    EACH_LANE left[l] = (int32_t)sites[l];
    for (int s = 1; s <= closure->species; s++) {
      const int32_t *counts = wholes(cells, closure->rows.counts + s);
      if (!k || rooms_of[s] >> (k - 1) & 1) EACH_LANE left[l] -= fewest_of(counts[l], left[l]);
    }
  }
}

// The way through one face of each cell.
typedef struct {
  int64_t next, wrapped;
  int32_t is_next[RULE_LANES], is_wrapped[RULE_LANES];  // All ones or zero.
} Face;

RULE void find_face(const Cells *cells, int axis, int upper, Face *face) {
  const int32_t *place = wholes(cells, cells->closure->rows.place), shift = 2 * axis + upper;
  face->next = upper ? cells->set->next[axis] : -cells->set->next[axis];
  face->wrapped = upper ? cells->set->wrapped[axis] : -cells->set->wrapped[axis];
  EACH_LANE {
    face->is_next[l] = -((place[l] & PLACE_NEXT << shift) != 0);
    face->is_wrapped[l] = -((place[l] & PLACE_WRAPPED << shift) != 0);
  }
}

// Both rows are read, since choosing between them is far cheaper than gathering. A wall gives 0.
RULE int32_t whole_beyond(const Face *face, const int32_t *row, int l) {
  return (row[l + face->next] & face->is_next[l]) | (row[l + face->wrapped] & face->is_wrapped[l]);
}

RULE float real_beyond(const Face *face, const float *row, int l) {
  return float_of_bits((bits_of_float(row[l + face->next]) & face->is_next[l]) |
                       (bits_of_float(row[l + face->wrapped]) & face->is_wrapped[l]));
}

// A wall gives the cell's own value.
RULE float beyond(const Face *face, const float *row, int l) {
  return float_of_bits(bits_of_float(real_beyond(face, row, l)) |
                       (bits_of_float(row[l]) & ~(face->is_next[l] | face->is_wrapped[l])));
}

RULE int described_row(const Closure *closure, int species, int which) {
  return closure->rows.described + (species - 1) * DESCRIBED_ROWS + which;
}

RULE int around_row(const Closure *closure, int species, int which) {
  return closure->rows.around + (species - 1) * AROUND_ROWS + which;
}

// Multiplies `now` by a reactant's density, and `after` by what one firing would leave of it.
RULE void multiply_densities(const Cells *cells, Stoichiometry entry, float *now, float *after) {
  const Rows *at = &cells->closure->rows;
  const int32_t *counts = wholes(cells, at->counts + entry.symbol);
  for (int taken = 0; taken < entry.order; taken++) {
    const int32_t left = entry.change - taken;
    EACH_LANE {
      now[l] *= most_of((float)(counts[l] - taken), 0) * cells->per_site[l];
      after[l] *= most_of((float)(counts[l] + left), 0) * cells->per_site[l];
    }
  }
}

// A reaction's firings in a whole step, were the densities of its reactants 1.
RULE void full_action(const Cells *cells, const ClosureReaction *reaction, float *now) {
  const Rows *at = &cells->closure->rows;
  const float *sites = reals(cells, at->sites), rate = reaction->rate;
  EACH_LANE now[l] = rate * sites[l] * cells->length[l];
  if (reaction->scale >= 0) {
    const float *scale = reals(cells, at->settings + reaction->scale);
    EACH_LANE now[l] *= scale[l];
  }
  if (reaction->squarings) {
    const int32_t *room = wholes(cells, at->counts + reaction->room);
    float chance[RULE_LANES];
    EACH_LANE chance[l] = (float)room[l] * cells->per_site[l];
    for (int k = 0; k < reaction->squarings; k++) EACH_LANE chance[l] *= 2 - chance[l];
    EACH_LANE now[l] *= chance[l];
  }
}

// The same if its patch were mixed and stayed as it is, now and after one firing.
RULE void mass_action(const Cells *cells, const ClosureReaction *reaction, float *now,
                      float *after) {
  full_action(cells, reaction, now);
  if (reaction->remote) {
    const float *bonds = reals(cells, cells->closure->rows.bonds),
                *shown = reals(cells, cells->closure->rows.shown_bonds);
    EACH_LANE now[l] *= bonds[l] / most_of(shown[l], 0.5F);
  }
  EACH_LANE after[l] = now[l];
  for (int p = 0; p < reaction->entries; p++)
    multiply_densities(cells, reaction->entry[p], now, after);
}

// The share of a memory that a step replaces.
RULE float forgetting(int memory) {
  return memory == 0 ? 0.6F : memory == 1 ? 0.2F : 0.04F;
}

RULE float moved_memory(float memory, float value, float rate) {
  const float moved = memory + rate * (value - memory);
  return fabsf(moved) < 1e-12F ? 0 : moved;  // Subnormal numbers are slow.
}

// These two come before and after a step changes the counts and sets what fired and what flowed.
// The patches must have been described as they were before it.
RULE void remember_start(const Cells *cells) {
  const Closure *closure = cells->closure;
  float unused[RULE_LANES];
  for (int r = 0; r < closure->reactions; r++)
    mass_action(cells, &closure->reaction[r], reals(cells, closure->rows.mass_action + r), unused);
}

RULE void remember_end(Cells *cells) {
  const Closure *closure = cells->closure;
  for (int i = 0; i < closure->species * MEMORIES; i++) {
    float *past = reals(cells, closure->rows.past_shares + i);
    const float *before = reals(cells, described_row(closure, 1 + i / MEMORIES, DESCRIBED_SHARE)),
                rate = forgetting(i % MEMORIES);
    EACH_LANE past[l] = moved_memory(past[l], before[l], rate);
  }
  for (int r = 0; r < closure->reactions; r++) {
    if (closure->reaction[r].memory < 0) continue;
    float now[RULE_LANES], unused[RULE_LANES];
    const float *before = reals(cells, closure->rows.mass_action + r),
                *fired = reals(cells, closure->rows.fired + r);
    mass_action(cells, &closure->reaction[r], now, unused);
    for (int k = 0; k < FIRING_MEMORIES; k++) {
      const int row =
          closure->rows.past_firings + (closure->reaction[r].memory * FIRING_MEMORIES + k) * 2;
      float *past_fired = reals(cells, row), *past_action = reals(cells, row + 1);
      const float rate = forgetting(k + MEMORIES - FIRING_MEMORIES);
      EACH_LANE {
        past_fired[l] = moved_memory(past_fired[l], fired[l], rate);
        past_action[l] = moved_memory(past_action[l], 0.5F * (before[l] + now[l]), rate);
      }
    }
  }
  for (int i = 0; i < closure->dims * closure->movers * MEMORIES; i++) {
    float *past = reals(cells, closure->rows.past_flows + i);
    const float *flow = reals(cells, closure->rows.flows + i / MEMORIES),
                rate = forgetting(i % MEMORIES);
    EACH_LANE past[l] = moved_memory(past[l], flow[l], rate);
  }
  int32_t *age = wholes(cells, closure->rows.age);
  float fading[RULE_LANES];
  EACH_LANE {
    const float left = (float)(YOUNG_STEPS * closure->stride - age[l]);
    fading[l] = most_of(left - cells->length[l], 0) / most_of(left, 1);
  }
  for (int i = 0; i < closure->dims * closure->species; i++) {
    float *tilt = reals(cells, closure->rows.tilts + i);
    EACH_LANE tilt[l] = tilt[l] * fading[l];
  }
  EACH_LANE age[l] += (int32_t)cells->length[l];
  find_lengths(cells);
}
