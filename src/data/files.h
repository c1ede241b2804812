// Looking at files, and writing files that appear whole or not at all.
#pragma once

#include "base/arena.h"
#include "base/words.h"

bool path_exists(const char *path);
bool is_folder(const char *path);
// Compares the extension, dot included, in any letter case.
bool has_extension(const char *path, const char *extension);

typedef struct {
  uint8_t bytes[8];
  size_t size;
} FileStart;

// Reads as much of the beginning of an ordinary file as there is.
Status peek_file(const char *path, FileStart *start);

// A stretch of an open file. `path` is for messages.
typedef struct {
  const char *path;
  int descriptor;
  int64_t offset, size;
} FilePart;

// Both stay open for as long as the arena lasts. A scratch file has no name, and starts empty.
Status open_whole_file(Arena *arena, const char *path, FilePart *part);
Status open_scratch_file(Arena *arena, FilePart *part);

// Creates the folder and its parents, and proves that `bytes` can be written there.
Status prepare_folder(const char *folder, double bytes);
// The same for a file's folder. Refuses to replace the file unless forced.
Status prepare_file(const char *path, double bytes, bool force);
Status refuse_overwrite(const char *path, bool force);

// Either may be NULL.
Status refuse_same_file(const char *output, const char *other);
// Keeps other runs out of the folder for as long as the arena lasts.
Status lock_folder(Arena *arena, const char *folder);

// Written under a locked temporary name, which is removed unless the file is committed.
typedef struct {
  const char *path, *temporary;
  int descriptor, lock;
  bool committed;
} PendingFile;

Status pending_create(Arena *arena, const char *path, PendingFile **file);
Status pending_write(PendingFile *file, int64_t offset, const void *bytes, size_t count);
// Writes the text at `position`, moves that on, and empties the text.
Status pending_flush(PendingFile *file, int64_t *position, Text *text);
// Flushes to the disk. After this, committing needs no more space.
Status pending_close(PendingFile *file);
Status pending_commit(PendingFile *file);

// Any number of files, which wait in a folder of their own. Those of an earlier series that it does
// not replace are removed with it.
typedef struct {
  Arena *arena;
  const char *staging;
  Words paths, stale;
} FileSeries;

Status series_create(Arena *arena, const char *staging, FileSeries **series);
Status series_add(FileSeries *series, const char *path, const Text *content);
void remove_folder(const char *path);

// Files that replace their predecessors only once all of them are written.
typedef struct {
  Arena *arena;
  const char *folder;
  PendingFile *files[8];
  FileSeries *series;  // Optional.
  int count;
} FileSet;

Status file_set_add(FileSet *set, const char *name, const Text *content);
Status file_set_add_path(FileSet *set, const char *path, const Text *content);
Status file_set_adopt(FileSet *set, PendingFile *file);
Status file_set_commit(FileSet *set);
Status write_whole_file(const char *path, const Text *content);
