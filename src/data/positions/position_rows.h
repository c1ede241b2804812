// What each format of positions provides: its rows, and the facts that it states.
#pragma once

#include "data/columns.h"
#include "data/lines.h"
#include "data/positions/particle_files.h"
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
  bool may_be_unwrapped;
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

Status own_h5_rows(RowStream *stream);
Status table_rows(RowStream *stream);
Status smoldyn_rows(RowStream *stream);
Status mcell_rows(RowStream *stream);
Status dump_rows(RowStream *stream);
Status readdy_rows(RowStream *stream);
// These may change the line, which is the file's first that is no comment.
bool is_smoldyn_line(char *line);
bool is_mcell_name(const char *path);

// For the formats that programs write: the next line's words, of which there are none at the end.
typedef struct {
  Lines *lines;
  const Progress *progress;
  const char *separators;  // NULL for blanks and commas.
  char *items[MOST_COLUMNS];
  int count;
} Fields;

Status next_fields(Fields *fields);
void split_line(char *line, Fields *fields);
// Reads `count` numbers from the field `first` on.
Status field_reals(const Fields *fields, int first, int count, double *values);
