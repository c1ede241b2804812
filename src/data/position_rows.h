// What each format of positions provides: its rows, and the facts that it states.
#pragma once

#include "data/particle_files.h"
#include "data/timeline.h"

typedef struct {
  int trajectory, line;
  double time, at[3];
  const char *species;  // A name or a number; NULL where the format has none.
  bool no_particle;     // It only shows that the frame exists.
} PositionRow;

typedef struct {
  const char *format;
  int dims;
  Clock clock;
  bool has_box, has_boundary, periodic[3];
  double low[3], high[3];
  DataLayout own;  // The species, dt and conditions of our own HDF5 files.
} PositionFacts;

typedef struct RowStream {
  Arena *arena;  // For the facts.
  const char *path;
  const ExpectedParticles *expected;
  PositionFacts facts;  // They are set before the first row.
  Status (*put)(struct RowStream *stream, const PositionRow *row);
  void *user;
} RowStream;

// Recognises the format by content, and streams the file's rows.
Status stream_position_rows(RowStream *stream);

Status own_h5_rows(RowStream *stream);
Status table_rows(RowStream *stream);
