// The grand-canonical sampler of the pair model.
#include <string.h>

#include "models/pairs/pairs.h"

Status pair_gas_create(const Domain *domain, int species, int knots, double range, int sweeps,
                       PairGas *model) {
  *model = (PairGas){.domain = *domain,
                     .species = species,
                     .knots = knots,
                     .shells = knots * SHELLS_A_KNOT,
                     .sweeps = sweeps,
                     .range = range};
  for (int a = 1; a <= species; a++)
    for (int b = a; b <= species; b++) model->kind_of[a][b] = model->kind_of[b][a] = model->kinds++;
  model->parameters = species + model->kinds * knots;
  model->observables = species + model->kinds * model->shells;
  if (model->parameters > MAX_PARAMETERS)
    return BAD_INPUT("a model has at most %d parameters, and this has %d", MAX_PARAMETERS,
                     model->parameters);
  for (int axis = 0; axis < domain->dims; axis++)
    if (2 * range > domain->size[axis]) return BAD_INPUT("the range is more than half of the box");
  return SDBM_OK;
}

Status potential_of(const PairGas *model, const double *parameters, Potential *potential) {
  for (int s = 0; s < model->species; s++) {
    potential->activity[s] = exp(-parameters[s]) * domain_volume(&model->domain);
    if (!(potential->activity[s] < MOST_PARTICLES / 10.0))
      return FAILED("the parameters have diverged (nu1 = %.3g); add a penalty", parameters[s]);
  }
  for (int kind = 0; kind < model->kinds; kind++) {
    memcpy(potential->pair[kind], parameters + model->species + kind * model->knots,
           (size_t)model->knots * sizeof *parameters);
    potential->pair[kind][model->knots] = 0;
  }
  return SDBM_OK;
}

// A particle's energy with all others but the one at index `self`.
static double energy_of(const PairGas *model, const Potential *potential, const Swarm *swarm,
                        const Particle *particle, int self) {
  int32_t firsts[27];
  double energy = 0;
  for (int cell = swarm_nearby(swarm, particle->at, firsts) - 1; cell >= 0; cell--) {
    for (int j = firsts[cell]; j >= 0; j = swarm->next[j]) {
      const double square = squared_distance(&model->domain, particle->at, swarm->particles[j].at);
      if (j == self || square >= model->range * model->range) continue;
      const double position = sqrt(square) / model->range * model->knots;
      const int knot = MIN((int)position, model->knots - 1);
      const double *values =
          potential->pair[model->kind_of[particle->species][swarm->particles[j].species]] + knot;
      energy += values[0] + (position - knot) * (values[1] - values[0]);
    }
  }
  return energy;
}

// An insertion picks its species by activity, so both moves are accepted on the total activity.
void monte_carlo(const PairGas *model, const Potential *potential, Stream stream, Swarm *swarm) {
  Random random = random_sequence(stream, PURPOSE_MONTE_CARLO);
  double total = 0;
  for (int s = 0; s < model->species; s++) total += potential->activity[s];
  swarm_open(swarm, &model->domain, model->range, total);
  for (int s = 0; s < model->species; s++)
    for (int n = random_poisson(&random, potential->activity[s]); n > 0; n--)
      swarm_add(swarm, uniform_particle(&model->domain, s + 1, &random));
  for (int64_t moves = 2 * (int64_t)(total + 10) * model->sweeps; moves > 0 && !swarm->failed;
       moves--) {
    const bool inserting = random_word(&random) & 1;
    const double threshold = random_uniform(&random);
    if (inserting) {
      int s = 0;
      for (double mark = random_uniform(&random) * total;
           s + 1 < model->species && mark >= potential->activity[s]; s++)
        mark -= potential->activity[s];
      const Particle particle = uniform_particle(&model->domain, s + 1, &random);
      if (threshold * (swarm->count + 1) <
          total * exp(-energy_of(model, potential, swarm, &particle, -1)))
        swarm_add(swarm, particle);
    } else if (swarm->count) {
      const int index = (int)random_below(random_word(&random), (uint32_t)swarm->count);
      if (threshold * total <
          swarm->count * exp(energy_of(model, potential, swarm, &swarm->particles[index], index)))
        swarm_remove(swarm, index);
    }
  }
}

static void add_pair(const PairGas *model, int kind, double fraction, double *statistics,
                     double *observables) {
  const int shell = MIN((int)(fraction * model->shells), model->shells - 1),
            knot = shell / SHELLS_A_KNOT;
  if (observables) observables[model->species + kind * model->shells + shell]++;
  if (!statistics) return;
  double *own = statistics + model->species + kind * model->knots + knot;
  const double beyond = fraction * model->knots - knot;
  own[0] += 1 - beyond;
  if (knot + 1 < model->knots) own[1] += beyond;
}

void measure_pairs(const PairGas *model, const Swarm *swarm, double *statistics,
                   double *observables) {
  for (int i = 0; i < swarm->count; i++) {
    const Particle *particle = &swarm->particles[i];
    int32_t firsts[27];
    if (statistics) statistics[particle->species - 1]++;
    if (observables) observables[particle->species - 1]++;
    for (int cell = swarm_nearby(swarm, particle->at, firsts) - 1; cell >= 0; cell--) {
      for (int j = firsts[cell]; j >= 0; j = swarm->next[j]) {
        const double square =
            j > i ? squared_distance(&model->domain, particle->at, swarm->particles[j].at)
                  : INFINITY;
        if (square < model->range * model->range)
          add_pair(model, model->kind_of[particle->species][swarm->particles[j].species],
                   sqrt(square) / model->range, statistics, observables);
      }
    }
  }
}

double pair_correlation(const PairGas *model, const double *observables, int a, int b, int shell) {
  static const double unit_ball[3] = {2, M_PI, 4 * M_PI / 3};
  const int dims = model->domain.dims;
  const double volume = unit_ball[dims - 1] * pow(model->range / model->shells, dims) *
                        (pow(shell + 1, dims) - pow(shell, dims));
  const double ideal = observables[a - 1] * observables[b - 1] / (a == b ? 2 : 1) * volume /
                       domain_volume(&model->domain);
  return ideal > 0
             ? observables[model->species + model->kind_of[a][b] * model->shells + shell] / ideal
             : 0;
}
