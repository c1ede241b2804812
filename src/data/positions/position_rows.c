#include "data/positions/position_rows.h"

#include <string.h>

void split_line(char *line, Fields *fields) {
  const char *separators = fields->separators ? fields->separators : " \t,";
  char *rest = NULL;
  fields->count = 0;
  for (char *word = strtok_r(line, separators, &rest);
       word && *word != '#' && fields->count < MOST_COLUMNS;
       word = strtok_r(NULL, separators, &rest))
    fields->items[fields->count++] = word;
}

Status next_fields(Fields *fields) {
  char *line = NULL;
  do {
    fields->count = 0;
    TRY(lines_next(fields->lines, &line));
    if (line) split_line(line, fields);
  } while (line && !fields->count);
  if (line && fields->lines->unterminated)
    progress_note(fields->progress,
                  "warning: %s:%d: the last line has no end, so the file may be cut off",
                  fields->lines->path, fields->lines->number);
  return SDBM_OK;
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
