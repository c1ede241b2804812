// A first guess comes from the bonds in each frame and from how the particles beside each face have
// shifted. It is then moved as little as its variances allow, until it explains the counts exactly.
// Since the guessed firings are drawn at random, the result scatters as real tallies would.
#include "models/stochastic/dataset/imputing.h"

#include "host_random.h"
#include "rules/closure/networks.h"
#include "rules/draws.h"
#include "system/lattice/network.h"

enum { MOST_ITERATIONS = 200, SOLVER_ARRAYS = 5 };
// Lets the solver go on where no reaction could have made a change.
static const double SLACK = 1e-4;

// The channels are the reactions and then the flows, as in the closure's rows.
struct Imputer {
  const Terrain *terrain;
  PatchSet now;                // It keeps the age of a start, at which a leap is one frame long.
  PatchValue *before, *state;  // At the leap's start, and in the latest frame.
  int age, channels;
  int32_t *above;                   // [axis][patch], or -1 at a wall.
  double *propensities, *lean[2];   // Of the latest frame; and [axis][mover][patch] at both ends.
  double *guess, *variance, *pull;  // [channel][patch]
  // [axis][down, up][mover][patch]: the mean firings that reach through a face, in the latest frame
  // and in the step.
  double *reaching, *reached;
  double *solver;  // Arrays of [species][patch].
};

Status imputer_create(Arena *arena, const Terrain *terrain, Imputer **created) {
  const Closure *closure = &terrain->learned->closure;
  const Geometry *patches = &terrain->grid.patches;
  ALLOCATE(arena, *created, 1);
  Imputer *imputer = *created;
  *imputer = (Imputer){.terrain = terrain,
                       .channels = closure->reactions + closure->dims * closure->movers};
  TRY(single_run_set(arena, terrain, &imputer->now));
  ALLOCATE(arena, imputer->before, closure->species * patches->sites);
  ALLOCATE(arena, imputer->state, (closure->species + closure->pairs) * patches->sites);
  double **arrays[] = {&imputer->propensities, &imputer->lean[0],  &imputer->lean[1],
                       &imputer->guess,        &imputer->variance, &imputer->pull};
  for (int i = 0; i < COUNT_OF(arrays); i++)
    ALLOCATE(arena, *arrays[i], imputer->channels * patches->sites);
  ALLOCATE(arena, imputer->reaching, 2 * closure->dims * closure->movers * patches->sites);
  ALLOCATE(arena, imputer->reached, 2 * closure->dims * closure->movers * patches->sites);
  ALLOCATE(arena, imputer->solver, SOLVER_ARRAYS * closure->species * patches->sites);
  ALLOCATE(arena, imputer->above, closure->dims * patches->sites);
  for (int64_t i = 0; i < closure->dims * patches->sites; i++) {
    const int axis = (int)(i / patches->sites);
    Point at = point_of(patches, i % patches->sites);
    at.at[axis] = (at.at[axis] + 1) % patches->size[axis];
    imputer->above[i] = at.at[axis] || patches->wraps[axis] ? (int32_t)site_at(patches, at) : -1;
  }
  return SDBM_OK;
}

// Particles count for half above a face and minus half below it, fading to nothing in the middle of
// their patch. A crossing then changes the sum by one, and other hops by little.
static void measure_lean(const Imputer *imputer, const uint8_t *lattice, double *lean) {
  const PatchGrid *grid = &imputer->terrain->grid;
  const Closure *closure = &imputer->now.closure;
  const int64_t patches = grid->patches.sites;
  int mover_of[SYMBOLS];
  for (int s = 0; s <= closure->species; s++) mover_of[s] = -1;
  for (int m = 0; m < closure->hoppers; m++) mover_of[closure->mover[m].symbol] = m;
  memset(lean, 0, (size_t)(closure->dims * closure->movers * patches) * sizeof *lean);
  for (int64_t patch = 0; closure->movers && patch < patches; patch++) {
    const Point at = point_of(&grid->patches, patch);
    const Geometry own = patch_geometry(grid, at);
    const uint8_t *corner = lattice + site_at(&grid->lattice, patch_corner(grid, at));
    for (int64_t site = 0; site < own.sites; site++) {
      const Point point = point_of(&own, site);
      const int m = mover_of[corner[site_at(&grid->lattice, point)]];
      for (int axis = 0; m >= 0 && axis < closure->dims; axis++) {
        const double weight = 0.5 - (point.at[axis] + 0.5) / own.size[axis];
        Point face = at;
        if (weight > 0)
          face.at[axis] = (at.at[axis] + grid->patches.size[axis] - 1) % grid->patches.size[axis];
        lean[(axis * closure->movers + m) * patches + site_at(&grid->patches, face)] += weight;
      }
    }
  }
}

// Adds the mean of this frame's propensities and the last one's to the guess.
static void add_propensities(Imputer *imputer, bool first) {
  const PatchValue *state = imputer->state;
  PatchSet *now = &imputer->now;
  const Closure *closure = &now->closure;
  put_counts(imputer->terrain->learned, state, now);
  for (int64_t patch = 0; patch < now->cells; patch++) {
    Cells cells;
    open_cells(now, patch, &cells);
    for (int r = 0; r < closure->reactions; r++) {
      float action = 0, unused = 0;
      mass_action(&cells, &closure->reaction[r], &action, &unused);
      const double propensity =
          action * contact_ratio(imputer->terrain->learned, now, r, state, patch);
      const int64_t i = r * now->cells + patch;
      imputer->guess[i] =
          first ? 0 : imputer->guess[i] + (imputer->propensities[i] + propensity) / 2;
      imputer->propensities[i] = propensity;
    }
  }
}

// The bonds through a face that join `own` in the patch to `beyond` outside it.
static int count_face_bonds(const PatchGrid *grid, int64_t patch, int face, const uint8_t *lattice,
                            uint8_t own, uint8_t beyond) {
  const int axis = face / 2, up = face % 2, length = grid->lattice.size[axis];
  const Point at = point_of(&grid->patches, patch), corner = patch_corner(grid, at);
  const Geometry shape = patch_geometry(grid, at);
  int32_t sides[3] = {shape.size[0], shape.size[1], shape.size[2]};
  int bonds = 0;
  sides[axis] = 1;
  const Geometry plane = make_geometry(shape.dims, sides, false);
  for (int64_t site = 0; site < plane.sites; site++) {
    Point inner = point_of(&plane, site);
    for (int a = 0; a < 3; a++) inner.at[a] += corner.at[a];
    inner.at[axis] += up * (shape.size[axis] - 1);
    Point outer = inner;
    outer.at[axis] = (inner.at[axis] + length + 2 * up - 1) % length;
    bonds += lattice[site_at(&grid->lattice, inner)] == own &&
             lattice[site_at(&grid->lattice, outer)] == beyond;
  }
  return bonds;
}

// The same for the firings that reach through each face. A third reactant counts as mixed.
static void add_reaches(Imputer *imputer, const uint8_t *lattice, int m, bool first) {
  const PatchSet *now = &imputer->now;
  const Closure *closure = &now->closure;
  const int r = closure->mover[m].reaction;
  const ClosureReaction *reaction = &closure->reaction[r];
  const Anchor anchor = reaction_anchor(&imputer->terrain->learned->system, r);
  for (int64_t patch = 0; patch < now->cells; patch++) {
    Cells cells;
    float each = 0;
    open_cells(now, patch, &cells);
    full_action(&cells, reaction, &each);
    each *= cells.per_site[0] / (float)(2 * closure->dims);
    for (const Stoichiometry *entry = reaction->entry; entry < reaction->entry + reaction->entries;
         entry++)
      for (int k = (entry->symbol == anchor.symbol) + (entry->symbol == anchor.catalyst);
           k < entry->order; k++)
        each *= ((float)*wholes(&cells, closure->rows.counts + entry->symbol) + 0.1F) *
                cells.per_site[0];
    for (int face = 0; face < 2 * closure->dims; face++) {
      const int64_t i = (face * closure->movers + m) * now->cells + patch;
      if (!(*wholes(&cells, closure->rows.place) & (PLACE_NEXT | PLACE_WRAPPED) << face)) continue;
      const double propensity =
                       (double)each * count_face_bonds(&imputer->terrain->grid, patch, face,
                                                       lattice, anchor.symbol, anchor.catalyst),
                   mean = first ? 0 : (imputer->reaching[i] + propensity) / 2;
      imputer->reaching[i] = propensity;
      imputer->reached[i] += mean;
      imputer->guess[r * now->cells + patch] += mean;
    }
  }
}

// With `forward`, adds the changes that the channels' amounts make. Otherwise sets each channel to
// the sum of `counts` over what it changes. With `squared`, signs are left out.
static void connect(const Imputer *imputer, bool forward, bool squared, double *channels,
                    double *counts) {
  const Closure *closure = &imputer->now.closure;
  const int64_t patches = imputer->now.cells;
  if (!forward) memset(channels, 0, (size_t)(imputer->channels * patches) * sizeof *channels);
  for (int r = 0; r < closure->reactions; r++, channels += patches) {
    for (const Stoichiometry *entry = closure->reaction[r].entry;
         entry < closure->reaction[r].entry + closure->reaction[r].entries; entry++) {
      if (!changes_species(closure, *entry)) continue;
      double *row = counts + (entry->symbol - 1) * patches;
      const double change = squared ? entry->change * entry->change : entry->change;
      for (int64_t p = 0; forward && p < patches; p++) row[p] += change * channels[p];
      for (int64_t p = 0; !forward && p < patches; p++) channels[p] += change * row[p];
    }
  }
  for (int i = 0; i < closure->dims * closure->movers; i++, channels += patches) {
    if (i % closure->movers >= closure->hoppers) continue;
    const int32_t *above = imputer->above + i / closure->movers * patches;
    double *row = counts + (closure->mover[i % closure->movers].symbol - 1) * patches;
    for (int64_t p = 0; p < patches; p++) {
      if (above[p] < 0) continue;
      if (!forward) {
        channels[p] = row[above[p]] - row[p];
        continue;
      }
      row[above[p]] += channels[p];
      row[p] += squared ? channels[p] : -channels[p];
    }
  }
}

static double dot(const double *a, const double *b, int64_t size) {
  double sum = 0;
  for (int64_t i = 0; i < size; i++) sum += a[i] * b[i];
  return sum;
}

// Conjugate gradients for the multipliers of the counts. The first array holds what is unexplained.
static void explain(Imputer *imputer) {
  const int64_t size = imputer->now.closure.species * imputer->now.cells,
                amounts = imputer->channels * imputer->now.cells;
  double *left = imputer->solver, *diagonal = left + size, *scaled = diagonal + size,
         *direction = scaled + size, *effect = direction + size;
  for (int64_t i = 0; i < size; i++) diagonal[i] = SLACK;
  memset(direction, 0, (size_t)size * sizeof *direction);
  connect(imputer, true, true, imputer->variance, diagonal);
  double before = 1;
  for (int iteration = 0;
       iteration < MOST_ITERATIONS && dot(left, left, size) > 1e-4 * (double)size; iteration++) {
    for (int64_t i = 0; i < size; i++) scaled[i] = left[i] / diagonal[i];
    const double now = dot(left, scaled, size);
    for (int64_t i = 0; i < size; i++) {
      direction[i] = scaled[i] + now / before * direction[i];
      effect[i] = SLACK * direction[i];
    }
    connect(imputer, false, false, imputer->pull, direction);
    for (int64_t i = 0; i < amounts; i++) imputer->pull[i] *= imputer->variance[i];
    connect(imputer, true, false, imputer->pull, effect);
    const double step = now / dot(direction, effect, size);
    for (int64_t i = 0; i < amounts; i++) imputer->guess[i] += step * imputer->pull[i];
    for (int64_t i = 0; i < size; i++) left[i] -= step * effect[i];
    before = now;
  }
}

static void guess_flows(Imputer *imputer) {
  const Closure *closure = &imputer->now.closure;
  const int64_t patches = imputer->now.cells, first = closure->reactions * patches;
  const float length = (float)step_length(closure->stride, imputer->age);
  for (int i = 0; i < closure->dims * closure->movers; i++) {
    const Mover mover = closure->mover[i % closure->movers];
    if (mover.reaction >= 0) continue;
    const PatchValue *before = imputer->before + (mover.symbol - 1) * patches,
                     *after = imputer->state + (mover.symbol - 1) * patches;
    const double chance = crossing_depth(mover.hops * length, closure->dims) / closure->side / 2;
    for (int64_t p = 0, at = i * patches; p < patches; p++, at++) {
      const int32_t above = imputer->above[i / closure->movers * patches + p];
      imputer->guess[first + at] = above < 0 ? 0 : imputer->lean[1][at] - imputer->lean[0][at];
      imputer->variance[first + at] =
          above < 0 ? 0
                    : chance * (before[p].whole + after[p].whole + before[above].whole +
                                after[above].whole + 0.02);
    }
  }
}

// Each firing of a patch reached through a face with that face's share of the propensity.
static void share_out_reaches(Imputer *imputer, int m, Random *random) {
  const Closure *closure = &imputer->now.closure;
  const int64_t patches = imputer->now.cells, own = closure->mover[m].reaction * patches;
  for (int axis = 0; axis < closure->dims; axis++) {
    double *flow = imputer->guess + (closure->reactions + axis * closure->movers + m) * patches;
    for (int64_t p = 0; p < patches; p++) {
      const int64_t above = imputer->above[axis * patches + p];
      for (int up = 0; above >= 0 && up < 2; up++) {
        const int64_t patch = up ? p : above;
        const double share =
            imputer->reached[((2 * axis + up) * closure->movers + m) * patches + patch] /
            imputer->variance[own + patch];
        const uint32_t word = random_word(random);
        int32_t drawn = 0;
        const int32_t fired =
            (int32_t)fmax(imputer->guess[own + patch] + random_uniform(random), 0);
        draw_whole(&(float){(float)(share * fired)}, &(float){(float)(1 - share)}, &fired, &word,
                   &drawn);
        flow[p] += up ? drawn : -drawn;
      }
    }
  }
}

static void impute(Imputer *imputer, Stream stream, float *tallies) {
  const Closure *closure = &imputer->now.closure;
  const int64_t patches = imputer->now.cells, firings = closure->reactions * patches;
  Random random = random_sequence(stream, PURPOSE_JITTER);
  for (int64_t i = 0; i < firings; i++) {
    const uint32_t word = random_word(&random);
    int32_t drawn = 0;
    imputer->variance[i] = imputer->guess[i] + 10 * SLACK;
    draw_whole(&(float){(float)imputer->guess[i]}, &(float){1}, &(int32_t){1 << 30}, &word, &drawn);
    imputer->guess[i] = drawn;
  }
  guess_flows(imputer);
  double *left = imputer->solver;
  for (int64_t i = 0; i < closure->species * patches; i++)
    left[i] = imputer->before[i].whole - imputer->state[i].whole;
  connect(imputer, true, false, imputer->guess, left);
  for (int64_t i = 0; i < closure->species * patches; i++) left[i] = -left[i];
  explain(imputer);
  for (int m = closure->hoppers; m < closure->movers; m++) share_out_reaches(imputer, m, &random);
  for (int64_t i = 0; i < imputer->channels * patches; i++) tallies[i] = (float)imputer->guess[i];
  memset(imputer->guess, 0, (size_t)(imputer->channels * patches) * sizeof *imputer->guess);
  memset(imputer->reached, 0,
         (size_t)(2 * closure->dims * closure->movers * patches) * sizeof *imputer->reached);
}

void imputer_begin(Imputer *imputer, const PatchSet *start) {
  memcpy(imputer->now.rows, start->rows,
         (size_t)(start->closure.rows.end * start->cells) * sizeof *start->rows);
}

void imputer_see(Imputer *imputer, const uint8_t *lattice, Stream stream, float *tallies) {
  const Closure *closure = &imputer->now.closure;
  const int frame = (int)stream.epoch;
  measure_lattice(&imputer->terrain->learned->shape, &imputer->terrain->grid, false, lattice,
                  imputer->state);
  add_propensities(imputer, !frame);
  for (int m = closure->hoppers; m < closure->movers; m++) add_reaches(imputer, lattice, m, !frame);
  if (frame && frame < imputer->age + step_length(closure->stride, imputer->age)) return;
  double *older = imputer->lean[0];
  imputer->lean[0] = imputer->lean[1];
  imputer->lean[1] = older;
  measure_lean(imputer, lattice, imputer->lean[1]);
  if (frame) impute(imputer, stream, tallies);
  memcpy(imputer->before, imputer->state,
         (size_t)(closure->species * imputer->now.cells) * sizeof *imputer->state);
  imputer->age = frame;
}
