// Trajectories as a table with one row for each particle.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "data/format.h"
#include "data/table.h"

typedef struct {
  int32_t trajectory, step, at[3], line;
  uint8_t species;  // 0 marks an empty lattice.
} Particle;

typedef struct {
  const char *path;
  const DataLayout *layout;
  Particle *particles;  // In order of trajectory, step and line.
  int64_t count;
  int base;
} Reader;

static int by_time(const void *left, const void *right) {
  const Particle *a = left, *b = right;
  return a->trajectory != b->trajectory ? a->trajectory - b->trajectory
         : a->step != b->step           ? a->step - b->step
                                        : a->line - b->line;
}

static Status read_frames(void *self, int trajectory, int first_frame, int frames,
                          uint8_t *lattices) {
  const Reader *reader = self;
  const Geometry *geometry = &reader->layout->geometry;
  const Particle first = {.trajectory = reader->particles[0].trajectory + trajectory,
                          .step = first_frame};
  int64_t low = 0;
  for (int64_t high = reader->count; low < high;) {
    const int64_t middle = (low + high) / 2;
    if (by_time(&reader->particles[middle], &first) < 0)
      low = middle + 1;
    else
      high = middle;
  }
  memset(lattices, 0, (size_t)(frames * geometry->sites));
  for (const Particle *p = reader->particles + low;
       p < reader->particles + reader->count && p->trajectory == first.trajectory &&
       p->step < first_frame + frames;
       p++)
    if (p->species)
      TRY_AT(place_particle(geometry, p->at, reader->base, p->species,
                            lattices + (p->step - first_frame) * geometry->sites),
             "%s:%d", reader->path, p->line);
  return SDBM_OK;
}

static Status read_rows(Arena *arena, Table *table, SpeciesList *species, Reader *reader,
                        int64_t *sides) {
  const bool discovering = !species->count;
  ALLOCATE(arena, reader->particles, table_most_rows(table));
  for (bool found = true;; reader->count++) {
    TRY(table_next(table, &found));
    if (!found) break;
    Particle *particle = &reader->particles[reader->count];
    particle->line = table->line;
    TRY(table_int(table, COLUMN_TRAJECTORY, MOST_TRAJECTORIES, &particle->trajectory));
    TRY(table_int(table, COLUMN_TIME, MOST_STEPS, &particle->step));
    if (table_row_is_empty_frame(table)) continue;
    for (int axis = 0; axis < table->dims; axis++) {
      TRY(table_int(table, (Column)(COLUMN_X + axis), LONGEST_SIDE - 1, &particle->at[axis]));
      sides[axis] = MAX(sides[axis], particle->at[axis] + 1 - reader->base);
    }
    const char *name = table->fields[COLUMN_SPECIES];
    if (!discovering && *name >= '1' && *name <= '0' + species->count && !name[1])
      name = species->names[*name - '1'];
    TRY_AT(resolve_species(arena, name, discovering, species, &particle->species), "%s:%d",
           table->path, table->line);
  }
  if (!reader->count) return BAD_INPUT("%s:%d: the table has no rows", table->path, table->line);
  if (!discovering) return SDBM_OK;
  uint8_t renumbered[MAX_SPECIES + 1];
  sort_species(species, renumbered);
  for (int64_t i = 0; i < reader->count; i++)
    reader->particles[i].species = renumbered[reader->particles[i].species];
  return SDBM_OK;
}

static Status count_frames(const Reader *reader, int64_t *shape) {
  const Particle *particles = reader->particles;
  shape[1] = 1;
  for (int64_t i = 0; i < reader->count; i++) shape[1] = MAX(shape[1], particles[i].step + 1);
  int64_t next = 0;
  for (int64_t i = 0; i <= reader->count; i++) {
    const Particle *near = &particles[MIN(i, reader->count - 1)];
    shape[0] = near->trajectory - particles[0].trajectory + 1;
    const int64_t frame =
        i < reader->count ? (shape[0] - 1) * shape[1] + near->step : shape[0] * shape[1];
    if (frame > next)
      return table_missing_frame(reader->path, near->line,
                                 particles[0].trajectory + next / shape[1], next % shape[1]);
    next = frame + 1;
  }
  return SDBM_OK;
}

// `reached` is how far the coordinates go along each axis.
static void warn_of_oddities(const Reader *reader, const Geometry *geometry, const int64_t *reached,
                             const ExpectedData *known) {
  for (int axis = 0; axis < geometry->dims; axis++) {
    const int side = user_side(geometry, axis);
    if (reached[axis] < side && reader->count > 20 * (int64_t)side)
      progress_note(known->progress,
                    "warning: %s: %c covers only %d of the lattice's %d sites; check the size",
                    reader->path, "xyz"[axis], (int)reached[axis], side);
  }
  for (int s = 0; s < known->species.count; s++)
    for (int t = 0; t < s; t++)
      if (!strcasecmp(known->species.names[s], known->species.names[t]))
        progress_note(known->progress, "warning: %s: '%s' and '%s' are read as two species",
                      reader->path, known->species.names[t], known->species.names[s]);
}

Status particle_table_open(Arena *arena, const char *path, const ExpectedData *expected,
                           DataSource *source) {
  SCOPED_ARENA(text);
  Table table;
  TRY(table_open(&text, path, "step timestep time_step frame", &table));
  TRY(table_check_declaration(&table, PARTICLES_FORMAT_VERSION, -1));
  ExpectedData known = *expected;
  Geometry geometry = expected->geometry;
  const char *size = table_declared(&text, &table, "size"),
             *species = table_declared(&text, &table, "species");
  if (size) TRY_AT(geometry_parse(size, false, &geometry), "%s:1", path);
  if (species && !known.species.count)
    TRY_AT(species_parse(arena, species, &known.species), "%s:1", path);
  if (geometry.dims && geometry.dims != table.dims)
    return BAD_INPUT("%s:%d: the table has %d coordinates and the lattice has %d", path, table.line,
                     table.dims, geometry.dims);

  Reader *reader = NULL;
  int64_t shape[5] = {0};
  ALLOCATE(arena, reader, 1);
  *reader = (Reader){.path = path, .layout = &source->layout, .base = expected->base};
  TRY(read_rows(arena, &table, &known.species, reader, shape + 2));
  TRY(table_check_declaration(&table, PARTICLES_FORMAT_VERSION, reader->count));
  qsort(reader->particles, (size_t)reader->count, sizeof *reader->particles, by_time);
  TRY(count_frames(reader, shape));
  if (!size) warn_of_oddities(reader, &geometry, shape + 2, &known);
  for (int axis = 0; axis < geometry.dims; axis++) shape[axis + 2] = user_side(&geometry, axis);
  TRY_AT(layout_from_shape(arena, table.dims + 2, shape, &known, &source->layout), "%s", path);
  const char *dt = table_declared(&text, &table, "dt"),
             *boundary = table_declared(&text, &table, "boundary");
  if (dt) TRY_AT(parse_real(dt, 0, 1e12, &source->layout.dt), "%s:1: dt", path);
  TRY_AT(match_description(boundary ? boundary : "", expected, &source->layout), "%s:1", path);
  source->layout.size_guessed = !geometry.dims;
  source->read = read_frames;
  source->reader = reader;
  return SDBM_OK;
}

typedef struct {
  DataWriter *base;
  int64_t rows, rows_position;
  bool frame_has_rows;
} Writer;

static Status put_rows(void *self, int64_t offset, const uint8_t *bytes, int64_t count) {
  Writer *writer = self;
  const DataLayout *layout = &writer->base->layout;
  const int64_t sites = layout->geometry.sites;
  SCOPED_TEXT(rows);
  for (int64_t i = 0, site = offset % sites, frame = offset / sites; i < count; i++) {
    if (bytes[i] || (site == sites - 1 && !writer->frame_has_rows)) {
      char start[48];
      text_append(&rows, start,
                  (size_t)snprintf(start, sizeof start, "%d,%d,", (int)(frame / layout->frames),
                                   (int)(frame % layout->frames)));
      if (bytes[i]) {
        append_coordinates(&rows, &layout->geometry, site, 0, ',');
        text_csv(&rows, layout->species.names[bytes[i] - 1]);
      } else {
        text_append(&rows, ",,,", (size_t)layout->geometry.dims);
      }
      text_append(&rows, "\n", 1);
      writer->rows++;
      writer->frame_has_rows = true;
      if (rows.length > 1 << 20)
        TRY(pending_flush(writer->base->file, &writer->base->position, &rows));
    }
    if (++site < sites) continue;
    site = 0;
    frame++;
    writer->frame_has_rows = false;
  }
  return pending_flush(writer->base->file, &writer->base->position, &rows);
}

static Status finish_table(DataWriter *base) {
  const Writer *writer = base->sink.writer;
  char rows[24];
  TRY(pending_write(base->file, writer->rows_position, rows,
                    (size_t)snprintf(rows, sizeof rows, "%lld", (long long)writer->rows)));
  return pending_commit(base->file);
}

Status particle_table_begin(Arena *arena, DataWriter *base) {
  const DataLayout *layout = &base->layout;
  Writer *writer = NULL;
  ALLOCATE(arena, writer, 1);
  writer->base = base;
  base->sink = (DataSink){put_rows, writer};
  base->finish = finish_table;
  SCOPED_TEXT(header);
  text_printf(&header, "# sdbm-gpu particles | format %d | size %s | species",
              PARTICLES_FORMAT_VERSION, size_text(&layout->geometry).text);
  for (int s = 0; s < layout->species.count; s++)
    text_printf(&header, " %s", layout->species.names[s]);
  if (layout->dt > 0) text_printf(&header, " | dt %.17g", layout->dt);
  if (layout->boundary_known)
    text_printf(&header, " | boundary %s", layout->geometry.periodic ? "periodic" : "walls");
  text_printf(&header, " | rows ");
  writer->rows_position = (int64_t)header.length;  // Filled in at the end.
  text_printf(&header, "%15s |\ntrajectory,step,%.*sspecies\n", "", 2 * layout->geometry.dims,
              "x,y,z,");
  return pending_flush(base->file, &base->position, &header);
}
