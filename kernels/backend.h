// What every backend does. Calls are coarse, results are integers, and all backends give the same.
#pragma once

#include "base/arena.h"
#include "rules/closure/closure.h"
#include "rules/gibbs.h"
#include "rules/lanes/tables.h"
#include "rules/swaps.h"

typedef struct Backend Backend;

// Lattices in the backend's memory. Only the backend may follow `bytes`.
typedef struct {
  Backend *backend;
  uint8_t *bytes;
  int64_t size;
} Store;

// Asked now and then, on the calling thread, with the share of a job that is done. Once it says to
// stop, the job returns soon, and its results are of no use.
typedef struct {
  bool (*wants_stop)(void *self, double done);
  void *self;
} Cancellation;

static inline bool told_to_stop(const Cancellation *cancellation, double done) {
  return cancellation->wants_stop && cancellation->wants_stop(cancellation->self, done);
}

typedef enum {
  START_RANDOM,
  START_DATA,  // The visible layer comes from `data`; deeper layers start at random.
  START_KEPT   // The chains go on from `states`.
} ChainStart;

// Chains that share their parameters.
typedef struct {
  uint32_t first_chain;  // Numbers the chains' random streams.
  uint32_t first_state;  // The first chain's place in `states`.
} ChainGroup;

typedef struct {
  Region region;
  const Machine *machine;
  uint64_t seed;
  uint32_t epoch;
  int group_count, chains, sweeps;
  const ChainGroup *groups;
  const float *tables;  // factor_count * FACTOR_ENTRIES for each group.
  ChainStart start;
  bool clamped;  // The visible layer is left as it starts.
  const Store *data;
  const uint32_t *data_index;  // For each chain, a lattice in `data`.
  Store *states;               // Optional. Receives all layers of each chain.

  // A chain's statistics are its pattern counts and then the machine's hidden statistics.
  const Pattern *patterns;
  int pattern_count;
  bool with_gram;
  double *moments;  // Optional. One record a group: see moment_record_size.

  // Optional, for one large chain: called whenever a layer in `states` has changed.
  Status (*layer_changed)(void *user, int depth);
  void *user;
  Cancellation cancellation;  // Optional.
} GibbsJob;

// All of its arrays are on the host.
typedef struct {
  const Network *network;
  bool own_networks;  // `network` is an array, with one for each run.
  uint64_t seed;
  uint32_t first_run, first_step;  // The latter counts the steps taken before.
  int runs, steps;
  uint8_t *lattices;  // [run][site]. They are advanced in place.
  uint8_t *frames;    // Optional. [run][frame][site]: of the steps whose number `every` divides.
  int every;
  Tally tally;  // Optional. Its counts are [run][step][channel][patch], and begin as zeros.
  const Pattern *patterns;  // Optional. Only those that is_species_or_pair allows.
  int pattern_count;
  int64_t
      *counts;  // [run][step][pattern], after each step or of a job without any. Zeros at first.
  Cancellation cancellation;  // Optional.

  // The rest is for the lane engine. Without a plan, the event lists run.
  const LanePlan *plan;
  const LaneGroup *groups;
  int group_count;
  bool shared;     // All ranks have this job, and each takes a slab of it.
  bool rehearsal;  // It is only being timed, and leaves the lattices as they are.
  // Optional, and only for a backend that is not the host's. These get the frames and the tallies,
  // which then need not come to the host.
  Store *frame_store, *tally_store;
} SimulationJob;

typedef struct {
  Region region;
  const Store *lattices;
  int trajectories, frames;
  const Pattern *patterns;
  int pattern_count;
  int64_t *counts;  // [trajectory][frame][pattern]
  int species;
  bool hidden_walls;
  int64_t *histograms;  // Optional. [frame][class]: cell classes, summed over trajectories.
} CensusJob;

// The set's rows are taken from the store, and its closure is on the host.
typedef struct {
  PatchSet set;
  Store *rows;
  int runs;
  int64_t margin;       // The cells at each end of a slab, which the totals leave out.
  uint32_t first_step;  // Of those to take. Step 0 only prepares a start.
  int steps;
  int64_t *totals;  // [step][total][run]
} PatchJob;

// The recording's rows, lattices, tallies and frames are taken from the stores. The backend has its
// own scratch, and the rest is on the host.
typedef struct {
  Recording recording;
  Store *rows, *lattices, *tallies, *frames;
} FrameJob;

enum { MOST_STRATA = 8 };

// The training step's frames and arrays are taken from the stores, and its closure and strata are
// on the host.
typedef struct {
  TrainingStep training;
  Store *frames[MOST_STRATA], *work, *gradients, *optimizer;
  uint32_t first_batch;
  int batches;
  int first_part, end_part;  // Whose gradients are found.
  bool moves;                // Whether the weights then move.
} TrainingJob;

// The set's lattices are taken from the store. Its weights are only the starting ones.
typedef struct {
  SwapSet set;
  Store *lattices;
  int sweeps;
  Cancellation cancellation;  // Optional.
} SwapJob;

// Work that bounds a kernel's speed, for benchmarks.
typedef enum { CEILING_RANDOM, CEILING_COPY } Ceiling;

typedef struct {
  void (*destroy)(Backend *backend);
  // The new bytes are zero. A refusal names the size that was needed.
  Status (*allocate)(Backend *backend, int64_t size, uint8_t **bytes);
  void (*release)(Backend *backend, uint8_t *bytes);
  Status (*write)(Store *store, int64_t offset, const void *from, int64_t size);
  Status (*read)(const Store *store, int64_t offset, void *to, int64_t size);
  Status (*gibbs)(Backend *backend, const GibbsJob *job);
  Status (*simulate)(Backend *backend, const SimulationJob *job);
  Status (*census)(Backend *backend, const CensusJob *job);
  Status (*step_patches)(Backend *backend, const PatchJob *job);
  Status (*record_frames)(Backend *backend, const FrameJob *job);
  Status (*fit_closure)(Backend *backend, const TrainingJob *job);
  Status (*gibbs_patches)(Backend *backend, const SwapJob *job);
  // Makes the random bits for one sweep over `store`, or copies its first half to its second.
  Status (*ceiling)(Backend *backend, Ceiling ceiling, Store *store);
  // These two are optional. The first is called through run_gibbs_pair, and the second tells of
  // work ahead, in seconds of the CPU.
  Status (*gibbs_pair)(Backend *backend, const GibbsJob jobs[2]);
  void (*expect)(Backend *backend, double seconds);
} BackendOperations;

struct Backend {
  const BackendOperations *run;
  const char *name;
  char description[320];
  int threads;
  double busy_seconds;  // Spent in jobs, by the functions below.
  int processors;       // Of a GPU, and otherwise 0.
  Backend *host;        // Does the work that stays on the host. It may be this one.
};

// These run a job, and time it.
Status run_gibbs_job(Backend *backend, const GibbsJob *job);
// Two jobs, neither of which needs the other's results. A GPU queues both before it waits.
Status run_gibbs_pair(Backend *backend, const GibbsJob jobs[2]);
Status run_simulation_job(Backend *backend, const SimulationJob *job);
Status run_census_job(Backend *backend, const CensusJob *job);
Status run_patch_job(Backend *backend, const PatchJob *job);
Status run_frame_job(Backend *backend, const FrameJob *job);
Status run_training_job(Backend *backend, const TrainingJob *job);
Status run_swap_job(Backend *backend, const SwapJob *job);

// Whether a frame is made after the job's step of this index.
static inline bool keeps_frame(const SimulationJob *job, int step) {
  return job->frames && (job->first_step + (uint32_t)step + 1) % (uint32_t)job->every == 0;
}

static inline int64_t kept_frames(const SimulationJob *job) {
  const int64_t first = job->first_step;
  return job->frames ? (first + job->steps) / job->every - first / job->every : 0;
}

static inline int64_t run_tallies(const SimulationJob *job) {
  return job->steps * tally_size(&job->tally);
}

static inline int32_t *tallies_of(const SimulationJob *job, int64_t run, int step) {
  return job->tally.counts
             ? job->tally.counts + run * run_tallies(job) + step * tally_size(&job->tally)
             : NULL;
}

static inline int64_t run_counts(const SimulationJob *job) {
  return (int64_t)MAX(job->steps, 1) * job->pattern_count;
}

// What all phases of one of a group's steps share. The first run numbers the group's streams.
static inline Phase phase_of(const SimulationJob *job, const LaneGroup *group, int step,
                             LaneMask *sites) {
  Phase phase = {job->network,
                 job->plan,
                 group->stretches,
                 group->chances,
                 sites,
                 leading_mask(group->runs * (int)job->plan->fold.tiles.sites),
                 {job->seed, job->first_run + (uint32_t)group->first_run,
                  job->first_step + (uint32_t)step + 1},
                 0,
                 0,
                 job->tally,
                 run_tallies(job)};
  phase.tally.counts = tallies_of(job, group->first_run, step);
  return phase;
}

static inline int statistic_count(const GibbsJob *job) {
  return job->pattern_count + job->machine->hidden_statistics;
}

// A record holds the first chain's statistics, the sum of all chains' differences from them and,
// if asked for, the Gram matrix of those differences. Differences keep every entry an exact
// integer.
static inline int64_t moment_record_size(const GibbsJob *job) {
  const int64_t count = statistic_count(job);
  return count * (2 + (job->with_gram ? count : 0));
}

// Makes a record from one group's statistics, held as [chain][statistic].
static inline void make_moment_record(const GibbsJob *job, const int64_t *statistics,
                                      double *record) {
  const int64_t count = statistic_count(job);
  double *sum = record + count, *gram = sum + count;
  double difference[MAX_PATTERNS + MAX_LAYERS * (FEW_SPECIES + MAX_FACTORS)];
  for (int64_t i = 0; i < moment_record_size(job); i++)
    record[i] = i < count ? (double)statistics[i] : 0;
  for (int chain = 1; chain < job->chains; chain++) {
    for (int64_t i = 0; i < count; i++) {
      difference[i] = (double)(statistics[chain * count + i] - statistics[i]);
      sum[i] += difference[i];
    }
    for (int64_t i = 0; job->with_gram && i < count; i++)
      for (int64_t j = 0; j < count; j++) gram[i * count + j] += difference[i] * difference[j];
  }
}

static inline Stream chain_stream(const GibbsJob *job, int64_t chain) {
  const Stream stream = {
      job->seed, job->groups[chain / job->chains].first_chain + (uint32_t)(chain % job->chains),
      job->epoch};
  return stream;
}

static inline int64_t state_size(const GibbsJob *job) {
  return job->region.held.sites * job->machine->layer_count;
}

static inline int64_t state_offset(const GibbsJob *job, int64_t chain) {
  return (job->groups[chain / job->chains].first_state + chain % job->chains) * state_size(job);
}

static inline const float *chain_tables(const GibbsJob *job, int64_t chain) {
  return job->tables + chain / job->chains * job->machine->factor_count * FACTOR_ENTRIES;
}

static inline PatchSet patch_set_of(const PatchJob *job) {
  PatchSet set = job->set;
  set.rows = (PatchValue *)(void *)job->rows->bytes;
  return set;
}

static inline int64_t patch_total_size(const PatchJob *job) {
  return (int64_t)job->steps * job->runs * total_count(&job->set.closure);
}

static inline Recording recording_of(const FrameJob *job) {
  Recording recording = job->recording;
  recording.set.rows = (PatchValue *)(void *)job->rows->bytes;
  recording.lattices = job->lattices->bytes;
  recording.tallies = (const PatchValue *)(void *)job->tallies->bytes;
  recording.frames = (PatchValue *)(void *)job->frames->bytes;
  return recording;
}

// `strata` receives the training step's.
static inline TrainingStep training_of(const TrainingJob *job, Stratum *strata) {
  TrainingStep training = job->training;
  for (int i = 0; i == 0 || i < training.stratum_count; i++) {  // There is always one.
    strata[i] = training.strata[i];
    strata[i].frames = (const PatchValue *)(void *)job->frames[i]->bytes;
  }
  training.strata = strata;
  training.work = (PatchValue *)(void *)job->work->bytes;
  training.gradients = (float *)(void *)job->gradients->bytes;
  training.closure.weights = training.optimizer = (float *)(void *)job->optimizer->bytes;
  return training;
}

// A store that lasts as long as the arena, which must not outlive the backend.
Status store_create(Arena *arena, Backend *backend, int64_t size, Store **store);
// A store for reading these bytes, which are copied only if the backend is not the host's.
Status store_of(Arena *arena, Backend *backend, const void *bytes, int64_t size, Store **store);

// Lets the host's backend read memory that is not its own. The bytes need a margin at both ends.
enum { STORE_MARGIN = 320 };
static inline Store store_on_host(const Backend *backend, uint8_t *bytes, int64_t size) {
  const Store store = {backend->host, bytes, size};
  return store;
}

static inline Status store_write(Store *store, int64_t offset, const void *from, int64_t size) {
  return store->backend->run->write(store, offset, from, size);
}

static inline Status store_read(const Store *store, int64_t offset, void *to, int64_t size) {
  return store->backend->run->read(store, offset, to, size);
}

Status reference_backend_create(Backend **backend);
// `instructions` names a set, as --backend does; NULL takes the best that the processor has.
Status cpu_backend_create(const char *instructions, int threads, Backend **backend);
// Among how many ranks the CPU backend can share a job of lanes.
int lane_slabs(const Network *network, const Fold *fold);
// A cheap look for a driver, which loads neither the runtime nor a kernel.
Status cuda_backend_present(void);
#define NO_CUDA_DEVICE "there is no CUDA device"
// Loads the CUDA module. On failure the error says why no GPU can be used.
Status cuda_backend_create(int device, bool wrap_device, Backend **backend);
