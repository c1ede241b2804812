// Streams runs, from the simulator or from a file, in batches that fit the memory. Ranks take
// batches in turn, and no result depends on how the runs are cut into them.
#pragma once

#include "base/progress.h"
#include "system/lattice/engine.h"

typedef struct {
  const Geometry *geometry;
  int runs, steps;
  void *self;
  // For a file: fills `lattices` with a run's consecutive frames.
  Status (*read)(void *self, int run, int first_frame, int frames, uint8_t *lattices);
  // Otherwise: the runs' first lattices, which begin empty, and their ranges as [run][MAX_RANGES].
  Status (*start)(void *self, int first_run, int runs, uint8_t *lattices, double *ranges);
  const System *system;
  double densities[MAX_SPECIES];  // Of a typical start.
  uint64_t seed;
  uint32_t first_number;  // Of the runs' random streams.
  Engine engine;          // For checks and tests, as is `tiles`; otherwise these are chosen.
  int32_t tiles[3];
  bool alone;  // This rank takes all runs, and asks nothing of the others.
} RunSource;

// Some consecutive instants of some runs. A run's batches come in order, and it keeps its place in
// them.
typedef struct {
  int first_run, runs;
  int first_step, steps;
  int every, first_frame, frame_count;  // Frame k is of step k * every.
  uint8_t *frames;                      // [run][frame][site], with a store's margins.
  const int64_t *counts;                // [run][step][pattern]
  // [run][step][channel][patch], of what led to each instant. NULL for starts, and for a file.
  const int32_t *tallies;
  Store *frame_store, *tally_store;  // If these are set, they hold the frames and the tallies.
} RunBatch;

typedef struct {
  Engine engine;
  int slabs;  // The ranks that share each lattice.
} EngineChoice;

typedef struct {
  int every;  // The steps that need frames, or 0 for none. Others may come too.
  const Pattern *patterns;
  int pattern_count;
  const Tally *tally;  // Optional. Its shape. A file has none, but its batches leave room for them.
  bool in_stores;      // Frames and tallies that a GPU has made may stay there.
  int most_runs;       // In a batch, as far as the engine allows; or 0.
  const char *stage;

  void *self;
  Status (*prepare)(void *self, Arena *arena, int most_runs);  // Optional.
  Status (*see)(void *self, const RunBatch *batch);            // On one rank.
  Status (*share)(void *self, const RunBatch *batch);  // Optional. On all, with only the frames.
  EngineChoice *choice;                                // Optional.
} RunReceiver;

// The steps that serve two intervals, of which 0 asks for none.
static inline int common_divisor(int a, int b) {
  while (b) {
    const int rest = a % b;
    a = b;
    b = rest;
  }
  return a;
}

Status stream_runs(Backend *backend, const RunSource *source, const RunReceiver *receiver,
                   const Progress *progress);
// The processor seconds that simulating would take, by the engines' model of their cost.
Status stream_seconds(const RunSource *source, double *seconds);
// The mean share of full sites that a simulation will have, roughly, and each species' own.
double typical_filling(const RunSource *source, double *densities);
// Adds the share of each species among these sites, times `weight`.
void add_densities(const uint8_t *lattice, int64_t sites, double weight, double *densities);
