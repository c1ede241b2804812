// Tells the formats of positions apart.
#include "data/positions/recognise.h"

#include <math.h>
#include <string.h>

#include "data/h5.h"
#include "data/parts.h"
#include "data/table.h"

typedef Status (*ReadRows)(RowStream *stream);

// NULL where the file does not show by itself that it holds positions.
static ReadRows marked_format(const char *path, const char *columns) {
  enum { LINES_LOOKED_AT = 5000 };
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
  // Smoldyn's other commands may have written lines of numbers first, while there were no
  // molecules.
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
