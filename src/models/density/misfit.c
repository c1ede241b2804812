#include "models/density/misfit.h"

#include <omp.h>
#include <string.h>

enum { ENOUGH_GROUPS = 8, WANTED_PARTS = 24, ONE_HELD_IN = 3 };
// Slopes are finite differences, of these relative sizes.
static const double CONSTANT_NUDGE = 1e-5, STATE_NUDGE = 1e-4;

Status misfit_batches(Arena *arena, const Smoothed *data, Share share, Misfit *misfit) {
  const int64_t size = (int64_t)grid_size(&data->grid) * data->frames;
  ALLOCATE(arena, misfit->batches, data->condition_count);
  misfit->batch_count = 0;
  misfit->frames = data->frames;
  for (int c = 0; c < data->condition_count; c++) {
    Batch batch = {0};
    ALLOCATE(arena, batch.groups, data->first_group[c + 1] - data->first_group[c]);
    for (int g = data->first_group[c]; g < data->first_group[c + 1]; g++) {
      if (share != ALL_GROUPS && (g % ONE_HELD_IN == 0) != (share == HELD_GROUPS)) continue;
      batch.groups[batch.group_count++] = &data->groups[g];
      batch.runs += data->groups[g].runs;
    }
    if (!batch.runs) continue;
    ALLOCATE(arena, batch.mean, size);
    ALLOCATE(arena, batch.weights, size);
    const double scale = 1 / (batch.runs * cell_volume(&data->grid));
    for (int g = 0; g < batch.group_count; g++)
      for (int64_t i = 0; i < size; i++) batch.mean[i] += scale * batch.groups[g]->sums[i];
    misfit->batches[misfit->batch_count++] = batch;
  }
  return SDBM_OK;
}

double constant_scale(const Misfit *misfit, int constant) {
  const Grid *grid = misfit->law.grid;
  const double time = (misfit->frames - 1) * misfit->law.dt;
  if (constant < grid->species) return pow(cell_volume(grid), 2.0 / grid->domain.dims) / time;
  double density = 1 / domain_volume(&grid->domain);
  for (const Batch *batch = misfit->batches; batch < misfit->batches + misfit->batch_count; batch++)
    for (int64_t i = 0; i < grid_size(grid); i++)
      density = fmax(
          density,
          fmax(batch->mean[i], batch->mean[i + (int64_t)(misfit->frames - 1) * grid_size(grid)]));
  return pow(density,
             1 - particle_count(misfit->law.reactions[constant - grid->species].reactants)) /
         time;
}

static double weighted_squares(const Batch *batch, int64_t first, int size, const double *state) {
  double sum = 0;
  for (int i = 0; i < size; i++)
    sum += batch->weights[first + i] * pow(batch->mean[first + i] - state[i], 2);
  return sum;
}

Status misfit_loss(const Misfit *misfit, const double *constants, double *loss) {
  SCOPED_ARENA(arena);
  const int size = grid_size(misfit->law.grid);
  Stepper stepper;
  double *state = NULL;
  ALLOCATE(&arena, state, size + 3 * misfit->law.grid->cells);
  TRY(stepper_create(&arena, &misfit->law, &stepper));
  stepper_set(&stepper, constants);
  *loss = 0;
  for (const Batch *batch = misfit->batches; batch < misfit->batches + misfit->batch_count;
       batch++) {
    for (int64_t frame = 1; frame < misfit->frames && isfinite(*loss); frame++) {
      TRY(progress_update(misfit->progress, misfit->stage, misfit->fraction));
      if ((frame - 1) % misfit->horizon == 0)
        memcpy(state, batch->mean + (frame - 1) * size, (size_t)size * sizeof *state);
      *loss += stepper_step(&stepper, state, state + size)
                   ? weighted_squares(batch, frame * size, size, state)
                   : INFINITY;
    }
  }
  return SDBM_OK;
}

// A group's departure from the solution, as far as it arose after frame `begin` and up to `end`.
typedef struct {
  const Group *group;
  int begin, end, number;
} Unit;

// The solution, one more for each nudged constant, and one for each unit, are stepped side by side.
typedef struct {
  const Misfit *misfit;
  const Batch *batch;
  int size, constants, unit_count;
  Stepper *steppers;
  double *nudges, *states, *scratch, *features;
  Unit *units;
  NormalEquations frame;
  Slope *slope;
  Parts *parts;
} Sweep;

static double *state_of(const Sweep *sweep, int64_t column) {
  return sweep->states + column * sweep->size;
}

static void add_departure(const Sweep *sweep, const Unit *unit, int64_t frame, double factor,
                          double *state) {
  const double scale = 1 / (unit->group->runs * cell_volume(sweep->misfit->law.grid));
  const float *sums = unit->group->sums + frame * sweep->size;
  for (int i = 0; i < sweep->size; i++) state[i] += factor * (scale * sums[i] - sweep->states[i]);
}

static bool step_all(const Sweep *sweep, int frame) {
  const Misfit *misfit = sweep->misfit;
  const size_t bytes = (size_t)sweep->size * sizeof(double);
  const bool restart = (frame - 1) % misfit->horizon == 0;
  bool finite = true;
  for (int column = 0; restart && column <= sweep->constants; column++)
    memcpy(state_of(sweep, column), sweep->batch->mean + (int64_t)(frame - 1) * sweep->size, bytes);
  for (int u = 0; u < sweep->unit_count; u++) {
    const Unit *unit = &sweep->units[u];
    double *state = state_of(sweep, 1 + sweep->constants + u);
    if (frame - 1 == unit->end) add_departure(sweep, unit, frame - 1, STATE_NUDGE, state);
    if (!restart && frame - 1 > unit->begin) continue;
    memcpy(state, sweep->states, bytes);
    if (frame > unit->begin && frame <= unit->end)
      add_departure(sweep, unit, frame - 1, -STATE_NUDGE, state);
  }
#pragma omp parallel for num_threads(misfit->threads) schedule(dynamic) reduction(&& : finite)
  for (int column = 0; column <= sweep->constants + sweep->unit_count; column++)
    finite = stepper_step(
                 &sweep->steppers[column <= sweep->constants ? column : 0], state_of(sweep, column),
                 sweep->scratch + (int64_t)omp_get_thread_num() * 3 * misfit->law.grid->cells) &&
             finite;
  return finite;
}

// The floor is a particle in all runs together, and a little of the peak against a wrong tail.
static void renew_weights(const Sweep *sweep, int64_t frame) {
  const Grid *grid = sweep->misfit->law.grid;
  const double one = 1 / (sweep->batch->runs * cell_volume(grid));
  for (int64_t first = 0; first < sweep->size; first += grid->cells) {
    const double *model = sweep->states + first,
                 *data = sweep->batch->mean + frame * sweep->size + first;
    double peak = 0;
    for (int i = 0; i < grid->cells; i++) peak = MAX(peak, model[i]);
    for (int i = 0; i < grid->cells; i++) {
      const double level = sweep->misfit->far_off ? (model[i] + data[i]) / 2 : model[i];
      sweep->batch->weights[frame * sweep->size + first + i] =
          1 / (one * (MAX(level, 0) + one + 1e-3 * peak));
    }
  }
}

static NormalEquations *part_of(const Sweep *sweep, const Unit *unit, int frame) {
  const Parts *parts = sweep->parts;
  const int turn = sweep->batch->group_count < parts->count ? frame : 0;
  return &parts->items[parts->folds ? (unit->number + turn) % parts->count : unit->number];
}

static void add_block(Sweep *sweep, int frame, int first) {
  const int count = MIN(ROW_BLOCK, sweep->size - first);
  const int64_t at = (int64_t)frame * sweep->size + first;
  const double *model = sweep->states + first;
  double weights[ROW_BLOCK] = {0}, targets[ROW_BLOCK] = {0};
  for (int p = 0; p < sweep->constants; p++)
    for (int i = 0; i < count; i++)
      sweep->features[p * ROW_BLOCK + i] =
          (state_of(sweep, 1 + p)[first + i] - model[i]) / sweep->nudges[p];
  for (int i = 0; i < count; i++) {
    weights[i] = sweep->batch->weights[at + i];
    targets[i] = weights[i] * (sweep->batch->mean[at + i] - model[i]);
  }
  normal_add_products(&sweep->frame, sweep->features, weights, 0, sweep->constants, 0,
                      sweep->constants);
  normal_add_targets(&sweep->slope->equations, sweep->features, targets, 0, sweep->constants);
  for (int u = 0; u < sweep->unit_count; u++) {
    const Unit *unit = &sweep->units[u];
    const double *state = state_of(sweep, 1 + sweep->constants + u) + first,
                 runs = unit->group->runs,
                 scale = 1 / (runs * cell_volume(sweep->misfit->law.grid));
    if (frame <= unit->begin) continue;
    for (int i = 0; i < count; i++)
      targets[i] = weights[i] * runs / sweep->batch->runs *
                   ((state[i] - model[i]) / STATE_NUDGE +
                    (frame <= unit->end ? scale * unit->group->sums[at + i] - model[i] : 0));
    normal_add_targets(part_of(sweep, unit, frame), sweep->features, targets, 0, sweep->constants);
  }
}

static Status sweep_batch(Sweep *sweep) {
  const Misfit *misfit = sweep->misfit;
  Slope *slope = sweep->slope;
  for (int frame = 1; frame < misfit->frames; frame++) {
    TRY(progress_update(misfit->progress, misfit->stage, misfit->fraction));
    if (!step_all(sweep, frame)) {
      slope->loss = INFINITY;
      return SDBM_OK;
    }
    renew_weights(sweep, frame);
    slope->loss +=
        weighted_squares(sweep->batch, (int64_t)frame * sweep->size, sweep->size, sweep->states);
    slope->turnover = fmax(slope->turnover, fastest_turnover(sweep->steppers, sweep->states));
    memset(sweep->frame.gram, 0,
           (size_t)sweep->constants * (size_t)sweep->constants * sizeof(double));
    for (int first = 0; first < sweep->size; first += ROW_BLOCK) add_block(sweep, frame, first);
    normal_add(&slope->equations, 1, &sweep->frame);
    for (const Unit *unit = sweep->units; unit < sweep->units + sweep->unit_count; unit++)
      if (frame > unit->begin && frame <= unit->end)
        normal_add(part_of(sweep, unit, frame), (double)unit->group->runs / sweep->batch->runs,
                   &sweep->frame);
  }
  return SDBM_OK;
}

static Status prepare_steppers(Arena *arena, const double *constants, Sweep *sweep) {
  double *nudged = NULL;
  ALLOCATE(arena, nudged, sweep->constants);
  ALLOCATE(arena, sweep->nudges, sweep->constants);
  ALLOCATE(arena, sweep->steppers, sweep->constants + 1);
  for (int column = 0; column <= sweep->constants; column++) {
    Stepper *stepper = &sweep->steppers[column];
    memcpy(nudged, constants, (size_t)sweep->constants * sizeof *nudged);
    if (column)
      nudged[column - 1] += sweep->nudges[column - 1] =
          CONSTANT_NUDGE * (constants[column - 1] + constant_scale(sweep->misfit, column - 1));
    if (column > sweep->misfit->law.grid->species) {  // It shares the solution's kernels.
      *stepper = sweep->steppers[0];
      ALLOCATE(arena, stepper->terms, sweep->steppers[0].term_count + 1);
    } else {
      TRY(stepper_create(arena, &sweep->misfit->law, stepper));
    }
    stepper_set(stepper, nudged);
  }
  return SDBM_OK;
}

Status misfit_slope(Arena *arena, const Misfit *misfit, const double *constants, Slope *slope,
                    Parts *parts) {
  SCOPED_ARENA(scratch);
  const Grid *grid = misfit->law.grid;
  const int last = misfit->frames - 1;
  Sweep sweep = {.misfit = misfit,
                 .size = grid_size(grid),
                 .constants = constant_count(&misfit->law),
                 .slope = slope,
                 .parts = parts};
  int groups = 0, most = 0;
  for (int b = 0; parts && b < misfit->batch_count; b++) {
    groups += misfit->batches[b].group_count;
    most = MAX(most, misfit->batches[b].group_count);
  }
  const int spans = !parts || parts->folds || groups >= ENOUGH_GROUPS
                        ? 1
                        : MIN(last, WANTED_PARTS / MAX(groups, 1));
  *slope = (Slope){.loss = 0};
  TRY(normal_create(arena, sweep.constants, &slope->equations));
  if (parts && !parts->folds) parts->count = groups * spans;
  if (parts) ALLOCATE(arena, parts->items, parts->count);
  for (int i = 0; parts && i < parts->count; i++)
    TRY(normal_create(arena, sweep.constants, &parts->items[i]));
  TRY(normal_create(&scratch, sweep.constants, &sweep.frame));
  TRY(prepare_steppers(&scratch, constants, &sweep));
  ALLOCATE(&scratch, sweep.units, most * spans);
  ALLOCATE(&scratch, sweep.states, (int64_t)(1 + sweep.constants + most * spans) * sweep.size);
  ALLOCATE(&scratch, sweep.scratch, (int64_t)misfit->threads * 3 * grid->cells);
  ALLOCATE(&scratch, sweep.features, sweep.constants * ROW_BLOCK);
  for (int b = 0, number = 0; b < misfit->batch_count && isfinite(slope->loss); b++) {
    sweep.batch = &misfit->batches[b];
    sweep.unit_count = parts ? sweep.batch->group_count * spans : 0;
    for (int u = 0; u < sweep.unit_count; u++)
      sweep.units[u] = (Unit){sweep.batch->groups[u / spans], u % spans * last / spans,
                              (u % spans + 1) * last / spans, number++};
    TRY(sweep_batch(&sweep));
  }
  return SDBM_OK;
}
