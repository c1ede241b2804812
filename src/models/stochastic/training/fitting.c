#include "models/stochastic/training/fitting.h"

#include "base/host.h"
#include "base/ranks.h"
#include "host_random.h"
#include "models/stochastic/training/axes.h"

enum {
  PART_CELLS = 256,
  PARTS = 4,
  SMALL_ARCHIVE = 1 << 15,
  PROBED_CELLS = 1 << 16,
  JOB_CELLS = 1 << 18
};
static const double PACE = 0.0085;
// The precision of the weights' normal prior. A file's few runs would otherwise be fitted with
// their noise, and no fresh ones can show that.
static const double PRIOR = 20, IMPUTED_PRIOR = 200;
// Imputed firings carry the frames' contacts, which a forecast's draws do not. A law that leans on
// their memory feeds on its own output, so those inputs are shrunk, which tightens their prior.
static const float IMPUTED_MEMORY = 0.3F;
static const double EPOCHS = 14, LEAST_BATCHES = 150, MOST_BATCHES = 11000;
// That bound is on time, and a batch without faces takes about a third as long.
static const double MOST_FACELESS_BATCHES = 33000;

static int64_t part_cells(const Archive *archive, double all_cells) {
  int64_t cells = all_cells < SMALL_ARCHIVE ? CELL_MULTIPLE : PART_CELLS;
  for (int i = 0; i < archive->count; i++)
    cells = MAX(cells, archive->shelves[i].grid.patches.sites);
  return padded_cells(cells);
}

int batches_for(const Archive *archive, double cells, double effort) {
  const double each = (double)part_cells(archive, cells);
  // Large patches are dear and few, but have little noise to fit.
  const PatchGrid *grid = &archive->shelves->grid;
  const double epochs =
      archive->imputed
          ? EPOCHS
          : fmin(fmax((double)grid->lattice.sites / (double)grid->patches.sites / 20, EPOCHS),
                 16 * EPOCHS);
  const double most = (grid->patches.sites > 1 ? MOST_BATCHES : MOST_FACELESS_BATCHES) *
                      sqrt(PART_CELLS / fmax(each, PART_CELLS)) *
                      (effort < 0.25 ? 4 * effort : fmax(effort, 1));
  return (int)fmax(fmin(epochs * cells / (each * PARTS), most),
                   LEAST_BATCHES * fmin(effort, 1) + 1);
}

static int64_t learner_bytes(const Law *law) {
  return learner_values(law) * (int64_t)sizeof(float);
}

static Status plan_lesson(Arena *arena, const Workshop *workshop, const Archive *archive,
                          const Law *law, LessonJob *job) {
  Shelf *shelves = NULL;
  double total = 0, sum = 0;
  ALLOCATE(arena, shelves, archive->count);
  *job = (LessonJob){.lesson = {.law = *law,
                                .shelves = shelves,
                                .shelf_count = archive->count,
                                .parts = PARTS,
                                .part_cells = part_cells(archive, archive_cells(archive)),
                                .seed = workshop->seed},
                     .batches = 1,
                     .end_part = PARTS};
  for (int i = 0; i < archive->count; i++) total += archive->weights[i];
  for (int i = 0; i < archive->count; i++) {
    shelves[i] = archive->shelves[i];
    shelves[i].threshold = (uint32_t)((sum += archive->weights[i]) / total * 0x1p31);
    job->frames[i] = archive->frames[i];
  }
  const int64_t bytes = sizeof(float);
  TRY(store_create(arena, workshop->backend,
                   PARTS * part_rows(law) * row_stride(job->lesson.part_cells) * bytes,
                   &job->work));
  TRY(store_create(arena, workshop->backend, PARTS * weight_count(law) * bytes, &job->gradients));
  TRY(store_create(arena, workshop->backend, learner_bytes(law), &job->learner));
  return store_write(job->learner, 0, law->weights, weight_count(law) * bytes);
}

Status time_batch(const Workshop *workshop, const Archive *archive, const Law *law,
                  double *seconds) {
  SCOPED_ARENA(arena);
  LessonJob job;
  TRY(plan_lesson(&arena, workshop, archive, law, &job));
  TRY(run_lesson_job(workshop->backend, &job));  // It touches the memory.
  job.batches = 2;
  const double began = clock_seconds();
  TRY(run_lesson_job(workshop->backend, &job));
  *seconds = (clock_seconds() - began) / job.batches *
             fmax(PART_CELLS / (double)job.lesson.part_cells / 2, 1);
  return SDBM_OK;
}

Status probe_archive(const Workshop *workshop, const Archive *archive, const Law *law,
                     uint32_t throw_of_dice, void (*see)(void *, const PatchSet *, int64_t),
                     void *self) {
  SCOPED_ARENA(arena);
  LessonJob job;
  TRY(plan_lesson(&arena, workshop, archive, law, &job));
  job.lesson.throw_of_dice = throw_of_dice;
  Lesson copy = job.lesson;
  ALLOCATE(&arena, copy.work, job.work->size / (int64_t)sizeof(PatchValue));
  const double wanted = fmin(archive_cells(archive), PROBED_CELLS);
  for (; (double)(job.first_batch * copy.part_cells * PARTS) < wanted; job.first_batch++) {
    TRY(run_lesson_job(workshop->backend, &job));
    TRY(store_read(job.work, 0, copy.work, job.work->size));
    for (int part = 0; part < PARTS; part++) {
      const Shelf *shelf = NULL;
      const PatchSet set = part_set(&copy, job.first_batch, part, &shelf);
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
  const Law *law = &set->law;
  const Tape tape = part_tape(set, cell);
  InputSums *sums = self, *face_sums = sums + inside_rows(law);
  for (int i = 0; i < inside_inputs(law); i++) add_input(*tape_from(tape, i).rows, &sums[i]);
  for (int axis = 0; law->movers && axis < law->dims; axis++) {
    const Tape face = tape_from(tape, inside_tape_rows(law) + axis * face_tape_rows(law));
    for (int i = 0; i < face_inputs(law); i++) {
      add_input(*tape_from(face, i).rows, &face_sums[i]);
      if (i >= even_inputs(law)) add_input(-*tape_from(face, i).rows, &face_sums[i]);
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

Status fit_prepare(const Workshop *workshop, const Archive *archive, LearnedLaw *learned) {
  SCOPED_ARENA(arena);
  const Law *law = &learned->law;
  InputSums *sums = NULL;
  ALLOCATE(&arena, sums, weight_rows(law));
  TRY(probe_archive(workshop, archive, law, 0, add_inputs, sums));
  Random random = random_sequence((Stream){workshop->seed, 0, 0}, PURPOSE_JITTER);
  for (int row = 0; row < weight_rows(law); row++) {
    InputRange *range = &learned->ranges[row];
    const bool constant = row == 0 || row == inside_rows(law);
    if (sums[row].count == 0) continue;
    range->low = sums[row].low;
    range->high = sums[row].high;
    if (!constant) standardise(&sums[row], range);
    const double size =
        constant ? 0.5 : 0.7 / sqrt(row < inside_rows(law) ? inside_inputs(law) : face_inputs(law));
    for (int unit = 1; unit < UNITS; unit++)
      learned->weights[row * UNITS + unit] = (float)(size * random_normal(&random));
  }
  for (int row = described_row(law, law->species + 1, 1);
       archive->imputed && row < law->rows.around; row++)
    learned->ranges[FIRST_INPUTS + row - first_own_row(law)].scale *= IMPUTED_MEMORY;
  return SDBM_OK;
}

// Each rank finds the gradients of its own parts, and all then move their weights alike.
static Status share_batch(Backend *backend, LessonJob job, float *gradients) {
  const int64_t part_bytes = job.gradients->size / PARTS;
  job.batches = 1;
  job.moves = false;
  job.first_part = (int)share_begin(PARTS, sdbm_rank());
  job.end_part = (int)share_begin(PARTS, sdbm_rank() + 1);
  TRY(run_lesson_job(backend, &job));
  memset(gradients, 0, (size_t)job.gradients->size);
  TRY(store_read(job.gradients, job.first_part * part_bytes,
                 (uint8_t *)gradients + job.first_part * part_bytes,
                 (job.end_part - job.first_part) * part_bytes));
  ranks_merge(gradients, (size_t)job.gradients->size);
  TRY(store_write(job.gradients, 0, gradients, job.gradients->size));
  job.moves = true;
  job.end_part = job.first_part;
  return run_lesson_job(backend, &job);
}

Status fit_weights(const Workshop *workshop, const Archive *archive, uint32_t series,
                   const FitKeeper *keeper, Fit *fit, LearnedLaw *learned) {
  SCOPED_ARENA(arena);
  const int64_t bytes = learner_bytes(&learned->law);
  LessonJob job;
  float *gradients = NULL;
  TRY(plan_lesson(&arena, workshop, archive, &learned->law, &job));
  ALLOCATE(&arena, gradients, PARTS * weight_count(&learned->law));
  const int64_t cells = job.lesson.part_cells * PARTS,
                at_once = MAX(1, JOB_CELLS / cells / learned->law.sweeps);
  job.lesson.series = series;
  job.lesson.total_batches = (uint32_t)fit->batches;
  job.lesson.pace = (float)PACE;
  job.lesson.prior =
      (float)((archive->imputed ? IMPUTED_PRIOR : PRIOR) * (double)cells / archive_cells(archive));
  job.moves = true;
  if (!fit->done) begin_learner(&learned->law, fit->learner);
  TRY(store_write(job.learner, 0, fit->learner, bytes));
  while (fit->done < fit->batches) {
    job.first_batch = (uint32_t)fit->done;
    // Along their thin axes, a file's few runs hold little but noise.
    const int renewal = archive->imputed ? INT32_MAX : next_renewal(fit->done);
    job.batches = (int)MIN(at_once, MIN(renewal, fit->batches) - fit->done);
    if (rank_count() == 1) TRY(run_lesson_job(workshop->backend, &job));
    for (; rank_count() > 1 && job.first_batch < (uint32_t)(fit->done + job.batches);
         job.first_batch++)
      TRY(share_batch(workshop->backend, job, gradients));
    fit->done += job.batches;
    const Status status =
        progress_update(workshop->progress, "learning the law", (double)fit->done / fit->batches);
    const bool kept = status != SDBM_OK || keeper->is_due(keeper->self);
    if (kept || fit->done == MIN(renewal, fit->batches))
      TRY(store_read(job.learner, 0, fit->learner, bytes));
    if (fit->done == renewal) {
      TRY(renew_axes(&learned->law, fit->learner));
      TRY(store_write(job.learner, 0, fit->learner, bytes));
    }
    if (kept) TRY(keeper->keep(keeper->self));
    TRY(status);
  }
  memcpy(learned->weights, fit->learner, (size_t)weight_count(&learned->law) * sizeof(float));
  return SDBM_OK;
}
