#include "models/density/kinetics.h"

#include <string.h>

#include "base/clones.h"

enum { BLOCK = 64, MOST_STAGES_FITTING = 100, MOST_STAGES = 100000 };
// Rate times the step of Runge and Kutta's rule, which then errs by 1 in 50,000.
static const double LONGEST_STAGE = 0.3, RUNAWAY = 1e100;

Status stepper_create(Arena *arena, const Kinetics *law, Stepper *stepper) {
  *stepper = (Stepper){.law = law};
  ALLOCATE(arena, stepper->terms, law->reaction_count);
  for (int s = 0; s < law->grid->species; s++)
    for (int axis = 0; axis < law->grid->domain.dims; axis++)
      ALLOCATE(arena, stepper->kernels[s][axis].weights, heat_most_weights(law->grid, axis));
  return SDBM_OK;
}

void stepper_set(Stepper *stepper, const double *constants) {
  const Kinetics *law = stepper->law;
  const Grid *grid = law->grid;
  for (int s = 0; s < grid->species; s++) {
    if (stepper->substeps == law->substeps && stepper->diffusion[s] == constants[s]) continue;
    stepper->diffusion[s] = constants[s];
    for (int axis = 0; axis < grid->domain.dims; axis++)
      heat_kernel(grid, axis, 2 * constants[s] * law->dt / law->substeps, law->fitting,
                  &stepper->kernels[s][axis]);
  }
  stepper->substeps = law->substeps;
  stepper->term_count = 0;
  for (int r = 0; r < law->reaction_count; r++) {
    const Reaction *reaction = &law->reactions[r];
    int64_t change[MAX_SPECIES];
    if (constants[grid->species + r] == 0) continue;
    RateTerm *term = &stepper->terms[stepper->term_count++];
    *term = (RateTerm){.first = reaction->reactants[0] - 1,
                       .second = reaction->reactants[1] - 1,
                       .rate = constants[grid->species + r],
                       .share = reaction->region ? law->shares[reaction->region - 1] : NULL};
    reaction_change(reaction, change);
    for (int s = 0; s < grid->species; s++) {
      if (!change[s]) continue;
      term->species[term->changes] = s;
      term->change[term->changes++] = (double)change[s];
    }
  }
}

// `stride` is the distance between species.
static double turnover_of(const Stepper *stepper, const double *state, int64_t stride, int count) {
  double peaks[FEW_SPECIES] = {0}, rates[FEW_SPECIES] = {0}, fastest = 0;
  for (int s = 0; s < stepper->law->grid->species; s++)
    for (int i = 0; i < count; i++) peaks[s] = MAX(peaks[s], fabs(state[s * stride + i]));
  for (const RateTerm *term = stepper->terms; term < stepper->terms + stepper->term_count; term++) {
    if (term->first < 0) continue;
    rates[term->first] += term->rate * (term->second < 0 ? 1 : peaks[term->second]);
    if (term->second >= 0) rates[term->second] += term->rate * peaks[term->first];
  }
  for (int s = 0; s < FEW_SPECIES; s++) fastest = MAX(fastest, rates[s]);
  return fastest;
}

double fastest_turnover(const Stepper *stepper, const double *state) {
  return turnover_of(stepper, state, stepper->law->grid->cells, stepper->law->grid->cells);
}

typedef double Block[FEW_SPECIES * BLOCK];

static inline void velocity(const Stepper *stepper, int first_cell, int count, const double *at,
                            double *slope) {
  memset(slope, 0, (size_t)stepper->law->grid->species * BLOCK * sizeof *slope);
  for (const RateTerm *term = stepper->terms; term < stepper->terms + stepper->term_count; term++) {
    double events[BLOCK];
    for (int i = 0; i < count; i++) events[i] = term->rate;
    if (term->share)
      for (int i = 0; i < count; i++) events[i] *= term->share[first_cell + i];
    if (term->first >= 0)
      for (int i = 0; i < count; i++) events[i] *= at[term->first * BLOCK + i];
    if (term->second >= 0)
      for (int i = 0; i < count; i++) events[i] *= at[term->second * BLOCK + i];
    for (int c = 0; c < term->changes; c++)
      for (int i = 0; i < count; i++)
        slope[term->species[c] * BLOCK + i] += term->change[c] * events[i];
  }
}

CLONED static bool react_block(const Stepper *stepper, double time, int first_cell, int count,
                               double *now) {
  static const double ahead[4] = {0.5, 0.5, 1, 0}, weight[4] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
  const int size = stepper->law->grid->species * BLOCK;
  const double stages =
                   fmax(1, ceil(turnover_of(stepper, now, BLOCK, count) * time / LONGEST_STAGE)),
               h = time / stages;
  if (stages > (stepper->law->fitting ? MOST_STAGES_FITTING : MOST_STAGES)) return false;
  for (int stage = 0; stage < (int)stages; stage++) {
    Block start, at, slope;
    for (int i = 0; i < size; i++) start[i] = at[i] = now[i];
    for (int k = 0; k < 4; k++) {
      velocity(stepper, first_cell, count, at, slope);
      for (int i = 0; i < size; i++) {
        now[i] += h * weight[k] * slope[i];
        at[i] = start[i] + h * ahead[k] * slope[i];
      }
    }
  }
  int wild = 0;
  for (int i = 0; i < size; i++) wild += !(fabs(now[i]) < RUNAWAY);
  return !wild;
}

static bool react(const Stepper *stepper, double time, double *state) {
  const Grid *grid = stepper->law->grid;
  for (int first = 0; stepper->term_count && first < grid->cells; first += BLOCK) {
    const int count = MIN(BLOCK, grid->cells - first);
    Block block = {0};
    for (int s = 0; s < grid->species; s++)
      memcpy(block + s * BLOCK, state + s * grid->cells + first, (size_t)count * sizeof *state);
    if (!react_block(stepper, time, first, count, block)) return false;
    for (int s = 0; s < grid->species; s++)
      memcpy(state + s * grid->cells + first, block + s * BLOCK, (size_t)count * sizeof *state);
  }
  return true;
}

// Strang's splitting.
bool stepper_step(const Stepper *stepper, double *state, double *scratch) {
  const Grid *grid = stepper->law->grid;
  const double h = stepper->law->dt / stepper->substeps;
  for (int substep = 0; substep < stepper->substeps; substep++) {
    if (!react(stepper, substep ? h : h / 2, state)) return false;
    for (int s = 0; s < grid->species; s++)
      for (int axis = 0; axis < grid->domain.dims; axis++)
        heat_apply(grid, axis, &stepper->kernels[s][axis], state + s * grid->cells, scratch);
  }
  return react(stepper, h / 2, state);
}
