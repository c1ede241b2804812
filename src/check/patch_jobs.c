#include "check/patch_jobs.h"

#include <math.h>

#include "host_random.h"

enum { FIXED_TERMS = 4 };

typedef struct {
  Law *law;
  LawTerm *terms;
  int extra_terms;
  Random random;
} Inventor;

static void add_term(Inventor *inventor, double coefficient, int a, int b, int c) {
  inventor->terms[inventor->law->terms++] =
      (LawTerm){(float)coefficient, {(uint16_t)a, (uint16_t)b, (uint16_t)c}};
}

// Any factor that is set by the time the channel is drawn.
static int random_factor(Inventor *inventor, bool for_pair) {
  const uint32_t species = (uint32_t)inventor->law->species;
  const int a = 1 + (int)random_index(&inventor->random, species),
            b = 1 + (int)random_index(&inventor->random, species);
  const int factors[] = {FACTOR_DENSITY,
                         FACTOR_PAIR + symbol_pair(a, 0),
                         FACTOR_BESIDE + a * SYMBOLS + b,
                         FACTOR_ROOT + a,
                         FACTOR_WALLS,
                         FACTOR_INPUT,
                         FACTOR_MEMORY + symbol_pair(a, b),
                         FACTOR_CHANGE + a,
                         FACTOR_NEAR + a};
  return factors[random_index(&inventor->random, for_pair ? COUNT_OF(factors) : 6)];
}

// The mean is `size` times a product of two factors, and `rest` times two more.
static void add_channel(Inventor *inventor, int index, double size, const int factors[4],
                        double rest) {
  Law *law = inventor->law;
  Channel *channel = &law->channels[index];
  const bool pair = index >= law->events + law->species;
  channel->first = law->terms;
  add_term(inventor, size, factors[0], factors[1], 0);
  add_term(inventor, rest, factors[2], factors[3], 0);
  for (int t = 0; t < inventor->extra_terms; t++) {
    const int second = random_factor(inventor, pair),
              third = t % 2 ? random_factor(inventor, pair) : 0;
    add_term(inventor, 0.2 * size / inventor->extra_terms, factors[0], second, third);
  }
  channel->middle = law->terms;
  add_term(inventor, 0.4 + random_uniform(&inventor->random), 0, 0, 0);
  add_term(inventor, -0.2, FACTOR_DENSITY, 0, 0);
  channel->end = law->terms;
}

// Each species breeds, dies in pairs, and is eaten by the next.
static void invent_law(Inventor *inventor) {
  Law *law = inventor->law;
  for (int s = 0; s < law->species; s++) {
    const int a = s + 1, b = a % law->species + 1, own = FACTOR_DENSITY + a;
    Channel *events = law->channels + 3 * s;
    law->caution[s] = 0.3F;
    events[0].change[s] = 1;
    events[1].change[s] = -2;
    events[2].change[s] = -1;
    events[2].change[b - 1]++;
    add_channel(inventor, 3 * s, 0.08,
                (int[]){FACTOR_PAIR + symbol_pair(a, 0), 0, FACTOR_DENSITY, 0}, 1e-3);
    add_channel(inventor, 3 * s + 1, 0.1, (int[]){FACTOR_PAIR + symbol_pair(a, a), 0, own, own},
                0.02);
    add_channel(inventor, 3 * s + 2, 0.3,
                (int[]){FACTOR_PAIR + symbol_pair(a, b), 0, own, FACTOR_INPUT}, 0.01);
    add_channel(inventor, law->events + s, 0.03,
                (int[]){own, FACTOR_ACROSS, FACTOR_LEAD + a, FACTOR_ACROSS + b}, 0.01);
  }
  for (int k = 0; k < law->pairs; k++) {
    const int a = law->pair[k][0], b = law->pair[k][1];
    const int surprise = k ? FACTOR_SURPRISE + symbol_pair(law->pair[k - 1][0], law->pair[k - 1][1])
                           : FACTOR_CHANGE + a;
    add_channel(inventor, law->events + law->species + k, a == b ? 1.2 : 1.6,
                (int[]){FACTOR_DENSITY + a, FACTOR_DENSITY + b, surprise, FACTOR_DENSITY + b}, 0.3);
  }
  law->fence[law->fences++] = (Fence){{1, -1}, -0.1F, 0.2F};
}

// Some patches are full, some nearly empty.
static void random_counts(const PatchGrid *grid, int64_t patch, int species, Random *random,
                          int32_t *counts) {
  const Geometry own = patch_geometry(grid, point_of(&grid->patches, patch % grid->patches.sites));
  const double filling = fmin(1.1 * random_uniform(random), 1);
  int32_t left = (int32_t)((double)own.sites * filling);
  for (int s = 0; s < species; s++)
    left -= counts[s] =
        s + 1 < species ? (int32_t)(left * 2 * random_uniform(random) / (species - s)) : left;
}

Status random_patch_job(Arena *arena, Backend *backend, const PatchGrid *grid, int species,
                        int extra_terms, int runs, uint64_t seed, PatchJob *job) {
  Inventor inventor = {.extra_terms = extra_terms,
                       .random = random_sequence((Stream){seed, 0, 0}, PURPOSE_JITTER)};
  ALLOCATE(arena, inventor.law, 1);
  ALLOCATE(arena, inventor.terms, MAX_CHANNELS * (FIXED_TERMS + extra_terms));
  Law *law = inventor.law;
  *law = (Law){.species = species, .events = 3 * species, .inputs = 1};
  for (int b = 1; b <= species; b++) {
    for (int a = 1; a <= b; a++, law->pairs++) {
      law->pair[law->pairs][0] = (uint8_t)a;
      law->pair[law->pairs][1] = (uint8_t)b;
    }
  }
  invent_law(&inventor);
  *job = (PatchJob){.set = {.grid = *grid,
                            .law = law,
                            .terms = inventor.terms,
                            .seed = seed,
                            .cells = runs * grid->patches.sites,
                            .first_id = 5 * grid->patches.sites,
                            .series = 2,
                            .pair_unit = 8},
                    .runs = runs,
                    .first_step = 1,
                    .steps = 1};
  const int64_t stride = patch_stride(&job->set), bytes = stride * (int64_t)sizeof(PatchValue);
  PatchValue *state = NULL;
  ALLOCATE(arena, state, stride * law_variables(law));
  for (int64_t cell = 0; cell < job->set.cells; cell++) {
    int32_t counts[MAX_SPECIES];
    random_counts(grid, cell, species, &inventor.random, counts);
    for (int s = 0; s < species; s++) state[s * stride + cell].whole = counts[s];
    for (int k = 0; k < law->pairs; k++)
      state[(species + k) * stride + cell].real =
          0.4F * (float)MIN(counts[law->pair[k][0] - 1], counts[law->pair[k][1] - 1]);
    state[(law_variables(law) - 1) * stride + cell].real = (float)random_uniform(&inventor.random);
  }
  TRY(store_create(arena, backend, law_variables(law) * bytes, &job->state));
  TRY(store_create(arena, backend, crossing_variables(grid, law) * bytes, &job->crossings));
  return store_write(job->state, 0, state, law_variables(law) * bytes);
}

Status random_swap_job(Arena *arena, Backend *backend, const PatchGrid *grid, int species,
                       int chains, uint64_t seed, SwapJob *job) {
  const int64_t patches = chains * grid->patches.sites, pairs = symbol_pair_count(species);
  Random random = random_sequence((Stream){seed, 1, 0}, PURPOSE_JITTER);
  int32_t *counts = NULL;
  float *targets = NULL, *weights = NULL;
  ALLOCATE(arena, counts, patches * species);
  ALLOCATE(arena, targets, patches * pairs);
  ALLOCATE(arena, weights, patches * pairs);
  for (int64_t patch = 0; patch < patches; patch++) {
    random_counts(grid, patch, species, &random, counts + patch * species);
    for (int b = 0; b <= species; b++) {
      for (int a = 0; a <= b; a++) {
        weights[patch * pairs + symbol_pair(a, b)] = a ? (float)(0.5 + random_uniform(&random)) : 1;
        targets[patch * pairs + symbol_pair(a, b)] =
            a ? 0.5F * (float)counts[patch * species + a - 1] : 0;
      }
    }
  }
  *job = (SwapJob){{*grid, NULL, counts, targets, weights, seed, 3, 4, species, chains}, NULL, 2};
  return store_create(arena, backend, chains * grid->lattice.sites, &job->lattices);
}
