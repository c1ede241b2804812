// Runs jobs, and keeps count of the time that a backend spends in them.
#include "backend.h"
#include "base/host.h"
#include "reference/reference.h"

#define RETURN_TIMED(call)                          \
  const double began = clock_seconds();             \
  const Status status = (call);                     \
  backend->busy_seconds += clock_seconds() - began; \
  return status

Status run_gibbs_job(Backend *backend, const GibbsJob *job) {
  RETURN_TIMED(backend->run->gibbs(backend, job));
}

Status run_simulation_job(Backend *backend, const SimulationJob *job) {
  Backend *engine = job->plan ? backend : backend->host;
  RETURN_TIMED(engine->run->simulate(engine, job));
}

Status run_census_job(Backend *backend, const CensusJob *job) {
  // The backends' own kernels count along the axes. Other lattices are always on the host.
  RETURN_TIMED(
      (job->region.held.neighbourhood ? reference_census : backend->run->census)(backend, job));
}

Status run_patch_job(Backend *backend, const PatchJob *job) {
  RETURN_TIMED(backend->run->step_patches(backend, job));
}

Status run_frame_job(Backend *backend, const FrameJob *job) {
  RETURN_TIMED(backend->run->record_frames(backend, job));
}

Status run_training_job(Backend *backend, const TrainingJob *job) {
  RETURN_TIMED(backend->run->fit_closure(backend, job));
}

Status run_swap_job(Backend *backend, const SwapJob *job) {
  RETURN_TIMED(backend->run->gibbs_patches(backend, job));
}

Status run_gibbs_pair(Backend *backend, const GibbsJob jobs[2]) {
  if (!backend->run->gibbs_pair) {
    TRY(run_gibbs_job(backend, &jobs[0]));
    return run_gibbs_job(backend, &jobs[1]);
  }
  RETURN_TIMED(backend->run->gibbs_pair(backend, jobs));
}
