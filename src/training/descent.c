// The paper's algorithm: stochastic descent on the coefficients, over a sliding window.
#include <math.h>
#include <string.h>

#include "training/trainer.h"

Status descent_reserve(Trainer *trainer) {
  const int needed = trainer->dynamics->flow->coefficient_count;
  if (needed <= trainer->capacity) return SDBM_OK;
  double **arrays[] = {&trainer->gradient, &trainer->mean, &trainer->square};
  for (int a = 0; a < COUNT_OF(arrays); a++) {
    const double *old = *arrays[a];
    ALLOCATE(trainer->arena, *arrays[a], 2 * (int64_t)needed);
    if (old) memcpy(*arrays[a], old, (size_t)trainer->capacity * sizeof *old);
  }
  trainer->capacity = 2 * needed;
  return SDBM_OK;
}

Status descent_gradient(Trainer *trainer, int first, int last, double *mismatch) {
  SCOPED_ARENA(arena);
  const Objective *objective = trainer->problem.objective;
  const Dynamics *dynamics = trainer->dynamics;
  const int width = last - first, lines = trainer->training_count;
  const int64_t size = objective->parameters, count = (int64_t)lines * width;
  const int64_t trace_size = size * width * dynamics->substeps;
  Instant *instants = NULL;
  double *traces = NULL, *values = NULL, *sources = NULL;
  ALLOCATE(&arena, instants, count);
  ALLOCATE(&arena, traces, lines * trace_size);
  ALLOCATE(&arena, values, count * size);
  ALLOCATE(&arena, sources, count * size);
  for (int64_t i = 0; i < count; i++)
    instants[i] = (Instant){trainer->training[i / width], first + 1 + (int)(i % width)};

  Solved *solved = &trainer->solved;
  if (!solved->states)
    TRY(solved_create(trainer->arena, (int)size, trainer->until, trainer->starts, trainer->training,
                      lines, solved));
  for (int line = 0; line < lines; line++) {
    if (!solved_extend(solved, dynamics, line, first, last, traces + line * trace_size))
      return diverged();
    memcpy(values + line * size * width, solved_state(solved, (int)size, line, first + 1),
           (size_t)(size * width) * sizeof *values);
    TRY(ode_touch(dynamics, traces + line * trace_size, (int64_t)width * dynamics->substeps));
  }
  const Probe probe = {(int)count, instants,
                       values,     trainer->problem.settings->chains,
                       USE_ASLEEP, (uint32_t)trainer->state.steps,
                       sources,    NULL};
  TRY(objective->measure(objective->self, &probe));

  *mismatch = 0;
  for (int64_t i = 0; i < count * size; i++) {
    const ParameterSettings *parameter = &trainer->problem.parameters[i % size];
    const int step = instants[i / size].step;
    const double target = penalty_target(parameter, (double)step / trainer->until);
    *mismatch += sources[i] * sources[i] / (double)(count * size);
    sources[i] =
        (sources[i] + 2 * parameter->penalty * (values[i] - target)) * dynamics->dt / lines;
  }
  *mismatch = sqrt(*mismatch);
  TRY(descent_reserve(trainer));
  for (int64_t line = 0; line < lines; line++)
    adjoint_gradient(dynamics, traces + line * trace_size, width, sources + line * width * size,
                     trainer->gradient);
  return SDBM_OK;
}

// Applies the gradient and clears it. Only nodes in the window move, under Adam too: its momentum
// would otherwise keep changing the part of the path that the window has left.
static void update_coefficients(Trainer *trainer) {
  const double first_decay = 0.9, second_decay = 0.999;
  const TrainSettings *settings = trainer->problem.settings;
  Flow *flow = trainer->dynamics->flow;
  const double steps = trainer->state.steps + 1,
               factor = schedule_factor(settings, (int)trainer->state.steps);
  const double correction = sqrt(1 - pow(second_decay, steps)) / (1 - pow(first_decay, steps));
  for (const Node *node = flow->nodes; node < flow->nodes + flow->node_count; node++) {
    const Block *block = &flow->blocks[node->block];
    const int stride = block->basis.stride;
    bool moved = false;  // A node's first function is non-zero wherever any of them is.
    for (int o = 0; o < block->outputs && !moved; o++)
      moved = trainer->gradient[node->offset + o * stride] != 0;
    for (int o = 0; moved && o < block->outputs; o++) {
      const double own_rate = trainer->problem.parameters[block->output[o]].rate;
      const double rate = factor * (own_rate > 0 ? own_rate : settings->rate);
      for (int i = node->offset + o * stride; i < node->offset + (o + 1) * stride; i++) {
        double direction = trainer->gradient[i];
        trainer->gradient[i] = 0;
        if (settings->optimizer == OPTIMIZER_ADAM) {
          trainer->mean[i] += (1 - first_decay) * (direction - trainer->mean[i]);
          trainer->square[i] += (1 - second_decay) * (direction * direction - trainer->square[i]);
          direction = correction * trainer->mean[i] / (sqrt(trainer->square[i]) + 1e-8);
        }
        flow->coefficients[i] -= rate * direction;
      }
    }
  }
}

Status descent_step(Trainer *trainer, double *mismatch) {
  const TrainSettings *settings = trainer->problem.settings;
  const int width = settings->window ? MIN(settings->window, trainer->until) : trainer->until;
  const int64_t step = (int64_t)trainer->state.steps, positions = trainer->until - width + 1;
  const int64_t slid =
      settings->slide_every ? step / settings->slide_every : step * positions / settings->steps;
  const int first = (int)MIN(slid, positions - 1);
  TRY(descent_gradient(trainer, first, first + width, mismatch));
  update_coefficients(trainer);
  solved_outdate(&trainer->solved, trainer->dynamics->flow, first, first + width);
  return SDBM_OK;
}
