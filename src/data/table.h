// A CSV table of particles as people save it: any common delimiter, with titles, comments and
// blank rows, and its columns in any order and letter case.
#pragma once

#include "base/progress.h"
#include "data/columns.h"
#include "data/lines.h"

enum { FEW_VALUES = 32 };

// A column that is not read. With only a few values, it may tell runs or species apart.
typedef struct {
  const char *heading;
  int count;
  uint64_t digests[FEW_VALUES];
} IgnoredColumn;

typedef struct {
  Arena *arena;
  const char *path;
  Lines *lines;
  char *first_row;  // It is found with the delimiter, where there is no header.
  int line, width, dims;
  char delimiter;
  int position[COLUMN_COUNT];
  Column clock;  // COLUMN_TIME or COLUMN_STEP.
  bool trackmate;
  int more_headers;
  int64_t rows;
  bool has_row_names;          // As R writes them, with no heading.
  Words run_names;             // Where the runs have those, and not numbers.
  IgnoredColumn *ignored;      // For each of the table's columns; some have no heading.
  const char *declaration;     // The "# sdbm-gpu" line above the header, or "".
  char *fields[COLUMN_COUNT];  // Of the latest row.
} Table;

// Cuts a line into fields in place. Gives their number, or -1 for an unclosed quote or too many.
int split_fields(char *line, char delimiter, char **fields);
// A spreadsheet's errors, such as #N/A and #DIV/0!, start like comments but are damaged data.
bool is_comment(const char *text);

// `columns` is the text of --columns, or NULL. `clock` is chosen if there are times and steps.
Status table_open(Arena *arena, const char *path, const char *columns, Column clock, Table *table);
// Refuses a table that does not say which of several species a particle is.
Status table_require_species(const Table *table, int species);
// The trajectory's number, and the time or step.
Status table_moment(Table *table, int *trajectory, double *time);
// Gives false at the end of the table.
Status table_next(Table *table, bool *found);
Status table_int(const Table *table, Column column, int high, int *value);
Status table_real(const Table *table, Column column, double *value);
// A row with neither coordinates nor species stands for a frame with no particles.
bool table_row_is_empty_frame(const Table *table);
// What follows `key` in the declaration, up to the next '|'; NULL when it is absent.
char *table_declared(Arena *arena, const Table *table, const char *key);
// Once all rows are read.
void table_warn_of_ignored(const Table *table, int species, const Progress *progress);
// Refuses a table that declares a newer format, or another number of rows than were read.
Status table_check_declaration(const Table *table, int version, int64_t rows);
