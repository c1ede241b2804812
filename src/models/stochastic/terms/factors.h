// Where patches lie, and the factors that the law's terms make of their states.
#pragma once

#include "models/stochastic/terms/terms.h"
#include "rules/draws.h"

typedef struct {
  int32_t at[3][RULE_LANES], width[3][RULE_LANES], sites[RULE_LANES];
  float per_site[RULE_LANES], bonds[RULE_LANES], per_bond[RULE_LANES];
  float shown_bonds[RULE_LANES];  // With half of those that cross its faces.
  float walls[RULE_LANES];
} Places;

typedef struct {
  int32_t offset[RULE_LANES];  // To the patch beyond; 0 at a wall.
  int32_t sites[RULE_LANES];   // Of that patch.
  float opening[RULE_LANES];   // The area, scaled down for wide patches; 0 at a wall.
  bool alike;                  // All lanes have the same offset.
} TermFace;

typedef float Factors[FACTOR_COUNT][RULE_LANES];

// Fills in the rest from `at`.
RULE void measure_places(const PatchGrid *grid, Places *places) {
  float inner[RULE_LANES], crossing[RULE_LANES], walls[RULE_LANES];
  EACH_LANE {
    places->sites[l] = 1;
    inner[l] = crossing[l] = walls[l] = 0;
  }
  for (int axis = 0; axis < 3; axis++) {
    const int32_t last = grid->patches.size[axis] - 1, ring = grid->lattice.wraps[axis],
                  whole_ring = ring && !last;
    const int32_t width = grid->width[axis], wider = grid->wider[axis],
                  used = axis < grid->lattice.dims;
    EACH_LANE {
      const int32_t at = places->at[axis][l], own = width + (at < wider),
                    closed = ((at == 0) + (at == last)) * !ring;
      const float share = 1.0F / (float)own;
      places->width[axis][l] = own;
      places->sites[l] *= own;
      inner[l] += (float)(own - 1 + whole_ring) * share;
      crossing[l] += (float)(2 * !whole_ring - closed) * share;
      walls[l] += (float)(closed * used) * share;
    }
  }
  const float per_side = 0.5F / (float)grid->lattice.dims;
  EACH_LANE {
    const float sites = (float)places->sites[l];
    places->per_site[l] = 1.0F / sites;
    places->bonds[l] = most_of(inner[l] * sites, 1);
    places->per_bond[l] = 1.0F / places->bonds[l];
    places->shown_bonds[l] = (inner[l] + 0.5F * crossing[l]) * sites;
    places->walls[l] = walls[l] * per_side;
  }
}

// Faces come two to an axis, the lower first.
RULE void find_term_face(const PatchGrid *grid, const Places *places, int index, TermFace *face) {
  const int axis = index / 2;
  const int32_t step = index & 1 ? 1 : -1, count = grid->patches.size[axis],
                wraps = grid->patches.wraps[axis];
  const int32_t stride = (int32_t)axis_stride(&grid->patches, axis),
                edge = index & 1 ? count - 1 : 0;
  const int32_t around = wraps ? -step * (count - 1) : 0;
  const int32_t width = grid->width[axis], wider = grid->wider[axis];
  const float side = 2.0F * (float)grid->side;
  EACH_LANE {
    const int32_t at = places->at[axis][l], own = places->width[axis][l],
                  there = at == edge ? count - 1 - edge : at + step;
    const int32_t other = width + (there < wider);
    const float area = (float)places->sites[l] / (float)own;
    face->offset[l] = (at == edge ? around : step) * stride;
    face->sites[l] =
        places->sites[l] +
        (other - own) * (int32_t)(area + 0.5F);  // NOLINT(bugprone-incorrect-roundings)
    face->sites[l] = face->offset[l] ? face->sites[l] : places->sites[l];
    face->opening[l] = face->offset[l] ? area * side / (float)(own + other) : 0;
  }
  int32_t unlike = 0;
  EACH_LANE unlike |= face->offset[l] ^ face->offset[0];
  face->alike = !unlike;
}

// The densities of all symbols, from `first` on among the factors.
RULE void set_densities(int species, const int32_t (*counts)[RULE_LANES], const int32_t *sites,
                        float (*x)[RULE_LANES], int first, int32_t *__restrict room) {
  float per_site[RULE_LANES];
  EACH_LANE {
    room[l] = sites[l];
    per_site[l] = 1.0F / (float)sites[l];
  }
  for (int s = 0; s < species; s++) {
    EACH_LANE x[first + s + 1][l] = (float)counts[s][l] * per_site[l];
    EACH_LANE room[l] -= counts[s][l];
  }
  EACH_LANE x[first][l] = (float)room[l] * per_site[l];
}

// Needs the densities and the pairs of species. Bonds that no species takes lead to empty sites.
RULE void set_neighbours(int species, Factors x) {
  for (int turn = 1; turn <= species + 1; turn++) {
    const int a = turn % (species + 1);  // The empty site needs the others' pairs with it.
    float taken[RULE_LANES], scale[RULE_LANES];
    EACH_LANE taken[l] = 0;
    for (int b = 1; b <= species; b++) {
      const float *pair = x[FACTOR_PAIR + symbol_pair(a, b)];
      EACH_LANE taken[l] += pair[l];
    }
    EACH_LANE {
      scale[l] = 1.0F / most_of(most_of(x[FACTOR_DENSITY + a][l], taken[l]), 1e-12F);
      taken[l] = most_of(x[FACTOR_DENSITY + a][l] - taken[l], 0);
    }
    EACH_LANE x[FACTOR_PAIR + symbol_pair(a, 0)][l] = taken[l];
    for (int b = 0; b <= species; b++) {
      const float *pair = x[FACTOR_PAIR + symbol_pair(a, b)];
      EACH_LANE taken[l] = pair[l] * scale[l];
      EACH_LANE x[FACTOR_BESIDE + a * FEW_SYMBOLS + b][l] = taken[l];
    }
  }
}

// The factors of a patch's own state. `state` points at the first lane, and holds each variable
// `stride` values after the one before.
RULE void set_factors(const TermLaw *law, const Places *places, const PatchValue *__restrict state,
                      int64_t stride, int32_t (*counts)[RULE_LANES], int32_t *room, Factors x) {
  for (int s = 0; s < law->species; s++) EACH_LANE counts[s][l] = state[s * stride + l].whole;
  set_densities(law->species, (const int32_t(*)[RULE_LANES])counts, places->sites, x,
                FACTOR_DENSITY, room);
  for (int k = 0; k < law->pairs; k++) {
    const int pair = symbol_pair(law->pair[k][0], law->pair[k][1]);
    const float directed = law->pair[k][0] == law->pair[k][1] ? 1.0F : 0.5F;
    const PatchValue *own = state + (law->species + k) * stride,
                     *memory = own + law->pairs * stride;
    EACH_LANE x[FACTOR_PAIR + pair][l] = own[l].real * places->per_bond[l] * directed;
    // Scaled by the scarcer species, so that a memory fades as soon as its particles do.
    const float *a = x[FACTOR_DENSITY + law->pair[k][0]], *b = x[FACTOR_DENSITY + law->pair[k][1]];
    EACH_LANE x[FACTOR_MEMORY + pair][l] = memory[l].real * a[l] * b[l] / (a[l] + b[l] + 1e-12F);
  }
  set_neighbours(law->species, x);
  for (int a = 1; a <= law->species; a++)
    EACH_LANE x[FACTOR_ROOT + a][l] = sqrtf(x[FACTOR_DENSITY + a][l]);
  for (int i = 0; i < law->inputs; i++)
    EACH_LANE x[FACTOR_INPUT + i][l] = state[(law->species + 2 * law->pairs + i) * stride + l].real;
  EACH_LANE {
    x[FACTOR_ONE][l] = 1;
    x[FACTOR_WALLS][l] = places->walls[l];
  }
}

// What a pair's memory follows: its excess over chance, for each particle of the scarcer species.
RULE float pair_excess(float pair, float a, float b) {
  return (pair - a * b) * (a + b) / (a * b + 1e-12F);
}

RULE float moved_pair_memory(float memory, float excess) {
  const float moved = memory + MEMORY_RATE * (excess - memory);
  return fabsf(moved) < 1e-12F ? 0 : moved;  // Subnormal numbers are slow.
}

// Near 0 in a patch that is only being entered from behind: its particles are far from the next
// one.
RULE float lead_of(float own, float behind) {
  return own / (own + behind + 1e-12F);
}

RULE void sum_terms(const LawTerm *terms, int first, int end, Factors x, float *result) {
  float sum[RULE_LANES];
  EACH_LANE sum[l] = 0;
  for (const LawTerm *term = terms + first; term < terms + end; term++) {
    const float *a = x[term->factors[0]], *b = x[term->factors[1]], *c = x[term->factors[2]],
                *d = x[term->factors[3]];
    const float coefficient = term->coefficient;
    if (term->factors[2] == FACTOR_ONE)
      EACH_LANE sum[l] += coefficient * a[l] * b[l];
    else
      EACH_LANE sum[l] += coefficient * a[l] * b[l] * (c[l] * d[l]);
  }
  EACH_LANE result[l] = sum[l];
}
