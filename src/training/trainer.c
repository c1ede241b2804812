// Sequences the stages of training. docs/method.md describes them.
#include "training/trainer.h"

#include <string.h>

enum { ENDED_BY_SHOOTING = 1 };  // In place of the steps of STAGE_DONE, which are otherwise 0.
static const double NUDGES[] = {0.3, 0.1, 0.03, 0, 0};
static const double REFINEMENT_SHARE = 0.15;

// Instants are dense at first, where correlations form quickly, and thin out to the stride.
static int next_step(const Trainer *trainer, int step) {
  return MIN(trainer->until, step + MIN(trainer->problem.settings->stride, 1 + step / 8));
}

Status trainer_prepare(Trainer *trainer) {
  const Objective *objective = trainer->problem.objective;
  ALLOCATE(trainer->arena, trainer->starts,
           (int64_t)objective->condition_count * objective->parameters);
  ALLOCATE(trainer->arena, trainer->training, objective->condition_count);
  for (int c = 0; c < objective->condition_count; c++)
    if (!objective->conditions[c].test) trainer->training[trainer->training_count++] = c;
  if (trainer->problem.settings->optimizer != OPTIMIZER_NATURAL) {
    trainer->state.stage = STAGE_DESCENT;
    return SDBM_OK;
  }
  ALLOCATE(trainer->arena, trainer->preconditioner, 1);
  TRY(arena_nest(trainer->arena, &trainer->preconditioner->arena));
  int length = 1;
  for (int step = 0; step < trainer->until; step = next_step(trainer, step)) length++;
  TRY(path_create(trainer->arena, &trainer->problem, trainer->training_count, length,
                  &trainer->path));
  for (int64_t line = 0; line < trainer->training_count; line++)
    for (int k = 0, step = 0; k < length; k++, step = next_step(trainer, step))
      trainer->path.instants[line * length + k] = (Instant){trainer->training[line], step};
  return SDBM_OK;
}

Status trainer_begin(Trainer *trainer, const Progress *progress) {
  const int64_t size = trainer->problem.objective->parameters;
  Path *path = &trainer->path;
  TRY(fit_static(&trainer->problem, 0, progress, trainer->starts));
  path_guess(path);
  double origin[MAX_STATE] = {0};
  for (int64_t line = 0; line < trainer->training_count; line++) {
    const double *start = trainer->starts + trainer->training[line] * size;
    for (int64_t p = 0; p < size; p++) origin[p] += start[p] / trainer->training_count;
    for (int64_t k = 0; k < path->length; k++)
      for (int64_t p = 0; p < size; p++)
        if (k == 0 || trainer->problem.parameters[p].fixed)
          path->values[(line * path->length + k) * size + p] = start[p];
  }
  flow_set_origin(trainer->dynamics->flow, origin);
  return SDBM_OK;
}

// Samples on the ODE's own solution, and moves the path toward where that says the optimum lies.
static Status refine(Trainer *trainer, const FlowFit *fit) {
  SCOPED_ARENA(arena);
  Path *path = &trainer->path;
  const int64_t count =
      (int64_t)path->lines * path->length * trainer->problem.objective->parameters;
  double *solution = NULL, *moves = NULL, decrement = 0;
  ALLOCATE(&arena, solution, count);
  ALLOCATE(&arena, moves, count);
  TRY(solve_at_instants(fit, solution));
  TRY(path_newton_step(path, solution, 1, moves, &decrement));
  for (int64_t i = 0; i < count; i++)
    path->values[i] += REFINEMENT_SHARE * (solution[i] + moves[i] - path->values[i]);
  return fit_solution(fit, 0, (trainer->problem.settings->polish_iterations + 2) / 3);
}

// How many optimisation steps each point of the training curve averages.
static int trainer_curve_stride(const Trainer *trainer) {
  const TrainSettings *settings = trainer->problem.settings;
  return settings->optimizer == OPTIMIZER_NATURAL
             ? 1
             : (settings->steps + CURVE_POINTS / 4 - 1) / (CURVE_POINTS / 4);
}

static void count_step(Trainer *trainer, double mismatch) {
  const int point =
      MIN((int)trainer->state.steps / trainer_curve_stride(trainer), CURVE_POINTS - 1);
  trainer->state.curve_sums[point] += mismatch;
  trainer->state.curve_counts[point]++;
  trainer->state.steps++;
}

// train.steps limits the passes of both stages that sample.
static int refinement_count(const TrainSettings *settings) {
  return MIN(settings->refinements, settings->steps / 4);
}

bool trainer_follows_path(const Trainer *trainer) {
  const TrainSettings *settings = trainer->problem.settings;
  const int last = (int)trainer->state.steps - 1;
  if (settings->optimizer != OPTIMIZER_NATURAL || last >= CURVE_POINTS ||
      trainer->state.stage_steps == ENDED_BY_SHOOTING)
    return true;
  return trainer->state.curve_sums[last] <=
         4 * trainer->state.curve_sums[last - refinement_count(settings)];
}

double trainer_stage_progress(const Trainer *trainer) {
  const TrainSettings *settings = trainer->problem.settings;
  const double done = trainer->state.stage_steps;
  const int refinements = refinement_count(settings);
  switch ((Stage)trainer->state.stage) {
    case STAGE_PATH:
      return MAX(path_progress(&trainer->path), done / (settings->steps - refinements));
    case STAGE_FLOW:
      return done / (1 + COUNT_OF(NUDGES));
    case STAGE_REFINE:
      return refinements ? done / refinements : 1;
    case STAGE_DESCENT:
      return done / settings->steps;
    default:
      return 0;
  }
}

Status trainer_step(Trainer *trainer) {
  TrainerState *state = &trainer->state;
  const FlowFit fit = {trainer->dynamics, &trainer->path, trainer->seed, trainer->threads,
                       trainer->preconditioner};
  const int done = (int)state->stage_steps;
  double mismatch = 0;
  if (state->stage == STAGE_FLOW && !done) {
    bool follows = false;
    TRY(fit_by_shooting(&fit, &follows));
    if (follows) {  // The solution is the path, which leaves nothing to refine.
      state->stage = STAGE_DONE;
      state->stage_steps = ENDED_BY_SHOOTING;
      return SDBM_OK;
    }
  }
  if (state->stage == STAGE_DESCENT) {
    TRY(descent_step(trainer, &mismatch));
    count_step(trainer, mismatch);
  } else if (state->stage == STAGE_FLOW) {
    TRY(done ? fit_solution(&fit, NUDGES[done - 1], trainer->problem.settings->polish_iterations)
             : fit_velocities(&fit));
  } else {
    TRY(state->stage == STAGE_PATH ? path_pass(&trainer->path) : refine(trainer, &fit));
    count_step(trainer, trainer->path.mismatch);
  }
  state->stage_steps++;
  while (trainer_stage_progress(trainer) >= 1) {
    state->stage = state->stage >= STAGE_REFINE ? STAGE_DONE : state->stage + 1;
    state->stage_steps = 0;
  }
  return SDBM_OK;
}

bool trainer_done(const Trainer *trainer) {
  return trainer->state.stage == STAGE_DONE;
}

const char *trainer_stage_name(const Trainer *trainer) {
  static const char *const names[] = {"fitting the path", "fitting the field", "refining",
                                      "training", "finishing"};
  return names[(int)trainer->state.stage];
}

Status trainer_state(Trainer *trainer, StateArray arrays[STATE_ARRAYS]) {
  const Objective *objective = trainer->problem.objective;
  Path *path = &trainer->path;
  const int64_t size = objective->parameters, instants = (int64_t)path->lines * path->length;
  const int64_t moments = trainer->problem.settings->optimizer == OPTIMIZER_ADAM
                              ? trainer->dynamics->flow->coefficient_count
                              : 0;
  if (moments) TRY(descent_reserve(trainer));
  const StateArray list[STATE_ARRAYS] = {
      {"state", (double *)&trainer->state, sizeof trainer->state / sizeof(double)},
      {"annealing", (double *)&path->annealing, sizeof path->annealing / sizeof(double)},
      {"starts", trainer->starts, objective->condition_count * size},
      {"path", path->values, instants * size},
      {"metrics", path->metrics, instants * size * size},
      {"adam_mean", trainer->mean, moments},
      {"adam_square", trainer->square, moments}};
  memcpy(arrays, list, sizeof list);
  return SDBM_OK;
}

bool trainer_state_is_sound(const Trainer *trainer) {
  const TrainerState *state = &trainer->state;
  const bool natural = trainer->problem.settings->optimizer == OPTIMIZER_NATURAL;
  if (state->steps < 0 || state->steps > trainer->problem.settings->steps || state->stage_steps < 0)
    return false;
  if (state->stage == STAGE_DONE)
    return state->steps > (natural ? refinement_count(trainer->problem.settings) : 0);
  return (natural ? state->stage >= STAGE_PATH && state->stage <= STAGE_REFINE
                  : state->stage == STAGE_DESCENT) &&
         trainer_stage_progress(trainer) < 1;
}
