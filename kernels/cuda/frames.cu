// Makes training frames from the lattices and tallies that a simulation has left on the device.
#include "cuda/closure.cuh"
#include "rules/closure/frames.h"

namespace sdbm {
namespace {

// A block counts one patch at a time, in shared memory.
__global__ void __launch_bounds__(CLOSURE_THREADS, 1)
    measure_each_patch(const __grid_constant__ Recording recording) {
  const PatchGrid *grid = &recording.grid;
  const Closure *closure = &recording.set.closure;
  const int symbols = closure->species + 1, first = static_cast<int>(threadIdx.x),
            threads = static_cast<int>(blockDim.x);
  int32_t *counts = reinterpret_cast<int32_t *>(shared_memory()), *bonds = counts + symbols;
  for (int64_t item = blockIdx.x; item < recording.leaps * recording.set.cells; item += gridDim.x) {
    const int leap = static_cast<int>(item / recording.set.cells);
    const int64_t cell = item % recording.set.cells;
    const Point at = point_of(&grid->patches, cell % grid->patches.sites);
    const Geometry own = patch_geometry(grid, at);
    const uint8_t *corner = leap_lattice(&recording, leap, cell / grid->patches.sites) +
                            site_at(&grid->lattice, patch_corner(grid, at));
    for (int i = first; i < symbols * (symbols + 1); i += threads) counts[i] = 0;
    __syncthreads();
    for (int64_t site = first; site < own.sites; site += threads) {
      const Point from = point_of(&own, site);
      const int lower = corner[site_at(&grid->lattice, from)];
      if (lower) atomicAdd(counts + lower, 1);
      for (int way = 1; lower && way < way_count(&own); way += 2) {
        Point to = from;
        const int upper = step_along(&own, way, &to) ? corner[site_at(&grid->lattice, to)] : 0;
        if (upper) atomicAdd(bonds + lower * symbols + upper, 1);
      }
    }
    __syncthreads();
    for (int i = first; i < closure->species + closure->pairs; i += threads)
      put_measured(&recording, leap, cell, i, counts, bonds);
    __syncthreads();
  }
}

__global__ void __launch_bounds__(CLOSURE_THREADS, 1)
    record_each_patch(const __grid_constant__ Recording recording) {
  for (int64_t cell = grid_thread(); cell < padded_cells(recording.set.cells);
       cell += grid_threads())
    record_cells(&recording, cell);
}

}  // namespace

void run_recording(Device &device, const FrameJob &job) {
  Recording recording = recording_of(&job);
  Closure &closure = recording.set.closure;
  const int64_t patches = recording.grid.patches.sites, symbols = closure.species + 1,
                targets = recording.leaps * (recording.set.cells / patches),
                settings = recording.settings ? closure.settings : 0;
  Upload upload(device, closure_bytes(closure) + symbols +
                            4 * (recording.leaps + targets + (targets + patches) * settings));
  add_closure(upload, closure);
  closure.weights = nullptr;
  recording.rooms_of = upload.add(recording.rooms_of, symbols);
  recording.ends = upload.add(recording.ends, recording.leaps);
  recording.targets = upload.add(recording.targets, targets);
  recording.settings = settings ? upload.add(recording.settings, targets * settings) : nullptr;
  recording.shares = upload.add(recording.shares, patches * settings);
  upload.send();
  recording.measured = device.scratch.reserve<PatchValue>(measured_values(&recording));
  const int64_t sites = recording.grid.lattice.sites / patches;
  if (recording.leaps)
    device.launch(measure_each_patch, device.blocks_for(targets * patches * TILE_THREADS),
                  sites > 8LL * WARP ? CLOSURE_THREADS : WARP, 4 * symbols * (symbols + 1),
                  recording);
  device.launch(record_each_patch, closure_blocks(device, padded_cells(recording.set.cells)),
                CLOSURE_THREADS, 0, recording);
}

}  // namespace sdbm
