// Tells the formats of positions apart, and reads those that are tables.
#include "data/position_rows.h"

#include <math.h>
#include <string.h>

#include "data/h5.h"
#include "data/parts.h"
#include "data/table.h"

static Status read_declaration(RowStream *stream, const Table *table) {
  SCOPED_ARENA(arena);
  PositionFacts *facts = &stream->facts;
  const char *sides = table_declared(&arena, table, "box"),
             *boundary = table_declared(&arena, table, "boundary");
  Words words;
  TRY(split_words(&arena, sides ? sides : "", " ", &words));
  facts->has_box = words.count == table->dims;
  for (int axis = 0; axis < table->dims; axis++) {
    if (facts->has_box)
      TRY_AT(parse_real(words.items[axis], 1e-300, 1e15, &facts->high[axis]), "box");
    facts->periodic[axis] = boundary && word_index(boundary, "periodic") == 0;
  }
  facts->has_boundary = boundary != NULL;
  return SDBM_OK;
}

Status table_rows(RowStream *stream) {
  SCOPED_ARENA(arena);
  Table table;
  int64_t count = 0;
  TRY(table_open(&arena, stream->path, stream->expected->columns, COLUMN_TIME, &table));
  TRY(table_check_declaration(&table, PARTICLE_FILE_VERSION, -1));
  TRY(table_require_species(&table, stream->expected->species.count));
  stream->facts =
      (PositionFacts){.format = table.trackmate ? "TrackMate's spots" : "a table",
                      .dims = table.dims,
                      .clock = {table.clock == COLUMN_STEP, table.trackmate, 0.01, false}};
  TRY_AT(read_declaration(stream, &table), "%s:1", stream->path);
  for (bool found = true;; count++) {
    TRY(table_next(&table, &found));
    if (!found) break;
    PositionRow row = {.line = table.line,
                       .species = table.fields[COLUMN_SPECIES],
                       .no_particle = table_row_is_empty_frame(&table)};
    TRY(table_moment(&table, &row.trajectory, &row.time));
    for (int axis = 0; axis < table.dims && !row.no_particle; axis++)
      TRY(table_real(&table, (Column)(COLUMN_X + axis), &row.at[axis]));
    TRY(stream->put(stream, &row));
  }
  if (!count) return BAD_INPUT("%s:%d: the table has no rows", stream->path, table.line);
  return table_check_declaration(&table, PARTICLE_FILE_VERSION, count);
}

typedef Status (*ReadRows)(RowStream *stream);

void split_line(char *line, Fields *fields) {
  char *rest = NULL;
  fields->count = 0;
  for (char *word = strtok_r(line, " \t,", &rest);
       word && *word != '#' && fields->count < MOST_COLUMNS; word = strtok_r(NULL, " \t,", &rest))
    fields->items[fields->count++] = word;
}

Status next_fields(Fields *fields) {
  char *line = NULL;
  do {
    fields->count = 0;
    TRY(lines_next(fields->lines, &line));
    if (line) split_line(line, fields);
  } while (line && !fields->count);
  if (!line || !fields->lines->unterminated) return SDBM_OK;
  return BAD_INPUT("%s:%d: the last line has no end, so the file is cut off", fields->lines->path,
                   fields->lines->number);
}

Status field_reals(const Fields *fields, int first, int count, double *values) {
  const Lines *lines = fields->lines;
  if (first + count > fields->count)
    return BAD_INPUT("%s:%d: a number is missing; the file may be cut off", lines->path,
                     lines->number);
  for (int i = 0; i < count; i++)
    TRY_AT(parse_real(fields->items[first + i], -1e15, 1e15, &values[i]), "%s:%d", lines->path,
           lines->number);
  return SDBM_OK;
}

// NULL where the file does not show by itself that it holds positions.
static ReadRows marked_format(const char *path, const char *columns) {
  enum { LINES_LOOKED_AT = 20 };
  SCOPED_ARENA(arena);
  H5File file;
  Lines *lines = NULL;
  char *line = NULL;
  if (is_hdf5(path)) {
    if (h5_open(&arena, path, &file) != SDBM_OK) return NULL;
    return !strcmp(h5_kind(&file), "particles") ? own_h5_rows
           : h5_has(&file, "readdy")            ? readdy_rows
                                                : NULL;
  }
  if (!columns && is_mcell_name(path)) return mcell_rows;
  if (lines_open(&arena, path, &lines) != SDBM_OK) return NULL;
  // Smoldyn's other commands may have written a few lines of numbers first.
  while (lines->number < LINES_LOOKED_AT && lines_next(lines, &line) == SDBM_OK && line) {
    if (!strncmp(line, "ITEM: ", 6)) return dump_rows;
    const bool words = !strchr(line, '(') && line[strspn(line, "0123456789+-.eE, \t")];
    if (words && (*line != '#' || strcasestr(line, "species"))) return NULL;
    if (!columns && is_smoldyn_line(line)) return smoldyn_rows;
  }
  return NULL;
}

Status stream_position_rows(RowStream *stream) {
  const ReadRows read = marked_format(stream->path, stream->expected->columns);
  return read ? read(stream) : is_hdf5(stream->path) ? own_h5_rows(stream) : table_rows(stream);
}

// Most of a table's first rows must lie between sites, so that a slip in one stays an error.
static bool is_table_of_positions(const char *path, const char *columns) {
  enum { ROWS_LOOKED_AT = 200 };
  SCOPED_ARENA(arena);
  Table table;
  int rows = 0, between = 0;
  if (table_open(&arena, path, columns, COLUMN_TIME, &table) != SDBM_OK) return false;
  if (*table.declaration && table_declared(&arena, &table, "size")) return false;
  if (table.trackmate || table_declared(&arena, &table, "box")) return true;
  for (bool found = true;
       rows < ROWS_LOOKED_AT && table_next(&table, &found) == SDBM_OK && found;) {
    double x = 0;
    if (table_real(&table, COLUMN_X, &x) != SDBM_OK) continue;
    rows++;
    between += x != floor(x);
  }
  return 2 * between > rows;
}

bool is_dump_file(const char *path) {
  return marked_format(path, NULL) == dump_rows;
}

bool holds_positions(const char *name, const char *columns) {
  SCOPED_ARENA(arena);
  Words paths;
  if (list_data_files(&arena, name, &paths) != SDBM_OK) return false;
  return marked_format(paths.items[0], columns) || is_table_of_positions(paths.items[0], columns);
}
