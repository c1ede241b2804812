// A text file a line at a time, gzipped or not, in any of the encodings that decode_text knows.
#pragma once

#include "base/words.h"

typedef struct {
  const char *path;
  int number;         // Of the latest line.
  bool unterminated;  // The file's last line has no line end, and has been read.
  struct gzFile_s *file;
  Text pending;
  Arena block;
  char *rest;
  bool ended;
} Lines;

Status lines_open(Arena *arena, const char *path, Lines **lines);
// The line may be changed, and lasts until the next call. It is NULL at the end of the file.
Status lines_next(Lines *lines, char **line);
Status read_text_file(Arena *arena, const char *path, size_t limit, char **text);
