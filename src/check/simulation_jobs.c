#include "check/simulation_jobs.h"

#include <string.h>

#include "host_random.h"
#include "system/lattice/simulation.h"

enum { FIRST_NUMBER = 5 };

typedef struct {
  const TrialRuns *runs;
  TrialResults *results;
} Trial;

static void fill_at_random(const System *system, Stream stream, double filling, uint8_t *lattice) {
  Random random = random_sequence(stream, PURPOSE_PLACEMENT);
  for (int64_t site = 0; site < system->geometry.sites; site++) {
    const uint32_t symbol = 1 + random_below(random_word(&random), (uint32_t)system->species.count);
    if (random_uniform(&random) < filling &&
        (!system->regions.confining ||
         is_at_home(&system->regions, (int)symbol, point_of(&system->geometry, site))))
      lattice[site] = (uint8_t)symbol;
  }
}

// The second run is crowded.
static Status start(void *self, int first, int count, uint8_t *lattices, double *ranges) {
  const TrialRuns *runs = ((const Trial *)self)->runs;
  const int64_t sites = runs->system->geometry.sites;
  for (int64_t own = 0; own < count; own++) {
    const uint32_t run = (uint32_t)(first + own);
    if (runs->start)
      memcpy(lattices + own * sites, runs->start, (size_t)sites);
    else
      fill_at_random(runs->system, (Stream){runs->seed, run, 0}, run == 1 ? 0.97 : 0.5,
                     lattices + own * sites);
    draw_ranges(&runs->system->constants, runs->seed, run, ranges + own * MAX_RANGES);
  }
  return SDBM_OK;
}

static Status keep(void *self, const RunBatch *batch) {
  const TrialRuns *runs = ((const Trial *)self)->runs;
  const TrialResults *results = ((const Trial *)self)->results;
  const int64_t sites = runs->system->geometry.sites, size = tally_size(&results->tally);
  if (batch->frame_store) {
    TRY(store_read(batch->frame_store, 0, batch->frames, sites * batch->runs * batch->frame_count));
    TRY(store_read(batch->tally_store, 0, (int32_t *)batch->tallies,
                   size * batch->runs * batch->steps * (int64_t)sizeof *batch->tallies));
  }
  for (int64_t own = 0; own < batch->runs; own++) {
    const int64_t run = batch->first_run + own,
                  instant = run * (runs->steps + 1) + batch->first_step;
    for (int64_t i = 0; runs->every && i < batch->frame_count; i++) {
      const int64_t step = (batch->first_frame + i) * batch->every;
      if (step % runs->every == 0)
        memcpy(
            results->frames + (run * (runs->steps / runs->every + 1) + step / runs->every) * sites,
            batch->frames + (own * batch->frame_count + i) * sites, (size_t)sites);
    }
    memcpy(results->counts + instant * runs->pattern_count,
           batch->counts + own * batch->steps * runs->pattern_count,
           sizeof(int64_t) * (size_t)batch->steps * (size_t)runs->pattern_count);
    if (batch->tallies)
      memcpy(results->tallies + instant * size, batch->tallies + own * batch->steps * size,
             sizeof(int32_t) * (size_t)(batch->steps * size));
  }
  return SDBM_OK;
}

Status run_trial_runs(Arena *arena, Backend *backend, const TrialRuns *runs,
                      TrialResults *results) {
  const System *system = runs->system;
  const PatchGrid grid = make_patch_grid(&system->geometry, MAX(runs->patch, 0));
  const int64_t instants = (int64_t)runs->runs * (runs->steps + 1);
  Trial trial = {runs, results};
  *results = (TrialResults){0};
  if (runs->patch >= 0) TRY(simulation_tally(arena, system, &grid, &results->tally));
  if (runs->every)
    results->frame_bytes = system->geometry.sites * runs->runs * (runs->steps / runs->every + 1);
  results->count_bytes = (int64_t)sizeof(int64_t) * instants * runs->pattern_count;
  results->tally_bytes = (int64_t)sizeof(int32_t) * instants * tally_size(&results->tally);
  ALLOCATE(arena, results->frames, results->frame_bytes);
  ALLOCATE(arena, results->counts, instants * runs->pattern_count);
  ALLOCATE(arena, results->tallies, instants * tally_size(&results->tally));
  const RunSource source = {.geometry = &system->geometry,
                            .runs = runs->runs,
                            .steps = runs->steps,
                            .self = &trial,
                            .start = start,
                            .system = system,
                            .seed = runs->seed,
                            .first_number = FIRST_NUMBER,
                            .engine = runs->engine,
                            .tiles = {runs->tiles[0], runs->tiles[1], runs->tiles[2]},
                            .alone = true};
  const RunReceiver receiver = {.every = runs->every,
                                .patterns = runs->patterns,
                                .pattern_count = runs->pattern_count,
                                .tally = results->tally_bytes ? &results->tally : NULL,
                                .in_stores = runs->patch > 0,
                                .stage = "simulating",
                                .self = &trial,
                                .see = keep};
  return stream_runs(backend, &source, &receiver, NULL);
}
