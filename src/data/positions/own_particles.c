// Our own files of particles: HDF5 both ways, and writing a table.
#include <math.h>
#include <string.h>

#include "data/format.h"
#include "data/positions/position_rows.h"

enum { BLOCK_ROWS = 1 << 18 };

static Status read_facts(RowStream *stream, const H5File *file) {
  PositionFacts *facts = &stream->facts;
  DataLayout *own = &facts->own;
  *facts = (PositionFacts){
      .format = "our particles", .clock.counts = true, .has_box = h5_has(file, "box")};
  TRY(h5_require(file, "particles", PARTICLE_FILE_VERSION));
  TRY(h5_get_int(file, "dimensions", 1, 3, &facts->dims));
  TRY(h5_get_int(file, "trajectories", 1, MOST_TRAJECTORIES, &own->trajectories));
  TRY(h5_get_int(file, "frames", 1, MOST_STEPS + 1, &own->frames));
  TRY(h5_read_description(file, &(ExpectedData){.species = stream->expected->species}, own));
  if (facts->has_box) TRY(h5_get_array(file, "box", H5T_NATIVE_DOUBLE, facts->dims, facts->high));
  facts->has_boundary = own->boundary_known;
  for (int axis = 0; axis < facts->dims; axis++) {
    facts->periodic[axis] = own->geometry.periodic;
    if (facts->has_box && !(facts->high[axis] > 0)) return h5_damaged(file, "box");
  }
  // The description must outlast the file's handles.
  for (int s = 0; s < own->species.count; s++)
    FORMAT(stream->arena, own->species.names[s], "%s", own->species.names[s]);
  const Condition *conditions = own->conditions;
  ALLOCATE(stream->arena, own->conditions, own->condition_count);
  memcpy(own->conditions, conditions, (size_t)own->condition_count * sizeof *conditions);
  return SDBM_OK;
}

Status own_h5_rows(RowStream *stream) {
  SCOPED_ARENA(arena);
  H5File file;
  TRY(h5_open(&arena, stream->path, &file));
  TRY(read_facts(stream, &file));
  const DataLayout *own = &stream->facts.own;
  const int64_t frames = (int64_t)own->trajectories * own->frames, dims = stream->facts.dims;
  int64_t stored = 0, total = 0, done = 0;
  int *counts = NULL;
  double *positions = NULL;
  uint8_t *species = NULL;
  TRY(h5_array_size(&file, "counts", frames, &stored));
  ALLOCATE(&arena, counts, stored);
  TRY(h5_get_array(&file, "counts", H5T_NATIVE_INT, frames, counts));
  TRY(h5_array_size(&file, "particle_species", INT64_MAX, &total));
  ALLOCATE(&arena, positions, MIN(total, BLOCK_ROWS) * dims);
  ALLOCATE(&arena, species, MIN(total, BLOCK_ROWS));
  for (int64_t f = 0; f < frames; f++) {
    PositionRow row = {.trajectory = (int)(f / own->frames),
                       .time = (double)(f % own->frames),
                       .no_particle = true};
    if (counts[f] < 0 || counts[f] > total - done) return h5_damaged(&file, "counts");
    TRY(stream->put(stream, &row));
    for (const int64_t end = done + counts[f]; done < end; done++) {
      const int64_t i = done % BLOCK_ROWS, block = MIN(total - done, BLOCK_ROWS);
      if (!i) TRY(h5_get_rows(&file, "positions", H5T_NATIVE_DOUBLE, done, block, dims, positions));
      if (!i)
        TRY(h5_get_rows(&file, "particle_species", H5T_NATIVE_UINT8, done, block, 1, species));
      if (species[i] < 1 || species[i] > own->species.count)
        return h5_damaged(&file, "particle_species");
      row.no_particle = false;
      row.line = (int)MIN(done, INT32_MAX);
      row.species = own->species.names[species[i] - 1];
      for (int axis = 0; axis < dims; axis++)
        if (!isfinite(row.at[axis] = positions[i * dims + axis]))
          return h5_damaged(&file, "positions");
      TRY(stream->put(stream, &row));
    }
  }
  return done == total ? SDBM_OK : h5_damaged(&file, "counts");
}

typedef struct {
  ParticleWriter base;
  DataLayout layout;
  Arena handles;
  H5File file;
  Text text, species, counts;  // What is not yet written: a table's rows, or the three arrays.
  int64_t position;
} Writer;

static void free_writer(void *resource) {
  Writer *writer = resource;
  arena_release(&writer->handles);
  text_free(&writer->text);
  text_free(&writer->species);
  text_free(&writer->counts);
}

static Status flush_arrays(Writer *writer) {
  const int64_t rows = (int64_t)writer->species.length;
  TRY(text_status(writer->text.failed ? &writer->text : &writer->species));
  TRY(h5_append_rows(&writer->file, "positions", H5T_NATIVE_DOUBLE, rows,
                     writer->layout.geometry.dims, writer->text.bytes));
  TRY(h5_append_rows(&writer->file, "particle_species", H5T_NATIVE_UINT8, rows, 1,
                     writer->species.bytes));
  writer->text.length = writer->species.length = 0;
  return SDBM_OK;
}

static Status put_arrays(void *user, UNUSED int trajectory, UNUSED int step, Frame frame) {
  Writer *writer = user;
  text_append(&writer->counts, &frame.count, sizeof frame.count);
  for (int i = 0; i < frame.count; i++) {
    text_append(&writer->text, frame.particles[i].at,
                (size_t)writer->layout.geometry.dims * sizeof(double));
    text_append(&writer->species, &frame.particles[i].species, 1);
    if (writer->species.length == BLOCK_ROWS) TRY(flush_arrays(writer));
  }
  return SDBM_OK;
}

static Status finish_arrays(ParticleWriter *base) {
  Writer *writer = (Writer *)base;
  TRY(flush_arrays(writer));
  TRY(text_status(&writer->counts));
  TRY(h5_put_array(&writer->file, "counts", H5T_NATIVE_INT, writer->layout.trajectories,
                   writer->layout.frames, writer->counts.bytes));
  if (H5Fflush(writer->file.id, H5F_SCOPE_GLOBAL) < 0)
    return FAILED("%s: cannot write the file; the disk may be full", base->file->path);
  arena_release(&writer->handles);
  return SDBM_OK;
}

static Status begin_arrays(Writer *writer) {
  const DataLayout *layout = &writer->layout;
  const H5File *file = &writer->file;
  TRY(h5_create(&writer->handles, writer->base.file->path, writer->base.file->temporary,
                "particles", PARTICLE_FILE_VERSION, &writer->file));
  TRY(h5_write_description(file, layout));
  if (layout->box[0] != 0)
    TRY(h5_put_array(file, "box", H5T_NATIVE_DOUBLE, layout->geometry.dims, 1, layout->box));
  TRY(h5_put_number(file, "dimensions", H5T_NATIVE_INT, &layout->geometry.dims));
  TRY(h5_put_number(file, "trajectories", H5T_NATIVE_INT, &layout->trajectories));
  return h5_put_number(file, "frames", H5T_NATIVE_INT, &layout->frames);
}

static Status put_rows(void *user, int trajectory, int step, Frame frame) {
  Writer *writer = user;
  const DataLayout *layout = &writer->layout;
  Text *text = &writer->text;
  for (int i = 0; i < MAX(frame.count, 1); i++) {
    text_printf(text, "%d,%.12g,", trajectory, step * (layout->dt > 0 ? layout->dt : 1));
    if (frame.count) text_csv(text, layout->species.names[frame.particles[i].species - 1]);
    for (int axis = 0; axis < layout->geometry.dims && frame.count; axis++)
      text_printf(text, ",%.17g", frame.particles[i].at[axis]);
    text_printf(text, "%.*s\n", frame.count ? 0 : layout->geometry.dims, ",,,");
    if (text->length > 1 << 20) TRY(pending_flush(writer->base.file, &writer->position, text));
  }
  return SDBM_OK;
}

static Status finish_table(ParticleWriter *base) {
  Writer *writer = (Writer *)base;
  return pending_flush(base->file, &writer->position, &writer->text);
}

static Status count_rows(void *rows, UNUSED int trajectory, UNUSED int step, Frame frame) {
  *(int64_t *)rows += MAX(frame.count, 1);
  return SDBM_OK;
}

static Status begin_table(Writer *writer, const ParticleSource *source, const Progress *progress) {
  int64_t rows = 0;
  const DataLayout *layout = &writer->layout;
  Text *text = &writer->text;
  TRY(source->scan(source->reader, layout->frames, progress, (FrameSink){count_rows, &rows}));
  text_printf(text, "# sdbm-gpu particles | format %d", PARTICLE_FILE_VERSION);
  for (int axis = 0; layout->box[0] != 0 && axis < layout->geometry.dims; axis++)
    text_printf(text, axis ? " %.17g" : " | box %.17g", layout->box[axis]);
  if (layout->boundary_known)
    text_printf(text, " | boundary %s", layout->geometry.periodic ? "periodic" : "walls");
  text_printf(text, " | rows %lld |\n", (long long)rows);
  text_printf(text, "trajectory,%s,species%.*s\n", layout->dt > 0 ? "time" : "step",
              2 * layout->geometry.dims, ",x,y,z");
  return text_status(text);
}

Status particle_writer_open(Arena *arena, const char *path, const ParticleSource *source,
                            const Progress *progress, ParticleWriter **result) {
  const bool table = has_extension(path, ".csv");
  if (!table && !has_extension(path, ".h5"))
    return BAD_INPUT(
        "%s: particles in continuous space are written as .h5 or .csv; convert --spacing puts them "
        "on a lattice",
        path);
  Writer *writer = NULL;
  ALLOCATE(arena, writer, 1);
  *writer = (Writer){
      .base = {{table ? put_rows : put_arrays, writer}, table ? finish_table : finish_arrays, NULL},
      .layout = source->layout};
  *result = &writer->base;
  TRY(pending_create(arena, path, &writer->base.file));
  TRY(arena_adopt(arena, writer, free_writer));
  return table ? begin_table(writer, source, progress) : begin_arrays(writer);
}
