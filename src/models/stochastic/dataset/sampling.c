#include "models/stochastic/dataset/sampling.h"

#include <math.h>
#include <string.h>

#include "models/stochastic/fit/settings.h"

// The config's own runs are numbered from 0, and the verdict's from FIRST_FRESH_RUN.
enum { FIRST_GATHERED_RUN = 1 << 29, MOST_SURVEYED = 64, MOST_RUNS = 20000, FEWEST_RUNS = 4 };

// Its lattice cannot grow, since it is walled in or its shapes are drawn on that lattice.
static bool is_shaped(const System *system) {
  for (int r = 0; r < system->regions.count; r++)
    if (system->regions.zones[r].bitmap && has_landmarks(system)) return true;
  return system->regions.confining;
}

// The closure must not learn one stimulus by heart, so random runs get it earlier, later, faster
// and slower.
static Replay replay_for(const StartSampler *sampler, StartKind kind, uint32_t run) {
  Random random =
      random_sequence((Stream){sampler->training->context.seed, run, 4}, PURPOSE_CONDITIONS);
  const double offset = floor(sampler->period * random_uniform(&random)),
               speed = exp(2 * random_uniform(&random) - 1);
  return kind == STARTS_OWN ? (Replay){0, 1, sampler->period}
                            : (Replay){offset, speed, sampler->period};
}

// Fronts need a long way to go, so the longest axis is the last to shrink. Regions keep their
// coordinates, so the config's own starts then keep its lattice, and reactions in them never get a
// smaller one.
static void choose_lattices(double affordable_patches, StartSampler *sampler) {
  const Geometry *own = &sampler->training->system->geometry;
  const bool regional = has_landmarks(&sampler->home);
  const int dims = own->dims, side = sampler->side;
  const double along = dims == 1
                           ? PATCHES_IN_A_LINE
                           : fmax(fmin(affordable_patches / pow(3, dims - 1), PATCHES_A_SIDE), 5),
               across = fmax(fmin(pow(affordable_patches / along, 1.0 / MAX(dims - 1, 1)),
                                  dims > 2 ? 3 : PATCHES_A_SIDE),
                             2);
  int32_t home[3], field[3], plot[3];
  if (is_shaped(&sampler->home) || !side) return;
  for (int axis = 0; axis < 3; axis++) {
    const int32_t size = own->size[axis], patches = (int32_t)(axis + 1 < dims ? across : along);
    field[axis] = size <= side ? size : MAX(patches * side, regional ? size : 0);
    plot[axis] = regional ? field[axis] : MIN(field[axis], (dims == 1 ? 6 : 3) * side);
    home[axis] = sampler->home.regions.count ? size : MAX(size, field[axis]);
  }
  sampler->home.geometry = with_sides(own, home);
  sampler->plot.geometry = with_sides(own, plot);
  sampler->field.geometry = with_sides(own, field);
}

// The config's training conditions, spread evenly over the runs.
static Status place_own_starts(const StartSampler *sampler, int repeats, RunSet *set) {
  SCOPED_ARENA(arena);
  const TrainingContext *context = &sampler->training->context;
  const StartSpace space = start_space(&set->system, sampler->training->system->geometry.sites);
  const Sampler placer = {context->backend, NULL, set->system.geometry, context->seed, NULL};
  InitialConditions all;
  int count = 0;
  TRY(conditions_read(&arena, set->system.config, &space, context->seed, &all));
  for (int c = 0; c < all.count; c++)
    if (!all.items[c].test) all.items[count++] = all.items[c];
  const int64_t groups = set->runs / repeats;
  for (int64_t first = 0, end = 0; first < groups; first = end) {
    while (end < groups && end * count / groups == first * count / groups) end++;
    const int64_t runs = (end - first) * repeats;
    TRY(conditions_place(&all.items[first * count / groups], &placer,
                         set->first_run + (uint32_t)(first * repeats), (int)runs,
                         start_of(set, first * repeats)));
  }
  return SDBM_OK;
}

Status gather_starts(Arena *arena, StartSampler *sampler, StartKind kind, double seconds, int steps,
                     int repeats, RunSet *set) {
  const TrainingContext *context = &sampler->training->context;
  const System *system = kind == STARTS_RANDOM ? &sampler->field
                         : kind > STARTS_LATE  ? &sampler->plot
                                               : &sampler->home;
  const double affordable = seconds / run_step_seconds(sampler->training, &system->geometry);
  steps = (int)fmax(fmin(fmin(steps, MOST_STEPS), affordable / MAX(FEWEST_RUNS, repeats)),
                    fmin(steps, 8));
  const int groups = (int)fmax(fmin(affordable / steps, MOST_RUNS) / repeats, repeats > 1 ? 1 : 2);
  TRY(run_set_create(arena, context, system, sampler->next_run, groups * repeats, steps, set));
  sampler->next_run += (uint32_t)set->runs;
  set->system.replay = replay_for(sampler, kind, set->first_run);
  const Generator generator = {&sampler->survey, &system->geometry,
                               &system->regions, system->species.count,
                               sampler->side,    kind == STARTS_SEEDS && sampler->side};
#pragma omp parallel for num_threads(context->threads) schedule(dynamic)
  for (int64_t first = 0; first < set->runs; first += repeats) {
    Random random = random_sequence((Stream){context->seed, set->first_run + (uint32_t)first, 0},
                                    PURPOSE_PLACEMENT);
    if (kind == STARTS_LATE) generate_late_start(&generator, &random, start_of(set, first));
    if (kind > STARTS_LATE) generate_start(&generator, &random, start_of(set, first));
    for (int64_t run = first + 1; run < first + repeats; run++) {
      memcpy(start_of(set, run), start_of(set, first), (size_t)system->geometry.sites);
      memcpy(set->ranges + run * MAX_RANGES, set->ranges + first * MAX_RANGES,
             MAX_RANGES * sizeof *set->ranges);
    }
  }
  return kind == STARTS_OWN ? place_own_starts(sampler, repeats, set) : SDBM_OK;
}

StartSampler start_sampler_for(const Training *training) {
  const System *system = training->system;
  StartSampler sampler = {.training = training,
                          .home = *system,
                          .field = *system,
                          .plot = *system,
                          .side = first_side(system, &system->geometry, training->side),
                          .period = stimulus_period(system, training->steps),
                          .next_run = FIRST_GATHERED_RUN};
  const double patch_seconds =
                   run_step_seconds(training, &system->geometry) /
                   (double)make_patch_grid(&system->geometry, sampler.side).patches.sites,
               wanted =
                   fmin(fmax((sampler.side ? WANTED_PATCH_STEPS : WANTED_RUN_STEPS) * patch_seconds,
                             LEAST_SECONDS),
                        MOST_SECONDS);
  sampler.seconds = training->effort * fmin(fmin(OWN_MULTIPLE * training->own_seconds,
                                                 fmax(wanted, training->own_seconds)),
                                            MOST_PATCH_STEPS * patch_seconds);
  choose_lattices(sampler.seconds / patch_seconds / training->steps / WANTED_RUNS, &sampler);
  return sampler;
}

Status sampler_survey(Arena *arena, StartSampler *sampler) {
  SCOPED_ARENA(scratch);
  const Training *training = sampler->training;
  const double each_step = run_step_seconds(training, &sampler->home.geometry);
  RunSet own;
  TRY(gather_starts(&scratch, sampler, STARTS_OWN,
                    fmin(sampler->seconds / 20, MOST_SURVEYED * each_step * training->steps),
                    training->steps, 1, &own));
  return survey_runs(arena, &training->context, &own, sampler->side, &sampler->survey);
}

Status gather_dataset(Arena *arena, StartSampler *sampler, const LearnedClosure *learned,
                      Dataset *dataset) {
  // A share of the seconds and of the batches, and the length in trained times.
  static const struct {
    StartKind kind;
    double share, length;
  } plan[] = {{STARTS_BRIEF, 0.1, 0.4},  {STARTS_SEEDS, 0.1, 0.25}, {STARTS_RANDOM, 0.24, 1.5},
              {STARTS_RANDOM, 0.07, 10}, {STARTS_OWN, 0.11, 0.5},   {STARTS_OWN, 0.2, 3},
              {STARTS_OWN, 0.13, 12},    {STARTS_LATE, 0.05, 1}};
  _Static_assert(COUNT_OF(plan) <= MOST_STRATA, "each kind of run has a stratum");
  const Training *training = sampler->training;
  for (int i = 0; i < COUNT_OF(plan); i++) {
    SCOPED_ARENA(scratch);
    RunSet set;
    TRY(gather_starts(&scratch, sampler, plan[i].kind, plan[i].share * sampler->seconds,
                      (int)ceil(plan[i].length * training->steps), 1, &set));
    TRY(dataset_add_runs(arena, &training->context, learned, &set,
                         plan[i].share * training->most_bytes, plan[i].share, dataset));
  }
  return SDBM_OK;
}
