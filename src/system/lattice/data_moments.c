#include "system/lattice/data_moments.h"

#include <math.h>
#include <string.h>

#include "base/host.h"
#include "base/ranks.h"

enum { SMALL_BATCH_BYTES = 16 << 20, LARGE_BATCH_BYTES = 64 << 20, SUM_PARTS = 3 };

// Some frames of some trajectories of one condition. A later batch of the same trajectories starts
// with the last frame of the one before.
typedef struct {
  int condition, first_trajectory, trajectories;
  int first_frame, frames;
} Batch;

typedef struct {
  const DataSource *source;
  const Sampler *sampler;
  DataNeeds options;
  DataMoments *moments;
  int most_trajectories, most_frames;
  Network network;
  Store *store, *tallies;
  int32_t *fired;    // The tallies, on the host.
  int64_t *counted;  // [counter]: of the latest trajectory, so far.
  uint8_t *host;
  int64_t *counts, *histograms;
  // The sum, and the high and low halves of the sum of squares: exact, and so in any order.
  int64_t *sums;
  int64_t digest;
} Pipeline;

static Status produce(Pipeline *pipeline, const Batch *batch, Vigil *vigil) {
  const DataSource *source = pipeline->source;
  const int64_t sites = source->layout.geometry.sites, spacing = sites * batch->frames;
  if (source->read) {
    for (int t = 0; t < batch->trajectories; t++)
      TRY(source->read(source->reader, batch->first_trajectory + t, batch->first_frame,
                       batch->frames, pipeline->host + t * spacing));
    return store_write(pipeline->store, 0, pipeline->host, spacing * batch->trajectories);
  }
  SCOPED_ARENA(arena);
  const uint32_t first_run = source->simulation->first_run + (uint32_t)batch->first_trajectory;
  if (batch->first_frame == 0) {
    TRY(conditions_place(&source->simulation->initial[batch->condition], pipeline->sampler,
                         first_run, batch->trajectories, pipeline->store, spacing));
  } else {
    TRY(store_read(pipeline->store, (pipeline->most_frames - 1) * sites, pipeline->host, sites));
    TRY(store_write(pipeline->store, 0, pipeline->host, sites));
  }
  SimulationJob job = {.seed = pipeline->sampler->seed,
                       .first_trajectory = first_run,
                       .first_step = (uint32_t)batch->first_frame,
                       .trajectories = batch->trajectories,
                       .frames = batch->frames,
                       .lattices = pipeline->store};
  if (pipeline->tallies) {
    job.tallies = pipeline->tallies;
    job.tally = (Tally){.patches = 1, .reactions = source->simulation->system->reactions.count};
  }
  TRY(simulation_networks(&arena, source, &pipeline->network, batch->first_trajectory, &job));
  TRY(simulation_run(pipeline->store->backend, &job, vigil));
  return job.tallies ? store_read(job.tallies, 0, pipeline->fired, tally_bytes(&job)) : SDBM_OK;
}

static void count_firings(Pipeline *pipeline, const Batch *batch) {
  const Reactions *reactions = &pipeline->source->simulation->system->reactions;
  const size_t bytes = (size_t)pipeline->options.counters * sizeof(int64_t);
  const int32_t *fired = pipeline->fired;
  for (int64_t i = 0; i < (int64_t)batch->trajectories * batch->frames; i++) {
    if (batch->first_frame + i % batch->frames == 0) memset(pipeline->counted, 0, bytes);
    for (int r = 0; i % batch->frames && r < reactions->count; r++, fired++)
      if (reactions->items[r].counter) pipeline->counted[reactions->items[r].counter - 1] += *fired;
    memcpy(pipeline->counts + (i + 1) * pipeline->moments->observables - pipeline->options.counters,
           pipeline->counted, bytes);
  }
}

// A job counts only so many patterns.
static Status take_census(Pipeline *pipeline, CensusJob job) {
  SCOPED_ARENA(arena);
  const int64_t lattices = (int64_t)job.trajectories * job.frames,
                width = pipeline->moments->observables;
  const int patterns = job.pattern_count;
  if (width == patterns && patterns <= MAX_PATTERNS)
    return run_census_job(pipeline->store->backend, &job);
  ALLOCATE(&arena, job.counts, lattices * MIN(patterns, MAX_PATTERNS));
  for (int done = 0; done < patterns; done += MAX_PATTERNS, job.patterns += job.pattern_count) {
    job.pattern_count = MIN(patterns - done, MAX_PATTERNS);
    TRY(run_census_job(pipeline->store->backend, &job));
    for (int64_t i = 0; i < lattices; i++)
      memcpy(pipeline->counts + i * width + done, job.counts + i * job.pattern_count,
             (size_t)job.pattern_count * sizeof(int64_t));
  }
  return SDBM_OK;
}

static Status tally(Pipeline *pipeline, const Batch *batch) {
  DataMoments *moments = pipeline->moments;

  const int64_t observables = moments->observables, classes = moments->classes;
  CensusJob job = census_job(pipeline->sampler, pipeline->store, batch->trajectories, batch->frames,
                             pipeline->counts);
  job.histograms = classes ? pipeline->histograms : NULL;
  TRY(take_census(pipeline, job));
  if (pipeline->tallies) count_firings(pipeline, batch);
  for (int frame = batch->first_frame > 0; frame < batch->frames; frame++) {
    const int64_t index = instant_index(moments, batch->condition, batch->first_frame + frame);
    for (int64_t c = 0; c < classes; c++)
      moments->histograms[index * classes + c] += pipeline->histograms[frame * classes + c];
    for (int64_t t = 0; t < batch->trajectories; t++) {
      const int64_t *counts = pipeline->counts + (t * batch->frames + frame) * observables;
      uint64_t digest =
          (uint64_t)(index * moments->layout.trajectories + batch->first_trajectory + t);
      for (int64_t o = 0; o < observables; o++) {
        const unsigned __int128 square = (unsigned __int128)counts[o] * (uint64_t)counts[o];
        int64_t *sums = pipeline->sums + (index * observables + o) * SUM_PARTS;
        sums[0] += counts[o];
        sums[1] += (int64_t)(square >> 32);
        sums[2] += (uint32_t)square;
        digest = ((digest ^ digest >> 29) + (uint64_t)counts[o]) * UINT64_C(0x9E3779B97F4A7C15);
      }
      pipeline->digest += (int64_t)((digest ^ digest >> 32) * UINT64_C(0x9E3779B97F4A7C15) >> 40);
    }
  }
  for (Slice *slice = moments->snapshots; slice < moments->snapshots + SNAPSHOTS; slice++) {
    const int frame = slice->step - batch->first_frame;
    if (batch->first_trajectory == 0 && frame >= 0 && frame < batch->frames)
      TRY(slice_take(&job.region, pipeline->store, frame * job.region.held.sites, slice));
  }
  return SDBM_OK;
}

static Status show_visitor(Pipeline *pipeline, const Batch *batch) {
  const DataVisitor *visitor = pipeline->options.visitor;
  if (!visitor) return SDBM_OK;
  const int64_t sites = pipeline->source->layout.geometry.sites,
                lattices = (int64_t)batch->trajectories * batch->frames;
  if (visitor->with_lattices && !pipeline->source->read)
    TRY(store_read(pipeline->store, 0, pipeline->host, lattices * sites));
#pragma omp parallel for num_threads(pipeline->sampler->backend->threads)
  for (int64_t i = 0; i < lattices; i++)
    visitor->visit(visitor->self, batch->first_trajectory + (int)(i / batch->frames),
                   batch->first_frame + (int)(i % batch->frames),
                   pipeline->counts + i * pipeline->moments->observables,
                   pipeline->host + i * sites);
  return SDBM_OK;
}

// Brings a batch from its owner to the kept lattices of every rank and to the sink.
static Status deliver(Pipeline *pipeline, const Batch *batch, bool owned) {
  const DataMoments *moments = pipeline->moments;
  const DataLayout *layout = &moments->layout;
  const int within =
      batch->first_trajectory - layout->conditions[batch->condition].first_trajectory;
  const int kept = MIN(batch->trajectories, moments->kept - within);
  if (kept <= 0 && !pipeline->options.sink) return SDBM_OK;
  const int64_t sites = layout->geometry.sites, spacing = sites * batch->frames;
  const int64_t bytes = spacing * batch->trajectories, repeated = batch->first_frame ? sites : 0;
  if (owned)
    TRY(store_read(pipeline->store, 0, pipeline->host, bytes));
  else
    memset(pipeline->host, 0, (size_t)bytes);
  ranks_merge(pipeline->host, (size_t)bytes);
  if (kept > 0)
    TRY(store_write(moments->lattices,
                    (((int64_t)batch->condition * moments->kept + within) * layout->frames +
                     batch->first_frame) *
                        sites,
                    pipeline->host, kept * spacing));
  if (!pipeline->options.sink || sdbm_rank() != 0) return SDBM_OK;
  const int64_t offset =
      ((int64_t)batch->first_trajectory * layout->frames + batch->first_frame) * sites;
  return pipeline->options.sink->put(pipeline->options.sink->writer, offset + repeated,
                                     pipeline->host + repeated, bytes - repeated);
}

// The trajectories after those of `batch`; none once the data are used up.
static Batch next_trajectories(const Pipeline *pipeline, Batch batch) {
  const DataLayout *layout = &pipeline->source->layout;
  batch.first_trajectory += batch.trajectories;
  const Condition *condition = &layout->conditions[batch.condition];
  if (batch.first_trajectory == condition->first_trajectory + condition->trajectories &&
      batch.condition + 1 < layout->condition_count)
    condition = &layout->conditions[++batch.condition];
  batch.trajectories =
      MIN(pipeline->most_trajectories,
          condition->first_trajectory + condition->trajectories - batch.first_trajectory);
  return batch;
}

static Status run_batches(Pipeline *pipeline, const Progress *progress) {
  SCOPED_ARENA(arena);
  const DataLayout *layout = &pipeline->source->layout;
  Batch *round = NULL, latest = {0};
  ALLOCATE(&arena, round, rank_count());
  Batch *own = &round[sdbm_rank()];
  while (latest.first_trajectory + latest.trajectories < layout->trajectories) {
    for (int rank = 0; rank < rank_count(); rank++)
      round[rank] = latest = next_trajectories(pipeline, latest);
    const int done = round[0].first_trajectory,
              width = latest.first_trajectory + latest.trajectories - done;
    for (int frame = 0; frame == 0 || frame + 1 < layout->frames;
         frame += MAX(pipeline->most_frames - 1, 1)) {
      const double each = (double)width / layout->frames / layout->trajectories;
      Vigil vigil = {progress, pipeline->source->read ? "reading data" : "simulating",
                     (double)done / layout->trajectories + each * frame,
                     each * MIN(pipeline->most_frames - 1, layout->frames - frame), false};
      TRY(progress_update(progress, vigil.stage, vigil.fraction));
      for (int rank = 0; rank < rank_count(); rank++) {
        round[rank].first_frame = frame;
        round[rank].frames = MIN(pipeline->most_frames, layout->frames - frame);
      }
      if (own->trajectories) TRY(produce(pipeline, own, &vigil));
      TRY(vigil_end(&vigil));
      if (own->trajectories) {
        TRY(tally(pipeline, own));
        TRY(show_visitor(pipeline, own));
      }
      for (int rank = 0; rank < rank_count() && round[rank].trajectories; rank++)
        TRY(deliver(pipeline, &round[rank], rank == sdbm_rank()));
    }
  }
  return SDBM_OK;
}

static void finish_moments(Pipeline *pipeline) {
  DataMoments *moments = pipeline->moments;
  const DataLayout *layout = &moments->layout;
  const int64_t instants = instant_index(moments, layout->condition_count, 0);
  ranks_sum(pipeline->sums, (size_t)(instants * moments->observables * SUM_PARTS));
  ranks_sum(moments->histograms, (size_t)(instants * moments->classes));
  ranks_sum(&pipeline->digest, 1);
  moments->digest = digest_bytes((uint64_t)pipeline->digest, moments->histograms,
                                 (size_t)(instants * moments->classes) * sizeof(int64_t));
  for (int c = 0; c < layout->condition_count; c++)
    moments->digest = digest_bytes(moments->digest, &layout->conditions[c].test, 1);
  for (int64_t i = 0; i < instants * moments->observables; i++) {
    const int64_t *sums = pipeline->sums + i * SUM_PARTS;
    const int count = layout->conditions[i / moments->observables / layout->frames].trajectories;
    const __int128 squares = ((__int128)sums[1] << 32) + sums[2];
    const double spread = (double)(squares * count - (__int128)sums[0] * sums[0]);
    moments->means[i] = (double)sums[0] / count;
    moments->errors[i] = sqrt(spread / MAX(count - 1, 1)) / count;
    if (pipeline->source->read &&
        i % moments->observables >= pipeline->sampler->model->observable_count &&
        i / moments->observables % layout->frames)
      moments->means[i] = moments->errors[i] = NAN;
  }
}

static Status allocate_moments(Arena *arena, const Sampler *sampler, DataNeeds options,
                               DataMoments *moments) {
  const DataLayout *layout = &moments->layout;
  const int64_t instants = instant_index(moments, layout->condition_count, 0);
  moments->observables = sampler->model->observable_count + options.counters;
  moments->classes =
      options.histograms ? class_count(layout->species.count, layout->geometry.dims) : 0;
  TRY(require_memory(
      8.0 * (double)instants * (moments->observables * (2 + SUM_PARTS) + moments->classes),
      "summarising the data"));
  ALLOCATE(arena, moments->means, instants * moments->observables);
  ALLOCATE(arena, moments->errors, instants * moments->observables);
  ALLOCATE(arena, moments->histograms, instants * moments->classes);
  for (int i = 0; i < SNAPSHOTS; i++)
    moments->snapshots[i].step =
        (int)((int64_t)MIN(options.last_snapshot, layout->frames - 1) * i / (SNAPSHOTS - 1));
  if (options.kept_bytes == 0) return SDBM_OK;
  const double one_of_each = (double)instants * (double)layout->geometry.sites;
  if (one_of_each > options.kept_bytes)
    return BAD_INPUT(
        "this training works on whole lattices, and one trajectory of each condition needs "
        "%.0f MB; raise train.memory",
        ceil(one_of_each * 1e-6));
  moments->kept =
      (int)fmin(fmin(options.kept_bytes / one_of_each, 4e9 / (double)instants), MOST_TRAJECTORIES);
  for (int c = 0; c < layout->condition_count; c++)
    moments->kept = MIN(moments->kept, layout->conditions[c].trajectories);
  return store_create(arena, sampler->backend, (int64_t)one_of_each * moments->kept,
                      &moments->lattices);
}

Status gather_moments(Arena *arena, const DataSource *source, const Sampler *sampler,
                      DataNeeds options, const Progress *progress, DataMoments *moments) {
  SCOPED_ARENA(scratch);
  const DataLayout *layout = &source->layout;
  *moments = (DataMoments){.layout = *layout};
  TRY(allocate_moments(arena, sampler, options, moments));
  Pipeline pipeline = {
      .source = source, .sampler = sampler, .options = options, .moments = moments};
  const int64_t sites = layout->geometry.sites,
                tallied = source->simulation && options.counters
                              ? source->simulation->system->reactions.count
                              : 0,
                frame_bytes = sites + 8 * (moments->observables + tallied);
  pipeline.most_frames = (int)MIN(layout->frames, MAX(2, LARGE_BATCH_BYTES / frame_bytes));
  const int64_t trajectory_bytes = frame_bytes * layout->frames;
  BatchSize batch = {sampler->backend->threads, 4 * (int64_t)LARGE_BATCH_BYTES};
  if (source->simulation) {
    TRY(network_create(&scratch, source->simulation->system, source->simulation->engine,
                       &pipeline.network));
    batch = simulation_batch(sampler->backend,
                             &(SimulationJob){.network = &pipeline.network,
                                              .trajectories = layout->trajectories / rank_count(),
                                              .frames = layout->frames});
  }
  batch.trajectories = MIN(batch.trajectories, batch.bytes / trajectory_bytes);
  const int64_t wanted = MAX(SMALL_BATCH_BYTES / trajectory_bytes, batch.trajectories);
  pipeline.most_trajectories =
      pipeline.most_frames < layout->frames
          ? 1
          : (int)MAX(1, MIN(wanted, (layout->trajectories + rank_count() - 1) / rank_count()));
  const int64_t lattices = (int64_t)pipeline.most_trajectories * pipeline.most_frames;
  // Beside two copies of a batch, the simulator holds the events that wait on its boxes' rims.
  TRY(require_memory((double)sites * (2.0 * (double)lattices + (source->read ? 0 : 6)),
                     "a lattice of this size"));
  TRY(store_create(&scratch, sampler->backend, lattices * sites, &pipeline.store));
  if (tallied)
    TRY(store_create(&scratch, sampler->backend, 4 * lattices * tallied, &pipeline.tallies));
  ALLOCATE(&scratch, pipeline.fired, lattices * tallied);
  ALLOCATE(&scratch, pipeline.counted, options.counters);
  ALLOCATE(&scratch, pipeline.host, lattices * sites);
  ALLOCATE(&scratch, pipeline.counts, lattices * moments->observables);
  ALLOCATE(&scratch, pipeline.histograms, (int64_t)pipeline.most_frames * moments->classes);
  ALLOCATE(&scratch, pipeline.sums,
           instant_index(moments, layout->condition_count, 0) * moments->observables * SUM_PARTS);
  TRY(run_batches(&pipeline, progress));
  finish_moments(&pipeline);
  if (moments->kept && moments->kept < layout->conditions[0].trajectories)
    progress_note(progress,
                  "train.memory holds %d trajectories of each condition; training on whole "
                  "lattices uses those",
                  moments->kept);
  return SDBM_OK;
}
