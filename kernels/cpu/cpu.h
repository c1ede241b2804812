// The tuned CPU backend.
#pragma once

#include "cpu/tile.h"

// A lattice of this many sites is worth sharing among threads.
enum { SHARED_LATTICE_SITES = 16 * TILE_SITES };

typedef struct {
  Backend base;
  const VectorKernels *kernels;
  CellPlan *plan;
  Workspace *workspaces;  // One a thread.
} CpuBackend;

Status cpu_gibbs(Backend *backend, const GibbsJob *job);
Status cpu_simulate_lanes(const LaneKernels *kernels, int threads, const SimulationJob *job);
Status cpu_census(Backend *backend, const CensusJob *job);
Status cpu_step_patches(Backend *backend, const PatchJob *job);
Status cpu_record_frames(Backend *backend, const FrameJob *job);
Status cpu_fit_closure(Backend *backend, const TrainingJob *job);
Status cpu_gibbs_patches(Backend *backend, const SwapJob *job);
// Forgets what the workspaces cached for an earlier job.
void cpu_begin_job(CpuBackend *cpu, const Geometry *geometry);

static inline int64_t tile_total(const Region *region) {
  return (region->end - region->begin + TILE_SITES - 1) / TILE_SITES;
}

static inline void select_tile(Tile *tile, int64_t index) {
  tile->begin = tile->region->begin + index * TILE_SITES;
  tile->count = (int)MIN((int64_t)TILE_SITES, tile->region->end - tile->begin);
}
