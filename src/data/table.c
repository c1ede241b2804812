#include "data/table.h"

#include <ctype.h>
#include <math.h>
#include <string.h>

#include "base/host.h"

enum { MOST_TITLE_LINES = 1000, TRACKMATE_HEADERS = 3 };

int split_fields(char *line, char delimiter, char **fields) {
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

static bool is_number(const char *text) {
  return *text && !text[strspn(text, "0123456789+-.,eE")] && strpbrk(text, "0123456789");
}

typedef enum { LINE_OTHER, LINE_HEADER, LINE_ROW } LineKind;

static Status try_header(Table *table, const char *line, char delimiter, const ColumnMap *map,
                         LineKind *kind) {
  SCOPED_ARENA(arena);
  char *copy = NULL, *fields[MOST_COLUMNS];
  FORMAT(&arena, copy, "%s", line + (*line == '#'));  // numpy.savetxt comments its header out.
  table->delimiter = delimiter;
  table->width = split_fields(copy, delimiter, fields);
  int known = 0, mapped = 0, repeated = -1, widest = 0;
  for (int column = 0; column < COLUMN_COUNT; column++) {
    table->position[column] = MAX(map->numbers[column], 0) - 1;
    widest = MAX(widest, map->numbers[column]);
    for (int f = 0; f < table->width; f++) {
      if (!column_is_named(map, (Column)column, fields[f])) continue;
      if (table->position[column] >= 0) repeated = column;
      known += table->position[column] < 0;
      mapped += map->names[column] != NULL;
      table->position[column] = f;
    }
  }
  const int x = table->position[COLUMN_X];
  // Words in a title or a comment are no header.
  const bool prose = (delimiter == ' ' || *line == '#') && known < table->width && mapped < 2;
  *kind = LINE_OTHER;
  if (x < 0 && known < 3) return SDBM_OK;
  if (widest > table->width) return SDBM_OK;
  if (!prose && known && known + mapped + (widest > 0) >= 3) *kind = LINE_HEADER;
  if (map->numbers[COLUMN_X] > 0 && *line != '#' && is_number(fields[x])) *kind = LINE_ROW;
  table->trackmate = x >= 0 && !strcasecmp(fields[x], "position_x");
  return *kind == LINE_HEADER && repeated >= 0
             ? BAD_INPUT("there are two columns for %s", COLUMN_NAMES[repeated])
             : SDBM_OK;
}

static Status check_columns(Table *table, const ColumnMap *map, Column clock) {
  const int *position = table->position;
  const Column other = clock == COLUMN_TIME ? COLUMN_STEP : COLUMN_TIME;
  const bool asked = (map->names[other] || map->numbers[other] > 0) && !map->names[clock] &&
                     map->numbers[clock] <= 0;
  table->clock = position[other] >= 0 && (position[clock] < 0 || asked) ? other : clock;
  table->dims = position[COLUMN_Z] >= 0 ? 3 : position[COLUMN_Y] >= 0 ? 2 : 1;
  table->more_headers = table->trackmate ? TRACKMATE_HEADERS : 0;
  for (int column = 0; column < COLUMN_COUNT; column++)
    if (position[column] < 0 && (map->names[column] || column == (int)table->clock ||
                                 (column >= COLUMN_X && column < COLUMN_X + table->dims)))
      return BAD_INPUT("the header has no column named: %.60s; --columns names another",
                       map->names[column] ? map->names[column] : COLUMN_NAMES[column]);
  return SDBM_OK;
}

// Whoever gives --columns, or has a tracker's table, knows of the other columns.
static Status list_ignored(Table *table, const ColumnMap *map, char *header) {
  char *headings[MOST_COLUMNS];
  if (table->trackmate || map->numbers[COLUMN_TRAJECTORY] == NO_COLUMN) return SDBM_OK;
  const int count = split_fields(header + (*header == '#'), table->delimiter, headings);
  ALLOCATE(table->arena, table->ignored, table->width);
  for (int f = 0; f < count; f++) {
    bool known = !*headings[f] ||
                 word_index(headings[f], "id particle particle_id track track_id serial") >= 0;
    for (int column = 0; column < COLUMN_COUNT; column++) known |= table->position[column] == f;
    if (!known) FORMAT(table->arena, table->ignored[f].heading, "%s", headings[f]);
  }
  return SDBM_OK;
}

static void note_ignored(const Table *table, char *const *fields, int count) {
  for (int f = 0; table->ignored && f < count; f++) {
    IgnoredColumn *column = &table->ignored[f];
    if (!column->heading || column->count == FEW_VALUES) continue;
    const uint64_t digest = digest_bytes(DIGEST_START, fields[f], strlen(fields[f]));
    int seen = 0;
    while (seen < column->count && column->digests[seen] != digest) seen++;
    if (seen == column->count) column->digests[column->count++] = digest;
  }
}

void table_warn_of_ignored(const Table *table, int species, const Progress *progress) {
  const Column lacking = table->position[COLUMN_TRAJECTORY] < 0                ? COLUMN_TRAJECTORY
                         : table->position[COLUMN_SPECIES] < 0 && species == 1 ? COLUMN_SPECIES
                                                                               : COLUMN_COUNT;
  for (int f = 0; table->ignored && lacking < COLUMN_COUNT && f < table->width; f++) {
    const IgnoredColumn *column = &table->ignored[f];
    if (column->count > 1 && column->count < FEW_VALUES &&
        2 * (int64_t)column->count <= table->rows)
      progress_note(progress,
                    "warning: %s: the column '%.60s' is ignored, so the rows of its %d values are "
                    "merged; if it tells %s apart, give --columns \"%s=%.60s\"",
                    table->path, column->heading, column->count,
                    lacking == COLUMN_SPECIES ? "species" : "runs", COLUMN_NAMES[lacking],
                    column->heading);
  }
}

Status table_open(Arena *arena, const char *path, const char *columns, Column clock, Table *table) {
  ColumnMap map;
  *table = (Table){.arena = arena, .path = path, .declaration = ""};
  TRY(columns_parse(arena, columns, &map));
  TRY(lines_open(arena, path, &table->lines));
  for (char *line = NULL; table->line++ < MOST_TITLE_LINES;) {
    TRY(lines_next(table->lines, &line));
    if (!line) break;
    simplify_symbols(line);
    if (strstr(line, "# sdbm-gpu particles")) FORMAT(arena, table->declaration, "%s", line);
    for (const char *delimiter = ";\t|, "; *delimiter; delimiter++) {
      LineKind kind = LINE_OTHER;
      TRY_AT(try_header(table, line, *delimiter, &map, &kind), "%s:%d", path, table->line);
      if (kind == LINE_OTHER) continue;
      TRY_AT(check_columns(table, &map, clock), "%s:%d", path, table->line);
      table->first_row = kind == LINE_ROW ? line : NULL;
      return kind == LINE_HEADER ? list_ignored(table, &map, line) : SDBM_OK;
    }
  }
  if (columns) return BAD_INPUT("%s:1: no line has the columns that --columns names", path);
  return BAD_INPUT(
      "%s:1: this is no known data format: a table needs a header like "
      "trajectory,%s,x,y,z,species, or --columns",
      path, COLUMN_NAMES[clock]);
}

Status table_require_species(const Table *table, int species) {
  if (table->position[COLUMN_SPECIES] >= 0 || species == 1 || (table->trackmate && !species))
    return SDBM_OK;
  return BAD_INPUT("%s:%d: the header has no column named: species; --columns names another",
                   table->path, table->line);
}

// TrackMate's has four rows, and joined files repeat theirs.
static bool is_header(Table *table) {
  const char *x = table->fields[COLUMN_X];
  if (table->more_headers > 0 && !is_number(x)) return table->more_headers--;
  table->more_headers = 0;
  return word_index(x, "x") == 0 && !is_number(table->fields[table->clock]);
}

bool is_comment(const char *text) {
  if (*text != '#' || !strncmp(text, "#N/A", 4)) return false;
  const size_t code = strspn(text + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ/0");
  return code < 3 || (text[1 + code] != '!' && text[1 + code] != '?');
}

Status table_next(Table *table, bool *found) {
  for (;;) {
    char *all[MOST_COLUMNS], *line = table->first_row;
    table->first_row = NULL;
    if (!line) TRY(lines_next(table->lines, &line));
    if (!line) break;
    table->line = table->lines->number;
    simplify_symbols(line);
    const char *content = line + strspn(line, " \t\",;|");
    if (!*content || is_comment(content)) continue;
    const bool quoted = *line == '"';
    int count = split_fields(line, table->delimiter, all);
    if (count < 0)
      return BAD_INPUT("%s:%d: a quote is not closed, or the row has too many columns", table->path,
                       table->line);
    if (!table->rows) table->has_row_names = quoted && count == table->width + 1 && *all[count - 1];
    char **fields = all + table->has_row_names;
    count -= table->has_row_names;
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
    *found = !is_header(table);
    if (!*found) continue;
    table->rows++;
    note_ignored(table, fields, count);
    return SDBM_OK;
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

// The first row says whether runs have names. Those are numbered as they come.
static Status read_trajectory(Table *table, int *trajectory) {
  const char *name = table->fields[COLUMN_TRAJECTORY];
  const bool is_name =
      name && (isalpha((unsigned char)*name) || *name & 0x80) && word_index(name, "na nan") < 0;
  if (!table->run_names.count && (table->rows > 1 || !is_name))
    return table_int(table, COLUMN_TRAJECTORY, INT32_MAX, trajectory);
  if (!is_name)
    return BAD_INPUT("%s:%d: the runs have names, and this row lacks one", table->path,
                     table->line);
  for (*trajectory = table->run_names.count - 1; *trajectory >= 0; --*trajectory)
    if (!strcmp(table->run_names.items[*trajectory], name)) return SDBM_OK;
  *trajectory = table->run_names.count;
  return words_add(table->arena, &table->run_names, name);
}

Status table_moment(Table *table, int *trajectory, double *time) {
  int step = 0;
  TRY(read_trajectory(table, trajectory));
  if (table->clock == COLUMN_TIME) return table_real(table, COLUMN_TIME, time);
  TRY(table_int(table, COLUMN_STEP, INT32_MAX, &step));
  *time = step;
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
