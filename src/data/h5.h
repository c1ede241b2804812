// A thin layer over HDF5. Handles belong to an arena, and errors name the file.
#pragma once

#include <hdf5.h>

#include "base/arena.h"
#include "base/text.h"

typedef struct {
  Arena *arena;
  const char *path;
  hid_t id;
} H5File;

// Hands a new handle to the file's arena, or fails for an invalid one, naming `what`.
Status h5_own(const H5File *file, hid_t handle, const char *what);

// Creates a file of our format `kind`: in memory when `disk_path` is NULL.
Status h5_create(Arena *arena, const char *path, const char *disk_path, const char *kind,
                 int version, H5File *file);
// The bytes of a file made in memory.
Status h5_image(const H5File *file, Text *image);
Status h5_open(Arena *arena, const char *path, H5File *file);
Status h5_open_image(Arena *arena, const char *name, void *bytes, size_t size, H5File *file);
bool is_hdf5(const char *path);
// The kind of one of our files, or "" for a foreign one.
const char *h5_kind(const H5File *file);
// Refuses another kind of file, or a format newer than `version`.
Status h5_require(const H5File *file, const char *kind, int version);

bool h5_has(const H5File *file, const char *name);
bool h5_has_attribute(const H5File *file, const char *name);
// Text and single numbers are attributes of the root; arrays are datasets with checksums.
Status h5_put_text(const H5File *file, const char *name, const char *text);
Status h5_get_text(const H5File *file, const char *name, const char **text);
Status h5_put_number(const H5File *file, const char *name, hid_t type, const void *value);
Status h5_get_number(const H5File *file, const char *name, hid_t type, void *value);
Status h5_get_int(const H5File *file, const char *name, int low, int high, int *value);
Status h5_put_array(const H5File *file, const char *name, hid_t type, int64_t rows, int64_t columns,
                    const void *values);
// Only makes room for an array. Its bytes can then be streamed straight into the file, at `offset`.
Status h5_reserve_array(const H5File *file, const char *name, hid_t type, int rank,
                        const int64_t *shape, int64_t *offset);
// Reads an array whose size is known. Doubles must be finite.
Status h5_get_array(const H5File *file, const char *name, hid_t type, int64_t count, void *values);
// An array that is read, or grows, some rows at a time.
Status h5_get_rows(const H5File *file, const char *name, hid_t type, int64_t first, int64_t rows,
                   int64_t columns, void *values);
Status h5_append_rows(const H5File *file, const char *name, hid_t type, int64_t rows,
                      int64_t columns, const void *values);
Status h5_array_size(const H5File *file, const char *name, int64_t limit, int64_t *count);
// Records a digest of each attribute and array, as a reader gets it. A file without one passes.
Status h5_seal(const H5File *file);
Status h5_check_seal(const H5File *file);
Status h5_damaged(const H5File *file, const char *what);
