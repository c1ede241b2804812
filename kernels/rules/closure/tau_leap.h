// One step of the closure: half of the reactions, transport along each axis in turn, the other
// half, and then the factors of the next step.
//
// A step is a list of passes. Each pass must be done for all cells of a run before the next begins.
#pragma once

#include "rules/closure/firings.h"
#include "rules/closure/networks.h"

RULE void open_streams(const Cells *cells, uint32_t step, int pass, LaneStreams *streams) {
  const int32_t *ids = wholes(cells, cells->closure->rows.id);
  streams->stream.seed = cells->set->seed;
  streams->stream.chain = cells->set->series ^ cells->set->replicate << 31;
  streams->stream.epoch = step;
  streams->tag = random_tag(PURPOSE_PATCH, (uint32_t)pass << 24);
  streams->drawn = 0;
  EACH_LANE streams->ids[l] = (uint32_t)ids[l];
}

// How often a patch's stocks allow a reaction to fire.
RULE void find_most_firings(const Cells *cells, const ClosureReaction *reaction, int32_t *most) {
  EACH_LANE most[l] = 1 << 30;
  for (int p = 0; p < reaction->entries; p++) {
    const int32_t *stock = wholes(cells, cells->closure->rows.counts + reaction->entry[p].symbol),
                  needed = -reaction->entry[p].change;
    if (needed == 1 || needed == 2)
      EACH_LANE most[l] = fewest_of(most[l], stock[l] >> (needed - 1));
    if (needed > 2) EACH_LANE most[l] = fewest_of(most[l], stock[l] / needed);
  }
}

RULE void apply_firings(const Cells *cells, int r, const int32_t *firings) {
  const Closure *closure = cells->closure;
  const ClosureReaction *reaction = &closure->reaction[r];
  int32_t *total = wholes(cells, closure->rows.totals + r);
  EACH_LANE total[l] += firings[l];
  for (int p = 0; p < reaction->entries; p++) {
    int32_t *counts = wholes(cells, closure->rows.counts + reaction->entry[p].symbol);
    const int32_t change =
        +reaction->entry[p].change;  // NOLINT(bugprone-signed-char-misuse): a number.
    if (change) EACH_LANE counts[l] += change * firings[l];
  }
}

RULE float *recombination_hazard(const Cells *cells, const ClosureReaction *first) {
  return reals(cells, cells->closure->rows.recombinations + first->recombination_place - 1);
}

// Mass action takes new products to be anywhere in the patch, and they are still side by side.
RULE void fire_recombination(const Cells *cells, const ClosureReaction *first,
                             const int32_t *firings, LaneStreams *streams) {
  const int r = first->recombination - 1;
  const float *hazard = recombination_hazard(cells, first);
  float propensity[RULE_LANES], slope[RULE_LANES];
  int32_t most[RULE_LANES], drawn[RULE_LANES], any = 0;
  EACH_LANE any |= (hazard[l] > 0) & (firings[l] > 0);
  if (!any) {
    next_words(streams);  // As the draw would.
    return;
  }
  find_most_firings(cells, &cells->closure->reaction[r], most);
  EACH_LANE {
    propensity[l] = hazard[l] * (float)firings[l];
    slope[l] = -hazard[l];
    most[l] = fewest_of(most[l], firings[l]);
  }
  draw_firings(propensity, slope, 0, most, streams, drawn,
               reals(cells, cells->closure->rows.expected + r));
  apply_firings(cells, r, drawn);
}

RULE void fire_reaction(const Cells *cells, int r, float part, LaneStreams *streams) {
  const Closure *closure = cells->closure;
  const float *factor = reals(cells, closure->rows.factors + r);
  float propensity[RULE_LANES], slope[RULE_LANES];
  int32_t most[RULE_LANES], drawn[RULE_LANES];
  mass_action(cells, &closure->reaction[r], propensity, slope);
  EACH_LANE {
    slope[l] = (slope[l] - propensity[l]) * (factor[l] * part);
    propensity[l] *= factor[l] * part;
  }
  find_most_firings(cells, &closure->reaction[r], most);
  draw_firings(propensity, slope, closure->reaction[r].narrowing, most, streams, drawn,
               reals(cells, closure->rows.expected + r));
  apply_firings(cells, r, drawn);
  if (closure->reaction[r].recombination)
    fire_recombination(cells, &closure->reaction[r], drawn, streams);
}

// A draw assumes that the propensity falls evenly, so using a reactant up takes several.
enum { FAST_DRAWS = 3 };

// Sweeps go back and forth, which cancels the first-order error of taking reactions in turn.
RULE void sweep_reactions(const Cells *cells, uint32_t step, int half) {
  const Closure *closure = cells->closure;
  const int rounds = 1 + (closure->fast_reactions ? FAST_DRAWS : 0);
  const float part = 0.5F / (float)closure->sweeps;
  LaneStreams streams;
  open_streams(cells, step, half, &streams);
  for (int sweep = half * closure->sweeps; sweep < (half + 1) * closure->sweeps; sweep++) {
    for (int round = 0; round < rounds; round++) {
      for (int i = 0; i < closure->reactions; i++) {
        const int r = (sweep + round) % 2 ? closure->reactions - 1 - i : i;
        if (closure->reaction[r].is_fast == (round > 0))
          fire_reaction(cells, r, round ? part / FAST_DRAWS : part, &streams);
      }
    }
  }
}

// A confined species crosses only where its room does, and is denser there than in the patch.
RULE void narrow_to_home(const Cells *cells, const Face *faces, int axis, int upper, Mover mover,
                         float *propensity) {
  const Closure *closure = cells->closure;
  if (!mover.home) return;
  const float *open =
                  reals(cells, closure->rows.openings + (mover.home - 1) * closure->dims + axis),
              *capacity = reals(cells, closure->rows.capacities + mover.home - 1);
  const int32_t *free_sites = wholes(cells, closure->rows.counts + closure->species + mover.home);
  EACH_LANE {
    const float own = open[l], lower = real_beyond(&faces[0], open, l),
                vacancy = (float)whole_beyond(&faces[upper], free_sites, l) /
                          most_of(real_beyond(&faces[upper], capacity, l), 1);
    propensity[l] *=
        (upper ? own : lower) *
        (mover.reaction < 0 ? vacancy / (most_of(capacity[l], 1) * cells->per_site[l]) : 1);
  }
}

// The face's area times the usual distance between patches over its own, as a share of the sites.
RULE void find_opening(const Cells *cells, const Face *face, int axis, float *opening) {
  const float *sites = reals(cells, cells->closure->rows.sites), side = cells->closure->side;
  const int32_t *place = wholes(cells, cells->closure->rows.place), least = cells->set->width[axis];
  EACH_LANE {
    const float width = (float)(least + ((place[l] & PLACE_WIDER << axis) != 0));
    opening[l] = 2 * side / (width * width * (1 + beyond(face, sites, l) * cells->per_site[l]));
  }
}

// Draws the firings in each patch whose catalyst lies beyond this face. Any further catalyst may be
// on either side.
RULE void reach_across(const Cells *cells, const Face *faces, int axis, int upper, int m,
                       const float *opening, LaneStreams *streams) {
  const Closure *closure = cells->closure;
  const Rows *at = &closure->rows;
  const ClosureReaction *reaction = &closure->reaction[closure->mover[m].reaction];
  const float *factor = reals(cells, at->face_factors + (2 * axis + !upper) * closure->movers + m),
              part = 0.5F / (float)closure->dims;
  float propensity[RULE_LANES], slope[RULE_LANES],
      *expected = reals(cells, at->expected_leaving + (2 * axis + upper) * closure->movers + m);
  int32_t most[RULE_LANES];
  full_action(cells, reaction, propensity);
  narrow_to_home(cells, faces, axis, upper, closure->mover[m], propensity);
  EACH_LANE {
    const float own = factor[l], lower = beyond(&faces[0], factor, l);
    slope[l] = propensity[l] *= part * opening[l] * (upper ? own : lower);
  }
  for (int p = 0; p < reaction->entries; p++) {
    const Stoichiometry entry = reaction->entry[p];
    const int32_t *counts = wholes(cells, at->counts + entry.symbol);
    if (entry.change < 0) multiply_densities(cells, entry, propensity, slope);
    for (int taken = 0; entry.change >= 0 && taken < entry.order; taken++) {
      const float afar = !taken && entry.symbol == closure->mover[m].symbol ? 1 : 0.5F;
      EACH_LANE {
        const float density =
            (afar * (float)whole_beyond(&faces[upper], counts, l) + (1 - afar) * (float)counts[l]) *
            cells->per_site[l];
        propensity[l] *= density;
        slope[l] *= density;
      }
    }
  }
  EACH_LANE slope[l] -= propensity[l];
  find_most_firings(cells, reaction, most);
  draw_firings(propensity, slope, 0, most, streams,
               wholes(cells, at->leaving + upper * closure->movers + m), expected);
}

enum { ROUND_DRAWS = 4096 };  // Of a patch's random stream, set aside for each round.

// The movers that cross together: first all that need empty sites, and then each exchange.
typedef struct {
  int first, count, partner;
  int number;     // Within the step.
  uint32_t turn;  // Decides who goes first.
} Round;

RULE Round transport_round(const Closure *closure, uint32_t step, int number) {
  const int group = number % (1 + closure->exchanges),
            plain = closure->hoppers - closure->exchanges, first = group ? plain + group - 1 : 0;
  const Round round = {first, group ? 1 : plain, group ? closure->mover[first].partner : 0, number,
                       step + (uint32_t)(number / (1 + closure->exchanges))};
  return round;
}

// Draws what leaves by the two faces of an axis.
RULE void leave_patches(const Cells *cells, int axis, uint32_t step, Round round) {
  const Closure *closure = cells->closure;
  const Rows *at = &closure->rows;
  const int32_t *room = wholes(cells, at->counts + round.partner);
  const float *sites = reals(cells, at->sites);
  const float part = 1 / (float)closure->transport_sweeps;
  Face faces[2];
  LaneStreams streams;
  int32_t allowed[2][RULE_LANES];
  float openings[2][RULE_LANES];
  open_streams(cells, step, 2 + axis, &streams);
  streams.drawn = (uint32_t)round.number * ROUND_DRAWS;
  for (int upper = 0; upper < 2; upper++) {
    // Each face may fill half of the room beyond it, and they take turns at an odd site.
    const int32_t odd = (int32_t)((round.turn / 2 + (uint32_t)upper) % 2);
    const Face *face = &faces[upper];
    find_face(cells, axis, upper, &faces[upper]);
    find_opening(cells, face, axis, openings[upper]);
    for (int m = closure->hoppers; !round.number && m < closure->movers; m++)
      reach_across(cells, faces, axis, upper, m, openings[upper], &streams);
    for (int k = 0; k < closure->rooms; k++) {
      const int32_t *free_sites = wholes(cells, at->counts + closure->species + 1 + k);
      int32_t *limit = wholes(cells, at->allowed + upper * closure->rooms + k);
      EACH_LANE limit[l] = (whole_beyond(face, free_sites, l) + odd) >> 1;
    }
    EACH_LANE {
      allowed[upper][l] = (whole_beyond(face, room, l) + odd) >> 1;
      openings[upper][l] *= (float)(2 * allowed[upper][l]) / most_of(beyond(face, sites, l), 1);
    }
  }
  for (int turn = 0; turn < round.count; turn++) {
    const int m = round.first + (int)((round.turn / 4 + (uint32_t)turn) % (uint32_t)round.count);
    const Mover mover = closure->mover[m];
    const int32_t *counts = wholes(cells, at->counts + mover.symbol);
    const float *scale = reals(cells, mover.scale < 0 ? at->sites : at->settings + mover.scale);
    float depth[RULE_LANES], propensity[RULE_LANES], slope[RULE_LANES];
    int32_t stock[RULE_LANES], most[RULE_LANES];
    EACH_LANE {
      const float scaled = scale[l] * mover.hops;
      depth[l] = crossing_depth((mover.scale < 0 ? mover.hops : scaled) * cells->length[l] * part,
                                closure->dims);
      stock[l] = counts[l];
    }
    // The faces take turns to go first, or what is left of that advantage would be a drift.
    for (uint32_t second = 0; second < 2; second++) {
      const int upper = (int)(((closure->ordered_faces ? 0 : round.turn) + second) % 2);
      const float *factor =
          reals(cells, at->face_factors + (2 * axis + !upper) * closure->movers + m);
      float *expected =
          reals(cells, at->expected_leaving + (2 * axis + upper) * closure->movers + m);
      int32_t *leaving = wholes(cells, at->leaving + upper * closure->movers + m);
      EACH_LANE {
        propensity[l] = depth[l] * openings[upper][l];
        most[l] = fewest_of(stock[l], allowed[upper][l]);
      }
      narrow_to_home(cells, faces, axis, upper, mover, propensity);
      for (int k = 0; mover.rooms >> k; k++) {
        const int32_t *limit = wholes(cells, at->allowed + upper * closure->rooms + k);
        if (mover.rooms >> k & 1) EACH_LANE most[l] = fewest_of(most[l], limit[l]);
      }
      EACH_LANE {
        const float own = factor[l], lower = beyond(&faces[0], factor, l);
        const float hazard = least_of(propensity[l] * (upper ? own : lower), 2);
        propensity[l] = hazard * (float)stock[l];
        slope[l] = -propensity[l] / most_of((float)most[l], 1);
        depth[l] *= exp_of(hazard);  // So that the second face is at no disadvantage.
      }
      draw_firings(propensity, slope, 0, most, &streams, leaving, expected);
      EACH_LANE {
        stock[l] -= leaving[l];
        allowed[upper][l] -= leaving[l];
      }
      for (int k = 0; mover.rooms >> k; k++) {
        int32_t *limit = wholes(cells, at->allowed + upper * closure->rooms + k);
        if (mover.rooms >> k & 1) EACH_LANE limit[l] -= leaving[l];
      }
    }
  }
}

// The hops may have taken what a reach needed.
RULE void fire_reaches(const Cells *cells, int axis, int m) {
  const Closure *closure = cells->closure;
  const int r = closure->mover[m].reaction;
  const int32_t *down = wholes(cells, closure->rows.leaving + m),
                *up = wholes(cells, closure->rows.leaving + closure->movers + m);
  const float *lower =
                  reals(cells, closure->rows.expected_leaving + 2 * axis * closure->movers + m),
              *upper = reals(cells,
                             closure->rows.expected_leaving + (2 * axis + 1) * closure->movers + m);
  float *expected = reals(cells, closure->rows.expected + r);
  int32_t firings[RULE_LANES];
  find_most_firings(cells, &closure->reaction[r], firings);
  EACH_LANE {
    firings[l] = fewest_of(firings[l], down[l] + up[l]);
    expected[l] += lower[l] + upper[l] - (float)(down[l] + up[l] - firings[l]);
  }
  apply_firings(cells, r, firings);
}

RULE void enter_patches(const Cells *cells, int axis, Round round) {
  const Closure *closure = cells->closure;
  int32_t *room = wholes(cells, closure->rows.counts + round.partner);
  Face below, above;
  find_face(cells, axis, 0, &below);
  find_face(cells, axis, 1, &above);
  for (int m = 0; m < closure->movers; m++) {
    if (m < closure->hoppers ? m < round.first || m >= round.first + round.count : round.number)
      continue;
    const int32_t *down = wholes(cells, closure->rows.leaving + m),
                  *up = wholes(cells, closure->rows.leaving + closure->movers + m),
                  hops = -(m < closure->hoppers);
    int32_t *counts = wholes(cells, closure->rows.counts + closure->mover[m].symbol);
    float *flow = reals(cells, closure->rows.flows + axis * closure->movers + m);
    int32_t gain[RULE_LANES];
    EACH_LANE {
      const int32_t out = up[l] - whole_beyond(&above, down, l);
      gain[l] = (whole_beyond(&below, up, l) - down[l] - out) & hops;
      flow[l] += (float)out;
      counts[l] += gain[l];
      room[l] -= gain[l];
    }
    for (int k = 0; closure->mover[m].rooms >> k; k++) {
      int32_t *free_sites = wholes(cells, closure->rows.counts + closure->species + 1 + k);
      if (closure->mover[m].rooms >> k & 1) EACH_LANE free_sites[l] -= gain[l];
    }
    if (!hops) fire_reaches(cells, axis, m);
  }
}

// Where the first reaction fires several times in a step, its geminate recombination is part of the
// second's mean. Its hazard would then only take up other faults of the noise, so it fades out.
RULE void fade_recombination(const Cells *cells, int first) {
  const float *action = reals(cells, cells->closure->rows.mass_action + first);
  float *hazard = recombination_hazard(cells, &cells->closure->reaction[first]);
  EACH_LANE hazard[l] *= most_of(1 - 0.25F * action[l], 0);
}

// With `kept`, each face's tape follows the inside's. Otherwise they share its rows.
RULE void begin_step(const Cells *cells, uint32_t step, Tape tape, bool kept) {
  const Closure *closure = cells->closure;
  for (int axis = 0; closure->movers && axis < closure->dims; axis++)
    close_face(
        cells, axis,
        tape_from(tape, kept ? inside_tape_rows(closure) + axis * face_tape_rows(closure) : 0),
        kept);
  remember_start(cells);
  for (int i = 0; i < closure->dims * closure->movers; i++) {
    float *flow = reals(cells, closure->rows.flows + i),
          *down = reals(cells, closure->rows.expected_leaving + 2 * i),
          *up = reals(cells, closure->rows.expected_leaving + 2 * i + 1);
    EACH_LANE flow[l] = down[l] = up[l] = 0;
  }
  for (int r = 0; r < closure->reactions; r++) {
    float *expected = reals(cells, closure->rows.expected + r);
    int32_t *total = wholes(cells, closure->rows.totals + r);
    EACH_LANE {
      expected[l] = 0;
      total[l] = 0;
    }
    if (closure->reaction[r].recombination) fade_recombination(cells, r);
  }
  sweep_reactions(cells, step, 0);
}

// What each patch adds to its run's pairs, and whether it lies beyond what training saw.
RULE void show_patches(const Cells *cells) {
  const Closure *closure = cells->closure;
  const float *bonds = reals(cells, closure->rows.bonds),
              *shown = reals(cells, closure->rows.shown_bonds);
  int32_t *strayed = wholes(cells, closure->rows.totals + closure->reactions + closure->pairs);
  float scale[RULE_LANES];
  EACH_LANE {
    scale[l] = cells->set->pair_unit * shown[l] / most_of(bonds[l], 1);
    strayed[l] = 0;
  }
  for (int k = 0; k < closure->pairs; k++) {
    const float *pairs = reals(cells, closure->rows.pairs + k);
    int32_t *total = wholes(cells, closure->rows.totals + closure->reactions + k);
    EACH_LANE total[l] = (int32_t)least_of(pairs[l] * scale[l] + 0.5F, 2e9F);
  }
  for (int s = 1; s <= closure->species; s++) {
    const int row = described_row(closure, s, DESCRIBED_SHARE);
    const InputRange range = closure->ranges[FIRST_INPUTS + row - first_own_row(closure)];
    const float *share = reals(cells, row);
    EACH_LANE strayed[l] |= (share[l] < 0.8F * range.low - 2 * cells->per_site[l]) |
                            (share[l] > 1.1F * range.high + 2 * cells->per_site[l]);
  }
}

RULE int transport_passes(const Closure *closure) {
  return closure->movers ? 2 * closure->dims * (1 + closure->exchanges) * closure->transport_sweeps
                         : 0;
}

// The axes take turns to go first, so that a particle can turn a corner either way.
RULE void move_patches(const Cells *cells, uint32_t step, int pass) {
  const int dims = cells->closure->dims, own = pass / 2 % dims;
  const Round round = transport_round(cells->closure, step, pass / 2 / dims);
  const int axis = round.turn % 2 ? dims - 1 - own : own;
  if (pass % 2)
    enter_patches(cells, axis, round);
  else
    leave_patches(cells, axis, step, round);
}

RULE int step_passes(const Closure *closure) {
  return transport_passes(closure) + 3;
}

// Step 0 only prepares a start.
RULE int first_pass(const Closure *closure, uint32_t step) {
  return step ? 0 : step_passes(closure) - 2;
}

RULE void step_pass(const PatchSet *set, int64_t cell, uint32_t step, int pass, Tape tape) {
  const Closure *closure = &set->closure;
  Cells cells;
  open_cells(set, cell, &cells);
  if (pass == 0) {
    begin_step(&cells, step, tape, false);
  } else if (pass <= transport_passes(closure)) {
    move_patches(&cells, step, pass - 1);
  } else if (pass == transport_passes(closure) + 1) {
    if (step) {
      sweep_reactions(&cells, step, 1);
      for (int r = 0; r < closure->reactions; r++) {
        const int32_t *total = wholes(&cells, closure->rows.totals + r);
        float *fired = reals(&cells, closure->rows.fired + r);
        EACH_LANE fired[l] = (float)total[l];
      }
      remember_end(&cells);
    }
    describe_patches(&cells);
  } else {
    close_inside(&cells, tape, false);
    show_patches(&cells);
  }
}
