#include "data/lines.h"

#include <errno.h>
#include <string.h>
#include <zlib.h>

#include "base/host.h"
#include "data/files.h"

enum { READ_BYTES = 1 << 16, CHECKED_FROM = 1 << 24 };

static void close_lines(void *resource) {
  Lines *lines = resource;
  gzclose(lines->file);
  text_free(&lines->pending);
  arena_release(&lines->block);
}

Status lines_open(Arena *arena, const char *path, Lines **lines) {
  TRY(peek_file(path, &(FileStart){0}));
  ALLOCATE(arena, *lines, 1);
  **lines = (Lines){.path = path, .file = gzopen(path, "rbe")};
  if (!(*lines)->file) return FAILED("%s: %s", path, strerror(errno));
  return arena_adopt(arena, *lines, close_lines);
}

static Status read_more(Lines *lines) {
  char bytes[READ_BYTES];
  int cause = Z_OK;
  const int count = gzread(lines->file, bytes, sizeof bytes);
  gzerror(lines->file, &cause);
  if (cause == Z_ERRNO) return FAILED("%s: %s", lines->path, strerror(errno));
  if (cause != Z_OK) return BAD_INPUT("%s: the gzip file is cut off or damaged", lines->path);
  lines->ended = count < READ_BYTES;
  if (lines->pending.length % CHECKED_FROM + (size_t)count >= CHECKED_FROM)
    TRY_AT(require_memory(4.0 * (double)lines->pending.length, "reading the file"), "%s",
           lines->path);
  text_append(&lines->pending, bytes, (size_t)count);
  return text_status(&lines->pending);
}

// Decodes whole lines. In a wide encoding a line end is no single byte, so all of the file is
// taken.
static Status decode_block(Lines *lines) {
  Text *pending = &lines->pending;
  const char *end = NULL;
  while (!end && !lines->ended) {
    const size_t searched = pending->length;
    TRY(read_more(lines));
    if (!is_wide_text(pending->bytes, pending->length))
      end = memrchr(pending->bytes + searched, '\n', pending->length - searched);
  }
  const size_t taken = lines->ended ? pending->length : (size_t)(end + 1 - pending->bytes);
  arena_release(&lines->block);
  TRY(decode_text(&lines->block, lines->path, lines->number + 1, pending->bytes, taken,
                  &lines->rest));
  memmove(pending->bytes, pending->bytes + taken, pending->length -= taken);
  return SDBM_OK;
}

Status lines_next(Lines *lines, char **line) {
  while (!(*line = next_line(&lines->rest)) && !lines->ended) TRY(decode_block(lines));
  if (!*line) return SDBM_OK;
  if (lines->number == INT32_MAX - 1) return BAD_INPUT("%s: too many lines", lines->path);
  lines->number++;
  lines->unterminated = !lines->rest;
  return SDBM_OK;
}

Status read_text_file(Arena *arena, const char *path, size_t limit, char **text) {
  SCOPED_ARENA(scratch);
  Lines *lines = NULL;
  TRY(lines_open(&scratch, path, &lines));
  while (!lines->ended && lines->pending.length <= limit) TRY(read_more(lines));
  if (lines->pending.length > limit)
    return BAD_INPUT("%s: the file is larger than the limit of %zu MB", path, limit >> 20);
  return decode_text(arena, path, 1, lines->pending.bytes, lines->pending.length, text);
}
