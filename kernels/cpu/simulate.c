// Schedules trajectories: a thread each, or all threads on the boxes of one large lattice.
#include <math.h>
#include <omp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "base/clones.h"
#include "base/host.h"
#include "cpu/tiling.h"
#include "serial_job.h"

// The effort is in hops, of a few nanoseconds each.
enum { EFFORT_BETWEEN_LOOKS = 1 << 22, IDLE_NANOSECONDS = 50000, PATIENT_WAITS = 4000 };

// What the threads of a job share. Only the first of them asks the lookout.
typedef struct {
  const CpuBackend *cpu;
  const SimulationJob *job;
  int64_t unwatched_effort;
  atomic_int finished;
  atomic_bool stopped;
} Crew;

static void look_out(Crew *crew, int64_t effort, double runs_done) {
  if ((crew->unwatched_effort += effort) < EFFORT_BETWEEN_LOOKS) return;
  crew->unwatched_effort = 0;
  if (told_to_stop(&crew->job->lookout, fmin(runs_done / crew->job->trajectories, 1)))
    crew->stopped = true;
}

static bool run_in_boxes(Crew *crew, int trajectory, EventScratch *scratch) {
  const SimulationJob *job = crew->job;
  const Network *network = job->network + (job->own_networks ? trajectory : 0);
  const int64_t sites = network->geometry.sites;
  for (int frame = 1; frame < job->frames && !crew->stopped; frame++) {
    Phase phase = {crew->cpu->kernels,
                   network,
                   job->lattices->bytes + ((int64_t)trajectory * job->frames + frame) * sites,
                   {job->seed, job->first_trajectory + (uint32_t)trajectory,
                    job->first_step + (uint32_t)frame},
                   0};
    memcpy(phase.lattice, phase.lattice - sites, (size_t)sites);
    for (int index = 0; index < phase_count(network) && !crew->stopped; index++) {
      look_out(crew, 2 * sites, trajectory + (frame - 1.0) / (job->frames - 1));
      phase.part = phase_part(network, index);
      if (!is_hop_phase(phase.part) && network->retry)
        run_retrying_ticks(&phase);
      else if (!run_phase_in_boxes(&phase, crew->cpu->base.threads, scratch))
        return false;
    }
  }
  return true;
}

static Status simulate_in_boxes(Crew *crew) {
  SCOPED_ARENA(arena);
  const int threads = crew->cpu->base.threads;
  EventScratch *scratch = NULL;
  bool done = true;
  ALLOCATE(&arena, scratch, threads + 1);
  for (int t = 0; done && t < crew->job->trajectories; t++) done = run_in_boxes(crew, t, scratch);
  for (int t = 0; t <= threads; t++) {
    free(scratch[t].events.items);
    free(scratch[t].spare.items);
    free(scratch[t].waiting.items);
  }
  return done ? SDBM_OK : FAILED("out of memory for the simulator's events");
}

// A run that is done leaves its tree of rates as zeros, so the next can have the same scratch.
CLONED static void run_serially(Crew *crew, int trajectory, uint8_t *scratch) {
  const SerialJob job = serial_job(crew->job);
  SerialRun run;
  memset(scratch, 0, sizeof(SerialState));
  open_serial_run(&job, trajectory, scratch, &run);
  run.shortcuts =
      &(Shortcuts){crew->cpu->kernels->random_blocks, crew->cpu->kernels->list_particles};
  for (bool done = false; !done && !crew->stopped;) {
    done = advance_serially(&run, EFFORT_BETWEEN_LOOKS);
    if (omp_get_thread_num() == 0)
      look_out(crew, EFFORT_BETWEEN_LOOKS + 64 - run.effort,
               crew->finished +
                   (double)omp_get_num_threads() * run.state->steps_done / MAX(run.steps, 1));
  }
}

static Status simulate_serially(Crew *crew) {
  SCOPED_ARENA(arena);
  const int trajectories = crew->job->trajectories,
            threads = MAX(MIN(crew->cpu->base.threads, trajectories), 1);
  const int64_t bytes = serial_bytes(crew->job->network->geometry.sites);
  uint8_t *scratch = NULL;
  if (bytes * threads > 1 << 26)
    TRY(require_memory((double)(bytes * threads), "listing the particles of these lattices"));
  ALLOCATE(&arena, scratch, bytes * threads);
#pragma omp parallel num_threads(threads)
  {
#pragma omp for schedule(dynamic) nowait
    for (int t = 0; t < trajectories; t++) {
      run_serially(crew, t, scratch + omp_get_thread_num() * bytes);
      crew->finished++;
    }
    // With no run left for it, the first thread keeps watch.
    for (int waits = 0; omp_get_thread_num() == 0 && crew->finished < trajectories;
         waits += waits < PATIENT_WAITS) {
      if (waits < PATIENT_WAITS) continue;
      look_out(crew, EFFORT_BETWEEN_LOOKS / 128, crew->finished);
      nanosleep(&(struct timespec){0, IDLE_NANOSECONDS}, NULL);
    }
  }
  return SDBM_OK;
}

Status cpu_simulate(Backend *backend, const SimulationJob *job) {
  Crew crew = {.cpu = (CpuBackend *)backend, .job = job};
  return job->network->serial ? simulate_serially(&crew) : simulate_in_boxes(&crew);
}
