// Positions in a table.
#include "data/table.h"

#include "data/positions/position_rows.h"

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
  table_warn_of_ignored(&table, stream->expected->species.count, stream->expected->progress);
  return table_check_declaration(&table, PARTICLE_FILE_VERSION, count);
}
