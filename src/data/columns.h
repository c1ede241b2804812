// The columns of a table of particles, and what --columns says of them.
#pragma once

#include "base/words.h"

typedef enum {
  COLUMN_TRAJECTORY,
  COLUMN_TIME,
  COLUMN_STEP,
  COLUMN_X,
  COLUMN_Y,
  COLUMN_Z,
  COLUMN_SPECIES,
  COLUMN_COUNT
} Column;
extern const char *const COLUMN_NAMES[COLUMN_COUNT];

enum { MOST_COLUMNS = 256, NO_COLUMN = -1 };

// A column that is given neither way is looked for under its usual names.
typedef struct {
  const char *names[COLUMN_COUNT];
  int numbers[COLUMN_COUNT];  // Counted from 1, or NO_COLUMN.
  int empty;                  // In a dump, the value of a vacant site.
} ColumnMap;

// Reads "x=POSITION_X, species=3, z=none", or the columns in order, as "time,_,x,y". NULL is "".
Status columns_parse(Arena *arena, const char *text, ColumnMap *map);
bool column_is_named(const ColumnMap *map, Column column, const char *heading);
// The column that usually has this heading, or COLUMN_COUNT.
Column usual_column(const char *heading);
