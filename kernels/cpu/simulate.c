// Schedules trajectories: a thread each, or all threads on the boxes of one large lattice.
#include <omp.h>
#include <stdlib.h>
#include <string.h>

#include "cpu/tiling.h"

// Beyond this, a lattice's events no longer fit a core's cache.
enum { BOXED_LATTICE_SITES = 1 << 18 };

// `box_threads` is 0 to run the lattice as a whole.
static bool run_trajectory(const CpuBackend *cpu, const SimulationJob *job, int trajectory,
                           int box_threads, EventScratch *scratch) {
  const Network *network = job->network + (job->own_networks ? trajectory : 0);
  const int64_t sites = network->geometry.sites;
  for (int frame = 1; frame < job->frames; frame++) {
    Phase phase = {cpu->kernels,
                   network,
                   job->lattices->bytes + ((int64_t)trajectory * job->frames + frame) * sites,
                   {job->seed, job->first_trajectory + (uint32_t)trajectory,
                    job->first_step + (uint32_t)frame},
                   0,
                   tally_of(job, trajectory, frame)};
    if (job->tallies)
      memset(phase.tally.counts, 0, (size_t)tally_size(&phase.tally) * sizeof(int32_t));
    memcpy(phase.lattice, phase.lattice - sites, (size_t)sites);
    for (int index = 0; index < phase_count(network); index++) {
      phase.part = phase_part(network, index);
      if (!is_hop_phase(phase.part) && network->retry)
        run_retrying_ticks(&phase);
      else if (!(box_threads ? run_phase_in_boxes(&phase, box_threads, scratch)
                             : run_phase_serially(&phase, scratch)))
        return false;
    }
  }
  return true;
}

Status cpu_simulate(Backend *backend, const SimulationJob *job) {
  const CpuBackend *cpu = (CpuBackend *)backend;
  const int threads = backend->threads;
  SCOPED_ARENA(arena);
  EventScratch *scratch = NULL;
  ALLOCATE(&arena, scratch, threads + 1);
  bool done = true;
  if (job->network->geometry.sites >= BOXED_LATTICE_SITES && !job->tallies) {
    for (int t = 0; done && t < job->trajectories; t++)
      done = run_trajectory(cpu, job, t, threads, scratch);
  } else {
#pragma omp parallel for num_threads(threads) schedule(dynamic) reduction(&& : done)
    for (int t = 0; t < job->trajectories; t++)
      done = done && run_trajectory(cpu, job, t, 0, &scratch[omp_get_thread_num()]);
  }
  for (int t = 0; t <= threads; t++) {
    free(scratch[t].events.items);
    free(scratch[t].spare.items);
    free(scratch[t].waiting.items);
  }
  return done ? SDBM_OK : FAILED("out of memory for the simulator's events");
}
