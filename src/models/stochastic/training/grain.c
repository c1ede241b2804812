#include "models/stochastic/training/grain.h"

#include <math.h>

// In one step of the law, the share of a species that may be replaced, and that may cross a face.
static const double MOST_TURNOVER = 0.7, MOST_CROSSING = 0.12;
// With patches, a stride that replaces more than this makes oscillations drift out of phase.
static const double MOST_PATCH_TURNOVER = 0.5;
enum { LONGEST_STRIDE = 16, LONGEST_PATCH_STRIDE = 4, FEWEST_STEPS = 3, FINEST_SIDE = 4 };

int first_side(const Geometry *lattice, int side) {
  int longest = 1;
  for (int axis = 0; axis < lattice->dims; axis++) longest = MAX(longest, lattice->size[axis]);
  if (side != CHOSEN_SIDE) return side;
  for (side = lattice->dims == 1 ? 32 : 16; side > 2 && 2 * side > longest;) side /= 2;
  return side;
}

static int longest_stride(const Training *training, int side, double turnover) {
  const System *system = training->system;
  double hops = 0;
  for (int s = 0; s < system->species.count; s++) hops = fmax(hops, system->hops[s]);
  // Between its steps, the law knows neither when a stimulus changed nor where a room has space.
  if (has_stimulus(&system->reactions) || (side && system->regions.confining)) return 1;
  int stride = MIN(side ? LONGEST_PATCH_STRIDE : LONGEST_STRIDE, training->steps / FEWEST_STEPS);
  while (stride > 1 && (turnover * stride > (side ? MOST_PATCH_TURNOVER : MOST_TURNOVER) ||
                        (side && sqrt(hops * stride / (2 * system->geometry.dims * M_PI)) >
                                     MOST_CROSSING * side)))
    stride--;
  return MAX(stride, 1);
}

// A lone particle that needs no room reacts at its stated rate. All that its factor can have to
// mend is the error of taking the reactions in turn.
static void bound_plain_reactions(double fastest, LearnedLaw *learned) {
  const System *system = &learned->system;
  for (int r = 0; r < system->reactions.count; r++) {
    const int reactant = system->reactions.items[r].reactants[0];
    const double turnover = fastest * learned->grain.stride / learned->grain.sweeps;
    double slack = 0;
    if (learned->reactions[r].memory >= 0 || learned->law.followers) continue;
    for (int other = 0; other < system->reactions.count; other++) {
      const Reaction *reaction = &system->reactions.items[other];
      int64_t change[MAX_SPECIES];
      reaction_change(reaction, change);
      const bool touches =
          reactant ? change[reactant - 1] != 0
                   : particle_count(reaction->reactants) != particle_count(reaction->products);
      if (other == r || !touches) continue;
      // The simulator itself takes the hops apart from the clocks.
      slack = fmax(slack, 0.75 * turnover * turnover +
                              (reaction->on_hop ? fastest / substep_count(system) : 0));
    }
    // A particle that its sequel restores can fire again only in the next draw.
    if (learned->reactions[r].sequel) slack += turnover / 4;
    learned->reactions[r].high = (float)fmin(slack, 1);
    learned->reactions[r].low = -learned->reactions[r].high;
  }
}

// What a follower uses up need not be resolved in time, but what feeds it must be.
static double fastest_turnover(const System *system, const Survey *survey) {
  bool followed[SYMBOLS] = {false}, any = false;
  double fastest = 0, ticks[SYMBOLS] = {0};
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    const bool follows = is_follower(system, reaction);
    for (int k = 0; k < MAX_REACTANTS; k++) followed[reaction->reactants[k]] |= follows;
    ticks[reactant_at(reaction, 0)] += follows ? 0 : mass_action_rate(system, reaction);
    any |= follows;
  }
  for (int s = 0; s <= system->species.count; s++)
    fastest = fmax(fastest, s && !followed[s] ? survey->turnover[s - 1] : any ? 2 * ticks[s] : 0);
  return fastest;
}

Status plan_at_grain(Arena *arena, const Training *training, const System *system,
                     const Survey *survey, Grain grain, LearnedLaw *learned) {
  const double fastest = fastest_turnover(system, survey);
  if (!grain.stride) grain.stride = longest_stride(training, grain.side, fastest);
  // With one patch the draws are a small part of the cost, and its counts may be as few as one.
  grain.sweeps = (int)fmax(
      fmin(ceil(fastest * grain.stride / MOST_TURNOVER * (grain.side ? 1 : 2)), MOST_LAW_SWEEPS),
      1);
  TRY(law_plan(arena, system, grain, learned));
  for (int s = 0; s < system->species.count; s++) learned->turnover[s] = (float)survey->turnover[s];
  // A file's runs need not have the rates that the config states.
  if (!training->file) bound_plain_reactions(fastest, learned);
  return SDBM_OK;
}

bool can_split(const Training *training, Grain grain) {
  return training->side == CHOSEN_SIDE && grain.side > FINEST_SIDE;
}

Grain finer_grain(const Training *training, Grain grain, bool stride_first) {
  const bool splits = can_split(training, grain);
  if (!training->stride && grain.stride > (splits ? 2 : 1) && (stride_first || !splits))
    grain.stride = grain.stride / 2;
  else if (splits)
    grain.side /= 2;
  return grain;
}
