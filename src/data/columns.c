#include "data/columns.h"

#include <string.h>

const char *const COLUMN_NAMES[COLUMN_COUNT] = {"trajectory", "time", "step",   "x",
                                                "y",          "z",    "species"};
// The first is ours, and those with "position" are TrackMate's.
static const char *const USUAL_NAMES[COLUMN_COUNT] = {"trajectory traj run replicate rep trial",
                                                      "time t position_t",
                                                      "step timestep time_step frame",
                                                      "x position_x",
                                                      "y position_y",
                                                      "z position_z",
                                                      "species"};

Column usual_column(const char *heading) {
  Column column = 0;
  while (column < COLUMN_COUNT && word_index(heading, USUAL_NAMES[column]) < 0) column++;
  return column;
}

static Status parse_item(char *item, int place, bool in_order, ColumnMap *map) {
  const char *name = trim(strsep(&item, "="));
  const Column column = usual_column(name);
  if (in_order && column == COLUMN_COUNT) return SDBM_OK;
  if (item && word_index(name, "empty") == 0)
    return parse_int(trim(item), 0, MOST_COLUMNS, &map->empty);
  if (column == COLUMN_COUNT || (!in_order && (!item || !*(item = trim(item)))))
    return BAD_INPUT(
        "write 'x=NAME, y=4' and so on, for trajectory, time, step, x, y, z and species; not "
        "'%.60s'",
        name);
  if (map->names[column] || map->numbers[column]) return BAD_INPUT("%s is given twice", name);
  if (in_order)
    map->numbers[column] = place + 1;
  else if (word_index(item, "none") == 0)
    map->numbers[column] = NO_COLUMN;
  else if (!item[strspn(item, "-0123456789")])
    TRY_AT(parse_int(item, 1, MOST_COLUMNS, &map->numbers[column]), "%s", name);
  else
    map->names[column] = item;
  return SDBM_OK;
}

Status columns_parse(Arena *arena, const char *text, ColumnMap *map) {
  Words items;
  *map = (ColumnMap){{NULL}, {0}, 0};
  if (!text) return SDBM_OK;
  const bool lone_item = strchr(text, '=') && strchr(text, '=') == strrchr(text, '=');
  TRY(split_words(arena, text, strchr(text, ',') || lone_item ? "," : " \t", &items));
  if (items.count > MOST_COLUMNS) return BAD_INPUT("--columns: too many columns");
  for (int i = 0; i < items.count; i++)
    TRY_AT(parse_item(items.items[i], i, !strchr(text, '='), map), "--columns");
  return SDBM_OK;
}

bool column_is_named(const ColumnMap *map, Column column, const char *heading) {
  if (map->numbers[column]) return false;
  if (map->names[column]) return !strcasecmp(heading, map->names[column]);
  for (int other = 0; other < COLUMN_COUNT; other++)
    if (map->names[other] && !strcasecmp(heading, map->names[other])) return false;
  return word_index(heading, USUAL_NAMES[column]) >= 0;
}
