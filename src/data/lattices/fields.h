// The counts of patches over time, streamed to .npy, .h5 or a ParaView series.
#pragma once

#include "base/arrays.h"
#include "data/files.h"
#include "data/source.h"
#include "rules/patches.h"

typedef struct {
  PatchGrid grid;
  DataLayout layout;  // Its geometry is that of the patches, and its dt that of one step.
  int every;
  bool force;
  Arrays *results;  // If given, receives the array in place of the file.
  // Set by fields_open.
  PendingFile *file;
  PatchValue *kept;
  int64_t position;
  FileSeries *series;
  const char *stem;  // The beginning of each ParaView file's path.
} FieldWriter;

extern const char *const EDGE_NAMES[3];

Status fields_open(Arena *arena, const char *path, FieldWriter *writer);
// `counts` is [species][patch]. A ParaView series keeps only the first run.
Status fields_put(FieldWriter *writer, int run, int step, const PatchValue *counts);

// fields_vtk.c
Status series_begin(Arena *arena, const char *path, FieldWriter *writer);
Status series_put(const FieldWriter *writer, int step, const PatchValue *counts);
