#include "data/particle_files.h"

#include <math.h>
#include <string.h>

#include "base/host.h"
#include "data/format.h"
#include "data/table.h"

bool is_particle_file(const char *path) {
  SCOPED_ARENA(arena);
  H5File file;

  return is_hdf5(path) && h5_open(&arena, path, &file) == SDBM_OK &&
         !strcmp(h5_kind(&file), "particles");
}

static Status check_inside(const ExpectedParticles *box, const double *at) {
  for (int axis = 0; box && axis < box->domain.dims; axis++)
    if (at[axis] < 0 || at[axis] > box->domain.size[axis])
      return BAD_INPUT("the particle is outside the box: %c = %g, and the box runs from 0 to %g",
                       "xyz"[axis], at[axis], box -> domain.size[axis]);
  return SDBM_OK;
}

static ExpectedData description_of(const ExpectedParticles *box) {
  return box ? (ExpectedData){.geometry.periodic = box->domain.periodic,
                              .species = box->species,
                              .dt = box->dt,
                              .boundary_known = true}
             : (ExpectedData){0};
}

static Status check_box(const ExpectedParticles *box, const DataLayout *layout) {
  for (int axis = 0; box && layout->box[0] != 0 && axis < box->domain.dims; axis++)
    if (!(fabs(layout->box[axis] / box->domain.size[axis] - 1) < 1e-9))
      return BAD_INPUT("the file's box is %g long in %c, and the config's %g", layout->box[axis],
                       "xyz"[axis], box -> domain.size[axis]);
  return SDBM_OK;
}

// Gives each frame, whose count is known, its stretch of two common arrays.
static Status lay_out_frames(Arena *arena, ParticleData *data, int64_t total) {
  const int64_t dims = data->layout.geometry.dims;
  double *positions = NULL;
  uint8_t *species = NULL;
  TRY(require_memory((double)(total * (8 * dims + 1)), "holding the particles"));
  ALLOCATE(arena, positions, total * dims);
  ALLOCATE(arena, species, total);
  for (int64_t f = 0, used = 0; f < (int64_t)data->layout.trajectories * data->layout.frames;
       used += data->frames[f++].count)
    data->frames[f] = (Frame){data->frames[f].count, positions + used * dims, species + used};
  return SDBM_OK;
}

static Status read_counts(Arena *arena, const H5File *file, ParticleData *data, int64_t *total) {
  const int64_t frames = (int64_t)data->layout.trajectories * data->layout.frames;
  int64_t stored = 0;
  int *counts = NULL;
  TRY(h5_array_size(file, "counts", frames, &stored));
  ALLOCATE(arena, counts, stored);
  TRY(h5_get_array(file, "counts", H5T_NATIVE_INT, frames, counts));
  ALLOCATE(arena, data->frames, frames);
  TRY(h5_array_size(file, "particle_species", INT64_MAX, total));
  int64_t left = *total;
  for (int64_t f = 0; f < frames; left -= counts[f++]) {
    if (counts[f] < 0) return h5_damaged(file, "counts");
    data->frames[f].count = counts[f];
  }
  return left ? h5_damaged(file, "counts") : SDBM_OK;
}

static Status read_h5(Arena *arena, const char *path, const ExpectedParticles *box,
                      ParticleData *data) {
  H5File file;
  DataLayout *layout = &data->layout;
  int64_t total = 0;
  TRY(h5_open(arena, path, &file));
  TRY(h5_require(&file, "particles", PARTICLE_FILE_VERSION));
  TRY(h5_get_int(&file, "dimensions", 1, 3, &layout->geometry.dims));
  TRY(h5_get_int(&file, "trajectories", 1, MOST_TRAJECTORIES, &layout->trajectories));
  TRY(h5_get_int(&file, "frames", 1, MOST_STEPS + 1, &layout->frames));
  const int dims = layout->geometry.dims;
  if (box && dims != box->domain.dims)
    return BAD_INPUT("%s: the particles have %d coordinates and the box has %d", path, dims,
                     box->domain.dims);
  const ExpectedData expected = description_of(box);
  TRY(h5_read_description(&file, &expected, layout));
  if (h5_has(&file, "box")) TRY(h5_get_array(&file, "box", H5T_NATIVE_DOUBLE, dims, layout->box));
  TRY_AT(check_box(box, layout), "%s", path);
  TRY(read_counts(arena, &file, data, &total));
  TRY(lay_out_frames(arena, data, total));
  TRY(h5_get_array(&file, "positions", H5T_NATIVE_DOUBLE, total * dims, data->frames->positions));
  TRY(h5_get_array(&file, "particle_species", H5T_NATIVE_UINT8, total, data->frames->species));
  for (int64_t i = 0; i < total; i++) {
    if (data->frames->species[i] < 1 || data->frames->species[i] > layout->species.count)
      return h5_damaged(&file, "particle_species");
    TRY_AT(check_inside(box, data->frames->positions + i * dims), "%s: row %lld", path,
           (long long)i);
  }
  return SDBM_OK;
}

typedef struct {
  int32_t trajectory, step, line;
  Particle particle;
} Row;

static Status read_row(const Table *table, const ExpectedParticles *box, Row *row) {
  double time = 0;
  row->line = table->line;
  TRY(table_int(table, COLUMN_TRAJECTORY, MOST_TRAJECTORIES, &row->trajectory));
  TRY(table_real(table, COLUMN_TIME, &time));
  const double steps = time / box->dt;
  if (time < 0 || steps > MOST_STEPS || fabs(steps - round(steps)) > 0.01)
    return BAD_INPUT("%s:%d: time %g is not one of 0, dt, 2 dt and so on, for simulation.dt = %g",
                     table->path, table->line, time, box->dt);
  row->step = (int32_t)round(steps);
  if (table_row_is_empty_frame(table)) return SDBM_OK;
  for (int axis = 0; axis < table->dims; axis++)
    TRY(table_real(table, (Column)(COLUMN_X + axis), &row->particle.at[axis]));
  TRY_AT(check_inside(box, row->particle.at), "%s:%d", table->path, table->line);
  TRY_AT(species_find(&box->species, table->fields[COLUMN_SPECIES], &row->particle.species),
         "%s:%d", table->path, table->line);
  return SDBM_OK;
}

static Status group_rows(Arena *arena, const Table *table, const Row *rows, int64_t count,
                         ParticleData *data) {
  DataLayout *layout = &data->layout;
  int first = MOST_TRAJECTORIES, last = 0;
  for (const Row *row = rows; row < rows + count; row++) {
    first = MIN(first, row->trajectory);
    last = MAX(last, row->trajectory);
    layout->frames = MAX(layout->frames, row->step + 1);
  }
  layout->trajectories = last - first + 1;
  // With more frames than rows some are missing, and the first of them lies within count + 1.
  const int64_t frames = MIN((int64_t)layout->trajectories * layout->frames, count + 1);
  bool *seen = NULL;
  ALLOCATE(arena, seen, frames);
  ALLOCATE(arena, data->frames, frames);
  for (const Row *row = rows; row < rows + count; row++) {
    const int64_t f = (int64_t)(row->trajectory - first) * layout->frames + row->step;
    if (f >= frames) continue;
    seen[f] = true;
    data->frames[f].count += row->particle.species != 0;
  }
  for (int64_t f = 0; f < frames; f++)
    if (!seen[f])
      return BAD_INPUT("%s:%d: trajectory %d has no row for step %d", table->path, table->line,
                       (int)(first + f / layout->frames), (int)(f % layout->frames));
  TRY(lay_out_frames(arena, data, count));
  for (int64_t f = 0; f < frames; f++) data->frames[f].count = 0;
  for (const Row *row = rows; row < rows + count; row++) {
    Frame *frame = &data->frames[(int64_t)(row->trajectory - first) * layout->frames + row->step];
    if (!row->particle.species) continue;
    memcpy(frame->positions + (int64_t)frame->count * table->dims, row->particle.at,
           (size_t)table->dims * sizeof(double));
    frame->species[frame->count++] = row->particle.species;
  }
  return single_condition(arena, layout);
}

static Status check_declared_space(const Table *table, const ExpectedParticles *box,
                                   DataLayout *layout) {
  SCOPED_ARENA(arena);
  const char *sides = table_declared(&arena, table, "box"),
             *boundary = table_declared(&arena, table, "boundary");
  const ExpectedData expected = description_of(box);
  Words words;
  TRY(split_words(&arena, sides ? sides : "", " ", &words));
  for (int axis = 0; axis < MIN(words.count, 3); axis++)
    TRY(parse_real(words.items[axis], 0, 1e9, &layout->box[axis]));
  TRY(check_box(box, layout));
  return match_description(boundary ? boundary : "", &expected, layout);
}

static Status read_table(Arena *arena, const char *path, const ExpectedParticles *box,
                         ParticleData *data) {
  SCOPED_ARENA(scratch);
  Table table;
  Row *rows = NULL;
  int64_t count = 0;
  TRY(table_open(&scratch, path, NULL, COLUMN_TIME, &table));
  TRY(table_check_declaration(&table, PARTICLE_FILE_VERSION, -1));
  if (table.dims != box->domain.dims)
    return BAD_INPUT("%s:%d: the table has %d coordinates and the box has %d", path, table.line,
                     table.dims, box->domain.dims);
  TRY(table_require_species(&table, 0));
  for (bool found = true;; count++) {
    TRY(table_next(&table, &found));
    if (!found) break;
    GROW(&scratch, rows, count);
    rows[count] = (Row){0};
    TRY(read_row(&table, box, &rows[count]));
  }
  if (!count) return BAD_INPUT("%s:%d: the table has no rows", path, table.line);
  TRY(table_check_declaration(&table, PARTICLE_FILE_VERSION, count));
  data->layout = (DataLayout){.geometry.dims = table.dims, .species = box->species, .dt = box->dt};
  TRY_AT(check_declared_space(&table, box, &data->layout), "%s:1", path);
  return group_rows(arena, &table, rows, count, data);
}

Status particles_read(Arena *arena, const char *path, const ExpectedParticles *box,
                      ParticleData *data) {
  *data = (ParticleData){0};
  return !box || is_hdf5(path) ? read_h5(arena, path, box, data)
                               : read_table(arena, path, box, data);
}

static Status write_h5(const PendingFile *pending, const ParticleData *data) {
  SCOPED_ARENA(arena);
  const DataLayout *layout = &data->layout;
  const int64_t frames = (int64_t)layout->trajectories * layout->frames,
                dims = layout->geometry.dims;
  ParticleData joined = {*layout, NULL};
  int64_t total = 0;
  int *counts = NULL;
  ALLOCATE(&arena, counts, frames);
  ALLOCATE(&arena, joined.frames, frames);
  for (int64_t f = 0; f < frames; f++)
    total += counts[f] = joined.frames[f].count = data->frames[f].count;
  TRY(prepare_file(pending->path, (double)(total * (8 * dims + 1) + 4 * frames) + 2e7, true));
  TRY(lay_out_frames(&arena, &joined, total));
  for (int64_t f = 0; f < frames; f++) {
    memcpy(joined.frames[f].positions, data->frames[f].positions,
           (size_t)(counts[f] * dims) * sizeof(double));
    memcpy(joined.frames[f].species, data->frames[f].species, (size_t)counts[f]);
  }
  H5File file;
  TRY(h5_create(&arena, pending->path, pending->temporary, "particles", PARTICLE_FILE_VERSION,
                &file));
  TRY(h5_write_description(&file, layout));
  if (layout->box[0] != 0) TRY(h5_put_array(&file, "box", H5T_NATIVE_DOUBLE, dims, 1, layout->box));
  TRY(h5_put_number(&file, "dimensions", H5T_NATIVE_INT, &layout->geometry.dims));
  TRY(h5_put_number(&file, "trajectories", H5T_NATIVE_INT, &layout->trajectories));
  TRY(h5_put_number(&file, "frames", H5T_NATIVE_INT, &layout->frames));
  TRY(h5_put_array(&file, "counts", H5T_NATIVE_INT, layout->trajectories, layout->frames, counts));
  TRY(h5_put_array(&file, "positions", H5T_NATIVE_DOUBLE, total, dims, joined.frames->positions));
  TRY(h5_put_array(&file, "particle_species", H5T_NATIVE_UINT8, total, 1, joined.frames->species));
  return H5Fflush(file.id, H5F_SCOPE_GLOBAL) < 0
             ? FAILED("%s: cannot write the file; the disk may be full", pending->path)
             : SDBM_OK;
}

static Status write_table(PendingFile *file, const ParticleData *data) {
  SCOPED_TEXT(text);
  const DataLayout *layout = &data->layout;
  const int dims = layout->geometry.dims;
  const int64_t frames = (int64_t)layout->trajectories * layout->frames;
  int64_t rows = 0, position = 0;
  for (int64_t f = 0; f < frames; f++) rows += MAX(data->frames[f].count, 1);
  text_printf(&text, "# sdbm-gpu particles | format %d", PARTICLE_FILE_VERSION);
  for (int axis = 0; layout->box[0] != 0 && axis < dims; axis++)
    text_printf(&text, axis ? " %.17g" : " | box %.17g", layout->box[axis]);
  if (layout->boundary_known)
    text_printf(&text, " | boundary %s", layout->geometry.periodic ? "periodic" : "walls");
  text_printf(&text, " | rows %lld |\ntrajectory,time,species%.*s\n", (long long)rows, 2 * dims,
              ",x,y,z");
  for (int64_t f = 0; f < frames; f++) {
    const Frame *frame = &data->frames[f];
    for (int64_t i = 0; i < MAX(frame->count, 1); i++) {
      text_printf(&text, "%d,%.12g,", (int)(f / layout->frames),
                  (double)(f % layout->frames) * layout->dt);
      if (frame->count) text_csv(&text, layout->species.names[frame->species[i] - 1]);
      for (int axis = 0; axis < dims && frame->count; axis++)
        text_printf(&text, ",%.17g", frame->positions[i * dims + axis]);
      text_printf(&text, "%.*s\n", frame->count ? 0 : dims, ",,,");
    }
    TRY(pending_flush(file, &position, &text));
  }
  return SDBM_OK;
}

Status particles_write(Arena *arena, const char *path, const ParticleData *data,
                       PendingFile **file) {
  const bool table = has_extension(path, ".csv");
  if (!table && !has_extension(path, ".h5"))
    return BAD_INPUT("%s: particles in continuous space are written as .h5 or .csv", path);
  PendingFile *pending = NULL;
  TRY(pending_create(arena, path, &pending));
  TRY(table ? write_table(pending, data) : write_h5(pending, data));
  if (file) *file = pending;
  return file ? SDBM_OK : pending_commit(pending);
}
