// One trajectory of a simulation job, as a serial run.
#pragma once

#include "backend.h"
#include "rules/serial.h"

// The pointers are those of the memory in which the run is to work.
typedef struct {
  const Network *networks;
  uint8_t *lattices;
  Tally tally;
  uint64_t seed;
  uint32_t first_trajectory, first_step;
  int32_t frames, own_networks;
} SerialJob;

static inline SerialJob serial_job(const SimulationJob *job) {
  SerialJob serial = {job->network,          job->lattices->bytes, job->tally,  job->seed,
                      job->first_trajectory, job->first_step,      job->frames, job->own_networks};
  if (job->tallies) serial.tally.counts = (int32_t *)(void *)job->tallies->bytes;
  return serial;
}

RULE void open_serial_run(const SerialJob *job, int64_t trajectory, uint8_t *scratch,
                          SerialRun *run) {
  const Stream stream = {job->seed, job->first_trajectory + (uint32_t)trajectory, job->first_step};
  run->network = job->networks + trajectory * job->own_networks;
  run->frames = job->lattices + trajectory * job->frames * run->network->geometry.sites;
  run->steps = job->frames - 1;
  run->stream = stream;
  run->tally = job->tally;
  if (run->tally.counts) run->tally.counts += trajectory * run->steps * tally_size(&run->tally);
  run->shortcuts = NULL;
  attach_scratch(run, scratch);
}
