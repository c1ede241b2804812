#include <omp.h>
#include <string.h>

#include "cpu/cpu.h"

static void add_atomically(int64_t *totals, const int64_t *values, int64_t count) {
  for (int64_t i = 0; i < count; i++)
    if (values[i]) __atomic_fetch_add(&totals[i], values[i], __ATOMIC_RELAXED);
}

Status cpu_census(Backend *backend, const CensusJob *job) {
  CpuBackend *cpu = (CpuBackend *)backend;
  SCOPED_ARENA(arena);
  cpu_begin_job(cpu, &job->region.held);
  const int64_t classes = job->histograms ? class_count(job->species, job->region.held.dims) : 0;
  const int64_t tiles = tile_total(&job->region), padded = classes + WIDEST_VECTOR;
  const Machine machine = {.hidden_walls = job->hidden_walls};
  int64_t *partial_histograms = NULL;
  ALLOCATE(&arena, partial_histograms, padded * backend->threads);
  memset(job->counts, 0,
         (size_t)job->trajectories * (size_t)job->frames * (size_t)job->pattern_count *
             sizeof(int64_t));
  if (classes) memset(job->histograms, 0, (size_t)(job->frames * classes) * sizeof(int64_t));

#pragma omp parallel for num_threads(backend->threads) schedule(static)
  for (int64_t task = 0; task < job->frames * tiles; task++) {
    const int64_t frame = task / tiles;
    int64_t *histogram = partial_histograms + padded * omp_get_thread_num();
    Tile tile = {.region = &job->region,
                 .machine = &machine,
                 .plan = cpu->plan,
                 .work = &cpu->workspaces[omp_get_thread_num()]};
    select_tile(&tile, task % tiles);
    memset(histogram, 0, (size_t)classes * sizeof *histogram);
    for (int64_t trajectory = 0; trajectory < job->trajectories; trajectory++) {
      const int64_t index = trajectory * job->frames + frame;
      int64_t counts[MAX_PATTERNS];
      memset(counts, 0, (size_t)job->pattern_count * sizeof *counts);
      tile.state = job->lattices->bytes + index * job->region.held.sites;
      tile.depth = 0;
      cpu->kernels->count_patterns(&tile, job->patterns, job->pattern_count, counts);
      add_atomically(job->counts + index * job->pattern_count, counts, job->pattern_count);
      tile.depth = 1;
      if (classes) cpu->kernels->classify(&tile, job->species, histogram);
    }
    if (classes) add_atomically(job->histograms + frame * classes, histogram, classes);
  }
  return SDBM_OK;
}
