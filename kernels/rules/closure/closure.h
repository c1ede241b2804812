// The learned closure: known rates times the factors that two small networks give, and the rows of
// numbers in which it holds a set of patches. docs/forecast.md explains it.
#pragma once

#include "rules/network.h"
#include "rules/patches.h"

enum {
  UNITS = 32,        // Of a hidden layer. The first is always 1,
  LINEAR_UNITS = 8,  // and these are not rectified.
  MEMORIES = 3,
  FIRING_MEMORIES = 2,  // The slowest of those.
  AGES = 3,
  YOUNG_STEPS = 12,  // After so many full steps, nothing tells the networks when a run began.
  MAX_ROOMS = 6,     // Regions that confine species.
  MAX_STOICHIOMETRY = MAX_REACTANTS + MAX_PRODUCTS + 2 + MAX_ROOMS
};

// A symbol that a reaction needs or changes. The empty site is symbol 0. After the species,
// each room has one for the sites that its own species leave free.
typedef struct {
  int16_t symbol;
  int8_t order, change;
} Stoichiometry;

typedef struct {
  float rate;         // Firings for each site and simulator step, were all densities 1.
  float low, high;    // Bounds on the logarithm of the learned factor.
  float narrowing;    // The share of their variance that its draws lose.
  int32_t scale;      // The setting that multiplies the rate, or -1.
  int32_t memory;     // Its place among the reactions whose firings are remembered, or -1.
  int32_t squarings;  // If not 0, it needs one free site among 2 to this power.
  int32_t room;       // The symbol that counts those.
  int32_t is_fast;    // It is so fast that it fires last, on what the others have just made.
  int32_t remote;     // It has a reach, so its own patch holds only part of its bonds.
  // Its products lie side by side and may react again within the step, by this reaction. Both that
  // and its place among the reactions that have one are counted from 1.
  int32_t recombination, recombination_place;
  int32_t entries;
  Stoichiometry entry[MAX_STOICHIOMETRY];
} ClosureReaction;

// What crosses faces: a species, a species in exchange for another, or the reach of a reaction for
// a catalyst in the next patch.
typedef struct {
  int32_t symbol, scale;
  float hops;           // In a simulator step. For a reach, the reaction's rate.
  int32_t reaction;     // Whose reach it is, or -1.
  int32_t home, rooms;  // Its room, counted from 1, and a bit for each that holds all of that.
  int32_t partner;      // The symbol that it changes places with; 0 is the empty site.
  int32_t crosser;      // Its channel among the simulator's tallies of a face.
} Mover;

// An input is held between the ends that training saw, and then standardised.
typedef struct {
  float low, high, centre, scale;
} InputRange;

// Where each group of rows begins. Rows hold floats, or whole numbers where marked.
typedef struct {
  // A patch's state, from row 1 on.
  int32_t place;  // Whole: the bits of PLACE_.
  int32_t sites, bonds, shown_bonds;
  int32_t capacities;    // [room]: its sites.
  int32_t openings;      // [room][axis]: the share of the upper face that lies in it.
  int32_t age;           // Whole: simulator steps since the start.
  int32_t counts;        // Whole: [symbol]
  int32_t past_shares;   // [species][memory]
  int32_t past_firings;  // [remembered reaction][memory][fired, mass action]
  int32_t past_flows;    // [axis][mover][memory], through the upper face.
  int32_t tilts;         // [axis][species]: where in the patch the particles started. It fades.
  int32_t settings;      // The networks see the last of these, which run on into the next group.
  // What the networks see of it.
  int32_t described;  // [species][DESCRIBED_], the room, then [remembered reaction][memory]
  int32_t around;     // [species][AROUND_]
  int32_t slopes;     // [axis][each species' gradient, then each mover's drift]
  int32_t beside;     // [axis][species]: the patches along the other axes.
  // What they give.
  int32_t factors, face_factors;  // [reaction] and [axis][up, down][mover]
  int32_t recombinations;  // [geminate recombination]: its hazard for each firing of the first
                           // reaction.
  // What a step does. Training sets the first three beside what was seen.
  int32_t fired, flows, pairs;    // [reaction], [axis][mover] and [pair]
  int32_t mass_action, expected;  // [reaction]
  int32_t leaving;                // Whole: [down, up][mover]
  int32_t allowed;                // Whole: [down, up][room]: how many more may cross into it.
  int32_t expected_leaving;       // [axis][down, up][mover]
  int32_t totals;  // Whole: the firings, the pairs times `pair_unit`, and 1 for a stray patch.
  int32_t id;      // Whole: numbers its random stream.
  int32_t end;     // With one row of padding.
} Rows;

enum { DESCRIBED_SHARE, DESCRIBED_LOG, DESCRIBED_PAST, DESCRIBED_ROWS = DESCRIBED_PAST + MEMORIES };
enum { AROUND_CONTRAST, AROUND_PAST, AROUND_SCATTER, AROUND_TILT, AROUND_SHARE, AROUND_ROWS };
// Shifted by a face, of which each axis has a lower and then an upper one, or by an axis.
enum { PLACE_NEXT = 1, PLACE_WRAPPED = 1 << 6, PLACE_WIDER = 1 << 12 };

typedef struct {
  int32_t species, reactions, remembered, movers, pairs, settings, shown_settings;
  int32_t rooms, fast_reactions, recombinations;
  // Drifts and directed reactions. A face sees each along its axis, in the settings
  // [axis][leaning].
  int32_t leanings, first_leaning;
  int32_t hoppers;           // The movers that are species, which come first.
  int32_t exchanges;         // The last of those, which have a partner.
  int32_t ordered_faces;     // The lower face always draws first, as in files of format 3.
  int32_t transport_sweeps;  // Over the faces, in each step.
  int32_t dims;              // Of transport; 0 where the lattice is one patch.
  int32_t stride;            // Simulator steps in a full step.
  int32_t sweeps;            // Over the reactions, in each half of a step.
  float side;                // Of the patches that it was trained on.
  Rows rows;
  const ClosureReaction *reaction;
  const Mover *mover;
  const SpeciesPair *pair;
  // These have a row for each input and then each output, of the inside and then of a face.
  const InputRange *ranges;
  const float *weights;  // [row][unit]
} Closure;

RULE Rows closure_rows(const Closure *closure) {
  const int32_t crossers = closure->dims * closure->movers;
  Rows at;
  at.place = 1;
  at.sites = at.place + 1;
  at.bonds = at.sites + 1;
  at.shown_bonds = at.bonds + 1;
  at.capacities = at.shown_bonds + 1;
  at.openings = at.capacities + closure->rooms;
  at.age = at.openings + closure->rooms * closure->dims;
  at.counts = at.age + 1;
  at.past_shares = at.counts + closure->species + 1 + closure->rooms;
  at.past_firings = at.past_shares + closure->species * MEMORIES;
  at.past_flows = at.past_firings + closure->remembered * FIRING_MEMORIES * 2;
  at.tilts = at.past_flows + crossers * MEMORIES;
  at.settings = at.tilts + closure->dims * closure->species;
  at.described = at.settings + closure->settings;
  at.around =
      at.described + closure->species * DESCRIBED_ROWS + 1 + closure->remembered * FIRING_MEMORIES;
  at.slopes = at.around + (closure->dims ? closure->species * AROUND_ROWS : 0);
  at.beside = at.slopes + closure->dims * closure->species + crossers;
  at.factors = at.beside + closure->dims * closure->species;
  at.face_factors = at.factors + closure->reactions;
  at.recombinations = at.face_factors + 2 * crossers;
  at.fired = at.recombinations + closure->recombinations;
  at.flows = at.fired + closure->reactions;
  at.pairs = at.flows + crossers;
  at.mass_action = at.pairs + closure->pairs;
  at.expected = at.mass_action + closure->reactions;
  at.leaving = at.expected + closure->reactions;
  at.allowed = at.leaving + 2 * closure->movers;
  at.expected_leaving = at.allowed + 2 * closure->rooms;
  at.totals = at.expected_leaving + 2 * crossers;
  at.id = at.totals + closure->reactions + closure->pairs + 1;
  at.end = at.id + 2;
  return at;
}

RULE bool changes_species(const Closure *closure, Stoichiometry entry) {
  return entry.change && entry.symbol && entry.symbol <= closure->species;
}

RULE int total_count(const Closure *closure) {
  return closure->reactions + closure->pairs + 1;
}

// Both networks begin with a constant and the ages.
enum { FIRST_INPUTS = 1 + AGES };

RULE int first_own_row(const Closure *closure) {
  return closure->rows.described - closure->shown_settings;
}

RULE int inside_inputs(const Closure *closure) {
  return FIRST_INPUTS + closure->rows.around - first_own_row(closure) +
         (closure->dims ? closure->species * AROUND_SHARE : 0);
}

RULE int inside_outputs(const Closure *closure) {
  return closure->reactions + closure->pairs + closure->recombinations;
}

RULE int inside_rows(const Closure *closure) {
  return inside_inputs(closure) + inside_outputs(closure);
}

// The rows of each patch that a face sees, beside the slopes and what lies around.
RULE int faced_rows(const Closure *closure) {
  return closure->shown_settings + closure->species * DESCRIBED_ROWS + 1;
}

// The inputs of a face that stay as they are in a mirror. The others change their sign.
RULE int even_inputs(const Closure *closure) {
  return FIRST_INPUTS + faced_rows(closure) + 3 * closure->species + closure->movers;
}

RULE int face_inputs(const Closure *closure) {
  return 2 * even_inputs(closure) - FIRST_INPUTS + closure->movers * MEMORIES + closure->leanings;
}

RULE int weight_rows(const Closure *closure) {
  return inside_rows(closure) + (closure->movers ? face_inputs(closure) + closure->movers : 0);
}

// Steps are short at first, when a start changes fastest.
RULE int32_t step_length(int32_t stride, int32_t age) {
  const int32_t graded = age < 3 ? 1 : (age + 1) / 2;
  return graded < stride ? graded : stride;
}

// The patches of several runs, or a slab of one. A cell is a patch of a run, and each row has a
// number for every cell. The padding after the last cell holds patches with no neighbours.
typedef struct {
  Closure closure;
  PatchValue *rows;
  int64_t cells, stride;
  int32_t next[3], wrapped[3];  // From a cell to the one above it.
  int32_t width[3];
  uint32_t series, replicate;
  float pair_unit;
  uint64_t seed;
} PatchSet;

enum { CELL_MULTIPLE = 64 };

RULE int64_t padded_cells(int64_t cells) {
  return (cells + CELL_MULTIPLE - 1) / CELL_MULTIPLE * CELL_MULTIPLE;
}

// An odd number of cache lines, so that rows do not share their sets.
RULE int64_t row_stride(int64_t cells) {
  return padded_cells(cells) + 16;
}

RULE void set_shape(const PatchGrid *grid, PatchSet *set) {
  for (int axis = 0; axis < 3; axis++) {
    set->next[axis] = (int32_t)axis_stride(&grid->patches, axis);
    set->wrapped[axis] = -set->next[axis] * (grid->patches.size[axis] - 1);
    set->width[axis] = grid->width[axis];
  }
}

// A frame is the state of each patch before a step, and then what fired, what flowed, and the
// pairs.
RULE int state_rows(const Closure *closure) {
  return closure->rows.described - 1;
}

RULE int seen_rows(const Closure *closure) {
  return closure->rows.mass_action - closure->rows.fired;
}

RULE int frame_rows(const Closure *closure) {
  return state_rows(closure) + seen_rows(closure);
}

// Some consecutive steps of some runs, from which frames are made. The set keeps the runs' memories
// and the tallies of an unfinished leap until the next steps come.
typedef struct {
  PatchSet set;
  PatchGrid grid;
  int32_t steps, leaps;  // The leaps are those that end among these steps.
  int32_t channels;
  // The tallies are floats, as the closure's rows have them, and only a leap's last step has any.
  int32_t imputed;
  const uint8_t *rooms_of;    // [symbol]: a bit for each room that holds it.
  const int32_t *ends;        // [leap]: its last step.
  const int32_t *targets;     // [leap][run]: its frame, or -1.
  const float *settings;      // [leap][run][setting], or NULL without a stimulus.
  const float *shares;        // [setting][patch]
  const uint8_t *lattices;    // [run][step][site]
  const PatchValue *tallies;  // [run][step][channel][patch]
  PatchValue *measured;       // Scratch: [leap][each count and pair][cell]
  PatchValue *frames;
} Recording;

RULE int64_t measured_values(const Recording *recording) {
  const Closure *closure = &recording->set.closure;
  return recording->leaps * recording->set.stride * (closure->species + closure->pairs);
}

// Frames of one shape of lattice, as [frame][row][patch].
typedef struct {
  PatchGrid grid;
  const PatchValue *frames;
  uint32_t first, count;  // The frames that batches draw from.
  uint32_t unused;
  uint32_t threshold;  // The cumulative chance that a part draws from it, out of 2^31.
} Stratum;

// Of the terms of the loss; see loss.h.
typedef struct {
  float large_tally, rim, pairs, censoring;
} LossWeights;

typedef struct {
  Closure closure;  // Its weights are the optimizer's.
  const Stratum *strata;
  int32_t stratum_count, parts;
  int64_t part_cells;  // Room for at least one frame of any stratum.
  PatchValue *work;    // [part][row][cell]
  float *gradients;    // [part][weight]
  float *optimizer;    // The weights, and the state of their descent.
  uint64_t seed;
  uint32_t series, total_batches;
  uint32_t replicate;  // Another gives other draws from the same frames.
  float learning_rate, prior;
  LossWeights loss;
} TrainingStep;

// Padded with zeros, as cells are.
RULE int64_t weight_count(const Closure *closure) {
  return padded_cells((int64_t)weight_rows(closure) * UNITS);
}

// In training, a network's scratch has its inputs, outputs and units, and their gradients. A face
// has two sets of all but the inputs, for crossing upward and downward.
RULE int inside_tape_rows(const Closure *closure) {
  return inside_rows(closure) + 2 * UNITS;
}

RULE int face_tape_rows(const Closure *closure) {
  return closure->movers ? face_inputs(closure) + 2 * closure->movers + 4 * UNITS : 0;
}

// In a forecast the networks take turns with one scratch, for their inputs and outputs.
RULE int tape_rows(const Closure *closure) {
  const int face = face_tape_rows(closure) - 4 * UNITS;
  return inside_rows(closure) > face ? inside_rows(closure) : face;
}

// A part holds a set's rows, what was seen, and a tape for the inside and for each axis.
RULE int64_t part_rows(const Closure *closure) {
  return closure->rows.end + seen_rows(closure) + inside_tape_rows(closure) +
         closure->dims * face_tape_rows(closure);
}
