// Jobs for the patch kernels that need no trained model, for checks and for timing.
#pragma once

#include "backend.h"

// Runs of a closure of random weights, from random states that are ready for their first step. Each
// species breeds, is eaten by the next, and dies. `varied` adds every other form of reaction and
// setting.
Status random_patch_job(Arena *arena, Backend *backend, const PatchGrid *grid, int species,
                        bool varied, int runs, uint64_t seed, PatchJob *job);
// One batch of training on that job's present states, with random tallies.
Status random_training_job(Arena *arena, const PatchGrid *grid, const PatchJob *runs, int parts,
                           TrainingJob *job);
// Three steps of random lattices and tallies for that job's runs, in which two leaps end.
Status random_frame_job(Arena *arena, const PatchGrid *grid, const PatchJob *runs, FrameJob *job);
// Lattices to draw, with random counts and couplings in each patch.
Status random_swap_job(Arena *arena, Backend *backend, const PatchGrid *grid, int species,
                       bool confined, int chains, uint64_t seed, SwapJob *job);
