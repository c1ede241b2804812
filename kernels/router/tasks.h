// What the router knows of each kind of job: its size, and how to cut a piece from it.
#pragma once

#include "router/mirrors.h"

typedef enum { GIBBS, GIBBS_PAIR, LANES, CENSUS, PATCH_STEPS, FRAMES, TRAINING, SWAPS } JobKind;

// A job is so much work side by side, such as sites, for so many turns, such as sweeps.
typedef struct {
  double width;
  int64_t length;
} Extent;

typedef union {
  GibbsJob gibbs[2];
  SimulationJob lanes;
  CensusJob census;
  PatchJob patches;
  FrameJob frames;
  TrainingJob training;
  SwapJob swaps;
} AnyJob;

// It points into itself, so it must not be copied.
typedef struct {
  JobKind kind;
  AnyJob job;
  Call call;
  Extent extent;
  double guess;  // The seconds of one CPU thread, roughly.
} Task;

void describe_task(JobKind kind, const void *job, Task *task);
// As near to this extent as its kind allows. Running it changes nothing that the task would not
// write anew.
Status cut_piece(Arena *arena, const Task *task, Extent most, Task *piece);
