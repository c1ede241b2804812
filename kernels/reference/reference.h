// The reference backend: one site at a time, in the order that defines the result.
#pragma once

#include "backend.h"

Status reference_gibbs(Backend *backend, const GibbsJob *job);
Status reference_simulate(Backend *backend, const SimulationJob *job);
Status reference_census(Backend *backend, const CensusJob *job);
void reference_count_patterns(const Region *region, const uint8_t *lattice, const Pattern *patterns,
                              int pattern_count, int64_t *counts);
Status reference_step_patches(Backend *backend, const PatchJob *job);
Status reference_record_frames(Backend *backend, const FrameJob *job);
Status reference_fit_closure(Backend *backend, const TrainingJob *job);
Status reference_gibbs_patches(Backend *backend, const SwapJob *job);
