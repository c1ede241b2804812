// One step of the law: half of the reactions, transport along each axis in turn, the other half,
// and then the factors of the next step.
//
// A step is a list of passes. Each pass must be done for all cells of a run before the next begins.
#pragma once

#include "rules/closure.h"
#include "rules/firings.h"

RULE void open_dice(const Cells *cells, uint32_t step, int pass, Dice *dice) {
  const int32_t *ids = wholes(cells, cells->law->rows.id);
  dice->stream.seed = cells->set->seed;
  dice->stream.chain = cells->set->series ^ cells->set->throw_of_dice << 31;
  dice->stream.epoch = step;
  dice->tag = random_tag(PURPOSE_PATCH, (uint32_t)pass << 24);
  dice->drawn = 0;
  EACH_LANE dice->ids[l] = (uint32_t)ids[l];
}

// How often a patch's stocks allow a reaction to fire.
RULE void find_most_firings(const Cells *cells, const LawReaction *reaction, int32_t *most) {
  EACH_LANE most[l] = 1 << 30;
  for (int p = 0; p < reaction->parties; p++) {
    const int32_t *stock = wholes(cells, cells->law->rows.counts + reaction->party[p].symbol),
                  needed = -reaction->party[p].change;
    if (needed == 1 || needed == 2)
      EACH_LANE most[l] = fewest_of(most[l], stock[l] >> (needed - 1));
    if (needed > 2) EACH_LANE most[l] = fewest_of(most[l], stock[l] / needed);
  }
}

RULE void apply_firings(const Cells *cells, int r, const int32_t *firings) {
  const Law *law = cells->law;
  const LawReaction *reaction = &law->reaction[r];
  int32_t *total = wholes(cells, law->rows.totals + r);
  EACH_LANE total[l] += firings[l];
  for (int p = 0; p < reaction->parties; p++) {
    int32_t *counts = wholes(cells, law->rows.counts + reaction->party[p].symbol);
    const int32_t change =
        +reaction->party[p].change;  // NOLINT(bugprone-signed-char-misuse): a number.
    if (change) EACH_LANE counts[l] += change * firings[l];
  }
}

RULE float *sequel_hazard(const Cells *cells, const LawReaction *first) {
  return reals(cells, cells->law->rows.sequels + first->sequel_place - 1);
}

// Mass action takes new products to be anywhere in the patch, and they are still side by side.
RULE void fire_sequel(const Cells *cells, const LawReaction *first, const int32_t *firings,
                      Dice *dice) {
  const int r = first->sequel - 1;
  const float *hazard = sequel_hazard(cells, first);
  float intensity[RULE_LANES], slope[RULE_LANES];
  int32_t most[RULE_LANES], drawn[RULE_LANES], any = 0;
  EACH_LANE any |= (hazard[l] > 0) & (firings[l] > 0);
  if (!any) {
    next_words(dice);  // As the draw would.
    return;
  }
  find_most_firings(cells, &cells->law->reaction[r], most);
  EACH_LANE {
    intensity[l] = hazard[l] * (float)firings[l];
    slope[l] = -hazard[l];
    most[l] = fewest_of(most[l], firings[l]);
  }
  draw_firings(intensity, slope, 0, most, dice, drawn, reals(cells, cells->law->rows.expected + r));
  apply_firings(cells, r, drawn);
}

RULE void fire_reaction(const Cells *cells, int r, float part, Dice *dice) {
  const Law *law = cells->law;
  const float *factor = reals(cells, law->rows.factors + r);
  float intensity[RULE_LANES], slope[RULE_LANES];
  int32_t most[RULE_LANES], drawn[RULE_LANES];
  mass_action(cells, &law->reaction[r], intensity, slope);
  EACH_LANE {
    slope[l] = (slope[l] - intensity[l]) * (factor[l] * part);
    intensity[l] *= factor[l] * part;
  }
  find_most_firings(cells, &law->reaction[r], most);
  draw_firings(intensity, slope, law->reaction[r].calm, most, dice, drawn,
               reals(cells, law->rows.expected + r));
  apply_firings(cells, r, drawn);
  if (law->reaction[r].sequel) fire_sequel(cells, &law->reaction[r], drawn, dice);
}

// A draw assumes that the intensity falls evenly, so using a reactant up takes several.
enum { FOLLOWING_DRAWS = 3 };

// Sweeps go back and forth, which cancels the first-order error of taking reactions in turn.
RULE void sweep_reactions(const Cells *cells, uint32_t step, int half) {
  const Law *law = cells->law;
  const int rounds = 1 + (law->followers ? FOLLOWING_DRAWS : 0);
  const float part = 0.5F / (float)law->sweeps;
  Dice dice;
  open_dice(cells, step, half, &dice);
  for (int sweep = half * law->sweeps; sweep < (half + 1) * law->sweeps; sweep++) {
    for (int round = 0; round < rounds; round++) {
      for (int i = 0; i < law->reactions; i++) {
        const int r = (sweep + round) % 2 ? law->reactions - 1 - i : i;
        if (law->reaction[r].follows == (round > 0))
          fire_reaction(cells, r, round ? part / FOLLOWING_DRAWS : part, &dice);
      }
    }
  }
}

// A confined species crosses only where its room does, and is denser there than in the patch.
RULE void narrow_to_home(const Cells *cells, const Face *faces, int axis, int upper, Mover mover,
                         float *intensity) {
  const Law *law = cells->law;
  if (!mover.home) return;
  const float *open = reals(cells, law->rows.openings + (mover.home - 1) * law->dims + axis),
              *capacity = reals(cells, law->rows.capacities + mover.home - 1);
  const int32_t *free_sites = wholes(cells, law->rows.counts + law->species + mover.home);
  EACH_LANE {
    const float own = open[l], lower = real_beyond(&faces[0], open, l),
                vacancy = (float)whole_beyond(&faces[upper], free_sites, l) /
                          most_of(real_beyond(&faces[upper], capacity, l), 1);
    intensity[l] *=
        (upper ? own : lower) *
        (mover.reaction < 0 ? vacancy / (most_of(capacity[l], 1) * cells->per_site[l]) : 1);
  }
}

// The face's area times the usual distance between patches over its own, as a share of the sites.
RULE void find_opening(const Cells *cells, const Face *face, int axis, float *opening) {
  const float *sites = reals(cells, cells->law->rows.sites), side = cells->law->side;
  const int32_t *place = wholes(cells, cells->law->rows.place), least = cells->set->width[axis];
  EACH_LANE {
    const float width = (float)(least + ((place[l] & PLACE_WIDER << axis) != 0));
    opening[l] = 2 * side / (width * width * (1 + beyond(face, sites, l) * cells->per_site[l]));
  }
}

// Draws the firings in each patch whose catalyst lies beyond this face. Any further catalyst may be
// on either side.
RULE void reach_across(const Cells *cells, const Face *faces, int axis, int upper, int m,
                       const float *opening, Dice *dice) {
  const Law *law = cells->law;
  const Rows *at = &law->rows;
  const LawReaction *reaction = &law->reaction[law->mover[m].reaction];
  const float *factor = reals(cells, at->face_factors + (2 * axis + !upper) * law->movers + m),
              part = 0.5F / (float)law->dims;
  float intensity[RULE_LANES], slope[RULE_LANES],
      *expected = reals(cells, at->expected_leaving + (2 * axis + upper) * law->movers + m);
  int32_t most[RULE_LANES];
  full_action(cells, reaction, intensity);
  narrow_to_home(cells, faces, axis, upper, law->mover[m], intensity);
  EACH_LANE {
    const float own = factor[l], lower = beyond(&faces[0], factor, l);
    slope[l] = intensity[l] *= part * opening[l] * (upper ? own : lower);
    expected[l] = 0;
  }
  for (int p = 0; p < reaction->parties; p++) {
    const Party party = reaction->party[p];
    const int32_t *counts = wholes(cells, at->counts + party.symbol);
    if (party.change < 0) multiply_densities(cells, party, intensity, slope);
    for (int taken = 0; party.change >= 0 && taken < party.order; taken++) {
      const float afar = !taken && party.symbol == law->mover[m].symbol ? 1 : 0.5F;
      EACH_LANE {
        const float density =
            (afar * (float)whole_beyond(&faces[upper], counts, l) + (1 - afar) * (float)counts[l]) *
            cells->per_site[l];
        intensity[l] *= density;
        slope[l] *= density;
      }
    }
  }
  EACH_LANE slope[l] -= intensity[l];
  find_most_firings(cells, reaction, most);
  draw_firings(intensity, slope, 0, most, dice,
               wholes(cells, at->leaving + upper * law->movers + m), expected);
}

// Draws what leaves by the two faces of an axis.
RULE void leave_patches(const Cells *cells, int axis, uint32_t step) {
  const Law *law = cells->law;
  const Rows *at = &law->rows;
  const int32_t *room = wholes(cells, at->counts);
  const float *sites = reals(cells, at->sites);
  Face faces[2];
  Dice dice;
  int32_t allowed[2][RULE_LANES];
  float openings[2][RULE_LANES];
  open_dice(cells, step, 2 + axis, &dice);
  for (int upper = 0; upper < 2; upper++) {
    // Each face may fill half of the room beyond it, and they take turns at an odd site.
    const int32_t odd = (int32_t)((step / 2 + (uint32_t)upper) % 2);
    const Face *face = &faces[upper];
    find_face(cells, axis, upper, &faces[upper]);
    find_opening(cells, face, axis, openings[upper]);
    for (int m = law->hoppers; m < law->movers; m++)
      reach_across(cells, faces, axis, upper, m, openings[upper], &dice);
    for (int k = 0; k < law->rooms; k++) {
      const int32_t *free_sites = wholes(cells, at->counts + law->species + 1 + k);
      int32_t *limit = wholes(cells, at->allowed + upper * law->rooms + k);
      EACH_LANE limit[l] = (whole_beyond(face, free_sites, l) + odd) >> 1;
    }
    EACH_LANE {
      allowed[upper][l] = (whole_beyond(face, room, l) + odd) >> 1;
      openings[upper][l] *= (float)(2 * allowed[upper][l]) / most_of(beyond(face, sites, l), 1);
    }
  }
  for (int turn = 0; turn < law->hoppers; turn++) {
    const int m = (int)((step / 4 + (uint32_t)turn) % (uint32_t)law->hoppers);
    const Mover mover = law->mover[m];
    const int32_t *counts = wholes(cells, at->counts + mover.symbol);
    const float *scale = reals(cells, mover.scale < 0 ? at->sites : at->settings + mover.scale);
    float depth[RULE_LANES], intensity[RULE_LANES], slope[RULE_LANES];
    int32_t stock[RULE_LANES], most[RULE_LANES];
    EACH_LANE {
      const float scaled = scale[l] * mover.hops;
      depth[l] =
          crossing_depth((mover.scale < 0 ? mover.hops : scaled) * cells->length[l], law->dims);
      stock[l] = counts[l];
    }
    for (int upper = 0; upper < 2; upper++) {
      const float *factor = reals(cells, at->face_factors + (2 * axis + !upper) * law->movers + m);
      float *expected = reals(cells, at->expected_leaving + (2 * axis + upper) * law->movers + m);
      int32_t *leaving = wholes(cells, at->leaving + upper * law->movers + m);
      EACH_LANE {
        intensity[l] = depth[l] * openings[upper][l];
        most[l] = fewest_of(stock[l], allowed[upper][l]);
      }
      narrow_to_home(cells, faces, axis, upper, mover, intensity);
      for (int k = 0; mover.rooms >> k; k++) {
        const int32_t *limit = wholes(cells, at->allowed + upper * law->rooms + k);
        if (mover.rooms >> k & 1) EACH_LANE most[l] = fewest_of(most[l], limit[l]);
      }
      EACH_LANE {
        const float own = factor[l], lower = beyond(&faces[0], factor, l);
        const float hazard = least_of(intensity[l] * (upper ? own : lower), 2);
        intensity[l] = hazard * (float)stock[l];
        slope[l] = -intensity[l] / most_of((float)most[l], 1);
        depth[l] *= exp_of(hazard);  // So that the second face is at no disadvantage.
        expected[l] = 0;
      }
      draw_firings(intensity, slope, 0, most, &dice, leaving, expected);
      EACH_LANE {
        stock[l] -= leaving[l];
        allowed[upper][l] -= leaving[l];
      }
      for (int k = 0; mover.rooms >> k; k++) {
        int32_t *limit = wholes(cells, at->allowed + upper * law->rooms + k);
        if (mover.rooms >> k & 1) EACH_LANE limit[l] -= leaving[l];
      }
    }
  }
}

// The hops may have taken what a reach needed.
RULE void fire_reaches(const Cells *cells, int axis, int m) {
  const Law *law = cells->law;
  const int r = law->mover[m].reaction;
  const int32_t *down = wholes(cells, law->rows.leaving + m),
                *up = wholes(cells, law->rows.leaving + law->movers + m);
  const float *lower = reals(cells, law->rows.expected_leaving + 2 * axis * law->movers + m),
              *upper = reals(cells, law->rows.expected_leaving + (2 * axis + 1) * law->movers + m);
  float *expected = reals(cells, law->rows.expected + r);
  int32_t firings[RULE_LANES];
  find_most_firings(cells, &law->reaction[r], firings);
  EACH_LANE {
    firings[l] = fewest_of(firings[l], down[l] + up[l]);
    expected[l] += lower[l] + upper[l] - (float)(down[l] + up[l] - firings[l]);
  }
  apply_firings(cells, r, firings);
}

RULE void enter_patches(const Cells *cells, int axis) {
  const Law *law = cells->law;
  int32_t *room = wholes(cells, law->rows.counts);
  Face below, above;
  find_face(cells, axis, 0, &below);
  find_face(cells, axis, 1, &above);
  for (int m = 0; m < law->movers; m++) {
    const int32_t *down = wholes(cells, law->rows.leaving + m),
                  *up = wholes(cells, law->rows.leaving + law->movers + m),
                  hops = -(m < law->hoppers);
    int32_t *counts = wholes(cells, law->rows.counts + law->mover[m].symbol);
    float *flow = reals(cells, law->rows.flows + axis * law->movers + m);
    int32_t gain[RULE_LANES];
    EACH_LANE {
      const int32_t out = up[l] - whole_beyond(&above, down, l);
      gain[l] = (whole_beyond(&below, up, l) - down[l] - out) & hops;
      flow[l] = (float)out;
      counts[l] += gain[l];
      room[l] -= gain[l];
    }
    for (int k = 0; law->mover[m].rooms >> k; k++) {
      int32_t *free_sites = wholes(cells, law->rows.counts + law->species + 1 + k);
      if (law->mover[m].rooms >> k & 1) EACH_LANE free_sites[l] -= gain[l];
    }
    if (!hops) fire_reaches(cells, axis, m);
  }
}

// Where the first reaction fires several times in a step, its sequel is part of the second's mean.
// Its hazard would then only take up other faults of the noise, so it fades out.
RULE void fade_sequel(const Cells *cells, int first) {
  const float *action = reals(cells, cells->law->rows.mass_action + first);
  float *hazard = sequel_hazard(cells, &cells->law->reaction[first]);
  EACH_LANE hazard[l] *= most_of(1 - 0.25F * action[l], 0);
}

// With `kept`, each face's tape follows the inside's. Otherwise they share its rows.
RULE void begin_step(const Cells *cells, uint32_t step, Tape tape, bool kept) {
  const Law *law = cells->law;
  for (int axis = 0; law->movers && axis < law->dims; axis++)
    close_face(cells, axis,
               tape_from(tape, kept ? inside_tape_rows(law) + axis * face_tape_rows(law) : 0));
  remember_start(cells);
  for (int r = 0; r < law->reactions; r++) {
    float *expected = reals(cells, law->rows.expected + r);
    int32_t *total = wholes(cells, law->rows.totals + r);
    EACH_LANE {
      expected[l] = 0;
      total[l] = 0;
    }
    if (law->reaction[r].sequel) fade_sequel(cells, r);
  }
  sweep_reactions(cells, step, 0);
}

// What each patch adds to its run's pairs, and whether it lies beyond what training saw.
RULE void show_patches(const Cells *cells) {
  const Law *law = cells->law;
  const float *bonds = reals(cells, law->rows.bonds), *shown = reals(cells, law->rows.shown_bonds);
  int32_t *strayed = wholes(cells, law->rows.totals + law->reactions + law->pairs);
  float scale[RULE_LANES];
  EACH_LANE {
    scale[l] = cells->set->pair_unit * shown[l] / most_of(bonds[l], 1);
    strayed[l] = 0;
  }
  for (int k = 0; k < law->pairs; k++) {
    const float *pairs = reals(cells, law->rows.pairs + k);
    int32_t *total = wholes(cells, law->rows.totals + law->reactions + k);
    EACH_LANE total[l] = (int32_t)least_of(pairs[l] * scale[l] + 0.5F, 2e9F);
  }
  for (int s = 1; s <= law->species; s++) {
    const int row = described_row(law, s, DESCRIBED_SHARE);
    const InputRange range = law->ranges[FIRST_INPUTS + row - first_own_row(law)];
    const float *share = reals(cells, row);
    EACH_LANE strayed[l] |= (share[l] < 0.8F * range.low - 2 * cells->per_site[l]) |
                            (share[l] > 1.1F * range.high + 2 * cells->per_site[l]);
  }
}

RULE int transport_passes(const Law *law) {
  return law->movers ? 2 * law->dims : 0;
}

// The axes take turns to go first, so that a particle can turn a corner either way.
RULE void move_patches(const Cells *cells, uint32_t step, int pass) {
  const int axis = step % 2 ? cells->law->dims - 1 - pass / 2 : pass / 2;
  if (pass % 2)
    enter_patches(cells, axis);
  else
    leave_patches(cells, axis, step);
}

RULE int step_passes(const Law *law) {
  return transport_passes(law) + 3;
}

// Step 0 only prepares a start.
RULE int first_pass(const Law *law, uint32_t step) {
  return step ? 0 : step_passes(law) - 2;
}

RULE void step_pass(const PatchSet *set, int64_t cell, uint32_t step, int pass, Tape tape) {
  const Law *law = &set->law;
  Cells cells;
  open_cells(set, cell, &cells);
  if (pass == 0) {
    begin_step(&cells, step, tape, false);
  } else if (pass <= transport_passes(law)) {
    move_patches(&cells, step, pass - 1);
  } else if (pass == transport_passes(law) + 1) {
    if (step) {
      sweep_reactions(&cells, step, 1);
      for (int r = 0; r < law->reactions; r++) {
        const int32_t *total = wholes(&cells, law->rows.totals + r);
        float *fired = reals(&cells, law->rows.fired + r);
        EACH_LANE fired[l] = (float)total[l];
      }
      remember_end(&cells);
    }
    describe_patches(&cells);
  } else {
    close_inside(&cells, tape);
    show_patches(&cells);
  }
}
