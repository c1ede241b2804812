// The paper's authors' layout: lattice_vNNN/lattice/TTTT.txt, a line for each particle.
#include <errno.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "data/format.h"
#include "data/lines.h"

static const size_t LARGEST_FRAME = (size_t)4 << 30;

typedef struct {
  Arena *arena;
  const char *path;
  DataLayout *layout;
  int first_run;
  int64_t sides[3];  // The largest coordinates seen while discovering.
  int dims;
  bool discovering_species;
} Reader;

static char *frame_path(Arena *arena, const char *root, int run, int frame) {
  return arena_format(arena, "%s/lattice_v%03d/lattice/%04d.txt", root, run, frame);
}

// Without a lattice, only notes the dimensions, sizes and species.
static Status read_line(Reader *reader, char *line, uint8_t *lattice) {
  char *words[5], *rest = NULL;
  int count = 0;
  for (char *word = strtok_r(line, " \t", &rest); word && *word != '#' && count < 5;
       word = strtok_r(NULL, " \t", &rest))
    words[count++] = word;
  if (!count) return SDBM_OK;
  if (!reader->dims && count >= 2 && count <= 4) reader->dims = count - 1;
  if (!reader->dims || count != reader->dims + 1)
    return BAD_INPUT("expected %d coordinates and a species; the file may be cut off",
                     MAX(reader->dims, 1));
  int32_t at[3] = {0};
  uint8_t species = 0;
  for (int axis = 0; axis < reader->dims; axis++) {
    TRY(parse_int(words[axis], -LONGEST_SIDE, LONGEST_SIDE, &at[axis]));
    reader->sides[axis] = MAX(reader->sides[axis], at[axis]);
  }
  TRY(resolve_species(reader->arena, words[count - 1], reader->discovering_species,
                      &reader->layout->species, &species));
  return lattice ? place_particle(&reader->layout->geometry, at, 1, species, lattice) : SDBM_OK;
}

static Status read_frame(Reader *reader, int trajectory, int frame, uint8_t *lattice) {
  SCOPED_ARENA(arena);
  char *path = frame_path(&arena, reader->path, reader->first_run + trajectory, frame),
       *rest = NULL;
  if (!path) return SDBM_FAILED;
  TRY(read_text_file(&arena, path, LARGEST_FRAME, &rest));
  int number = 1;
  for (char *line = NULL; (line = next_line(&rest)); number++)
    TRY_AT(read_line(reader, line, lattice), "%s:%d", path, number);
  return SDBM_OK;
}

static Status read_frames(void *self, int trajectory, int first_frame, int frames,
                          uint8_t *lattices) {
  Reader *reader = self;
  const int64_t sites = reader->layout->geometry.sites;
  memset(lattices, 0, (size_t)(frames * sites));
  for (int frame = 0; frame < frames; frame++)
    TRY(read_frame(reader, trajectory, first_frame + frame, lattices + frame * sites));
  return SDBM_OK;
}

bool is_authors_folder(const char *path) {
  SCOPED_TEXT(pattern);
  glob_t runs;
  text_glob(&pattern, path);
  text_printf(&pattern, "/lattice_v[0-9]*/lattice");
  if (glob(text_string(&pattern), GLOB_NOSORT, NULL, &runs)) return false;
  globfree(&runs);
  return true;
}

// Finds the range of runs and steps from the names, and then the first file that is missing.
static Status survey_files(Reader *reader, int64_t *shape) {
  SCOPED_TEXT(pattern);
  text_glob(&pattern, reader->path);
  text_printf(&pattern, "/lattice_v[0-9]*/lattice/[0-9]*.txt");
  glob_t files;
  if (glob(text_string(&pattern), GLOB_NOSORT, NULL, &files))
    return BAD_INPUT("%s: this folder holds no lattice_vNNN/lattice/TTTT.txt files", reader->path);
  long first = MOST_TRAJECTORIES, last = 0, steps = 0;
  for (size_t i = 0; i < files.gl_pathc; i++) {
    const char *name = strrchr(files.gl_pathv[i], '/'), *folder = name - strlen("/lattice") - 1;
    while (*folder != '/') folder--;
    const long run = strtol(folder + strlen("/lattice_v"), NULL, 10),
               step = strtol(name + 1, NULL, 10);
    first = MIN(first, run);
    last = MAX(last, MIN(run, MOST_TRAJECTORIES));
    steps = MAX(steps, MIN(step, MOST_STEPS));
  }
  globfree(&files);
  reader->first_run = (int)first;
  shape[0] = last - first + 1;
  shape[1] = steps + 1;
  for (int64_t i = 0; i < shape[0] * shape[1]; i++) {
    SCOPED_ARENA(arena);
    const char *path =
        frame_path(&arena, reader->path, (int)(first + i / shape[1]), (int)(i % shape[1]));
    if (!path) return SDBM_FAILED;
    if (!path_exists(path)) return BAD_INPUT("%s: the file is missing", path);
  }
  return SDBM_OK;
}

Status folder_open(Arena *arena, const char *path, const ExpectedData *expected,
                   DataSource *source) {
  Reader *reader = NULL;
  int64_t shape[5] = {0};
  ALLOCATE(arena, reader, 1);
  *reader = (Reader){
      arena, path, &source->layout, 0, {0}, expected->geometry.dims, !expected->species.count};
  TRY(survey_files(reader, shape));
  ExpectedData known = *expected;
  source->layout.species = expected->species;
  for (int64_t i = 0;
       (reader->discovering_species || !expected->geometry.dims) && i < shape[0] * shape[1]; i++)
    TRY(read_frame(reader, (int)(i / shape[1]), (int)(i % shape[1]), NULL));
  known.species = source->layout.species;
  uint8_t renumbered[MAX_SPECIES + 1];
  if (reader->discovering_species) sort_species(&known.species, renumbered);
  reader->discovering_species = false;
  for (int axis = 0; axis < reader->dims; axis++)
    shape[axis + 2] =
        expected->geometry.dims ? user_side(&expected->geometry, axis) : reader->sides[axis];
  TRY_AT(layout_from_shape(arena, reader->dims + 2, shape, &known, &source->layout), "%s", path);
  source->layout.size_guessed = !expected->geometry.dims;
  source->read = read_frames;
  source->reader = reader;
  return SDBM_OK;
}

typedef struct {
  const DataLayout *layout;
  const char *path, *temporary;
  Text frame;
} Writer;

static void discard(void *resource) {
  Writer *writer = resource;
  remove_folder(writer->temporary);
  text_free(&writer->frame);
}

static Status write_frame(Writer *writer, int run, int frame) {
  SCOPED_ARENA(arena);
  char *path = frame_path(&arena, writer->temporary, run, frame);
  if (!path) return SDBM_FAILED;
  if (frame == 0) TRY(prepare_file(path, 0, true));
  TRY(text_status(&writer->frame));
  FILE *file = fopen(path, "w");
  const bool filled = file && fputs(text_string(&writer->frame), file) >= 0;
  if (!file || fclose(file) || !filled)
    return FAILED("%s: cannot write: %s", writer->path, strerror(errno));
  text_free(&writer->frame);
  return SDBM_OK;
}

static Status put_frames(void *self, int64_t offset, const uint8_t *bytes, int64_t count) {
  Writer *writer = self;
  const DataLayout *layout = writer->layout;
  for (int64_t i = 0; i < count; i++) {
    const int64_t site = (offset + i) % layout->geometry.sites,
                  frame = (offset + i) / layout->geometry.sites;
    if (bytes[i]) {
      append_coordinates(&writer->frame, &layout->geometry, site, 1, ' ');
      text_printf(&writer->frame, "%s\n", layout->species.names[bytes[i] - 1]);
    }
    if (site == layout->geometry.sites - 1)
      TRY(write_frame(writer, (int)(frame / layout->frames) + 1, (int)(frame % layout->frames)));
  }
  return SDBM_OK;
}

static Status finish_folder(DataWriter *base) {
  const Writer *writer = base->sink.writer;
  return rename(writer->temporary, writer->path)
             ? FAILED("%s: cannot write: %s", writer->path, strerror(errno))
             : SDBM_OK;
}

Status folder_begin(Arena *arena, const char *path, DataWriter *base) {
  // Even --force does not delete a folder, which may hold anything.
  if (path_exists(path))
    return BAD_INPUT("%s exists already; a folder is never replaced, so choose a new name", path);
  Writer *writer = NULL;
  ALLOCATE(arena, writer, 1);
  size_t length = strlen(path);
  while (length > 1 && path[length - 1] == '/') length--;
  *writer = (Writer){.layout = &base->layout, .path = path};
  FORMAT(arena, writer->temporary, "%.*s.partial", (int)length, path);
  discard(writer);
  base->sink = (DataSink){put_frames, writer};
  base->finish = finish_folder;
  return arena_adopt(arena, writer, discard);
}
