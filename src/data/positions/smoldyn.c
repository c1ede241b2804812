// What Smoldyn's commands listmols, and listmols2 to listmols4, write.
//   listmols:    NAME(state) x [y [z]] serial
//   the others:  call species state x [y [z]] serial
#include <string.h>

#include "base/host.h"
#include "data/positions/position_rows.h"

static bool is_whole(const char *text) {
  return !text[strspn(text, "0123456789")];
}

static bool is_named(const Fields *fields) {
  const char *state = strrchr(fields->items[0], '(');
  return state && state > fields->items[0] && fields->count >= 3 && fields->count <= 5 &&
         word_index(state, "(solution) (front) (back) (up) (down)") >= 0;
}

static bool is_numbered(const Fields *fields) {
  char *const *items = fields->items;
  return fields->count >= 5 && fields->count <= 7 && is_whole(items[0]) && *items[0] != '0' &&
         is_whole(items[1]) && *items[1] != '0' && strchr("01234", *items[2]) && !items[2][1];
}

bool is_smoldyn_line(char *line) {
  Fields fields;
  split_line(line, &fields);
  return fields.count && (is_named(&fields) || is_numbered(&fields));
}

// The latest frame in which each serial number was seen, by open addressing.
typedef struct {
  uint64_t key;
  int frame;
} Sighted;

typedef struct {
  Arena *arena;
  Sighted *slots;
  size_t capacity, count;
} Serials;

static Sighted *slot_of(const Serials *serials, uint64_t key) {
  size_t i = (key >> 17) % serials->capacity;
  while (serials->slots[i].key && serials->slots[i].key != key) i = (i + 1) % serials->capacity;
  return &serials->slots[i];
}

static Status find_serial(Serials *serials, const char *text, Sighted **slot) {
  const uint64_t key = digest_bytes(DIGEST_START, text, strlen(text)) | 1;
  if (2 * serials->count >= serials->capacity) {
    const Serials old = *serials;
    serials->capacity = 4 * old.count + 61;
    ALLOCATE(serials->arena, serials->slots, serials->capacity);
    for (size_t i = 0; i < old.capacity; i++)
      if (old.slots[i].key) *slot_of(serials, old.slots[i].key) = old.slots[i];
  }
  *slot = slot_of(serials, key);
  if ((*slot)->key) return SDBM_OK;
  **slot = (Sighted){key, -1};
  serials->count++;
  return SDBM_OK;
}

// listmols marks no frames. Another command's line does, or else a molecule that comes again.
typedef struct {
  Serials serials;
  bool by_lines, doubtful;
} Framing;

static Status frame_named_row(Framing *framing, const Fields *fields, PositionRow *row) {
  Sighted *slot = NULL;
  *strrchr(fields->items[0], '(') = '\0';
  row->species = fields->items[0];
  if (framing->by_lines) return SDBM_OK;
  TRY(find_serial(&framing->serials, fields->items[fields->count - 1], &slot));
  if (slot->frame == row->time) row->time++;
  framing->doubtful = framing->doubtful || (slot->frame < 0 && row->time > 0);
  slot->frame = (int)row->time;
  return SDBM_OK;
}

// The calls are counted from 1 again where a run was appended to the file.
static Status frame_numbered_row(RowStream *stream, const Fields *fields, bool first,
                                 PositionRow *row) {
  double call = 0;
  TRY(field_reals(fields, 0, 1, &call));
  row->species = fields->items[1];
  if (first || call - 1 < row->time) {
    row->trajectory += !first;
    TRY(stream->put(stream, &(PositionRow){row->trajectory, row->line, .no_particle = true}));
  }
  row->time = call - 1;
  return SDBM_OK;
}

Status smoldyn_rows(RowStream *stream) {
  SCOPED_ARENA(arena);
  Fields fields;
  Framing framing = {.serials.arena = &arena};
  PositionRow row = {0};
  PositionFacts *facts = &stream->facts;
  int width = 0, leading = 0,
      others = 0;  // Lines of other commands: before the first row, and after.
  bool named = false;
  TRY(lines_open(&arena, stream->path, &fields.lines));
  for (;;) {
    TRY(next_fields(&fields));
    if (!fields.count) break;
    const bool first = !width;
    row.line = fields.lines->number;
    if (first && !is_named(&fields) && (leading || !is_numbered(&fields))) {
      leading++;
      continue;
    }
    if (first) {
      width = fields.count;
      named = is_named(&fields);
      framing.by_lines = leading;
      *facts =
          (PositionFacts){.format = named ? "Smoldyn's listmols" : "Smoldyn's listmols2, 3 or 4",
                          .dims = width - (named ? 2 : 4),
                          .clock = {.counts = true, .skips_empty = true}};
    }
    if (named && leading && !strchr(fields.items[0], '(')) {
      const int frame = ++others / leading;
      row.time = frame;
      TRY(stream->put(stream, &(PositionRow){0, row.line, row.time, .no_particle = true}));
      continue;
    }
    if (fields.count != width || !(named ? is_named(&fields) : is_numbered(&fields)))
      return BAD_INPUT("%s:%d: this is not a row of %s, as those before it are", stream->path,
                       row.line, facts->format);
    TRY(named ? frame_named_row(&framing, &fields, &row)
              : frame_numbered_row(stream, &fields, first, &row));
    TRY(field_reals(&fields, named ? 1 : 3, facts->dims, row.at));
    TRY(stream->put(stream, &row));
  }
  if (!width)
    return BAD_INPUT("%s:1: this is not a row of a Smoldyn listing; --columns reads any table",
                     stream->path);
  if (framing.doubtful)
    progress_note(stream->expected->progress,
                  "warning: %s: listmols marks no frames, so new molecules may be counted a frame "
                  "early; listmols2 is exact",
                  stream->path);
  return SDBM_OK;
}
