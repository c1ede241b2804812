// The patches' counts as a series for ParaView.
#include <stdlib.h>
#include <string.h>

#include "data/lattices/fields.h"
#include "data/lines.h"

// An image's cells are all alike, so uneven patches also get a rectilinear grid, which is the one
// that the series lists.
static bool is_uneven(const PatchGrid *grid) {
  return grid->wider[0] || grid->wider[1] || grid->wider[2];
}

// The frames that the old collection lists, in either form, unless they will be replaced.
static Status list_old_frames(Arena *arena, const char *collection, const FieldWriter *writer) {
  char *text = NULL, *name = NULL;
  if (!path_exists(collection) || read_text_file(arena, collection, 1 << 28, &text) != SDBM_OK)
    return SDBM_OK;
  for (const char *end = text; (end = strstr(end + 1, "\"/>\n"));) {
    const char *digits = end - strlen("0000000.vti");
    if (digits <= text || digits[-1] != '_' || strspn(digits, "0123456789") != 7) continue;
    const long step = strtol(digits, NULL, 10);
    const bool replaced = step % writer->every == 0 && step / writer->every < writer->layout.frames;
    for (int form = replaced ? 1 + is_uneven(&writer->grid) : 0; form < 2; form++) {
      FORMAT(arena, name, "%s_%.7s.%s", writer->stem, digits, form ? "vtr" : "vti");
      TRY(words_add(arena, &writer->series->stale, name));
    }
  }
  return SDBM_OK;
}

Status series_begin(Arena *arena, const char *path, FieldWriter *writer) {
  SCOPED_TEXT(xml);
  char *name = NULL;
  FORMAT(arena, writer->stem, "%.*s", (int)strlen(path) - 4, path);
  const char *slash = strrchr(writer->stem, '/');
  text_printf(
      &xml,
      "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n<Collection>\n");
  for (int frame = 0; frame < writer->layout.frames; frame++) {
    for (int form = 0; form <= is_uneven(&writer->grid); form++) {
      FORMAT(arena, name, "%s_%07d.%s", writer->stem, frame * writer->every, form ? "vtr" : "vti");
      TRY(refuse_overwrite(name, writer->force));
      if (is_folder(name)) return BAD_INPUT("%s: a folder is in the way of this result", name);
    }
    text_printf(&xml, "<DataSet timestep=\"%.12g\" file=\"",
                frame * writer->every * writer->layout.dt);
    text_markup(&xml, name + (slash ? slash + 1 - writer->stem : 0));
    text_printf(&xml, "\"/>\n");
  }
  text_printf(&xml, "</Collection>\n</VTKFile>\n");
  FORMAT(arena, name, "%s.pvd", writer->stem);
  TRY(prepare_file(
      name,
      4 * data_bytes(&writer->layout) * writer->layout.species.count / writer->layout.trajectories,
      writer->force));
  TRY(pending_create(arena, name, &writer->file));
  FORMAT(arena, name, "%s.frames.partial", writer->stem);
  TRY(series_create(arena, name, &writer->series));
  TRY(list_old_frames(arena, writer->file->path, writer));
  return pending_flush(writer->file, &writer->position, &xml);
}

static void write_coordinates(const FieldWriter *writer, Text *xml) {
  const PatchGrid *grid = &writer->grid;
  text_printf(xml, "<Coordinates>\n");
  for (int user_axis = 0; user_axis < 3; user_axis++) {
    const int axis = grid->lattice.dims - 1 - user_axis;
    text_printf(xml, "<DataArray type=\"Float64\" format=\"ascii\">");
    for (int i = 0; i <= (axis < 0 ? 1 : grid->patches.size[axis]); i++)
      text_printf(xml, "%.9g ",
                  writer->layout.spacing * (axis < 0 ? i : patch_begin(grid, axis, i)));
    text_printf(xml, "</DataArray>\n");
  }
  text_printf(xml, "</Coordinates>");
}

// VTK wants the user's x fastest, and ours is the slowest.
static Status put_frame(const FieldWriter *writer, int step, bool rectilinear,
                        const PatchValue *counts) {
  SCOPED_ARENA(arena);
  SCOPED_TEXT(xml);
  const Geometry *patches = &writer->grid.patches;
  const char *type = rectilinear ? "RectilinearGrid" : "ImageData";
  const uint64_t bytes = (uint64_t)patches->sites * sizeof *counts;
  int64_t side[3] = {1, 1, 1};
  double spacing[3] = {writer->layout.spacing, writer->layout.spacing, writer->layout.spacing};
  char *path = NULL, *extent = NULL;
  for (int axis = 0; axis < MIN(patches->dims, 3); axis++) {
    side[axis] = user_side(patches, axis);
    spacing[axis] *= user_side(&writer->grid.lattice, axis) / (double)side[axis];
  }
  FORMAT(&arena, extent, "0 %d 0 %d 0 %d", (int)side[0], (int)side[1], (int)side[2]);
  text_printf(&xml,
              "<?xml version=\"1.0\"?>\n<VTKFile type=\"%s\" version=\"1.0\" "
              "byte_order=\"LittleEndian\" header_type=\"UInt64\">\n<%s WholeExtent=\"%s\"",
              type, type, extent);
  if (!rectilinear)
    text_printf(&xml, " Origin=\"0 0 0\" Spacing=\"%.9g %.9g %.9g\"", spacing[0], spacing[1],
                spacing[2]);
  text_printf(&xml, ">\n<Piece Extent=\"%s\"><CellData>\n", extent);
  for (int s = 0; s < writer->layout.species.count; s++) {
    text_printf(&xml, "<DataArray type=\"Int32\" Name=\"");
    text_markup(&xml, writer->layout.species.names[s]);
    text_printf(&xml, "\" format=\"appended\" offset=\"%lld\"/>\n",
                s * (long long)(bytes + sizeof bytes));
  }
  text_printf(&xml, "</CellData>");
  if (rectilinear) write_coordinates(writer, &xml);
  text_printf(&xml, "</Piece>\n</%s>\n<AppendedData encoding=\"raw\">\n_", type);
  for (int s = 0; s < writer->layout.species.count; s++, counts += patches->sites) {
    text_append(&xml, (const char *)&bytes, sizeof bytes);
    for (int64_t i = 0; i < patches->sites; i++)
      text_append(&xml,
                  (const char *)&counts[(i % side[0] * side[1] + i / side[0] % side[1]) * side[2] +
                                        i / side[0] / side[1]],
                  sizeof *counts);
  }
  text_printf(&xml, "\n</AppendedData>\n</VTKFile>\n");
  FORMAT(&arena, path, "%s_%07d.%s", writer->stem, step, rectilinear ? "vtr" : "vti");
  return series_add(writer->series, path, &xml);
}

Status series_put(const FieldWriter *writer, int step, const PatchValue *counts) {
  if (is_uneven(&writer->grid)) TRY(put_frame(writer, step, true, counts));
  return put_frame(writer, step, false, counts);
}
