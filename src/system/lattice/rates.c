#include "system/lattice/rates.h"

#include <math.h>

enum { SETTLING_INSTANTS = 64 };

static int neighbour_counts(const System *system) {
  return 2 * system->geometry.dims + 1;
}

int table_length(const System *system, const Reaction *reaction) {
  int sets = 1;
  for (int k = 0; k < reaction->formula.near_count; k++) sets *= neighbour_counts(system);
  return sets + (reaction->formula.near_count > 0);
}

// Steps through the sets of neighbours in the tables' order. False after the last.
static bool next_set(const System *system, const Formula *formula, int *near) {
  for (int k = formula->near_count - 1; k >= 0; k--)
    if ((near[k] = (near[k] + 1) % neighbour_counts(system))) return true;
  return false;
}

// The neighbours must fit, and include the partners.
static bool can_fire_among(const System *system, const Reaction *reaction, const int *near) {
  int total = place_count(reaction) - 1;
  for (int k = 0; k < reaction->formula.near_count; k++) {
    int others = near[k];
    for (int place = 1; place < place_count(reaction); place++)
      others -= reactant_at(reaction, place) == reaction->formula.near[k];
    if (others < 0) return false;
    total += others;
  }
  return total < neighbour_counts(system);
}

static double rate_among(const System *system, const Reaction *reaction, double step,
                         const int *near) {
  const Replay *replay = &system->replay;
  if (replay->period > 0) step = fmod(replay->offset + replay->speed * step, replay->period);
  return formula_value(&reaction->formula, system->constants.values, step * system->schedule.dt,
                       near);
}

static Status refuse_rate(const System *system, const Reaction *reaction, double rate, double step,
                          const int *near) {
  SCOPED_TEXT(place);
  const Formula *formula = &reaction->formula;
  if (formula->timed) text_printf(&place, ", t = %g", step * system->schedule.dt);
  for (int k = 0; k < formula->near_count; k++)
    text_printf(&place, ", near(%s) = %d",
                formula->near[k] ? system->species.names[formula->near[k] - 1] : "_", near[k]);
  for (int r = 0; r < system->constants.range_count; r++)
    text_printf(&place, ", %s = %g", range_name(&system->constants, r),
                system->constants.values[system->constants.ranges[r].constant]);
  const char *where = place.length ? text_string(&place) + 2 : "";
  return !isfinite(rate) ? BAD_ENTRY(reaction->entry, "the rate is not finite at %s", where)
         : rate < 0 ? BAD_ENTRY(reaction->entry, "the rate is negative, %g, at %s", rate, where)
                    : BAD_ENTRY(reaction->entry, "the rate is %g at %s, which is over %g a step",
                                rate, where, MOST_TICKS);
}

Status tabulate_rates(const System *system, const Reaction *reaction, double step, float *rates) {
  const double unit = clock_unit(system, reaction) * system->schedule.dt;
  int near[MAX_NEAR] = {0}, index = reaction->formula.near_count > 0;
  rates[0] = reaction->instant      ? INSTANT_RATE
             : is_varying(reaction) ? 0
                                    : (float)(reaction->rate * unit);
  if (!is_varying(reaction)) return SDBM_OK;
  do {
    const double rate =
        can_fire_among(system, reaction, near) ? rate_among(system, reaction, step, near) : 0;
    // Training replays a stimulus between the instants at which it was checked.
    const bool valid = rate >= 0 && rate * unit <= MOST_TICKS;
    if (!valid && system->replay.period == 0)
      return refuse_rate(system, reaction, rate, step, near);
    rates[index] = valid ? (float)(rate * unit) : 0;
    rates[0] = fmaxf(rates[0], rates[index++]);
  } while (next_set(system, &reaction->formula, near));
  return SDBM_OK;
}

// With a catalyst beside it, the rate is that of a reaction with one random neighbour.
double typical_rate(const System *system, const Reaction *reaction, double first, double steps,
                    int instants) {
  const Formula *formula = &reaction->formula;
  double sum = 0, count = 0;
  for (int instant = 0; instant < (formula->timed ? instants : 1); instant++) {
    int near[MAX_NEAR] = {0};
    do {
      double share = 1;
      for (int k = 0; reaction->beside && k < formula->near_count; k++)
        if (formula->near[k] == reaction->beside) share = near[k] / (2.0 * system->geometry.dims);
      if (share == 0 || !can_fire_among(system, reaction, near)) continue;
      const double rate =
          rate_among(system, reaction, first + steps * (instant + 0.5) / instants, near);
      sum += rate > 0 && isfinite(rate) ? rate / share : 0;
      count++;
    } while (next_set(system, formula, near));
  }
  return sum / fmax(count, 1);
}

// Gives the peak, and leaves in `needed` a bit for each kind of neighbour without which it is 0.
static Status survey_rates(const System *system, const Reaction *reaction, float *rates,
                           double *peak, int *needed) {
  const Formula *formula = &reaction->formula;
  const int instants = formula->timed ? SETTLING_INSTANTS : 1,
            slices = MAX(system->schedule.steps, 1) * STEP_SLICES;
  for (int64_t instant = 0; instant < instants; instant++) {
    const int64_t slice = slices * (2 * instant + 1) / (2 * instants);
    int near[MAX_NEAR] = {0}, index = 1;
    TRY(tabulate_rates(system, reaction, ((double)slice + 0.5) / STEP_SLICES, rates));
    *peak = fmax(*peak, rates[0]);
    do {
      for (int k = 0; k < formula->near_count; k++)
        if (!near[k] && rates[index] > 0) *needed &= ~(1 << k);
    } while (index++, next_set(system, formula, near));
  }
  return SDBM_OK;
}

Status settle_varying_rates(System *system) {
  for (int r = 0; r < system->reactions.count; r++) {
    SCOPED_ARENA(arena);
    Reaction *reaction = &system->reactions.items[r];
    float *rates = NULL;
    double peak = 0;
    int needed = (1 << reaction->formula.near_count) - 1;
    if (!is_varying(reaction)) continue;
    ALLOCATE(&arena, rates, table_length(system, reaction));
    TRY(survey_rates(system, reaction, rates, &peak, &needed));
    reaction->peak = peak / fmax(clock_unit(system, reaction) * system->schedule.dt, 1e-300);
    // The catalyst is found once, at the middle of the ranges, since it shapes the law.
    for (int k = 0;
         !system->settled && place_count(reaction) == 1 && k < reaction->formula.near_count; k++)
      if (peak > 0 && needed >> k & 1 && !reaction->beside)
        reaction->beside = reaction->formula.near[k];
    reaction->rate = typical_rate(system, reaction, 0, system->schedule.steps, SETTLING_INSTANTS);
  }
  return SDBM_OK;
}

Status check_stimulus(const System *system, int steps, int *valid) {
  SCOPED_ARENA(arena);
  float *rates = NULL;
  int longest = 0;
  for (int r = 0; r < system->reactions.count; r++)
    if (system->reactions.items[r].formula.timed)
      longest = MAX(longest, table_length(system, &system->reactions.items[r]));
  ALLOCATE(&arena, rates, longest);
  for (*valid = longest ? 0 : steps; *valid < steps; ++*valid)
    for (int r = 0; r < system->reactions.count; r++)
      for (int k = -1; system->reactions.items[r].formula.timed && k < STEP_SLICES; k++)
        TRY(tabulate_rates(system, &system->reactions.items[r],
                           *valid + fmax(k + 0.5, 0) / STEP_SLICES, rates));
  return SDBM_OK;
}

// A reaction runs out once it uses something up that none of the others makes.
bool runs_out(const System *system, double least_ticks) {
  bool going[MAX_REACTIONS];
  for (int r = 0; r < system->reactions.count; r++)
    going[r] = peak_ticks(system, &system->reactions.items[r]) > least_ticks;
  for (;;) {
    bool made[MAX_SPECIES + 1] = {false}, any_left = false, any_ended = false;
    for (int pass = 0; pass < 2; pass++) {
      for (int r = 0; r < system->reactions.count; r++) {
        const Reaction *reaction = &system->reactions.items[r];
        int64_t change[MAX_SPECIES + 1];
        if (!going[r]) continue;
        reaction_change(reaction, change + 1);
        change[0] = particle_count(reaction->reactants) - particle_count(reaction->products);
        // Under `retry`, births keep ticking on a full lattice.
        if (system->retry && place_count(reaction) == 1 && reaction->reactants[0] &&
            !reaction->instant)
          change[0] = MAX(change[0], 0);
        for (int s = 0; s <= system->species.count; s++) {
          made[s] |= !pass && change[s] > 0;
          going[r] &= !(pass && change[s] < 0 && !made[s]);
        }
        any_left |= pass && going[r];
        any_ended |= !going[r];
      }
    }
    if (!any_left || !any_ended) return !any_left;
  }
}
