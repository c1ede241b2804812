#include "models/stochastic/fit/fit.h"

#include "base/host.h"
#include "base/ranks.h"
#include "host_random.h"
#include "models/stochastic/fit/eigenbasis.h"
#include "models/stochastic/fit/settings.h"

enum {
  PART_CELLS = 256,
  PARTS = 4,
  SMALL_DATASET = 1 << 15,
  PROBED_CELLS = 1 << 16,
  JOB_CELLS = 1 << 18
};

LossWeights loss_weights(void) {
  return (LossWeights){(float)LARGE_TALLY, (float)RIM_WEIGHT, (float)PAIR_WEIGHT,
                       (float)WITH_CENSORING};
}

static int64_t part_cells(const Dataset *dataset, double all_cells) {
  int64_t cells = all_cells < SMALL_DATASET ? CELL_MULTIPLE : PART_CELLS;
  for (int i = 0; i < dataset->count; i++)
    cells = MAX(cells, dataset->strata[i].grid.patches.sites);
  return padded_cells(cells);
}

int batches_for(const Dataset *dataset, double cells, double effort) {
  const double each = (double)part_cells(dataset, cells);
  // Large patches are dear and few, but have little noise to fit.
  const PatchGrid *grid = &dataset->strata->grid;
  const double epochs =
      dataset->imputed
          ? EPOCHS
          : fmin(fmax((double)grid->lattice.sites / (double)grid->patches.sites / 20, EPOCHS),
                 16 * EPOCHS);
  const double most = (grid->patches.sites > 1 ? MOST_BATCHES : 3 * MOST_BATCHES) *
                      sqrt(PART_CELLS / fmax(each, PART_CELLS)) *
                      (effort < 0.25 ? 4 * effort : fmax(effort, 1));
  return (int)fmax(fmin(epochs * cells / (each * PARTS), most),
                   LEAST_BATCHES * fmin(effort, 1) + 1);
}

static int64_t optimizer_bytes(const Closure *closure) {
  return optimizer_values(closure) * (int64_t)sizeof(float);
}

static Status plan_training(Arena *arena, const TrainingContext *context, const Dataset *dataset,
                            const Closure *closure, TrainingJob *job) {
  Stratum *strata = NULL;
  double total = 0, sum = 0;
  ALLOCATE(arena, strata, dataset->count);
  *job = (TrainingJob){.training = {.closure = *closure,
                                    .strata = strata,
                                    .stratum_count = dataset->count,
                                    .parts = PARTS,
                                    .part_cells = part_cells(dataset, dataset_cells(dataset)),
                                    .seed = context->seed,
                                    .loss = loss_weights()},
                       .batches = 1,
                       .end_part = PARTS};
  for (int i = 0; i < dataset->count; i++) total += dataset->weights[i];
  for (int i = 0; i < dataset->count; i++) {
    strata[i] = dataset->strata[i];
    strata[i].threshold = (uint32_t)((sum += dataset->weights[i]) / total * 0x1p31);
    job->frames[i] = dataset->frames[i];
  }
  const int64_t bytes = sizeof(float);
  TRY(store_create(arena, context->backend,
                   PARTS * part_rows(closure) * row_stride(job->training.part_cells) * bytes,
                   &job->work));
  TRY(store_create(arena, context->backend, PARTS * weight_count(closure) * bytes,
                   &job->gradients));
  TRY(store_create(arena, context->backend, optimizer_bytes(closure), &job->optimizer));
  return store_write(job->optimizer, 0, closure->weights, weight_count(closure) * bytes);
}

Status probe_dataset(const TrainingContext *context, const Dataset *dataset, const Closure *closure,
                     uint32_t replicate, void (*see)(void *, const PatchSet *, int64_t),
                     void *self) {
  SCOPED_ARENA(arena);
  TrainingJob job;
  TRY(plan_training(&arena, context, dataset, closure, &job));
  job.training.replicate = replicate;
  TrainingStep copy = job.training;
  ALLOCATE(&arena, copy.work, job.work->size / (int64_t)sizeof(PatchValue));
  const double wanted = fmin(dataset_cells(dataset), PROBED_CELLS);
  for (; (double)(job.first_batch * copy.part_cells * PARTS) < wanted; job.first_batch++) {
    TRY(run_training_job(context->backend, &job));
    TRY(store_read(job.work, 0, copy.work, job.work->size));
    for (int part = 0; part < PARTS; part++) {
      const Stratum *stratum = NULL;
      const PatchSet set = part_set(&copy, job.first_batch, part, &stratum);
      for (int64_t cell = 0; cell < set.cells; cell++) see(self, &set, cell);
    }
  }
  return SDBM_OK;
}

typedef struct {
  double count, sum, squares;
  float low, high;
} InputSums;

static void add_input(float value, InputSums *sums) {
  sums->low = sums->count > 0 ? least_of(sums->low, value) : value;
  sums->high = sums->count > 0 ? most_of(sums->high, value) : value;
  sums->count++;
  sums->sum += value;
  sums->squares += (double)value * value;
}

static void add_inputs(void *self, const PatchSet *set, int64_t cell) {
  const Closure *closure = &set->closure;
  const Tape tape = part_tape(set, cell);
  InputSums *sums = self, *face_sums = sums + inside_rows(closure);
  for (int i = 0; i < inside_inputs(closure); i++) add_input(*tape_from(tape, i).rows, &sums[i]);
  for (int axis = 0; closure->movers && axis < closure->dims; axis++) {
    const Tape face = tape_from(tape, inside_tape_rows(closure) + axis * face_tape_rows(closure));
    for (int i = 0; i < face_inputs(closure); i++) {
      add_input(*tape_from(face, i).rows, &face_sums[i]);
      if (i >= even_inputs(closure)) add_input(-*tape_from(face, i).rows, &face_sums[i]);
    }
  }
}

// An input that is nearly always the same must not be blown up on the rare occasions when it is
// not.
static void standardise(const InputSums *sums, InputRange *range) {
  const double mean = sums->sum / sums->count, width = (double)sums->high - sums->low,
               deviation =
                   fmax(sqrt(fmax(sums->squares / sums->count - mean * mean, 0)), width / 16);
  range->centre = (float)mean;
  range->scale = width > 1e-6 * fabs(mean) && width > 1e-20 ? (float)(1 / deviation) : 0;
}

Status fit_prepare(const TrainingContext *context, const Dataset *dataset,
                   LearnedClosure *learned) {
  SCOPED_ARENA(arena);
  const Closure *closure = &learned->closure;
  InputSums *sums = NULL;
  ALLOCATE(&arena, sums, weight_rows(closure));
  TRY(probe_dataset(context, dataset, closure, 0, add_inputs, sums));
  Random random = random_sequence((Stream){context->seed, 0, 0}, PURPOSE_JITTER);
  for (int row = 0; row < weight_rows(closure); row++) {
    InputRange *range = &learned->ranges[row];
    const bool constant = row == 0 || row == inside_rows(closure);
    if (sums[row].count == 0) continue;
    range->low = sums[row].low;
    range->high = sums[row].high;
    if (!constant) standardise(&sums[row], range);
    const double size = constant ? 0.5
                                 : 0.7 / sqrt(row < inside_rows(closure) ? inside_inputs(closure)
                                                                         : face_inputs(closure));
    for (int unit = 1; unit < UNITS; unit++)
      learned->weights[row * UNITS + unit] = (float)(size * random_normal(&random));
  }
  for (int row = described_row(closure, closure->species + 1, 1);
       dataset->imputed && row < closure->rows.around; row++)
    learned->ranges[FIRST_INPUTS + row - first_own_row(closure)].scale *= (float)IMPUTED_MEMORY;
  return SDBM_OK;
}

// Each rank finds the gradients of its own parts, and all then move their weights alike.
static Status share_batch(Backend *backend, TrainingJob job, float *gradients) {
  const int64_t part_bytes = job.gradients->size / PARTS;
  job.batches = 1;
  job.moves = false;
  job.first_part = (int)share_begin(PARTS, sdbm_rank());
  job.end_part = (int)share_begin(PARTS, sdbm_rank() + 1);
  TRY(run_training_job(backend, &job));
  memset(gradients, 0, (size_t)job.gradients->size);
  TRY(store_read(job.gradients, job.first_part * part_bytes,
                 (uint8_t *)gradients + job.first_part * part_bytes,
                 (job.end_part - job.first_part) * part_bytes));
  ranks_merge(gradients, (size_t)job.gradients->size);
  TRY(store_write(job.gradients, 0, gradients, job.gradients->size));
  job.moves = true;
  job.end_part = job.first_part;
  return run_training_job(backend, &job);
}

Status fit_weights(const TrainingContext *context, const Dataset *dataset, uint32_t series,
                   const FitKeeper *keeper, Fit *fit, LearnedClosure *learned) {
  SCOPED_ARENA(arena);
  const int64_t bytes = optimizer_bytes(&learned->closure);
  TrainingJob job;
  float *gradients = NULL;
  TRY(plan_training(&arena, context, dataset, &learned->closure, &job));
  ALLOCATE(&arena, gradients, PARTS * weight_count(&learned->closure));
  const int64_t cells = job.training.part_cells * PARTS,
                at_once = MAX(1, JOB_CELLS / cells / learned->closure.sweeps);
  job.training.series = series;
  job.training.total_batches = (uint32_t)fit->batches;
  job.training.learning_rate = (float)LEARNING_RATE;
  job.training.prior =
      (float)((dataset->imputed ? IMPUTED_PRIOR : PRIOR) * (double)cells / dataset_cells(dataset));
  job.moves = true;
  if (!fit->done) begin_optimizer(&learned->closure, fit->optimizer);
  TRY(store_write(job.optimizer, 0, fit->optimizer, bytes));
  while (fit->done < fit->batches) {
    job.first_batch = (uint32_t)fit->done;
    // Along their thin axes, a file's few runs hold little but noise.
    const int renewal = dataset->imputed ? INT32_MAX : next_renewal(fit->done);
    job.batches = (int)MIN(at_once, MIN(renewal, fit->batches) - fit->done);
    if (rank_count() == 1) TRY(run_training_job(context->backend, &job));
    for (; rank_count() > 1 && job.first_batch < (uint32_t)(fit->done + job.batches);
         job.first_batch++)
      TRY(share_batch(context->backend, job, gradients));
    fit->done += job.batches;
    const Status status = progress_update(context->progress, "learning the closure",
                                          (double)fit->done / fit->batches);
    const bool kept = status != SDBM_OK || keeper->is_due(keeper->self);
    if (kept || fit->done == MIN(renewal, fit->batches))
      TRY(store_read(job.optimizer, 0, fit->optimizer, bytes));
    if (fit->done == renewal) {
      TRY(renew_eigenbases(&learned->closure, fit->optimizer));
      TRY(store_write(job.optimizer, 0, fit->optimizer, bytes));
    }
    if (kept) TRY(keeper->keep(keeper->self));
    TRY(status);
  }
  memcpy(learned->weights, fit->optimizer, (size_t)weight_count(&learned->closure) * sizeof(float));
  return SDBM_OK;
}
