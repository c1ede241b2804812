#include "check/conformance.h"

#include <string.h>

#include "boltzmann/sampler.h"
#include "check/patch_jobs.h"
#include "check/simulation_jobs.h"
#include "host_random.h"

#define THREE_SPECIES                                                                          \
  "species = A B C\n[reactions]\nA -> 2 A : rate 30\nB -> 0 : rate 10\nC -> 2 C : rate 16.5\n" \
  "2 A -> A : probability 0.1\nA + B -> 2 B : probability 0.4\nA + C -> 0 : probability 0.24\n"
#define FAST_REACTIONS                                                                      \
  "species = A B\n[reactions]\n0 -> A : rate 80\nA -> A + B : rate 150\nA -> B : rate 20\n" \
  "B -> 0 : rate 30\nA + B -> B + A : probability 0.3\nA + B -> A : probability 0.5\n"
#define GENERAL_REACTIONS                                                                  \
  "species = A B G\ndiffusion = A 60, B 9, G 0\n[region.core]\nshell = 3 2.5 2 radius "    \
  "1..9\n[reactions]\n"                                                                    \
  "2 A + B <-> 3 A : rate 200, 40\nG -> 3 B + G : rate 50\n0 -> A + B : rate 30 in core\n" \
  "A + G -> B + G + A : rate 90\nB + G -> A + G : probability 0.3\nB -> 0 : rate 70 in core\n"
#define SURFACE                                                                                   \
  "species = CO O\ndiffusion = CO 20, O 0\n[constants]\ny = 30..60\n[reactions]\n_ -> CO : rate " \
  "y * (1 + (mod(t, 0.02) < 0.007))\n"                                                            \
  "_ + _ -> O + O : rate 100 - y\nCO + O -> _ + _ : instant as CO2\nO -> _ : rate 9 * "           \
  "exp(near(O) - near(_))\n"
#define CELL                                                                                      \
  "species = A d E\ndiffusion = A 50, d 20, E 2\nconfine = A E in cell, d in "                    \
  "membrane\n[region.cell]\n"                                                                     \
  "capsule = 4 4 4 to 7 4 4 radius 4\n[region.membrane]\nrim = cell\n[reactions]\nA -> d : rate " \
  "50\n"                                                                                          \
  "d + E -> A + 2 E : rate 2e3\nA + d -> 2 d : probability 0.3\nE -> 0 : rate 40\nd -> 2 d : "    \
  "rate 9 * near(A)\n"
#define MOVING                                                                                     \
  "species = A B\ndiffusion = A 30, B 9, A 5 in gel\ndrift = A v -3\n[constants]\nv = 1..6\n"      \
  "[region.gel]\nball = 12 11 radius 9\n[reactions]\nA + B -> B + A : rate 40 * exp(near(A, 2) / " \
  "8 - near(B) / 4)\n"                                                                             \
  "B + _ -> _ + B : rate 50 toward -x\nB -> 3 B : rate 9 * (near(_) > 5)\n2 B -> A : probability " \
  "0.2\n"
#define RESERVOIRS                                                                                 \
  "species = A B C\ndiffusion = A 30, B 9, C 4\nhold = A f in left, B 20% in left, B 0.7 in top\n" \
  "[constants]\nf = 0.1..0.6\n[region.left]\nbox = 0..1 * *\n[region.top]\nbox = * 8 "             \
  "*\n[reactions]\n"                                                                               \
  "A + B -> C : rate 60\nC + A -> 0 : instant\n_ -> C : rate 3\n"
#define SKIP "[simulation]\ncrowded = skip\n"
#define PERIODIC "boundary = periodic\n"

// The quick check takes the first few, which between them reach both the matched and the general
// kernels, in blocks and in tiles, and both simulators.
enum { QUICK_CASES = 4, HUNDREDS = 150, ONE_A_PROCESSOR = -1 };
static const struct {
  const char *name, *config;
  int chains;  // In a group, or 0 for a few.
} CASES[] = {
    {"10x10x10, one hidden layer, retry", "size = 10 10 10\n" THREE_SPECIES, 0},
    {"40x33x21, tiled, whole words, skip", "size = 40 33 21\n" PERIODIC THREE_SPECIES SKIP, 0},
    {"7x5x3, dense weights, hidden walls",
     "size = 7 5 3\n" PERIODIC THREE_SPECIES SKIP
     "[model]\nhidden = X Y\nweights = all\nhidden_boundary = walls\n",
     0},
    {"40x36x48, tiled, whole words, dense weights",
     "size = 40 36 48\n" THREE_SPECIES "[model]\nhidden = X Y Z W\nweights = all\n", 0},
    {"ring of 101, pairs and triples",
     "size = 101\n" PERIODIC FAST_REACTIONS
     "[model]\ncouplings = pairs A-A-A B-B-B\nobservables = A-B-B A-A-A-A\n",
     0},
    {"line of 1000, one species",
     "size = 1000\nspecies = A\n[reactions]\n2 A -> 0 : probability 0.2\n"
     "[model]\nhidden_boundary = walls\n",
     0},
    {"13x17, couplings and three hidden layers",
     "size = 13 17\n" PERIODIC FAST_REACTIONS SKIP
     "[model]\ncouplings = pairs\nhidden = X Y Z | U V "
     "| S\nweights = all\nhidden_boundary = walls\n",
     0},
    {"6x9x5, eight species",
     "size = 6 9 5\nspecies = A B C D E F G H\n[reactions]\nH -> G + A : rate 70\n"
     "E + F -> H : probability 1\n[model]\ncouplings = A-H G-G H-H-H\nhidden = S T U V W X Y "
     "Z\nweights = all\n",
     0},
    {"2x2x2, the smallest cell", "size = 2 2 2\n" PERIODIC THREE_SPECIES, 0},
    {"19x1301, long rows, deep model",
     "size = 19 1301\n" FAST_REACTIONS
     "[model]\ncouplings = A-B A-A-A\nhidden = X Y | U\nhidden_boundary = walls\n",
     0},
    {"ring of 70001, tiled",
     "size = 70001\n" PERIODIC "species = A\n[reactions]\nA -> 2 A : rate 40\n" SKIP
     "[model]\nhidden = X\n",
     0},
    {"7x6x5, diffusion constants, rate constants, regions", "size = 7 6 5\n" GENERAL_REACTIONS, 0},
    {"5x6x4, the same with skip", "size = 5 6 4\n" PERIODIC GENERAL_REACTIONS SKIP, 0},
    {"45x47x131, short tiles, bands, skip", "size = 45 47 131\n" PERIODIC THREE_SPECIES SKIP, 0},
    {"4x3x2, two species, hundreds of chains",
     "size = 4 3 2\n" FAST_REACTIONS "[model]\nhidden = X Y\n", HUNDREDS},
    {"131x83, tiled, two species", "size = 131 83\n" FAST_REACTIONS SKIP "[model]\nhidden = X Y\n",
     0},
    {"14x14x14, couplings",
     "size = 14 14 14\n" PERIODIC THREE_SPECIES "[model]\nhidden = none\ncouplings = pairs\n", 0},
    {"12x11, empty sites, a stimulus, neighbours, instant reactions, rates by run",
     "size = 12 11\n" PERIODIC SURFACE, 0},
    {"12x9x9, a membrane, a fast reaction", "size = 12 9 9\n" CELL, 0},
    {"9x8, eleven species",
     "size = 9 8\nspecies = A B C D E F G H I J K\n[reactions]\nK -> A + J : rate 70\nB + J -> I : "
     "probability 1\n",
     0},
    {"37x41, rare ticks, an exchange at walls, stand-ins by their neighbours",
     "size = 37 41\nspecies = A B\ndiffusion = A 70, B 0\n[reactions]\nA + B -> B + A : rate 0.5\n"
     "B -> 2 B : rate 0.2 * near(A)\nA + _ + B -> _ + B + A : rate 0.4\n",
     0},
    {"23x19, many ticks, products that land on a sheet",
     "size = 23 19\nspecies = A B C\ndiffusion = 4\nconfine = A B in top, C in bulk\n[region.top]\n"
     "box = 22 *\n[region.bulk]\nbox = 0..21 *\n[reactions]\nC <-> A + B : rate 300, 900\n"
     "C + _ -> C + C : rate 500\nC -> 0 : rate 400 * (1 + sin(900 * t))\n",
     0},
    {"50x47, one species",
     "size = 50 47\nspecies = A\n[reactions]\nA -> 2 A : rate 30\n2 A -> 0 : probability "
     "0.2\n" SKIP,
     0},
    {"38x45, triangular, drift, the partner's neighbours",
     "size = 38 45\nneighbours = triangular\n" PERIODIC MOVING SKIP, 0},
    {"41x27, Moore's neighbours, one wall, directions, media",
     "size = 41 27\nneighbours = moore\nboundary = periodic walls\n" MOVING, 0},
    {"13x9x10, reservoirs that overlap, fillings by run", "size = 13 9 10\n" RESERVOIRS, 0},
    {"29x30x29, chains in over 48 kB of shared memory", "size = 29 30 29\n" THREE_SPECIES SKIP,
     ONE_A_PROCESSOR}};

int conformance_case_count(void) {
  return COUNT_OF(CASES);
}
const char *conformance_case_name(int index) {
  return CASES[index].name;
}

// Everything that a backend returned, with a name for each stretch of it.
typedef struct {
  Text bytes;
  const char *names[40];
  size_t ends[40];
  int parts;
} Transcript;

typedef struct {
  System system;
  Boltzmann model;
  int runs;  // Of the simulator.
  uint64_t seed;
  int trajectories, frames, chains;
} Trial;

static void record(Transcript *transcript, const char *name, const void *bytes, int64_t count) {
  text_append(&transcript->bytes, bytes, (size_t)count);
  transcript->names[transcript->parts] = name;
  transcript->ends[transcript->parts++] = transcript->bytes.length;
}

static Status record_store(Arena *arena, Transcript *transcript, const char *name,
                           const Store *store) {
  uint8_t *bytes = NULL;
  ALLOCATE(arena, bytes, store->size);
  TRY(store_read(store, 0, bytes, store->size));
  record(transcript, name, bytes, store->size);
  return SDBM_OK;
}

// Both engines, of which the lanes come last and leave their frames.
static Status run_engines(Arena *arena, const Trial *trial, Backend *backend,
                          Transcript *transcript, TrialResults *results) {
  for (Engine engine = ENGINE_EVENTS; engine >= ENGINE_LANES; engine--) {
    TrialRuns runs = {.system = &trial->system,
                      .runs = engine == ENGINE_LANES ? trial->runs : trial->trajectories,
                      .steps = trial->frames - 1,
                      .engine = engine,
                      .patch = trial->chains || trial->system.geometry.neighbourhood ? 0 : 3,
                      .every = 1,
                      .patterns = trial->model.observables,
                      .seed = trial->seed};
    while (runs.pattern_count < trial->model.observable_count &&
           is_species_or_pair(&runs.patterns[runs.pattern_count]))
      runs.pattern_count++;
    TRY(run_trial_runs(arena, backend, &runs, results));
    record(transcript, engine == ENGINE_LANES ? "the lanes" : "the event lists", results->frames,
           results->frame_bytes);
    record(transcript, "the tallies", results->tallies, results->tally_bytes);
    record(transcript, "the runs' counts", results->counts, results->count_bytes);
  }
  return SDBM_OK;
}

static Status run_particles(Arena *arena, const Trial *trial, Backend *backend,
                            Transcript *transcript, Store **lattices) {
  const Boltzmann *model = &trial->model;
  const int64_t count = (int64_t)trial->trajectories * trial->frames;
  const int species = trial->system.species.count;
  TrialResults results;
  TRY(run_engines(arena, trial, backend, transcript, &results));
  TRY(store_create(arena, backend, count * trial->system.geometry.sites, lattices));
  TRY(store_write(*lattices, 0, results.frames, (*lattices)->size));

  const int64_t bins =
      model->layer_count > 1
          ? (int64_t)trial->frames * class_count(species, trial->system.geometry.dims)
          : 0;
  const Sampler sampler = {backend, model, trial->system.geometry, trial->seed, NULL};
  CensusJob census = census_job(&sampler, *lattices, trial->trajectories, trial->frames, NULL);
  ALLOCATE(arena, census.counts, count * model->observable_count);
  if (model->layer_count > 1) ALLOCATE(arena, census.histograms, bins);
  TRY(backend->run->census(backend, &census));
  record(transcript, "the observables", census.counts, 8 * count * model->observable_count);
  if (census.histograms) record(transcript, "the histograms", census.histograms, 8 * bins);
  return SDBM_OK;
}

static Status wrap_halos(void *user, int depth) {
  SCOPED_ARENA(arena);
  const GibbsJob *job = user;
  const int64_t layer = depth * job->region.held.sites, halo = job->region.begin;
  uint8_t *slices = NULL;
  ALLOCATE(&arena, slices, halo);
  TRY(store_read(job->states, layer + job->region.end - halo, slices, halo));
  TRY(store_write(job->states, layer, slices, halo));
  TRY(store_read(job->states, layer + halo, slices, halo));
  return store_write(job->states, layer + job->region.end, slices, halo);
}

// One chain on a slab of the lattice, as a rank holds it. Its own ends serve as its halos.
static Status run_slab(Arena *arena, Backend *backend, GibbsJob job, Transcript *transcript) {
  enum { HALO = 8, OWN = 8 };
  Region *region = &job.region;
  const int axis = region->whole.dims - 1;
  const int64_t slice = axis_stride(&region->whole, axis);
  if (region->whole.size[axis] < 3 * HALO + OWN) return SDBM_OK;
  region->held.size[axis] = OWN + 2 * HALO;
  region->held.sites = region->held.size[axis] * slice;
  region->offset = region->begin = HALO * slice;
  region->end = region->begin + OWN * slice;
  job.chains = job.group_count = 1;
  job.groups = &(ChainGroup){7, 0};
  job.start = START_RANDOM;
  job.moments = NULL;
  job.layer_changed = wrap_halos;
  job.user = &job;
  TRY(store_create(arena, backend, state_size(&job), &job.states));
  TRY(backend->run->gibbs(backend, &job));
  CensusJob census = {.region = *region,
                      .lattices = job.states,
                      .trajectories = 1,
                      .frames = 1,
                      .patterns = job.patterns,
                      .pattern_count = job.pattern_count};
  ALLOCATE(arena, census.counts, job.pattern_count);
  TRY(backend->run->census(backend, &census));
  record(transcript, "a slab's observables", census.counts, 8 * (int64_t)job.pattern_count);
  return record_store(arena, transcript, "sampling a slab", job.states);
}

static Status run_chains(Arena *arena, const Trial *trial, Backend *backend, Transcript *transcript,
                         const Store *data) {
  enum { GROUPS = 2 };
  const Boltzmann *model = &trial->model;
  const bool large = trial->trajectories == 1;
  const int chains = trial->chains ? trial->chains : large ? 2 : 3;
  const ChainGroup groups[GROUPS] = {{11, large ? 1 : (uint32_t)chains}, {4000000000U, 0}};
  uint32_t *data_index = NULL;
  ALLOCATE(arena, data_index, GROUPS * chains);
  for (int i = 0; i < GROUPS * chains; i++) data_index[i] = i % 3 != 1;
  const int table_size = model->machine.factor_count * FACTOR_ENTRIES;
  Random random = random_sequence((Stream){trial->seed, 0, 0}, PURPOSE_CONDITIONS);
  float *tables = NULL;
  ALLOCATE(arena, tables, GROUPS * table_size);
  for (int g = 0; g < GROUPS; g++) {
    double parameters[MAX_PARAMETERS] = {0};
    for (int p = 0; p < model->parameter_count; p++)
      parameters[p] = 1.6 * random_uniform(&random) - 0.9;
    parameters[0] -= 9 * g;  // A rare species, whose draws hinge on the fine bits.
    TRY(machine_tables(model, parameters, tables + g * table_size));
  }
  GibbsJob job = {.region = whole_region(&trial->system.geometry),
                  .machine = &model->machine,
                  .seed = trial->seed,
                  .epoch = 3,
                  .group_count = large ? 1 : GROUPS,
                  .chains = chains,
                  .sweeps = large || trial->chains ? 1 : 3,
                  .groups = groups,
                  .tables = tables,
                  .data = data,
                  .data_index = data_index,
                  .patterns = model->observables,
                  .pattern_count = model->observable_count,
                  .with_gram = true};
  ALLOCATE(arena, job.moments, GROUPS * moment_record_size(&job));
  TRY(store_create(arena, backend, state_size(&job) * (groups->first_state + (uint32_t)chains),
                   &job.states));
  static const char *const names[] = {"sampling from random", "continuing chains",
                                      "sampling over clamped data", "sampling from data"};
  for (int mode = 0; mode < (!large ? 4 : trial->chains ? 1 : 2); mode++, job.epoch++) {
    job.start = mode == 0 ? START_RANDOM : mode == 1 ? START_KEPT : START_DATA;
    job.clamped = mode == 2;
    job.with_gram = mode != 1;
    if (mode == 3) job.states = NULL;
    TRY(backend->run->gibbs(backend, &job));
    if (job.states) TRY(record_store(arena, transcript, names[mode], job.states));
    record(transcript, "the chains' statistics", job.moments,
           8 * moment_record_size(&job) * job.group_count);
  }
  return run_slab(arena, backend, job, transcript);
}

static Status run_training(Arena *arena, const PatchGrid *grid, const PatchJob *runs,
                           Transcript *transcript) {
  TrainingJob job;
  TRY(random_training_job(arena, grid, runs, 2, &job));
  job.batches = 2;
  TRY(job.work->backend->run->fit_closure(job.work->backend, &job));
  TRY(record_store(arena, transcript, "the closure's gradients", job.gradients));
  return record_store(arena, transcript, "the closure's weights", job.optimizer);
}

static Status run_recording(Arena *arena, const PatchGrid *grid, const PatchJob *runs,
                            Transcript *transcript) {
  FrameJob job;
  TRY(random_frame_job(arena, grid, runs, &job));
  TRY(job.rows->backend->run->record_frames(job.rows->backend, &job));
  TRY(record_store(arena, transcript, "the recorded patches", job.rows));
  return record_store(arena, transcript, "the training frames", job.frames);
}

// As one patch and as many, which come out uneven.
static Status run_patches(Arena *arena, const Trial *trial, Backend *backend,
                          Transcript *transcript) {
  static const int sides[] = {0, 23, 5, 4};
  const Geometry *geometry = &trial->system.geometry;
  const bool large = trial->trajectories == 1;
  for (int many = 0; many < 2; many++) {
    const PatchGrid grid =
        make_patch_grid(geometry, many * sides[geometry->dims] * (large ? 3 : 1));
    PatchJob job;
    SwapJob swaps;
    TRY(random_patch_job(arena, backend, &grid, trial->system.species.count, !large, many ? 2 : 37,
                         trial->seed, &job));
    job.steps = 3;
    ALLOCATE(arena, job.totals, patch_total_size(&job));
    TRY(backend->run->step_patches(backend, &job));
    TRY(record_store(arena, transcript, "the patches", job.rows));
    record(transcript, "the patches' totals", job.totals, 8 * patch_total_size(&job));
    if (large && !many) continue;
    if (!large) TRY(run_training(arena, &grid, &job, transcript));
    TRY(run_recording(arena, &grid, &job, transcript));
    TRY(random_swap_job(arena, backend, &grid, trial->system.species.count,
                        trial->system.regions.confining, large ? 1 : 5, trial->seed, &swaps));
    swaps.sweeps = large ? 1 : 3;
    TRY(backend->run->gibbs_patches(backend, &swaps));
    TRY(record_store(arena, transcript, "drawing patches", swaps.lattices));
  }
  return SDBM_OK;
}

static Status run_trial(const Trial *trial, Backend *backend, Transcript *transcript) {
  SCOPED_ARENA(arena);
  Store *lattices = NULL;
  if (trial->system.geometry.neighbourhood) {  // Only the simulator takes it.
    TRY(run_engines(&arena, trial, backend, transcript, &(TrialResults){0}));
    return text_status(&transcript->bytes);
  }
  TRY(run_particles(&arena, trial, backend, transcript, &lattices));
  if (trial->model.term_count) TRY(run_chains(&arena, trial, backend, transcript, lattices));
  TRY(run_patches(&arena, trial, backend, transcript));
  TRY(backend->run->ceiling(backend, CEILING_RANDOM, lattices));  // It has no result, but must run.
  return text_status(&transcript->bytes);
}

static void free_transcript(void *transcript) {
  text_free(&((Transcript *)transcript)->bytes);
}

static Status compare(const char *text, int chains, uint64_t seed, Backend *backend,
                      Backend *standard) {
  SCOPED_ARENA(arena);
  Config config;
  Trial *trial = NULL;
  Transcript *transcripts = NULL;
  ALLOCATE(&arena, trial, 1);
  ALLOCATE(&arena, transcripts, 2);
  TRY(config_parse(&arena, "conformance", text, (Words){NULL, 0}, &config));
  TRY(system_read(&arena, &config, &trial->system));
  TRY(boltzmann_read(&arena, &config, &trial->system.species, trial->system.pairs,
                     trial->system.pair_count, true, &trial->model));
  TRY(boltzmann_check_lattice(&trial->model, &trial->system.geometry));
  const bool large = trial->system.geometry.sites > 10000;
  trial->seed = seed;
  trial->runs = large ? 1 : chains == HUNDREDS ? 300 : 3;
  trial->chains = chains == ONE_A_PROCESSOR ? MAX(backend->processors, 2) : chains;
  trial->trajectories = large ? 1 : 3;
  trial->frames = large ? 2 : 4;
  for (int i = 0; i < 2; i++) {
    TRY(arena_adopt(&arena, &transcripts[i], free_transcript));
    TRY(run_trial(trial, i ? standard : backend, &transcripts[i]));
  }
  for (int part = 0; part < transcripts->parts; part++)
    if (memcmp(transcripts[0].bytes.bytes, transcripts[1].bytes.bytes, transcripts->ends[part]) !=
        0)
      return FAILED("%s differs from %s in %s", backend->name, standard->name,
                    transcripts->names[part]);
  return SDBM_OK;
}

Status conformance_compare(const char *text, uint64_t seed, Backend *backend, Backend *standard) {
  return compare(text, 0, seed, backend, standard);
}

Status conformance_run(int index, uint64_t seed, Backend *backend, Backend *standard) {
  SCOPED_TEXT(config);
  text_printf(&config, "[lattice]\n%s", CASES[index].config);
  TRY_AT(compare(text_string(&config), CASES[index].chains, seed, backend, standard), "%s",
         CASES[index].name);
  return SDBM_OK;
}

int conformance_quick_count(void) {
  return QUICK_CASES;
}

Status conformance_quick(Backend *backend, Backend *standard) {
  for (int index = 0; index < QUICK_CASES; index++)
    TRY_AT(conformance_run(index, 1, backend, standard), "the GPU failed its check");
  return SDBM_OK;
}

Status conformance_table(Backend *backend, Backend *standard, uint64_t seed, int cases,
                         const Progress *progress, Text *lines, int *failures) {
  *failures = 0;
  for (int index = 0; index < cases; index++) {
    TRY(progress_update(progress, "checking", (double)index / cases));
    const bool same = conformance_run(index, seed, backend, standard) == SDBM_OK;
    text_printf(lines, "%s  %s\n", same ? "same" : "FAIL",
                same ? CASES[index].name : sdbm_last_error());
    *failures += !same;
  }
  return SDBM_OK;
}
