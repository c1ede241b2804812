#include <stdlib.h>
#include <string.h>

#include "reference/reference.h"
#include "rules/phases.h"
#include "serial_job.h"

static Status react(const Network *network, uint8_t *lattice, Stream stream, int part) {
  const uint32_t sites = (uint32_t)network->geometry.sites;
  size_t count = 0;
  for (uint32_t site = 0; site < sites; site++)
    count += (size_t)site_ticks(network, stream, part, site);
  if (network->retry) {
    for (uint32_t index = 0; index < count; index++)
      run_retrying_tick(network, lattice, philox(stream, tick_tag(part, 0), index));
    return SDBM_OK;
  }
  SCOPED_ARENA(arena);
  Event *events = NULL;
  ALLOCATE(&arena, events, count);
  count = 0;
  for (uint32_t site = 0; site < sites; site++)
    for (int tick = 0; tick < site_ticks(network, stream, part, site); tick++)
      events[count++] = tick_event(philox(stream, tick_tag(part, tick), site), site, tick);
  qsort(events, count, sizeof *events, compare_events);
  for (size_t e = 0; e < count; e++) run_tick(network, lattice, events[e]);
  return SDBM_OK;
}

static Status hop_all(const Network *network, uint8_t *lattice, Stream stream, int part) {
  SCOPED_ARENA(arena);
  Event *events = NULL;
  ALLOCATE(&arena, events, network->geometry.sites);
  size_t count = 0;
  for (uint32_t site = 0; site < network->geometry.sites; site++) {
    if (!lattice[site]) continue;
    const RandomBlock block = philox(stream, hop_tag(part), site);
    if (!particle_acts(network, lattice[site], block)) continue;
    lattice[site] |= WAITING_TO_HOP;
    events[count++] = hop_event(block, site, neighbours_of(network, site));
  }
  qsort(events, count, sizeof *events, compare_events);
  for (size_t e = 0; e < count; e++) run_hop(network, lattice, events[e]);
  return SDBM_OK;
}

// In small stretches, which shows that a run can stop anywhere.
static Status simulate_serially(const SimulationJob *job) {
  const SerialJob serial = serial_job(job);
  for (int trajectory = 0; trajectory < job->trajectories; trajectory++) {
    SCOPED_ARENA(arena);
    uint8_t *scratch = NULL;
    SerialRun run;
    ALLOCATE(&arena, scratch, serial_bytes(job->network->geometry.sites));
    for (int64_t stretch = 0;; stretch++) {
      if (stretch % 1024 == 0 &&
          told_to_stop(&job->lookout, (double)trajectory / job->trajectories))
        return SDBM_OK;
      open_serial_run(&serial, trajectory, scratch, &run);
      if (advance_serially(&run, 500)) break;
    }
  }
  return SDBM_OK;
}

Status reference_simulate(UNUSED Backend *backend, const SimulationJob *job) {
  const int64_t sites = job->network->geometry.sites;
  if (job->network->serial) return simulate_serially(job);
  for (int trajectory = 0; trajectory < job->trajectories; trajectory++) {
    const Network *network = job->network + (job->own_networks ? trajectory : 0);
    for (int frame = 1; frame < job->frames; frame++) {
      uint8_t *lattice = job->lattices->bytes + ((int64_t)trajectory * job->frames + frame) * sites;
      const Stream stream = {job->seed, job->first_trajectory + (uint32_t)trajectory,
                             job->first_step + (uint32_t)frame};
      memcpy(lattice, lattice - sites, (size_t)sites);
      for (int phase = 0; phase < phase_count(network); phase++) {
        const int part = phase_part(network, phase);
        if (phase % 256 == 0 && told_to_stop(&job->lookout, (double)trajectory / job->trajectories))
          return SDBM_OK;
        TRY((is_hop_phase(part) ? hop_all : react)(network, lattice, stream, part));
      }
    }
  }
  return SDBM_OK;
}
