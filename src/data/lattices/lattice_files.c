#include "data/lattices/lattice_files.h"
#include "data/lattices/binning.h"
#include "data/parts.h"
#include "data/positions/particle_files.h"

#include <string.h>

static Status open_file(Arena *arena, UNUSED void *user, const char *path,
                        const ExpectedData *expected, DataSource *source) {
  if (is_folder(path)) return folder_open(arena, path, expected, source);
  FileStart start;
  TRY(peek_file(path, &start));
  const uint8_t *bytes = start.bytes;
  const size_t size = start.size;
  if (!size) return BAD_INPUT("%s: the file is empty", path);
  if (size >= 6 && !memcmp(bytes, "MATLAB", 6))
    return BAD_INPUT(
        "%s: this is a MATLAB file; write the array with h5write, with its axes in the order (z, "
        "y, x, time, trajectory)",
        path);
  if (size >= 4 && !memcmp(bytes, "PK\x03\x04", 4)) return npz_open(arena, path, expected, source);
  if ((size >= 6 && !memcmp(bytes, "\x93NUMPY", 6)) ||
      (has_extension(path, ".npy") && !is_hdf5(path)))
    return npy_open(arena, path, expected, source);
  if (is_hdf5(path) || has_extension(path, ".h5") || has_extension(path, ".hdf5"))
    return h5_data_open(arena, path, expected, source);
  return particle_table_open(arena, path, expected, source);
}

Status data_open(Arena *arena, const char *path, const ExpectedData *expected, DataSource *source) {
  Words paths;
  *source = (DataSource){0};
  TRY(list_data_files(arena, path, &paths));
  if (expected->spacing > 0 && is_dump_file(paths.items[0]))
    return binned_dump_open(arena, path, expected, source);
  if (holds_positions(paths.items[0], expected->columns))
    return BAD_INPUT(
        "%s: these are positions in continuous space; 'convert --spacing H' puts them on a lattice",
        paths.items[0]);
  return join_parts(arena, paths, open_file, NULL, expected, source);
}

static Status put_raw(void *self, int64_t offset, const uint8_t *bytes, int64_t count) {
  DataWriter *writer = self;
  return pending_write(writer->file, writer->position + offset, bytes, (size_t)count);
}

static Status commit(DataWriter *writer) {
  return pending_commit(writer->file);
}

typedef Status (*BeginFile)(Arena *arena, DataWriter *writer);

static BeginFile format_of(const char *path) {
  if (has_extension(path, ".h5") || has_extension(path, ".hdf5")) return h5_data_begin;
  if (has_extension(path, ".npy")) return npy_begin;
  if (has_extension(path, ".csv")) return particle_table_begin;
  return has_extension(path, ".vti") ? vti_begin : NULL;
}

Status check_output_format(const char *path, const DataLayout *layout) {
  const char *slash = strrchr(path, '/');
  if (!format_of(path) && strchr(slash ? slash : path, '.'))
    return BAD_INPUT("%s: unknown format; use .h5, .npy, .csv, .vti, or no extension for a folder",
                     path);
  if (format_of(path) == vti_begin && (layout->trajectories > 1 || layout->frames > 1))
    return BAD_INPUT("%s: a .vti file holds one lattice; use .h5 or .npy for several", path);
  return SDBM_OK;
}

Status data_writer_open(Arena *arena, const char *path, const DataLayout *layout, bool force,
                        DataWriter **writer) {
  TRY(check_output_format(path, layout));
  const BeginFile begin = format_of(path);
  if (begin && is_folder(path)) return BAD_INPUT("%s: this is a folder", path);
  const bool dense = begin && begin != particle_table_begin;
  TRY(prepare_file(path, (dense ? data_bytes(layout) : 0) + 8192, force));
  ALLOCATE(arena, *writer, 1);
  **writer = (DataWriter){{put_raw, *writer}, commit, *layout, NULL, 0};
  if (!begin) return folder_begin(arena, path, *writer);
  TRY(pending_create(arena, path, &(*writer)->file));
  return begin(arena, *writer);
}
