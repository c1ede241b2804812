#include "system/lattice/stream.h"

#include <math.h>
#include <string.h>

#include "base/host.h"
#include "base/ranks.h"
#include "system/lattice/reservoirs.h"

// A batch of the first size stays in the cache. A job of lanes packs its lattices anew, so it may
// take the second, and whole runs of a file the third.
enum { SMALL_BATCH = 16 << 20, LARGE_BATCH = 64 << 20, LARGEST_BATCH = 256 << 20 };
// Up to here, the event lists count pairs sooner than a census of the sites does.
static const double MOST_LISTED_FILLING = 0.12;
// For starting a run and each of its sites, and for a step of a stimulus that is a run's own.
static const double RUN_SECONDS = 1e-5, SITE_SECONDS = 3e-9, STIMULUS_SECONDS = 4e-6;
enum { GROUPS_A_THREAD = 2, GROUPS_A_PROCESSOR = 8 };

typedef struct {
  Backend *backend;
  const RunSource *source;
  const RunReceiver *receiver;
  const Progress *progress;
  Network network;
  LanePlan plan;
  bool lanes, census, slabs;  // The last if all ranks work on each batch.
  int ranks, rank, every, most_runs, most_steps;
  uint8_t *lattices, *frames, *foreign;
  int64_t *counts;
  int32_t *tallies;
  double *ranges;
  Store *frame_store, *tally_store;
} Streamer;

void add_densities(const uint8_t *lattice, int64_t sites, double weight, double *densities) {
  for (int64_t site = 0; site < sites; site++)
    if (lattice[site]) densities[lattice[site] - 1] += weight / (double)sites;
}

double typical_filling(const RunSource *source, double *densities) {
  double filling = 0;
  memcpy(densities, source->densities, sizeof source->densities);
  typical_densities(source->system, source->steps, densities);
  for (int s = 0; s < source->system->species.count; s++) filling += densities[s];
  return filling;
}

Status stream_seconds(const RunSource *source, double *seconds) {
  SCOPED_ARENA(arena);
  Network network;
  double typical[MAX_SPECIES];
  TRY(network_create(&arena, source->system, &network));
  const Fold fold = choose_fold(source->system, &network, source->runs);
  typical_filling(source, typical);
  *seconds = source->steps * step_seconds(source->system, &network, &fold, source->runs, typical) +
             source->runs * (RUN_SECONDS + SITE_SECONDS * (double)source->geometry->sites);
  if (network.timed && source->system->constants.range_count)
    *seconds += STIMULUS_SECONDS * source->runs * source->steps;
  return SDBM_OK;
}

static Status open_engine(Arena *arena, Streamer *streamer) {
  const RunSource *source = streamer->source;
  const RunReceiver *receiver = streamer->receiver;
  Network *network = &streamer->network;
  Fold fold;
  TRY(network_create(arena, source->system, network));
  if (!source->tiles[0])
    fold = choose_fold(source->system, network, source->runs);
  else if (!fold_into(source->system, network, source->tiles, source->runs, &fold))
    return BAD_INPUT("the lattice cannot be folded so");
  double typical[MAX_SPECIES];
  const double filling = typical_filling(source, typical);
  streamer->lanes = (source->engine ? source->engine
                                    : choose_engine(source->system, network, &fold, source->runs,
                                                    typical)) == ENGINE_LANES;
  streamer->census &= !streamer->lanes && !source->engine && !source->geometry->neighbourhood &&
                      filling > MOST_LISTED_FILLING;
  for (int p = 0; p < receiver->pattern_count; p++)
    streamer->census |= !is_species_or_pair(&receiver->patterns[p]);
  if (!streamer->lanes) return map_edges(arena, network);
  Backend *backend = streamer->backend;
  if (backend->run->expect)
    backend->run->expect(backend, LANE_SECONDS * step_work(source->system) * source->steps *
                                      source->runs / streamer->ranks / backend->threads);
  streamer->slabs = streamer->ranks > 1 &&
                    !ranks_any(strcmp(backend->name, "cpu") != 0 || backend->host != backend) &&
                    2 * (((int64_t)source->runs + fold.runs - 1) / fold.runs) <= streamer->ranks &&
                    lane_slabs(network, &fold) >= streamer->ranks;
  return lane_plan_create(arena, network, &fold, receiver->tally ? receiver->tally : &(Tally){0},
                          &streamer->plan);
}

// Of one step of one run, in a batch.
static double step_bytes(const Streamer *streamer) {
  const RunReceiver *receiver = streamer->receiver;
  const Network *network = &streamer->network;
  double bytes = 1 + 8.0 * receiver->pattern_count;
  if (streamer->every) bytes += (double)streamer->source->geometry->sites / streamer->every;
  if (receiver->tally) bytes += 4.0 * (double)tally_size(receiver->tally);
  if (streamer->source->read) return bytes;
  for (int k = 0; k < network->outcome_count; k++)
    bytes += 4.0 * STEP_SLICES * network->outcomes[k].timed * network->outcomes[k].rate_count;
  if (streamer->lanes && network->timed)
    bytes += (double)sizeof(Chance) * STEP_SLICES *
             (streamer->plan.chance_count + MAX_TICKS / 2.0) / streamer->plan.fold.runs;
  return bytes;
}

static void size_batches(Streamer *streamer) {
  const RunSource *source = streamer->source;
  const Backend *backend = streamer->backend;
  const int64_t own = !streamer->lanes ? backend->threads
                                       : MAX(GROUPS_A_PROCESSOR * backend->processors,
                                             GROUPS_A_THREAD * backend->threads);
  const double unit = streamer->lanes ? streamer->plan.fold.runs : 1,
               each_step = step_bytes(streamer),
               held = source->read ? 0 : (double)source->geometry->sites,
               whole = unit * (held + each_step * (source->steps + 1)),
               teams = streamer->slabs ? 1 : streamer->ranks,
               workers = (double)(streamer->ranks > 1 ? ranks_least(own) : own),
               room = streamer->lanes ? LARGE_BATCH * fmax(1, workers / 16)
                                      : SMALL_BATCH * fmax(1, workers / 8);
  double units = fmax(floor(SMALL_BATCH / whole / workers), 1) * workers;
  units = fmin(units, source->read ? floor(LARGEST_BATCH / whole)
                                   : floor(4 * room / (unit * (held + each_step))));
  if (streamer->receiver->most_runs)
    units = fmin(units, floor(streamer->receiver->most_runs / unit));
  units = fmax(fmin(units, ceil(ceil(source->runs / unit) / teams)), 1);
  streamer->most_runs = (int)(units * unit);
  const double steps =
      floor((source->read ? LARGEST_BATCH : room) / each_step / streamer->most_runs);
  streamer->most_steps = (int)fmin(fmax(steps, 1), source->steps + 1);
  // A large lattice goes from frame to frame, and is then its own.
  if (streamer->every > streamer->most_steps && held * streamer->most_runs > room)
    streamer->most_steps =
        (int)fmin(streamer->every,
                  fmax(room / (each_step - held / streamer->every) / streamer->most_runs, 1));
}

static Status take_lattices(Arena *arena, int64_t bytes, uint8_t **lattices) {
  ALLOCATE_ALIGNED(arena, *lattices, bytes + 2 * (int64_t)STORE_MARGIN);
  *lattices += STORE_MARGIN;
  return SDBM_OK;
}

static Status allocate_batches(Arena *arena, Streamer *streamer) {
  const RunSource *source = streamer->source;
  const RunReceiver *receiver = streamer->receiver;
  const int64_t runs = streamer->most_runs, steps = streamer->most_steps,
                bytes = runs * source->geometry->sites,
                most = streamer->every ? (steps + streamer->every - 1) / streamer->every : 0,
                frames = source->read || most > 1 ? most : 0;
  TRY(require_memory((double)bytes * ((double)frames + (source->read ? 0 : 1.8)),
                     "a lattice of this size"));
  TRY(take_lattices(arena, source->read ? 0 : bytes, &streamer->lattices));
  if (frames) TRY(take_lattices(arena, bytes * frames, &streamer->frames));
  if (receiver->share && streamer->ranks > 1 && !streamer->slabs)
    TRY(take_lattices(arena, bytes * most, &streamer->foreign));
  ALLOCATE(arena, streamer->counts, runs * steps * receiver->pattern_count);
  ALLOCATE(arena, streamer->ranges, runs * MAX_RANGES);
  if (receiver->tally && !source->read)
    ALLOCATE(arena, streamer->tallies, runs * steps * tally_size(receiver->tally));
  Backend *backend = streamer->backend;
  // The tallies of reservoirs are sorted into gains and losses on the host.
  if (receiver->in_stores && receiver->tally && backend != backend->host && streamer->lanes &&
      frames && !has_reservoirs(source->system)) {
    TRY(store_create(arena, backend, bytes * frames, &streamer->frame_store));
    TRY(store_create(arena, backend,
                     runs * steps * tally_size(receiver->tally) * (int64_t)sizeof(int32_t),
                     &streamer->tally_store));
  }
  return receiver->prepare ? receiver->prepare(receiver->self, arena, streamer->most_runs)
                           : SDBM_OK;
}

// The instants from `step` on. A simulation's start is a batch by itself, and without room for
// frames a batch ends at one.
static RunBatch batch_from(const Streamer *streamer, int first_run, int step) {
  const RunSource *source = streamer->source;
  const int every = streamer->every;
  RunBatch batch = {
      .first_run = first_run,
      .runs = MAX(MIN(streamer->most_runs, source->runs - first_run), 0),
      .first_step = step,
      .steps = step || source->read ? MIN(streamer->most_steps, source->steps + 1 - step) : 1,
      .every = every,
      .frames = streamer->frames && (step || source->read) ? streamer->frames : streamer->lattices,
      .counts = streamer->counts,
      .tallies = step ? streamer->tallies : NULL,
      .frame_store = step ? streamer->frame_store : NULL,
      .tally_store = step ? streamer->tally_store : NULL};
  if (!every) return batch;
  batch.first_frame = (step + every - 1) / every;
  if (!streamer->frames) batch.steps = MIN(batch.steps, batch.first_frame * every - step + 1);
  batch.frame_count = (step + batch.steps - 1) / every + 1 - batch.first_frame;
  return batch;
}

// A job counts only so many patterns.
static Status take_census(const Streamer *streamer, const RunBatch *batch) {
  SCOPED_ARENA(arena);
  const Geometry *geometry = streamer->source->geometry;
  const int lattices = batch->runs * batch->steps, patterns = streamer->receiver->pattern_count;
  const Store store = store_on_host(streamer->backend, batch->frames, lattices * geometry->sites);
  CensusJob job = {
      .region = whole_region(geometry), .lattices = &store, .trajectories = 1, .frames = lattices};
  ALLOCATE(&arena, job.counts, (int64_t)lattices * MIN(patterns, MAX_PATTERNS));
  for (int done = 0; done < patterns; done += MAX_PATTERNS) {
    job.patterns = streamer->receiver->patterns + done;
    job.pattern_count = MIN(patterns - done, MAX_PATTERNS);
    TRY(run_census_job(store.backend, &job));
    for (int64_t i = 0; i < lattices; i++)
      memcpy(streamer->counts + i * patterns + done, job.counts + i * job.pattern_count,
             (size_t)job.pattern_count * sizeof *job.counts);
  }
  return SDBM_OK;
}

// `tables` holds the job's networks and chances, which last while the rates do not follow the time.
static Status simulate(const Streamer *streamer, const RunBatch *batch, Arena *tables,
                       SimulationJob *job, CancellationState *cancel_state) {
  const RunSource *source = streamer->source;
  const bool starting = batch->first_step == 0;
  job->runs = batch->runs;
  job->first_run = source->first_number + (uint32_t)batch->first_run;
  job->first_step = (uint32_t)(batch->first_step - !starting);
  job->steps = starting ? 0 : batch->steps;
  job->frames = batch->frames == streamer->lattices ? NULL : batch->frames;
  job->tally.counts = starting ? NULL : streamer->tallies;
  job->frame_store = batch->frame_store;
  job->tally_store = batch->tally_store;
  job->cancellation = (Cancellation){cancellation_requested, cancel_state};
  if (starting) {
    if (batch->first_run >= streamer->most_runs)
      memset(streamer->lattices, 0, (size_t)(batch->runs * source->geometry->sites));
    TRY(source->start(source->self, batch->first_run, batch->runs, streamer->lattices,
                      streamer->ranges));
    for (int64_t run = 0; has_reservoirs(source->system) && run < batch->runs; run++)
      TRY(reservoirs_draw(source->system, &source->system->constants,
                          streamer->ranges + run * MAX_RANGES,
                          (Stream){job->seed, job->first_run + (uint32_t)run, 0},
                          streamer->lattices + run * source->geometry->sites));
  }
  if (starting || streamer->network.timed) {
    arena_release(tables);
    TRY(networks_for_job(tables, source->system, &streamer->network, streamer->ranges, job));
    if (streamer->lanes) TRY(lane_groups_for_job(tables, &streamer->plan, job));
  }
  if (starting && !job->pattern_count) return SDBM_OK;
  memset(streamer->counts, 0, sizeof *job->counts * (size_t)(batch->runs * run_counts(job)));
  if (job->tally.counts)
    memset(job->tally.counts, 0,
           sizeof *job->tally.counts * (size_t)(batch->runs * run_tallies(job)));
  TRY(run_simulation_job(streamer->backend, job));
  return reservoirs_split_tallies(job);
}

static Status read_runs(const Streamer *streamer, const RunBatch *batch) {
  const RunSource *source = streamer->source;
  for (int64_t run = 0; run < batch->runs; run++)
    TRY(source->read(source->self, batch->first_run + (int)run, batch->first_step, batch->steps,
                     batch->frames + run * batch->steps * source->geometry->sites));
  return SDBM_OK;
}

// Brings each rank's frames of this round to all.
static Status share_frames(const Streamer *streamer, int first_run, int step) {
  const RunReceiver *receiver = streamer->receiver;
  for (int rank = 0; rank < (streamer->foreign ? streamer->ranks : 1); rank++) {
    RunBatch batch = batch_from(streamer, first_run + rank * streamer->most_runs, step);
    const size_t bytes =
        (size_t)(streamer->source->geometry->sites * batch.runs * batch.frame_count);
    if (streamer->foreign && rank != streamer->rank)
      batch.frames = memset(streamer->foreign, 0, bytes);
    if (streamer->foreign) ranks_merge(batch.frames, bytes);
    if (bytes) TRY(receiver->share(receiver->self, &batch));
  }
  return SDBM_OK;
}

// Each rank takes one batch of runs from start to end.
static Status stream_round(const Streamer *streamer, int first_run, int width) {
  SCOPED_ARENA(tables);
  const RunSource *source = streamer->source;
  const RunReceiver *receiver = streamer->receiver;
  const bool counts = !streamer->census;
  const double each = (double)width / source->runs / (source->steps + 1);
  SimulationJob job = {.seed = source->seed,
                       .lattices = streamer->lattices,
                       .every = streamer->every,
                       .tally = receiver->tally ? *receiver->tally : (Tally){0},
                       .patterns = receiver->patterns,
                       .pattern_count = counts ? receiver->pattern_count : 0,
                       .counts = streamer->counts,
                       .shared = streamer->slabs};
  for (int step = 0; step <= source->steps;) {
    const RunBatch batch = batch_from(
        streamer, first_run + (streamer->slabs ? 0 : streamer->rank * streamer->most_runs), step);
    CancellationState cancel_state = {streamer->progress, receiver->stage,
                                      (double)first_run / source->runs + each * step,
                                      each * batch.steps, false};
    TRY(progress_update(streamer->progress, cancel_state.stage, cancel_state.fraction));
    if (batch.runs)
      TRY(source->read ? read_runs(streamer, &batch)
                       : simulate(streamer, &batch, &tables, &job, &cancel_state));
    TRY(cancellation_status(&cancel_state));
    if (batch.runs && (!streamer->slabs || streamer->rank == 0)) {
      if (!counts && receiver->pattern_count) TRY(take_census(streamer, &batch));
      TRY(receiver->see(receiver->self, &batch));
    }
    if (receiver->share) TRY(share_frames(streamer, first_run, step));
    step += batch.steps;
  }
  return SDBM_OK;
}

Status stream_runs(Backend *backend, const RunSource *source, const RunReceiver *receiver,
                   const Progress *progress) {
  SCOPED_ARENA(arena);
  Streamer streamer = {.backend = backend,
                       .source = source,
                       .receiver = receiver,
                       .progress = progress,
                       .ranks = source->alone ? 1 : rank_count(),
                       .rank = source->alone ? 0 : sdbm_rank(),
                       .census = receiver->pattern_count > 0};
  if (!source->runs) return SDBM_OK;
  if (!source->read) TRY(open_engine(&arena, &streamer));
  if (!source->read && receiver->choice)
    *receiver->choice = (EngineChoice){streamer.lanes ? ENGINE_LANES : ENGINE_EVENTS,
                                       streamer.slabs ? streamer.ranks : 1};
  streamer.every = source->read || streamer.census ? 1 : receiver->every;
  size_batches(&streamer);
  TRY(allocate_batches(&arena, &streamer));
  const int64_t width = (int64_t)streamer.most_runs * (streamer.slabs ? 1 : streamer.ranks);
  for (int64_t first = 0; first < source->runs; first += width)
    TRY(stream_round(&streamer, (int)first, (int)MIN(width, source->runs - first)));
  return SDBM_OK;
}
