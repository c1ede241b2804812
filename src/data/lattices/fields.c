#include "data/lattices/fields.h"

#include <string.h>

#include "data/format.h"

enum { FIELDS_FORMAT_VERSION = 1 };
const char *const EDGE_NAMES[3] = {"x_edges", "y_edges", "z_edges"};

static Status begin_h5(FieldWriter *writer, int rank, const int64_t *shape) {
  SCOPED_ARENA(arena);
  H5File file;
  TRY(h5_create(&arena, writer->file->path, writer->file->temporary, "fields",
                FIELDS_FORMAT_VERSION, &file));
  TRY(h5_write_description(&file, &writer->layout));
  TRY(h5_put_number(&file, "every", H5T_NATIVE_INT, &writer->every));
  for (int axis = 0, dims = writer->grid.lattice.dims; axis < dims; axis++) {
    const int count = writer->grid.patches.size[axis] + 1;
    int32_t *edges = NULL;
    ALLOCATE(&arena, edges, count);
    for (int i = 0; i < count; i++) edges[i] = patch_begin(&writer->grid, axis, i);
    TRY(h5_put_array(&file, EDGE_NAMES[dims - 1 - axis], H5T_NATIVE_INT32, count, 1, edges));
  }
  return h5_reserve_array(&file, "counts", H5T_STD_I32LE, rank, shape, &writer->position);
}

static Status keep_axes(const FieldWriter *writer) {
  double *values = NULL;
  TRY(arrays_add(writer->results, "field_times",
                 (sdbm_array){SDBM_FLOAT64, 1, {writer->layout.frames}, NULL}, (void **)&values));
  for (int frame = 0; frame < writer->layout.frames; frame++)
    values[frame] = frame * writer->every * writer->layout.dt;
  for (int axis = 0, dims = writer->grid.lattice.dims; axis < dims; axis++) {
    const int count = writer->grid.patches.size[axis] + 1;
    TRY(arrays_add(writer->results, EDGE_NAMES[dims - 1 - axis],
                   (sdbm_array){SDBM_FLOAT64, 1, {count}, NULL}, (void **)&values));
    for (int i = 0; i < count; i++) values[i] = patch_begin(&writer->grid, axis, i);
  }
  return SDBM_OK;
}

Status fields_open(Arena *arena, const char *path, FieldWriter *writer) {
  SCOPED_TEXT(header);
  const bool numpy = has_extension(path, ".npy");
  int64_t shape[6];
  const int rank = shape_of_layout(&writer->layout, shape) + 1;
  shape[rank - 1] = writer->layout.species.count;
  if (writer->results) {
    sdbm_array form = {.type = SDBM_INT32, .rank = rank};
    memcpy(form.shape, shape, (size_t)rank * sizeof *shape);
    TRY(keep_axes(writer));
    return arrays_add(writer->results, "fields", form, (void **)&writer->kept);
  }
  if (has_extension(path, ".vti") || has_extension(path, ".pvd"))
    return series_begin(arena, path, writer);
  if (!numpy && !has_extension(path, ".h5") && !has_extension(path, ".hdf5"))
    return BAD_INPUT("%s: unknown format; use .npy, .h5, or .vti for ParaView", path);
  TRY(prepare_file(path, 4 * data_bytes(&writer->layout) * writer->layout.species.count + 8192,
                   writer->force));
  TRY(pending_create(arena, path, &writer->file));
  if (!numpy) return begin_h5(writer, rank, shape);
  npy_header("<i4", rank, shape, &header);
  return pending_flush(writer->file, &writer->position, &header);
}

Status fields_put(FieldWriter *writer, int run, int step, const PatchValue *counts) {
  SCOPED_ARENA(arena);
  const int64_t species = writer->layout.species.count, patches = writer->grid.patches.sites,
                bytes = species * patches * (int64_t)sizeof *counts;
  PatchValue *interleaved = NULL;
  if (writer->series) return run ? SDBM_OK : series_put(writer, step, counts);
  const int64_t frame = (int64_t)run * writer->layout.frames + step / writer->every;
  if (writer->kept)
    interleaved = writer->kept + frame * species * patches;
  else
    ALLOCATE(&arena, interleaved, species * patches);
  for (int64_t s = 0; s < species; s++)
    for (int64_t patch = 0; patch < patches; patch++)
      interleaved[patch * species + s] = counts[s * patches + patch];
  return writer->kept ? SDBM_OK
                      : pending_write(writer->file, writer->position + frame * bytes, interleaved,
                                      (size_t)bytes);
}
