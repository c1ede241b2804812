#include "data/lattices/fields.h"

#include <string.h>

#include "data/format.h"

enum { FIELDS_FORMAT_VERSION = 1 };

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
    TRY(h5_put_array(&file, (const char *[]){"x_edges", "y_edges", "z_edges"}[dims - 1 - axis],
                     H5T_NATIVE_INT32, count, 1, edges));
  }
  return h5_reserve_array(&file, "counts", H5T_STD_I32LE, rank, shape, &writer->position);
}

// The collection is written first and renamed last, so it never lists a file that is missing.
static Status begin_series(Arena *arena, const char *path, FieldWriter *writer) {
  SCOPED_TEXT(xml);
  char *name = NULL;
  FORMAT(arena, writer->series, "%.*s", (int)strlen(path) - 4, path);
  const char *slash = strrchr(writer->series, '/');
  text_printf(
      &xml,
      "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n<Collection>\n");
  for (int frame = 0; frame < writer->layout.frames; frame++) {
    FORMAT(arena, name, "%s_%07d.vti", writer->series, frame * writer->every);
    TRY(refuse_overwrite(name, writer->force));
    text_printf(&xml, "<DataSet timestep=\"%.12g\" file=\"",
                frame * writer->every * writer->layout.dt);
    text_markup(&xml, name + (slash ? slash + 1 - writer->series : 0));
    text_printf(&xml, "\"/>\n");
  }
  text_printf(&xml, "</Collection>\n</VTKFile>\n");
  FORMAT(arena, name, "%s.pvd", writer->series);
  TRY(prepare_file(
      name,
      4 * data_bytes(&writer->layout) * writer->layout.species.count / writer->layout.trajectories,
      writer->force));
  TRY(pending_create(arena, name, &writer->file));
  return pending_flush(writer->file, &writer->position, &xml);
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
    return arrays_add(writer->results, "fields", form, (void **)&writer->kept);
  }
  if (has_extension(path, ".vti") || has_extension(path, ".pvd"))
    return begin_series(arena, path, writer);
  if (!numpy && !has_extension(path, ".h5") && !has_extension(path, ".hdf5"))
    return BAD_INPUT("%s: unknown format; use .npy, .h5, or .vti for ParaView", path);
  TRY(prepare_file(path, 4 * data_bytes(&writer->layout) * writer->layout.species.count + 8192,
                   writer->force));
  TRY(pending_create(arena, path, &writer->file));
  if (!numpy) return begin_h5(writer, rank, shape);
  npy_header("<i4", rank, shape, &header);
  return pending_flush(writer->file, &writer->position, &header);
}

// VTK wants the user's x fastest, and ours is the slowest.
static Status put_image(const FieldWriter *writer, int step, const PatchValue *counts) {
  SCOPED_ARENA(arena);
  SCOPED_TEXT(xml);
  const Geometry *patches = &writer->grid.patches;
  const uint64_t bytes = (uint64_t)patches->sites * sizeof *counts;
  int64_t side[3] = {1, 1, 1};
  double spacing[3] = {1, 1, 1};
  char *path = NULL, *extent = NULL;
  for (int axis = 0; axis < patches->dims; axis++) {
    side[axis] = user_side(patches, axis);
    spacing[axis] = user_side(&writer->grid.lattice, axis) / (double)side[axis];
  }
  FORMAT(&arena, extent, "0 %d 0 %d 0 %d", (int)side[0], (int)side[1], (int)side[2]);
  text_printf(&xml,
              "<?xml version=\"1.0\"?>\n<VTKFile type=\"ImageData\" version=\"1.0\" "
              "byte_order=\"LittleEndian\" header_type=\"UInt64\">\n"
              "<ImageData WholeExtent=\"%s\" Origin=\"0 0 0\" Spacing=\"%.9g %.9g %.9g\">\n<Piece "
              "Extent=\"%s\"><CellData>\n",
              extent, spacing[0], spacing[1], spacing[2], extent);
  for (int s = 0; s < writer->layout.species.count; s++) {
    text_printf(&xml, "<DataArray type=\"Int32\" Name=\"");
    text_markup(&xml, writer->layout.species.names[s]);
    text_printf(&xml, "\" format=\"appended\" offset=\"%lld\"/>\n",
                s * (long long)(bytes + sizeof bytes));
  }
  text_printf(&xml, "</CellData></Piece>\n</ImageData>\n<AppendedData encoding=\"raw\">\n_");
  for (int s = 0; s < writer->layout.species.count; s++, counts += patches->sites) {
    text_append(&xml, (const char *)&bytes, sizeof bytes);
    for (int64_t i = 0; i < patches->sites; i++)
      text_append(&xml,
                  (const char *)&counts[(i % side[0] * side[1] + i / side[0] % side[1]) * side[2] +
                                        i / side[0] / side[1]],
                  sizeof *counts);
  }
  text_printf(&xml, "\n</AppendedData>\n</VTKFile>\n");
  FORMAT(&arena, path, "%s_%07d.vti", writer->series, step);
  return write_whole_file(path, &xml);
}

Status fields_put(FieldWriter *writer, int run, int step, const PatchValue *counts) {
  SCOPED_ARENA(arena);
  const int64_t species = writer->layout.species.count, patches = writer->grid.patches.sites,
                bytes = species * patches * (int64_t)sizeof *counts;
  PatchValue *interleaved = NULL;
  if (writer->series) return run ? SDBM_OK : put_image(writer, step, counts);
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
