// Schedules trajectories: a thread each, or all threads on the boxes of one large lattice.
#include <math.h>
#include <omp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "cpu/tiling.h"

// Beyond this, a lattice's events no longer fit a core's cache.
enum { BOXED_LATTICE_SITES = 1 << 18 };

enum { SITES_BETWEEN_LOOKS = 1 << 21, IDLE_NANOSECONDS = 200000 };

// What the threads of a job share. Only the first of them asks the lookout.
typedef struct {
  const CpuBackend *cpu;
  const SimulationJob *job;
  int64_t unwatched_sites;
  int64_t steps;  // As the first thread reckons them.
  atomic_int finished;
  atomic_bool stopped;
} Crew;

static void look_out(Crew *crew, int64_t sites) {
  const SimulationJob *job = crew->job;
  if ((crew->unwatched_sites += sites) < SITES_BETWEEN_LOOKS) return;
  crew->unwatched_sites = 0;
  if (told_to_stop(&job->lookout,
                   fmin((double)crew->steps / job->trajectories / (job->frames - 1), 1)))
    crew->stopped = true;
}

// `box_threads` is 0 to run the lattice as a whole.
static bool run_trajectory(Crew *crew, int trajectory, int box_threads, EventScratch *scratch) {
  const SimulationJob *job = crew->job;
  const bool watches = box_threads || omp_get_thread_num() == 0;
  const Network *network = job->network + (job->own_networks ? trajectory : 0);
  const int64_t sites = network->geometry.sites;
  for (int frame = 1; frame < job->frames && !crew->stopped; frame++) {
    Phase phase = {crew->cpu->kernels,
                   network,
                   job->lattices->bytes + ((int64_t)trajectory * job->frames + frame) * sites,
                   {job->seed, job->first_trajectory + (uint32_t)trajectory,
                    job->first_step + (uint32_t)frame},
                   0,
                   tally_of(job, trajectory, frame)};
    if (job->tallies)
      memset(phase.tally.counts, 0, (size_t)tally_size(&phase.tally) * sizeof(int32_t));
    memcpy(phase.lattice, phase.lattice - sites, (size_t)sites);
    for (int index = 0; index < phase_count(network) && !crew->stopped; index++) {
      if (watches) look_out(crew, sites);
      phase.part = phase_part(network, index);
      if (!is_hop_phase(phase.part) && network->retry)
        run_retrying_ticks(&phase);
      else if (!(box_threads ? run_phase_in_boxes(&phase, box_threads, scratch)
                             : run_phase_serially(&phase, scratch)))
        return false;
    }
    if (watches) crew->steps += box_threads ? 1 : MIN(omp_get_num_threads(), job->trajectories);
  }
  return true;
}

Status cpu_simulate(Backend *backend, const SimulationJob *job) {
  Crew crew = {.cpu = (CpuBackend *)backend, .job = job};
  const int threads = backend->threads;
  SCOPED_ARENA(arena);
  EventScratch *scratch = NULL;
  ALLOCATE(&arena, scratch, threads + 1);
  const bool is_long =
      (double)job->network->geometry.sites * phase_count(job->network) * job->frames >
      8.0 * SITES_BETWEEN_LOOKS;
  bool done = true;
  if (job->network->geometry.sites >= BOXED_LATTICE_SITES && !job->tallies) {
    for (int t = 0; done && t < job->trajectories; t++)
      done = run_trajectory(&crew, t, threads, scratch);
  } else {
#pragma omp parallel num_threads(threads) reduction(&& : done)
    {
#pragma omp for schedule(dynamic) nowait
      for (int t = 0; t < job->trajectories; t++) {
        done = done && run_trajectory(&crew, t, 0, &scratch[omp_get_thread_num()]);
        crew.finished++;
      }
      // With no run left for it, the first thread keeps watch while a long job lasts.
      while (omp_get_thread_num() == 0 && is_long && crew.finished < job->trajectories) {
        look_out(&crew, SITES_BETWEEN_LOOKS / 64);
        nanosleep(&(struct timespec){0, IDLE_NANOSECONDS}, NULL);
      }
    }
  }
  for (int t = 0; t <= threads; t++) {
    free(scratch[t].events.items);
    free(scratch[t].spare.items);
    free(scratch[t].waiting.items);
  }
  return done ? SDBM_OK : FAILED("out of memory for the simulator's events");
}
