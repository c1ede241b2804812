#include "models/ode/objective.h"

#include <string.h>

#include "host_random.h"

DataNeeds training_needs(const Boltzmann *model, const TrainSettings *settings) {
  const bool lattices =
      model->layer_count > 2 || settings->batch || settings->asleep == ASLEEP_DATA;
  return (DataNeeds){.histograms = model->layer_count == 2,
                     .kept_bytes = lattices ? settings->memory_bytes : 0};
}

DataNeeds static_fit_needs(const Boltzmann *model, const TrainSettings *settings) {
  return training_needs(model, &(TrainSettings){.memory_bytes = settings->memory_bytes});
}

// Chooses the same trajectories for all instants of a condition, without repeats until all are
// used.
static Status choose_lattices(Arena *arena, const LatticeObjective *objective, const Probe *probe,
                              int count, uint32_t **indices) {
  const DataMoments *data = objective->data;
  uint32_t *order = NULL;
  ALLOCATE(arena, order, data->kept);
  ALLOCATE(arena, *indices, (int64_t)probe->count * count);
  for (int i = 0; i < probe->count; i++) {
    const Instant instant = probe->instants[i];
    if (i == 0 || instant.condition != probe->instants[i - 1].condition) {
      Random random = random_sequence(
          (Stream){objective->sampler.seed, (uint32_t)instant.condition, probe->round},
          PURPOSE_BATCH);
      for (int k = 0; k < data->kept; k++) order[k] = (uint32_t)k;
      for (int k = 0; k < MIN(count, data->kept); k++) {
        const uint32_t other = (uint32_t)k + random_index(&random, (uint32_t)(data->kept - k)),
                       chosen = order[other];
        order[other] = order[k];
        order[k] = chosen;
      }
    }
    for (int k = 0; k < count; k++)
      (*indices)[(int64_t)i * count + k] =
          (uint32_t)(((int64_t)instant.condition * data->kept + order[k % data->kept]) *
                         data->layout.frames +
                     instant.step);
  }
  return SDBM_OK;
}

// A deep model's awake chains run as long as its asleep ones. Hidden layers that have yet to settle
// would otherwise differ by their age alone, and training would chase that difference.
static int training_sweeps(const LatticeObjective *objective, const Probe *probe) {
  const int asked = objective->settings->asleep_sweeps;
  return probe->use == USE_ASLEEP && asked ? asked : objective->sampler.model->sweeps;
}

// Gives the moments, or else sets `request` to the sampling that will.
static Status awake_moments(Arena *arena, const LatticeObjective *objective, const Probe *probe,
                            const uint32_t *ids, double *awake, MomentRequest *request) {
  const Boltzmann *model = objective->sampler.model;
  const DataMoments *data = objective->data;
  const int batch = probe->use == USE_FIT ? 0 : objective->settings->batch;
  if (batch || model->layer_count > 2) {
    uint32_t *indices = NULL;
    const int chains = batch ? batch : data->kept;
    TRY(choose_lattices(arena, objective, probe, chains, &indices));
    *request =
        (MomentRequest){.points = probe->count,
                        .parameters = probe->parameters,
                        .ids = ids,
                        .chains = chains,
                        .sweeps = model->layer_count > 2 ? training_sweeps(objective, probe) : 0,
                        .epoch = epoch_of(USE_AWAKE, probe->round),
                        .start = START_DATA,
                        .clamped = true,
                        .data = data->lattices,
                        .data_index = indices,
                        .means = awake};
    return SDBM_OK;
  }
  for (int64_t i = 0; i < probe->count; i++) {
    double *terms = awake + i * model->term_count;
    for (int t = 0; t < model->visible_terms; t++)
      terms[t] =
          data->means[(int64_t)ids[i] * data->observables + objective->observable_of_term[t]];
    if (model->layer_count > 1)
      TRY(hidden_moments_of_classes(
          model, probe->parameters + i * model->parameter_count, objective->classes,
          data->histograms + (int64_t)ids[i] * data->classes, data->classes,
          data->layout.conditions[probe->instants[i].condition].trajectories, terms));
  }
  return SDBM_OK;
}

static Status asleep_moments(Arena *arena, const LatticeObjective *objective, const Probe *probe,
                             MomentRequest request, const MomentRequest *awake) {
  const TrainSettings *settings = objective->settings;
  request.points = probe->count;
  request.parameters = probe->parameters;
  request.chains = probe->chains;
  request.sweeps = training_sweeps(objective, probe);
  request.epoch = epoch_of(probe->use, probe->round);

  if (probe->use == USE_ASLEEP && settings->asleep == ASLEEP_DATA) {
    uint32_t *indices = NULL;
    TRY(choose_lattices(arena, objective, probe, probe->chains, &indices));
    request.start = START_DATA;
    request.data = objective->data->lattices;
    request.data_index = indices;
  } else if (probe->use == USE_ASLEEP && settings->asleep == ASLEEP_PERSISTENT) {
    request.start = START_KEPT;
    request.states = objective->persistent_chains;
  }
  return sampler_moments_of_both(&objective->sampler, &request, awake);
}

// The penalty is the squared departure of each conserved quantity from its starting value. Its
// slope by a parameter is the quantity's covariance with that parameter's statistic.
static void add_conservation(const LatticeObjective *objective, int condition, const double *asleep,
                             const double *covariance, double *gradient, double *metric) {
  const Boltzmann *model = objective->sampler.model;
  const DataMoments *data = objective->data;
  const double *initial = data->means + instant_index(data, condition, 0) * data->observables;
  const double scale = REFERENCE_SITES / (double)data->layout.geometry.sites;
  const double weight = 2 * objective->settings->conservation;
  const int size = model->parameter_count;
  for (int law = 0; law < objective->laws.count; law++) {
    double departure = 0, slope[MAX_PARAMETERS] = {0};
    for (int s = 0; s < model->layers[0].count; s++) {
      const double share = scale * (double)objective->laws.weights[law][s];
      departure += share * (asleep[s] - initial[s]);
      for (int t = 0; t < model->term_count; t++)
        slope[model->terms[t].parameter] += share * covariance[s * model->term_count + t];
    }
    for (int p = 0; p < size; p++) {
      gradient[p] += weight * departure * slope[p];
      for (int q = 0; metric && q < size; q++) metric[p * size + q] += weight * slope[p] * slope[q];
    }
  }
}

static Status measure(void *self, const Probe *probe) {
  SCOPED_ARENA(arena);
  const LatticeObjective *objective = self;
  const Boltzmann *model = objective->sampler.model;
  const int64_t terms = model->term_count, size = model->parameter_count;
  const bool conserving = objective->settings->conservation > 0 && probe->use == USE_ASLEEP;
  uint32_t *ids = NULL;
  double *awake = NULL, *asleep = NULL, *covariances = NULL;
  ALLOCATE(&arena, ids, probe->count);
  ALLOCATE(&arena, awake, probe->count * terms);
  ALLOCATE(&arena, asleep, probe->count * terms);
  if (probe->metrics || conserving) ALLOCATE(&arena, covariances, probe->count * terms * terms);
  for (int i = 0; i < probe->count; i++)
    ids[i] = (uint32_t)instant_index(objective->data, probe->instants[i].condition,
                                     probe->instants[i].step);
  MomentRequest clamped = {0};
  TRY(awake_moments(&arena, objective, probe, ids, awake, &clamped));
  TRY(asleep_moments(&arena, objective, probe,
                     (MomentRequest){.ids = ids, .means = asleep, .covariances = covariances},
                     clamped.points ? &clamped : NULL));

  const double scale = REFERENCE_SITES / (double)objective->sampler.geometry.sites;
  for (int64_t i = 0; i < probe->count; i++) {
    double *gradient = probe->gradients + i * size;
    double *metric = probe->metrics ? probe->metrics + i * size * size : NULL;
    const double *covariance = covariances ? covariances + i * terms * terms : NULL;
    memset(gradient, 0, (size_t)size * sizeof *gradient);
    if (metric) memset(metric, 0, (size_t)(size * size) * sizeof *metric);
    for (int64_t t = 0; t < terms; t++) {
      const int p = model->terms[t].parameter;
      gradient[p] += scale * (asleep[i * terms + t] - awake[i * terms + t]);
      for (int64_t u = 0; metric && covariance && u < terms; u++)
        metric[p * size + model->terms[u].parameter] += scale * covariance[t * terms + u];
    }
    if (conserving)
      add_conservation(objective, probe->instants[i].condition, asleep + i * terms, covariance,
                       gradient, metric);
  }
  return SDBM_OK;
}

// The biases of independent sites with the data's counts.
static void guess(void *self, Instant instant, double *parameters) {
  const LatticeObjective *objective = self;
  const DataMoments *data = objective->data;
  const Boltzmann *model = objective->sampler.model;
  const double *counts =
      data->means + instant_index(data, instant.condition, instant.step) * data->observables;
  const double least = 0.1;  // Keeps the bias of an absent species finite.
  double empty = (double)data->layout.geometry.sites;
  for (int s = 0; s < model->layers[0].count; s++) empty -= counts[s];
  for (int s = 0; s < model->layers[0].count; s++)
    parameters[model->terms[s].parameter] = log(fmax(counts[s], least) / fmax(empty, least));
}

// Persistent chains start as random lattices.
static Status start_persistent_chains(Arena *arena, LatticeObjective *objective) {
  SCOPED_ARENA(scratch);
  const Sampler *sampler = &objective->sampler;
  const int64_t points = instant_index(objective->data, objective->data->layout.condition_count, 0);
  const int chains = objective->settings->chains;
  if (points * chains > INT32_MAX)
    return BAD_INPUT("there are too many persistent chains; lower train.chains");
  TRY(store_create(arena, sampler->backend, points * objective->base.persistent_bytes,
                   &objective->persistent_chains));
  double *zeros = NULL, *means = NULL;
  ALLOCATE(&scratch, zeros, points * sampler->model->parameter_count);
  ALLOCATE(&scratch, means, points * sampler->model->term_count);
  return sampler_moments(sampler, &(MomentRequest){.points = (int)points,
                                                   .parameters = zeros,
                                                   .chains = chains,
                                                   .states = objective->persistent_chains,
                                                   .means = means});
}

Status lattice_objective_create(Arena *arena, const Sampler *sampler, const DataMoments *data,
                                const TrainSettings *settings, ConservationLaws laws,
                                LatticeObjective *objective) {
  const Boltzmann *model = sampler->model;
  int biases = 0;
  for (int s = 0; s < model->layers[0].count; s++)
    biases = MAX(biases, model->terms[s].parameter + 1);
  *objective =
      (LatticeObjective){.base = {measure, guess, objective, model->parameter_count, biases,
                                  data->layout.conditions, data->layout.condition_count,
                                  settings->chains * sampler->geometry.sites * model->layer_count},
                         .sampler = *sampler,
                         .data = data,
                         .settings = settings,
                         .laws = laws};
  for (int t = 0; t < model->visible_terms; t++)
    objective->observable_of_term[t] = boltzmann_observable(model, &model->patterns[t]);
  TRY(list_cell_classes(arena, model->layers[0].count, sampler->geometry.dims,
                        &objective->classes));
  return settings->asleep == ASLEEP_PERSISTENT ? start_persistent_chains(arena, objective)
                                               : SDBM_OK;
}
