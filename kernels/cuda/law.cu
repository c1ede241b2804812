// The law's step and its training, with a thread for each patch.
#include <cstring>

#include "cuda/device.cuh"
#include "rules/law_descent.h"

namespace sdbm {
namespace {

constexpr int LAW_THREADS = 128;
static_assert(CELL_MULTIPLE % WARP == 0, "whole warps go round the cells together");

struct StepLaunch {
  PatchSet set;
  float *tape;                 // [row][cell]
  unsigned long long *totals;  // [step][total][run]
  int64_t runs, margin;
  uint32_t first_step;
  int steps;  // More than one, or more than one pass, only where patches have no neighbours.
  int first_pass, end_pass;
};

// Where a warp holds one run, its lanes add up before their atomic.
DEVICE void add_totals(const StepLaunch &launch, int64_t cell, int k) {
  const PatchSet *set = &launch.set;
  const int64_t each = set->cells / launch.runs, first = cell - threadIdx.x % WARP,
                width = total_count(&set->law);
  const int64_t run = min(cell / each, launch.runs - 1);
  const bool one_run = first / each == (first + WARP - 1) / each,
             counted = cell >= launch.margin && cell < set->cells - launch.margin;
  for (int64_t i = 0; i < width; i++) {
    unsigned long long *total = launch.totals + (k * width + i) * launch.runs + run;
    const unsigned value =
        counted ? static_cast<unsigned>(
                      set->rows[(set->law.rows.totals + i) * set->stride + cell].whole)
                : 0;
    if (one_run)
      add_across_warp(total, value);
    else if (value)
      add_to_total(total, value);
  }
}

__global__ void __launch_bounds__(LAW_THREADS, 1)
    step_each_patch(const __grid_constant__ StepLaunch launch) {
  const PatchSet *set = &launch.set;
  for (int64_t cell = grid_thread(); cell < padded_cells(set->cells); cell += grid_threads()) {
    for (int k = 0; k < launch.steps; k++) {
      const uint32_t step = launch.first_step + static_cast<uint32_t>(k);
      for (int pass = launch.first_pass; pass < launch.end_pass; pass++)
        if (pass >= first_pass(&set->law, step))
          step_pass(set, cell, step, pass, Tape{launch.tape + cell, set->stride});
      if (launch.end_pass == step_passes(&set->law)) add_totals(launch, cell, k);
    }
  }
}

struct LessonLaunch {
  Lesson lesson;
  uint32_t batch;
  int first_part, parts, panels;
};

// A block for each part.
__global__ void __launch_bounds__(TILE_THREADS, 1)
    find_slopes(const __grid_constant__ LessonLaunch launch) {
  const int part = launch.first_part + static_cast<int>(blockIdx.x);
  const Shelf *shelf = nullptr;
  const PatchSet set = part_set(&launch.lesson, launch.batch, part, &shelf);
  for (int64_t cell = threadIdx.x; cell < padded_cells(set.cells); cell += blockDim.x)
    load_cell(&set, shelf, launch.batch, part, cell);
  for (int pass = 0; pass < lesson_passes(&set.law); pass++) {
    __syncthreads();
    for (int64_t cell = threadIdx.x; cell < padded_cells(set.cells); cell += blockDim.x)
      lesson_pass(&set, cell, launch.batch, part, pass);
  }
}

// A thread for each weight of each part.
__global__ void __launch_bounds__(LAW_THREADS, 1)
    find_gradients(const __grid_constant__ LessonLaunch launch) {
  const int64_t count = weight_count(&launch.lesson.law),
                used = static_cast<int64_t>(weight_rows(&launch.lesson.law)) * UNITS;
  for (int64_t item = grid_thread(); item < used * launch.parts; item += grid_threads()) {
    const int part = launch.first_part + static_cast<int>(item / used);
    const int64_t i = item % used;
    const Shelf *shelf = nullptr;
    const PatchSet set = part_set(&launch.lesson, launch.batch, part, &shelf);
    const int row = static_cast<int>(i / UNITS);
    WeightBlock block = weight_block(&set.law, 0);
    for (int index = 1; row >= block.first + block.count; index++)
      block = weight_block(&set.law, index);
    launch.lesson.gradients[part * count + i] =
        weight_slope(&set, &block, row - block.first, static_cast<int>(i % UNITS));
  }
}

// A block for each panel, and a thread for each of its rows.
__global__ void __launch_bounds__(PANEL_ROWS, 1)
    move_each_panel(const __grid_constant__ LessonLaunch launch) {
  const Lesson *lesson = &launch.lesson;
  for (int index = static_cast<int>(blockIdx.x); index < launch.panels;
       index += static_cast<int>(gridDim.x)) {
    const RowSpan span = panel_rows(&lesson->law, index);
    for (int pass = 0; pass < DESCENT_PASSES; pass++) {
      descent_pass(lesson, launch.batch, span, panels_of(&lesson->law, lesson->learner) + index,
                   pass, static_cast<int>(threadIdx.x));
      __syncthreads();
    }
  }
}

int64_t law_bytes(const Law &law) {
  return static_cast<int64_t>(law.reactions * sizeof(LawReaction) + law.movers * sizeof(Mover) +
                              law.pairs * sizeof(SpeciesPair) +
                              weight_rows(&law) * sizeof(InputRange));
}

// All but the weights.
void add_law(Upload &upload, Law &law) {
  law.reaction = upload.add(law.reaction, law.reactions);
  law.mover = upload.add(law.mover, law.movers);
  law.pair = upload.add(law.pair, law.pairs);
  law.ranges = upload.add(law.ranges, weight_rows(&law));
}

unsigned law_blocks(const Device &device, int64_t items) {
  return device.blocks_for(items * (TILE_THREADS / LAW_THREADS));
}

}  // namespace

void run_patch_steps(Device &device, const PatchJob &job) {
  const Law &law = job.set.law;
  const int64_t cycles =
      50 * weight_count(&law) +
      20000LL * law.sweeps * law.reactions;  // Of a block's step, and on the safe side.
  const int64_t most_steps =
      device.fit_in_launch(cycles * (1 + job.set.cells / (4LL * LAW_THREADS * device.processors)));
  const int64_t size = patch_total_size(&job), row = size / job.steps;
  StepLaunch launch = {patch_set_of(&job), nullptr, nullptr, job.runs, job.margin, 0, 1, 0, 0};
  Upload upload(device, law_bytes(law) + 4 * weight_count(&law));
  add_law(upload, launch.set.law);
  launch.set.law.weights = upload.add(law.weights, weight_count(&law));
  upload.send();
  launch.tape = device.scratch.reserve<float>(tape_rows(&law) * job.set.stride);
  unsigned long long *totals = device.queues[0].sums.reserve<unsigned long long>(size);
  device.clear(totals, 8 * size);
  for (int done = 0; done < job.steps; done += launch.steps) {
    launch.first_step = job.first_step + static_cast<uint32_t>(done);
    launch.steps = law.dims ? 1 : static_cast<int>(std::min<int64_t>(job.steps - done, most_steps));
    launch.totals = totals + done * row;
    for (launch.first_pass = law.dims ? first_pass(&law, launch.first_step) : 0;
         launch.first_pass < step_passes(&law); launch.first_pass = launch.end_pass) {
      launch.end_pass = law.dims ? launch.first_pass + 1 : step_passes(&law);
      device.launch(step_each_patch, law_blocks(device, padded_cells(job.set.cells)), LAW_THREADS,
                    0, launch);
    }
  }
  std::memcpy(job.totals, device.fetch(totals, 8 * size), static_cast<size_t>(8 * size));
}

void run_lesson(Device &device, const LessonJob &job) {
  Shelf shelves[MOST_SHELVES];
  LessonLaunch launch = {lesson_of(&job, shelves), job.first_batch, job.first_part, 0,
                         panel_count(&job.lesson.law)};
  const int64_t weights = weight_count(&job.lesson.law);
  Upload upload(device, law_bytes(job.lesson.law) + static_cast<int64_t>(sizeof shelves));
  add_law(upload, launch.lesson.law);
  launch.lesson.shelves = upload.add(shelves, job.lesson.shelf_count);
  upload.send();
  for (int done = 0; done < job.batches; done++, launch.batch++) {
    for (launch.first_part = job.first_part; launch.first_part < job.end_part;
         launch.first_part += launch.parts) {
      launch.parts = std::min(job.end_part - launch.first_part, device.limits.maxGridSize[0]);
      device.launch(
          find_slopes, static_cast<unsigned>(launch.parts),
          static_cast<int>(std::min<int64_t>(padded_cells(job.lesson.part_cells), TILE_THREADS)), 0,
          launch);
      device.launch(find_gradients, law_blocks(device, weights * launch.parts), LAW_THREADS, 0,
                    launch);
    }
    if (job.moves)
      device.launch(move_each_panel,
                    static_cast<unsigned>(std::min(launch.panels, device.limits.maxGridSize[0])),
                    PANEL_ROWS, 0, launch);
  }
}

}  // namespace sdbm
