#include "check/patch_jobs.h"

#include <math.h>

#include "host_random.h"
#include "rules/closure/optimizer.h"

static ClosureReaction make_reaction(float rate, int entries, const Stoichiometry *entry,
                                     Closure *closure) {
  ClosureReaction reaction = {
      .rate = rate,
      .low = -1,
      .high = 0.5F,
      .narrowing = 0.2F,
      .scale = -1,
      .memory = entries > 1 && entry[0].change >= 0 ? closure->remembered++ : -1,
      .entries = entries};
  memcpy(reaction.entry, entry, (size_t)entries * sizeof *entry);
  return reaction;
}

static void invent_reactions(bool varied, ClosureReaction *reactions, Closure *closure) {
  for (int16_t s = 1; s <= (int16_t)closure->species; s++) {
    const int16_t next = (int16_t)(s % closure->species + 1);
    reactions[closure->reactions] =
        make_reaction(0.1F, 2, (Stoichiometry[]){{s, 1, 1}, {0, 0, -1}}, closure);
    reactions[closure->reactions++].squarings = 2;
    reactions[closure->reactions++] =
        next == s ? make_reaction(0.2F, 2, (Stoichiometry[]){{s, 2, -2}, {0, 0, 2}}, closure)
                  : make_reaction(0.3F, 2, (Stoichiometry[]){{next, 1, 1}, {s, 1, -1}}, closure);
    if (s == 1 || varied)
      reactions[closure->reactions++] =
          make_reaction(0.05F, 2, (Stoichiometry[]){{s, 1, -1}, {0, 0, 1}}, closure);
  }
  if (!varied) return;
  reactions[0].remote = closure->dims > 0;
  reactions[1].remote = closure->dims && closure->species > 1;
  reactions[2].rate = 30;
  reactions[2].scale = 0;
  reactions[0].recombination = 2;
  reactions[0].recombination_place = ++closure->recombinations;
  reactions[closure->reactions++] =
      make_reaction(0.02F, 2, (Stoichiometry[]){{1, 0, 3}, {0, 1, -3}}, closure);
  reactions[closure->reactions++] =
      make_reaction(0.5F, 2, (Stoichiometry[]){{1, 3, -3}, {0, 0, 3}}, closure);
  reactions[closure->reactions - 1].is_fast = true;
  // The first species is confined.
  reactions[0].room = closure->species + 1;
  for (ClosureReaction *reaction = reactions; reaction < reactions + closure->reactions; reaction++)
    for (int p = reaction->entries - 1; p >= 0; p--)
      if (reaction->entry[p].symbol == 1)
        reaction->entry[reaction->entries++] =
            (Stoichiometry){(int16_t)(closure->species + 1), 0, (int8_t)-reaction->entry[p].change};
}

static Status invent_closure(Arena *arena, const PatchGrid *grid, int species, bool varied,
                             Random *random, Closure *closure) {
  ClosureReaction *reactions = NULL;
  Mover *movers = NULL;
  SpeciesPair *pairs = NULL;
  InputRange *ranges = NULL;
  float *weights = NULL;
  *closure = (Closure){.species = species,
                       .settings = varied ? 3 : 0,
                       .shown_settings = varied,
                       .leanings = varied,
                       .rooms = varied,
                       .fast_reactions = varied,
                       .dims = grid->side ? grid->lattice.dims : 0,
                       .stride = varied ? 2 : 1,
                       .sweeps = varied ? 2 : 1,
                       .transport_sweeps = varied ? 2 : 1,
                       .side = (float)grid->side};
  ALLOCATE(arena, reactions, 3 * species + 2);
  ALLOCATE(arena, movers, species + 3);
  ALLOCATE(arena, pairs, species * species);
  invent_reactions(varied, reactions, closure);
  for (int s = 1; closure->dims && s <= species; s++)
    if (!varied || s != 2)
      movers[closure->movers++] = (Mover){.symbol = s,
                                          .scale = varied && s == 1 ? 1 : -1,
                                          .hops = (float)s,
                                          .reaction = -1,
                                          .home = s == 1 ? closure->rooms : 0,
                                          .rooms = s == 1 ? closure->rooms : 0};
  closure->exchanges = closure->dims && varied && species > 2;
  if (closure->exchanges)
    movers[closure->movers++] =
        (Mover){.symbol = 3, .scale = -1, .hops = 5, .reaction = -1, .partner = 2};
  closure->hoppers = closure->movers;
  for (int r = 0; r < 2; r++)
    if (reactions[r].remote)
      movers[closure->movers++] = (Mover){.symbol = reactions[r].entry->symbol,
                                          .scale = -1,
                                          .hops = reactions[r].rate,
                                          .reaction = r,
                                          .home = r ? 0 : closure->rooms};
  for (int m = 0; m < closure->movers; m++) movers[m].crosser = closure->movers - 1 - m;
  for (int b = 1; b <= species; b++)
    for (int a = 1; a <= (species > FEW_SPECIES ? 1 : b); a++)
      pairs[closure->pairs++] = (SpeciesPair){a, b};
  closure->rows = closure_rows(closure);
  ALLOCATE(arena, ranges, weight_rows(closure));
  ALLOCATE(arena, weights, weight_count(closure));
  for (int row = 0; row < weight_rows(closure); row++)
    ranges[row] = (InputRange){-4, 0.6F, 0.1F, 0.7F};
  for (int64_t i = 0, count = weight_count(closure); i < count; i++)
    weights[i] = (float)(0.2 * random_uniform(random) - 0.1);
  closure->reaction = reactions;
  closure->mover = movers;
  closure->pair = pairs;
  closure->ranges = ranges;
  closure->weights = weights;
  return SDBM_OK;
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
                        bool varied, int runs, uint64_t seed, PatchJob *job) {
  Random random = random_sequence((Stream){seed, 0, 0}, PURPOSE_JITTER);
  const int64_t cells = runs * grid->patches.sites, stride = row_stride(cells);
  *job = (PatchJob){
      .set = {.cells = cells, .stride = stride, .series = 2, .seed = seed, .pair_unit = 8},
      .runs = runs,
      .steps = 1};
  const Closure *closure = &job->set.closure;
  PatchValue *rows = NULL;
  TRY(invent_closure(arena, grid, species, varied, &random, &job->set.closure));
  set_shape(grid, &job->set);
  ALLOCATE(arena, rows, closure->rows.end * stride);
  ALLOCATE(arena, job->totals, patch_total_size(job));
  for (int64_t cell = 0; cell < cells; cell++) {
    int32_t counts[MAX_SPECIES];
    place_patch(closure, grid, cell % grid->patches.sites, rows + cell, stride);
    random_counts(grid, cell, species, &random, counts);
    PatchValue *room = &rows[closure->rows.counts * stride + cell];
    room->whole = (int32_t)rows[closure->rows.sites * stride + cell].real;
    for (int s = 1; s <= species; s++) room->whole -= room[s * stride].whole = counts[s - 1];
    if (varied) {
      room[(species + 1) * stride].whole = room->whole / 2;
      rows[closure->rows.capacities * stride + cell].real =
          (float)(counts[0] + room[(species + 1) * stride].whole);
      for (int axis = 0; axis < closure->dims; axis++)
        rows[(closure->rows.openings + axis) * stride + cell].real = (float)random_uniform(&random);
    }
    for (int i = 0; i < closure->settings; i++)
      rows[(closure->rows.settings + i) * stride + cell].real =
          (float)pow(random_uniform(&random), 3);
    rows[closure->rows.age * stride + cell].whole = 2;
    rows[closure->rows.id * stride + cell].whole = (int32_t)cell + 5;
  }
  TRY(store_create(arena, backend, closure->rows.end * stride * (int64_t)sizeof *rows, &job->rows));
  TRY(store_write(job->rows, 0, rows, job->rows->size));
  TRY(backend->run->step_patches(backend, job));
  job->first_step = 1;
  return SDBM_OK;
}

// Its axes are askew, so that their order shows.
static Status create_optimizer(Arena *arena, Backend *backend, const Closure *closure,
                               Store **store) {
  Random random = random_sequence((Stream){1, 2, 0}, PURPOSE_JITTER);
  const int64_t count = optimizer_values(closure);
  float *optimizer = NULL;
  ALLOCATE(arena, optimizer, count);
  begin_optimizer(closure, optimizer);
  for (int64_t i = weight_count(closure); i < count; i++)
    optimizer[i] += (float)(0.01 * random_uniform(&random));
  TRY(store_create(arena, backend, count * (int64_t)sizeof *optimizer, store));
  return store_write(*store, 0, optimizer, (*store)->size);
}

Status random_training_job(Arena *arena, const PatchGrid *grid, const PatchJob *runs, int parts,
                           TrainingJob *job) {
  const PatchSet *set = &runs->set;
  const Closure *closure = &set->closure;
  const int64_t patches = grid->patches.sites, size = frame_rows(closure) * patches,
                bytes = sizeof(PatchValue);
  Backend *backend = runs->rows->backend;
  PatchValue *rows = NULL, *frames = NULL;
  Stratum *strata = NULL;
  ALLOCATE(arena, rows, runs->rows->size / bytes);
  ALLOCATE(arena, frames, runs->runs * size);
  ALLOCATE(arena, strata, 2);
  TRY(store_read(runs->rows, 0, rows, runs->rows->size));
  // What the runs' last step did stands in for what was seen next.
  for (int64_t i = 0; i < runs->runs * size; i++) {
    const int row = (int)(i % size / patches);
    frames[i] = rows[(row < state_rows(closure) ? 1 + row
                                                : closure->rows.fired + row - state_rows(closure)) *
                         set->stride +
                     i / size * patches + i % patches];
  }
  strata[0] = (Stratum){
      .grid = *grid, .first = (uint32_t)runs->runs - 1, .count = 1, .threshold = 1U << 29};
  strata[1] = (Stratum){.grid = *grid, .count = (uint32_t)runs->runs, .threshold = 1U << 31};
  *job = (TrainingJob){.training = {.closure = *closure,
                                    .strata = strata,
                                    .stratum_count = 2,
                                    .parts = parts,
                                    .part_cells = padded_cells(patches),
                                    .seed = set->seed,
                                    .series = 3,
                                    .total_batches = 1 << 20,
                                    .learning_rate = 0.01F,
                                    .prior = 0.1F,
                                    .loss = {8, 20, 0.075F, 1}},
                       .batches = 1,
                       .end_part = parts,
                       .moves = true};
  TRY(store_create(arena, backend, runs->runs * size * bytes, &job->frames[0]));
  job->frames[1] = job->frames[0];
  TRY(store_create(arena, backend,
                   parts * part_rows(closure) * row_stride(job->training.part_cells) * bytes,
                   &job->work));
  TRY(store_create(arena, backend, parts * weight_count(closure) * bytes, &job->gradients));
  TRY(create_optimizer(arena, backend, closure, &job->optimizer));
  return store_write(job->frames[0], 0, frames, job->frames[0]->size);
}

Status random_frame_job(Arena *arena, const PatchGrid *grid, const PatchJob *runs, FrameJob *job) {
  enum { STEPS = 3, LEAPS = 2 };
  static const int32_t ends[LEAPS] = {0, 2};
  static const uint8_t rooms_of[SYMBOLS] = {0, 1};
  const Closure *closure = &runs->set.closure;
  const int channels = closure->rows.pairs - closure->rows.fired, made = LEAPS * runs->runs;
  const int64_t patches = grid->patches.sites, sites = grid->lattice.sites * STEPS * runs->runs,
                counted = runs->set.cells * STEPS * channels,
                varying = (made + patches) * closure->settings;
  Random random = random_sequence((Stream){runs->set.seed, 3, 0}, PURPOSE_JITTER);
  uint8_t *lattices = NULL;
  int32_t *tallies = NULL, *targets = NULL;
  float *settings = NULL;
  ALLOCATE(arena, lattices, sites);
  ALLOCATE(arena, tallies, counted);
  ALLOCATE(arena, targets, made);
  ALLOCATE(arena, settings, varying);
  for (int64_t i = 0; i < sites; i++)
    lattices[i] = (uint8_t)random_index(&random, (uint32_t)closure->species + 1);
  for (int64_t i = 0; i < counted; i++) tallies[i] = (int32_t)random_index(&random, 9);
  for (int i = 0; i < made; i++) targets[i] = i % 3 ? made - 1 - i : -1;
  for (int64_t i = 0; i < varying; i++) settings[i] = (float)random_uniform(&random);
  *job = (FrameJob){.recording = {.set = runs->set,
                                  .grid = *grid,
                                  .steps = STEPS,
                                  .leaps = LEAPS,
                                  .channels = channels,
                                  .rooms_of = rooms_of,
                                  .ends = ends,
                                  .targets = targets,
                                  .settings = varying ? settings : NULL,
                                  .shares = settings + made * closure->settings},
                    .rows = runs->rows};
  Backend *backend = runs->rows->backend;
  TRY(store_of(arena, backend, lattices, sites, &job->lattices));
  TRY(store_of(arena, backend, tallies, counted * (int64_t)sizeof *tallies, &job->tallies));
  return store_create(arena, backend,
                      made * patches * frame_rows(closure) * (int64_t)sizeof(PatchValue),
                      &job->frames);
}

// The first species keeps to most of the sites.
static Status confine_first(Arena *arena, Random *random, SwapSet *set) {
  uint16_t *regions = NULL;
  uint8_t *homes = NULL;
  ALLOCATE(arena, regions, set->grid.lattice.sites);
  ALLOCATE(arena, homes, 2 * set->species + 1);
  for (int64_t site = 0; site < set->grid.lattice.sites; site++)
    regions[site] = random_word(random) % 4 ? 3 : 1;
  for (int s = 1; s <= set->species; s++) homes[set->species + s] = (uint8_t)s;
  homes[1] = 2;
  set->regions = regions;
  set->homes = homes;
  return SDBM_OK;
}

Status random_swap_job(Arena *arena, Backend *backend, const PatchGrid *grid, int species,
                       bool confined, int chains, uint64_t seed, SwapJob *job) {
  const int64_t patches = chains * grid->patches.sites;
  Random random = random_sequence((Stream){seed, 1, 0}, PURPOSE_JITTER);
  SpeciesPair *pairs = NULL;
  int32_t *counts = NULL, count = 0;
  float *targets = NULL, *weights = NULL;
  ALLOCATE(arena, pairs, species * species);
  for (int b = 1; b <= species; b++)
    for (int a = 1; a <= (species > FEW_SPECIES ? 1 : b); a++) pairs[count++] = (SpeciesPair){a, b};
  ALLOCATE(arena, counts, patches * species);
  ALLOCATE(arena, targets, patches * count);
  ALLOCATE(arena, weights, patches * count);
  for (int64_t patch = 0; patch < patches; patch++) {
    random_counts(grid, patch, species, &random, counts + patch * species);
    for (int k = 0; k < count; k++) {
      weights[patch * count + k] = (float)(0.5 + random_uniform(&random));
      targets[patch * count + k] = 0.5F * (float)counts[patch * species + pairs[k].first - 1];
    }
  }
  *job = (SwapJob){{*grid, NULL, counts, pairs, targets, weights, NULL, NULL, seed, 3, 4, species,
                    count, chains, 0},
                   NULL,
                   2,
                   {NULL, NULL}};
  if (confined) TRY(confine_first(arena, &random, &job->set));
  return store_create(arena, backend, chains * grid->lattice.sites, &job->lattices);
}
