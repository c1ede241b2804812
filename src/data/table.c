#include "data/table.h"

#include <math.h>
#include <string.h>

#include "data/files.h"

enum { MOST_COLUMNS = 256, MOST_TITLE_LINES = 1000 };
static const size_t LARGEST_TABLE = (size_t)4 << 30;
static const char *const COLUMN_NAMES[COLUMN_COUNT] = {"trajectory", "time or step", "x", "y",
                                                       "z",          "species"};

// Cuts a line into fields in place. Gives their number, or -1 for an unclosed quote or too many.
static int split_fields(char *line, char delimiter, char **fields) {
  for (int count = 0; count < MOST_COLUMNS;) {
    while (*line == ' ' || (*line == '\t' && delimiter != '\t')) line++;
    char *to = fields[count++] = line;
    bool quoted = *line == '"';
    for (line += quoted;
         *line && (quoted || (*line != delimiter && !(delimiter == ' ' && *line == '\t')));
         line++) {
      if (quoted && *line == '"' && line[1] != '"')
        quoted = false;
      else
        *to++ = quoted && *line == '"' ? *line++ : *line;
    }
    const bool last = !*line++;
    while (to > fields[count - 1] && (to[-1] == ' ' || to[-1] == '\t')) to--;
    *to = '\0';
    fields[count - 1] += strspn(fields[count - 1], " \t");
    if (last) return quoted ? -1 : count;
  }
  return -1;
}

// Gives the number of known columns in the line.
static Status try_header(Table *table, const char *line, char delimiter, const char *time_names,
                         int *known) {
  SCOPED_ARENA(arena);
  const char *names[COLUMN_COUNT] = {"trajectory traj run", time_names, "x", "y", "z", "species"};
  char *copy = NULL, *fields[MOST_COLUMNS];
  FORMAT(&arena, copy, "%s", line + (*line == '#'));  // numpy.savetxt comments its header out.
  table->delimiter = delimiter;
  table->width = split_fields(copy, delimiter, fields);
  *known = 0;
  int repeated = -1;
  for (int column = 0; column < COLUMN_COUNT; column++) {
    table->position[column] = -1;
    for (int f = 0; f < table->width; f++) {
      if (word_index(fields[f], names[column]) < 0) continue;
      if (table->position[column] >= 0) repeated = column;
      *known += table->position[column] < 0;
      table->position[column] = f;
    }
  }
  // Words in a title or a comment are no header.
  if ((delimiter == ' ' || *line == '#') && *known < table->width) *known = 0;
  return *known >= 3 && repeated >= 0
             ? BAD_INPUT("there are two columns for %s", COLUMN_NAMES[repeated])
             : SDBM_OK;
}

static Status check_columns(Table *table, const char *time_names) {
  const int *position = table->position;
  table->dims = position[COLUMN_Z] >= 0 ? 3 : position[COLUMN_Y] >= 0 ? 2 : 1;
  for (int column = COLUMN_TIME; column < COLUMN_COUNT; column++)
    if (position[column] < 0 && (column < COLUMN_X + table->dims || column == COLUMN_SPECIES))
      return BAD_INPUT("the header has no column named: %s",
                       column == COLUMN_TIME ? time_names : COLUMN_NAMES[column]);
  return SDBM_OK;
}

Status table_open(Arena *arena, const char *path, const char *time_names, Table *table) {
  *table = (Table){.path = path, .declaration = ""};
  TRY(read_text_file(arena, path, LARGEST_TABLE, &table->rest));
  simplify_symbols(table->rest);
  for (char *line = NULL; table->line++ < MOST_TITLE_LINES && (line = next_line(&table->rest));) {
    if (strstr(line, "# sdbm-gpu particles")) table->declaration = line;
    for (const char *delimiter = ",;\t| "; *delimiter; delimiter++) {
      int known = 0;
      TRY_AT(try_header(table, line, *delimiter, time_names, &known), "%s:%d", path, table->line);
      if (known < 3) continue;
      TRY_AT(check_columns(table, time_names), "%s:%d", path, table->line);
      return SDBM_OK;
    }
  }
  return BAD_INPUT(
      "%s:1: this is no known data format: a table needs a header like "
      "trajectory,%.4s,x,y,z,species",
      path, time_names);
}

// True for a header that is repeated where files were joined.
static bool repeats_header(const Table *table) {
  return word_index(table->fields[COLUMN_X], "x") == 0 &&
         word_index(table->fields[COLUMN_SPECIES], "species") == 0;
}

// A spreadsheet's errors, such as #N/A and #DIV/0!, start like comments but are damaged data.
static bool is_comment(const char *text) {
  if (*text != '#' || !strncmp(text, "#N/A", 4)) return false;
  const size_t code = strspn(text + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ/0");
  return code < 3 || (text[1 + code] != '!' && text[1 + code] != '?');
}

Status table_next(Table *table, bool *found) {
  for (char *line = NULL; (line = next_line(&table->rest));) {
    char *fields[MOST_COLUMNS];
    table->line++;
    const char *content = line + strspn(line, " \t\",;|");
    if (!*content || is_comment(content)) continue;
    int count = split_fields(line, table->delimiter, fields);
    if (count < 0)
      return BAD_INPUT("%s:%d: a quote is not closed, or the row has too many columns", table->path,
                       table->line);
    while (count > MAX(table->width, 1) && (!*fields[count - 1] || *fields[count - 1] == '#'))
      count--;
    int needed = 0;
    for (int column = 0; column < COLUMN_COUNT; column++)
      needed = MAX(needed, table->position[column] + 1);
    if (count < needed || count > table->width)
      return BAD_INPUT("%s:%d: the row has %d columns and the header has %d%s", table->path,
                       table->line, count, table->width,
                       count < needed ? "; the file may be cut off" : "");
    for (int column = 0; column < COLUMN_COUNT; column++)
      table->fields[column] = table->position[column] < 0 ? NULL : fields[table->position[column]];
    *found = !repeats_header(table);
    if (*found) return SDBM_OK;
  }
  *found = false;
  return SDBM_OK;
}

Status table_real(const Table *table, Column column, double *value) {
  char *text = table->fields[column], *comma = strchr(text, ',');
  // Semicolons are what spreadsheets write where the comma is the decimal mark.
  if (comma && table->delimiter == ';') *comma = '.';
  TRY_AT(parse_real(text, -1e15, 1e15, value), "%s:%d: %s", table->path, table->line,
         COLUMN_NAMES[column]);
  return SDBM_OK;
}

Status table_int(const Table *table, Column column, int high, int *value) {
  const char *text =
      table->fields[column] ? table->fields[column] : "0";  // No trajectory column means one.
  int64_t number = 0;
  int digits = 0;
  for (; digits < 10 && text[digits] >= '0' && text[digits] <= '9'; digits++)
    number = 10 * number + (text[digits] - '0');
  *value = (int)number;
  if (digits && !text[digits] && number <= high) return SDBM_OK;
  double real = 0;
  TRY(table_real(table, column, &real));
  TRY_AT(parse_int(text, 0, high, value), "%s:%d: %s", table->path, table->line,
         COLUMN_NAMES[column]);
  return SDBM_OK;
}

bool table_row_is_empty_frame(const Table *table) {
  for (int column = COLUMN_X; column < COLUMN_COUNT; column++)
    if (table->fields[column] && *table->fields[column]) return false;
  return true;
}

char *table_declared(Arena *arena, const Table *table, const char *key) {
  for (const char *bar = strchr(table->declaration, '|'); bar; bar = strchr(bar + 1, '|')) {
    const char *item = bar + 1 + strspn(bar + 1, " ");
    if (strncmp(item, key, strlen(key)) != 0) continue;
    item += strlen(key);
    char *value = arena_format(arena, "%.*s", (int)strcspn(item, "|"), item);
    return value ? trim(value) : NULL;
  }
  return NULL;
}

Status table_check_declaration(const Table *table, int version, int64_t rows) {
  SCOPED_ARENA(arena);
  const char *format = table_declared(&arena, table, "format"),
             *declared_rows = table_declared(&arena, table, "rows");
  int64_t number = 0;
  if (format) TRY_AT(parse_whole(format, 1, INT32_MAX, &number), "%s:1: format", table->path);
  if (number > version)
    return BAD_INPUT(
        "%s:1: format version %s is newer than this program, which reads up to %d; upgrade "
        "sdbm-gpu",
        table->path, format, version);
  if (!declared_rows || rows < 0) return SDBM_OK;
  TRY_AT(parse_whole(declared_rows, 0, INT64_C(1) << 50, &number), "%s:1: rows", table->path);
  if (number == rows) return SDBM_OK;
  return BAD_INPUT(
      "%s:%d: the table has %lld rows and its first line declares %lld; it is cut off, or if you "
      "edited it, delete that line",
      table->path, table->line, (long long)rows, (long long)number);
}

int64_t table_most_rows(const Table *table) {
  int64_t rows = 1;
  // A row has at least four columns, so short lines cannot inflate the bound.
  for (const char *line = table->rest; line && *line;) {
    const char *end = strchrnul(line, '\n');
    rows += end - line > 3;
    line = *end ? end + 1 : end;
  }
  return rows;
}

Status table_missing_frame(const char *path, int line, int64_t trajectory, int64_t step) {
  return BAD_INPUT(
      "%s:%d: trajectory %lld has no row for step %lld, so the file may be cut off; steps count "
      "from 0, and a step "
      "with no particles needs a row with no coordinates and no species",
      path, line, (long long)trajectory, (long long)step);
}
