// A CSV table of particles as people save it: any common delimiter, with titles, comments and
// blank rows, and its columns in any order and letter case.
#pragma once

#include "base/words.h"

typedef enum {
  COLUMN_TRAJECTORY,
  COLUMN_TIME,
  COLUMN_X,
  COLUMN_Y,
  COLUMN_Z,
  COLUMN_SPECIES,
  COLUMN_COUNT
} Column;

typedef struct {
  const char *path;
  char *rest;
  int line, width, dims;
  char delimiter;
  int position[COLUMN_COUNT];
  const char *declaration;     // The "# sdbm-gpu" line above the header, or "".
  char *fields[COLUMN_COUNT];  // Of the latest row.
} Table;

// `time_names` lists the accepted names of the time column.
Status table_open(Arena *arena, const char *path, const char *time_names, Table *table);
// Gives false at the end of the table.
Status table_next(Table *table, bool *found);
Status table_int(const Table *table, Column column, int high, int *value);
Status table_real(const Table *table, Column column, double *value);
// A row with neither coordinates nor species stands for a frame with no particles.
bool table_row_is_empty_frame(const Table *table);
// What follows `key` in the declaration, up to the next '|'; NULL when it is absent.
char *table_declared(Arena *arena, const Table *table, const char *key);
// Refuses a table that declares a newer format, or another number of rows than were read.
Status table_check_declaration(const Table *table, int version, int64_t rows);
// An upper bound on the rows still to come.
int64_t table_most_rows(const Table *table);
// A missing step could be an empty frame or a cut-off file, so every step must have a row.
Status table_missing_frame(const char *path, int line, int64_t trajectory, int64_t step);
