// The closure's step and its training, with a thread for each patch.
#include <cstring>

#include "cuda/closure.cuh"
#include "rules/closure/optimizer.h"

namespace sdbm {
namespace {

struct StepLaunch {
  PatchSet set;
  float *tape;                 // [row][cell]
  unsigned long long *totals;  // [step][total][run]
  int64_t runs, margin;
  uint32_t first_step;
  int steps;  // More than one, or more than one pass, only where patches have no neighbours.
  int first_pass, end_pass;
  int64_t shared_weights;
};

// How many weights a block keeps in shared memory: all, or none if they do not fit.
int64_t shared_weight_count(const Device &device, const Closure &closure) {
  const int64_t count = weight_count(&closure);
  return 4 * count <= static_cast<int64_t>(device.limits.sharedMemPerBlock) ? count : 0;
}

DEVICE void share_weights(int64_t count, Closure &closure) {
  float *shared = reinterpret_cast<float *>(shared_memory());
  if (!count) return;
  for (int64_t i = threadIdx.x; i < count; i += blockDim.x) shared[i] = closure.weights[i];
  __syncthreads();
  closure.weights = shared;
}

// Where a warp holds one run, its lanes add up before their atomic.
DEVICE void add_totals(const StepLaunch &launch, int64_t cell, int k) {
  const PatchSet *set = &launch.set;
  const int64_t each = set->cells / launch.runs, first = cell - threadIdx.x % WARP,
                width = total_count(&set->closure);
  const int64_t run = min(cell / each, launch.runs - 1);
  const bool one_run = first / each == (first + WARP - 1) / each,
             counted = cell >= launch.margin && cell < set->cells - launch.margin;
  for (int64_t i = 0; i < width; i++) {
    unsigned long long *total = launch.totals + (k * width + i) * launch.runs + run;
    const unsigned value =
        counted ? static_cast<unsigned>(
                      set->rows[(set->closure.rows.totals + i) * set->stride + cell].whole)
                : 0;
    if (one_run)
      add_across_warp(total, value);
    else if (value)
      add_to_total(total, value);
  }
}

__global__ void __launch_bounds__(CLOSURE_THREADS, 1)
    step_each_patch(const __grid_constant__ StepLaunch launch) {
  PatchSet own = launch.set;
  const PatchSet *set = &own;
  share_weights(launch.shared_weights, own.closure);
  for (int64_t cell = grid_thread(); cell < padded_cells(set->cells); cell += grid_threads()) {
    for (int k = 0; k < launch.steps; k++) {
      const uint32_t step = launch.first_step + static_cast<uint32_t>(k);
      for (int pass = launch.first_pass; pass < launch.end_pass; pass++)
        if (pass >= first_pass(&set->closure, step))
          step_pass(set, cell, step, pass, Tape{launch.tape + cell, set->stride});
      if (launch.end_pass == step_passes(&set->closure)) add_totals(launch, cell, k);
    }
  }
}

struct TrainingLaunch {
  TrainingStep training;
  uint32_t batch;
  int first_part, parts, preconditioners;
  int64_t shared_weights;
  WeightBlock blocks[WEIGHT_BLOCKS];
  int unused;
};

// A frame's patches wait only for each other, so a part's frames are shared out among a row of
// blocks. The last of those also has the padding.
__global__ void __launch_bounds__(TILE_THREADS, 1)
    backpropagate(const __grid_constant__ TrainingLaunch launch) {
  const int part = launch.first_part + static_cast<int>(blockIdx.y);
  const Stratum *stratum = nullptr;
  PatchSet set = part_set(&launch.training, launch.batch, part, &stratum);
  const int64_t patches = stratum->grid.patches.sites, frames = set.cells / patches,
                begin = frames * blockIdx.x / gridDim.x * patches,
                end = blockIdx.x + 1 < gridDim.x ? frames * (blockIdx.x + 1) / gridDim.x * patches
                                                 : padded_cells(set.cells);
  if (begin == end) return;
  share_weights(launch.shared_weights, set.closure);
  for (int64_t cell = begin + threadIdx.x; cell < end; cell += blockDim.x)
    load_cell(&set, stratum, launch.batch, part, cell);
  for (int pass = 0; pass < training_passes(&set.closure); pass++) {
    __syncthreads();
    for (int64_t cell = begin + threadIdx.x; cell < end; cell += blockDim.x)
      training_pass(&set, launch.training.loss, cell, launch.batch, part, pass);
  }
}

// A thread for each weight of each part.
__global__ void __launch_bounds__(CLOSURE_THREADS, 1)
    find_gradients(const __grid_constant__ TrainingLaunch launch) {
  const int64_t count = weight_count(&launch.training.closure),
                used = static_cast<int64_t>(weight_rows(&launch.training.closure)) * UNITS;
  for (int64_t item = grid_thread(); item < used * launch.parts; item += grid_threads()) {
    const int part = launch.first_part + static_cast<int>(item / used);
    const int64_t i = item % used;
    const Stratum *stratum = nullptr;
    const PatchSet set = part_set(&launch.training, launch.batch, part, &stratum);
    const int row = static_cast<int>(i / UNITS);
    const WeightBlock *block = launch.blocks;
    while (row >= block->first + block->count) block++;
    launch.training.gradients[part * count + i] =
        weight_gradient(&set, block, row - block->first, static_cast<int>(i % UNITS));
  }
}

// A block for each preconditioner block, and a thread for each of its rows.
__global__ void __launch_bounds__(PRECONDITIONER_ROWS, 1)
    move_each_preconditioner(const __grid_constant__ TrainingLaunch launch) {
  const TrainingStep *training = &launch.training;
  for (int index = static_cast<int>(blockIdx.x); index < launch.preconditioners;
       index += static_cast<int>(gridDim.x)) {
    const RowSpan span = preconditioner_rows(&training->closure, index);
    for (int pass = 0; pass < DESCENT_PASSES; pass++) {
      descent_pass(training, launch.batch, span,
                   preconditioners_of(&training->closure, training->optimizer) + index, pass,
                   static_cast<int>(threadIdx.x));
      __syncthreads();
    }
  }
}

}  // namespace

void run_patch_steps(Device &device, const PatchJob &job) {
  const Closure &closure = job.set.closure;
  const int64_t cycles =
      50 * weight_count(&closure) +
      20000LL * closure.sweeps * closure.reactions;  // Of a block's step, and on the safe side.
  const int64_t most_steps = device.fit_in_launch(
      cycles * (1 + job.set.cells / (4LL * CLOSURE_THREADS * device.processors)));
  const int64_t size = patch_total_size(&job), row = size / job.steps;
  StepLaunch launch = {patch_set_of(&job), nullptr, nullptr, job.runs, job.margin, 0, 1, 0, 0, 0};
  Upload upload(device, closure_bytes(closure) + 4 * weight_count(&closure));
  add_closure(upload, launch.set.closure);
  launch.set.closure.weights = upload.add(closure.weights, weight_count(&closure));
  upload.send();
  launch.tape = device.scratch.reserve<float>(tape_rows(&closure) * job.set.stride);
  unsigned long long *totals = device.queues[0].sums.reserve<unsigned long long>(size);
  device.clear(totals, 8 * size);
  for (int done = 0; done < job.steps; done += launch.steps) {
    launch.first_step = job.first_step + static_cast<uint32_t>(done);
    launch.steps =
        closure.dims ? 1 : static_cast<int>(std::min<int64_t>(job.steps - done, most_steps));
    launch.totals = totals + done * row;
    for (launch.first_pass = closure.dims ? first_pass(&closure, launch.first_step) : 0;
         launch.first_pass < step_passes(&closure); launch.first_pass = launch.end_pass) {
      launch.end_pass = closure.dims ? launch.first_pass + 1 : step_passes(&closure);
      // Only the first pass and the last use the networks.
      launch.shared_weights = !launch.first_pass || launch.end_pass == step_passes(&closure)
                                  ? shared_weight_count(device, closure)
                                  : 0;
      device.launch(step_each_patch, closure_blocks(device, padded_cells(job.set.cells)),
                    CLOSURE_THREADS, 4 * launch.shared_weights, launch);
    }
  }
  std::memcpy(job.totals, device.fetch(totals, 8 * size), static_cast<size_t>(8 * size));
}

void run_training(Device &device, const TrainingJob &job) {
  Stratum strata[MOST_STRATA];
  TrainingLaunch launch = {training_of(&job, strata),
                           job.first_batch,
                           job.first_part,
                           0,
                           preconditioner_count(&job.training.closure),
                           shared_weight_count(device, job.training.closure),
                           {},
                           0};
  for (int index = 0; index < WEIGHT_BLOCKS; index++)
    launch.blocks[index] = weight_block(&job.training.closure, index);
  const int64_t weights = weight_count(&job.training.closure);
  Upload upload(device, closure_bytes(job.training.closure) + static_cast<int64_t>(sizeof strata));
  add_closure(upload, launch.training.closure);
  launch.training.strata = upload.add(strata, job.training.stratum_count);
  upload.send();
  // A block with less than a warp's cells would be no quicker.
  const auto blocks =
      static_cast<unsigned>(std::min<int64_t>({padded_cells(job.training.part_cells) / WARP,
                                               device.processors, device.limits.maxGridSize[0]}));
  for (int done = 0; done < job.batches; done++, launch.batch++) {
    for (launch.first_part = job.first_part; launch.first_part < job.end_part;
         launch.first_part += launch.parts) {
      launch.parts = std::min(job.end_part - launch.first_part, device.limits.maxGridSize[1]);
      device.launch(
          backpropagate, dim3(blocks, static_cast<unsigned>(launch.parts)),
          static_cast<int>(std::min<int64_t>(padded_cells(job.training.part_cells), TILE_THREADS)),
          4 * launch.shared_weights, launch);
      device.launch(find_gradients, closure_blocks(device, weights * launch.parts), CLOSURE_THREADS,
                    0, launch);
    }
    if (job.moves)
      device.launch(
          move_each_preconditioner,
          static_cast<unsigned>(std::min(launch.preconditioners, device.limits.maxGridSize[0])),
          PRECONDITIONER_ROWS, 0, launch);
  }
}

}  // namespace sdbm
