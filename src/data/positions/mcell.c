// MCell's ASCII frames, PREFIX.ascii.ITERATION.dat, with lines of: name id x y z nx ny nz.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/host.h"
#include "data/positions/position_rows.h"

static const char *iteration_in(const char *path) {
  const char *slash = strrchr(path, '/'), *mark = strstr(slash ? slash : path, ".ascii.");
  const size_t digits = mark ? strspn(mark + 7, "0123456789") : 0;
  return digits && digits < 16 && !strncmp(mark + 7 + digits, ".dat", 4) ? mark + 7 : NULL;
}

bool is_mcell_name(const char *path) {
  return iteration_in(path) != NULL;
}

// A name of ours cannot begin with a compartment or hold a comma. A long one ends in its digest.
static void adapt_name(const char *given, char name[LONGEST_NAME + 1]) {
  const char *colon = *given == '@' ? strchr(given, ':') : NULL;
  const int length = snprintf(name, LONGEST_NAME + 1, "%s%.*s", colon ? colon + 1 : given,
                              colon ? (int)(colon - given) : 0, given);
  for (char *c = name; (c = strpbrk(c, ",:|%"));) *c = '/';
  if (length > LONGEST_NAME)
    snprintf(name + LONGEST_NAME - 9, 10, "~%08x",
             (unsigned)digest_bytes(DIGEST_START, given, strlen(given)));
}

Status mcell_rows(RowStream *stream) {
  SCOPED_ARENA(arena);
  Fields fields = {.progress = stream->expected->progress, .separators = " \t"};
  char name[LONGEST_NAME + 1];
  PositionRow row = {
      .line = 1, .time = strtod(iteration_in(stream->path), NULL), .no_particle = true};
  stream->facts = (PositionFacts){
      .format = "MCell's ASCII frames", .dims = 3, .clock = {.counts = true, .strides = true}};
  TRY(lines_open(&arena, stream->path, &fields.lines));
  for (;;) {
    TRY(stream->put(stream, &row));
    TRY(next_fields(&fields));
    if (!fields.count) return SDBM_OK;
    row = (PositionRow){.line = fields.lines->number, .time = row.time, .species = name};
    adapt_name(fields.items[0], name);
    if (fields.count != 8)
      return BAD_INPUT("%s:%d: expected a name, an id, a position and a normal", stream->path,
                       row.line);
    TRY(field_reals(&fields, 2, 3, row.at));
  }
}
