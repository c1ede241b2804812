// Moments of the pair model and of particle data, and the objective that compares them.
#include <string.h>

#include "base/host.h"
#include "models/pairs/pairs.h"

// `samples` is [sample][size]. `spread` receives the covariance matrix, or else the standard
// errors.
static void average_samples(const double *samples, int64_t count, int64_t size, bool covariance,
                            double *mean, double *spread) {
  memset(mean, 0, (size_t)size * sizeof *mean);
  for (int64_t i = 0; i < count * size; i++) mean[i % size] += samples[i];
  for (int64_t i = 0; i < size; i++) mean[i] /= (double)count;
  for (int64_t i = 0; spread && i < size; i++) {
    for (int64_t j = covariance ? 0 : i; j < (covariance ? size : i + 1); j++) {
      double sum = 0;
      for (int64_t n = 0; n < count; n++)
        sum += (samples[n * size + i] - mean[i]) * (samples[n * size + j] - mean[j]);
      sum /= (double)MAX(count - 1, 1);
      spread[covariance ? i * size + j : i] = covariance ? sum : sqrt(sum / (double)count);
    }
  }
}

Status pair_moments(const PairSampler *sampler, int points, const double *parameters,
                    const uint32_t *ids, int chains, uint32_t epoch, bool observables,
                    double *means, double *spreads) {
  SCOPED_ARENA(arena);
  const PairGas *model = sampler->model;
  const int64_t size = observables ? model->observables : model->parameters;
  double *samples = NULL;
  Potential *potentials = NULL;
  bool done = true;
  ALLOCATE(&arena, samples, size * points * chains);
  ALLOCATE(&arena, potentials, points);
  for (int64_t point = 0; point < points; point++)
    TRY(potential_of(model, parameters + point * model->parameters, &potentials[point]));
#pragma omp parallel for num_threads(sampler->threads) schedule(dynamic) reduction(&& : done)
  for (int64_t chain = 0; chain < (int64_t)points * chains; chain++) {
    Swarm swarm;
    const Stream stream = {
        sampler->seed, ids[chain / chains] * (uint32_t)chains + (uint32_t)(chain % chains), epoch};
    monte_carlo(model, &potentials[chain / chains], stream, &swarm);
    measure_pairs(model, &swarm, observables ? NULL : samples + chain * size,
                  observables ? samples + chain * size : NULL);
    done = done && !swarm.failed;
    swarm_close(&swarm);
  }
  for (int64_t point = 0; point < points; point++)
    average_samples(samples + point * chains * size, chains, size, !observables,
                    means + point * size,
                    spreads ? spreads + point * size * (observables ? 1 : size) : NULL);
  return done ? SDBM_OK : FAILED("out of memory for the sampled particles");
}

static Status measure(void *self, const Probe *probe) {
  SCOPED_ARENA(arena);
  const PairObjective *objective = self;
  const int64_t size = objective->base.parameters;
  uint32_t *ids = NULL;
  ALLOCATE(&arena, ids, probe->count);
  for (int i = 0; i < probe->count; i++)
    ids[i] = (uint32_t)(probe->instants[i].condition * objective->frames + probe->instants[i].step);
  TRY(pair_moments(&objective->sampler, probe->count, probe->parameters, ids, probe->chains,
                   epoch_of(probe->use, probe->round), false, probe->gradients, probe->metrics));
  // Data minus model, because the distribution is exp(-nu).
  for (int64_t i = 0; i < probe->count * size; i++)
    probe->gradients[i] =
        objective->scale *
        (objective->statistics[ids[i / size] * size + i % size] - probe->gradients[i]);
  for (int64_t i = 0; probe->metrics && i < probe->count * size * size; i++)
    probe->metrics[i] *= objective->scale;
  return SDBM_OK;
}

// nu2 starts as the potential of mean force: close pairs are so rare that it would get there
// slowly.
static void guess(void *self, Instant instant, double *parameters) {
  const PairObjective *objective = self;
  const PairGas *model = objective->sampler.model;
  const double *means =
      objective->means +
      ((int64_t)instant.condition * objective->frames + instant.step) * model->observables;
  for (int a = 1; a <= model->species; a++) {
    parameters[a - 1] = -log(fmax(means[a - 1], 0.1) / domain_volume(&model->domain));
    for (int b = a; b <= model->species && means[a - 1] > 0; b++) {
      for (int k = 0; k < model->knots && means[b - 1] > 0; k++) {
        const double correlation =
            pair_correlation(model, means, a, b, MAX(SHELLS_A_KNOT * k - 1, 0)) +
            pair_correlation(model, means, a, b, SHELLS_A_KNOT * k);
        parameters[model->species + model->kind_of[a][b] * model->knots + k] =
            -log(fmin(fmax(correlation / 2, 0.02), 2));
      }
    }
  }
}

Status pair_objective_create(Arena *arena, const PairSampler *sampler, const DataLayout *layout,
                             PairObjective *objective) {
  const PairGas *model = sampler->model;
  *objective =
      (PairObjective){.base = {measure, guess, objective, model->parameters, model->species,
                               layout->conditions, layout->condition_count, 0},
                      .sampler = *sampler,
                      .frames = layout->frames};
  ALLOCATE(arena, objective->statistics,
           (int64_t)layout->condition_count * layout->frames * model->parameters);
  return SDBM_OK;
}

Status measure_frame(const PairGas *model, Frame frame, double *statistics, double *observables) {
  SCOPED_SWARM(swarm);
  swarm_open(&swarm, &model->domain, model->range, frame.count);
  for (int i = 0; i < frame.count; i++) swarm_add(&swarm, frame.particles[i]);
  measure_pairs(model, &swarm, statistics, observables);
  return swarm.failed ? FAILED("out of memory for the particles") : SDBM_OK;
}

void pair_objective_finish(PairObjective *objective, const double *means) {
  const PairGas *model = objective->sampler.model;
  const int64_t instants = (int64_t)objective->base.condition_count * objective->frames;
  double most = 1;
  objective->means = means;
  for (int64_t instant = 0; instant < instants; instant++) {
    const Condition *condition = &objective->base.conditions[instant / objective->frames];
    double total = 0;
    for (int p = 0; p < model->parameters; p++)
      objective->statistics[instant * model->parameters + p] /= condition->trajectories;
    for (int s = 0; s < model->species; s++) total += means[instant * model->observables + s];
    if (!condition->test) most = fmax(most, total);
  }
  objective->scale = 1000 / most;
  objective->digest = digest_bytes(DIGEST_START, objective->statistics,
                                   (size_t)(instants * model->parameters) * sizeof(double));
}
