// Jobs for the patch kernels that need no trained model, for checks and for timing.
#pragma once

#include "backend.h"

// Runs of a stable law of random terms, `extra_terms` more for each channel, from random states.
Status random_patch_job(Arena *arena, Backend *backend, const PatchGrid *grid, int species,
                        int extra_terms, int runs, uint64_t seed, PatchJob *job);
// Lattices to draw, with random counts and couplings in each patch.
Status random_swap_job(Arena *arena, Backend *backend, const PatchGrid *grid, int species,
                       int chains, uint64_t seed, SwapJob *job);
