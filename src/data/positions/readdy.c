// ReaDDy's HDF5 output: what record_trajectory writes, or else what observe.particles does.
#include <cJSON.h>
#include <math.h>
#include <string.h>

#include "data/h5.h"
#include "data/positions/blosc_filter.h"
#include "data/positions/position_rows.h"

enum { MOST_TYPES = 1 << 16, LONGEST_SETTINGS = 1 << 16, BLOCK_RECORDS = 1 << 16 };

typedef struct {
  RowStream *stream;
  H5File file;
  const char **names;  // By type id.
  hid_t position;      // The type of three doubles.
  int64_t frames;
  double *times;
} Readdy;

static void delete_json(void *json) {
  cJSON_Delete(json);
}

static Status open_text_type(const H5File *file, size_t size, hid_t *type) {
  TRY(h5_own(file, *type = H5Tcopy(H5T_C_S1), "a type"));
  H5Tset_size(*type, size);
  if (size == H5T_VARIABLE) H5Tset_cset(*type, H5T_CSET_UTF8);
  return SDBM_OK;
}

// The box is centred on 0.
static Status read_box(const Readdy *readdy) {
  static const char name[] = "readdy/config/general";
  const H5File *file = &readdy->file;
  PositionFacts *facts = &readdy->stream->facts;
  hid_t type = -1;
  char *text = NULL;
  ALLOCATE(file->arena, text, LONGEST_SETTINGS);
  TRY(open_text_type(file, LONGEST_SETTINGS - 1, &type));
  TRY(h5_get_array(file, name, type, 1, text));
  cJSON *settings = cJSON_Parse(text);
  TRY(arena_adopt(file->arena, settings, delete_json));
  for (int axis = 0; axis < 3; axis++) {
    const double side =
        cJSON_GetNumberValue(cJSON_GetArrayItem(cJSON_GetObjectItem(settings, "box_size"), axis));
    if (!(side > 0 && side < 1e15)) return h5_damaged(file, name);
    facts->high[axis] = side / 2;
    facts->low[axis] = -side / 2;
    facts->periodic[axis] =
        cJSON_IsTrue(cJSON_GetArrayItem(cJSON_GetObjectItem(settings, "pbc"), axis));
  }
  facts->has_box = facts->has_boundary = true;
  return SDBM_OK;
}

static Status read_names(Readdy *readdy) {
  static const char name[] = "readdy/config/particle_types";
  const H5File *file = &readdy->file;
  typedef struct {
    char *name;
    uint16_t id;
  } Type;
  Type *types = NULL;
  int64_t count = 0;
  hid_t text = -1;
  const hid_t type = H5Tcreate(H5T_COMPOUND, sizeof(Type));
  TRY(h5_own(file, type, name));
  TRY(open_text_type(file, H5T_VARIABLE, &text));
  H5Tinsert(type, "name", offsetof(Type, name), text);
  H5Tinsert(type, "type_id", offsetof(Type, id), H5T_NATIVE_UINT16);
  TRY(h5_array_size(file, name, MOST_TYPES, &count));
  ALLOCATE(file->arena, types, count);
  ALLOCATE(file->arena, readdy->names, MOST_TYPES);
  TRY(h5_get_array(file, name, type, count, types));
  for (const Type *next = types; next < types + count; next++) {
    readdy->names[next->id] = next->name ? arena_format(file->arena, "%s", next->name) : NULL;
    H5free_memory(next->name);
  }
  return SDBM_OK;
}

static Status read_times(Readdy *readdy, const char *name) {
  TRY(h5_array_size(&readdy->file, name, MOST_STEPS + 1, &readdy->frames));
  ALLOCATE(readdy->file.arena, readdy->times, readdy->frames);
  return h5_get_array(&readdy->file, name, H5T_NATIVE_DOUBLE, readdy->frames, readdy->times);
}

// Without a position, only marks the frame. Messages give the frame in place of a line.
static Status put_particle(const Readdy *readdy, int64_t frame, uint16_t type, const double *at) {
  PositionRow row = {.line = (int)frame,
                     .time = readdy->times[frame],
                     .species = readdy->names[type],
                     .no_particle = !at};
  if (at && (!row.species || !isfinite(at[0] + at[1] + at[2])))
    return h5_damaged(&readdy->file, "a particle");
  if (at) memcpy(row.at, at, sizeof row.at);
  return readdy->stream->put(readdy->stream, &row);
}

static Status read_trajectory(Readdy *readdy) {
  static const char name[] = "readdy/trajectory/records",
                    limits_name[] = "readdy/trajectory/limits";
  const H5File *file = &readdy->file;
  typedef struct {
    double at[3];
    uint16_t type;
  } Record;
  Record *records = NULL;
  int64_t *limits = NULL, done = 0;
  const hid_t type = H5Tcreate(H5T_COMPOUND, sizeof(Record));
  TRY(h5_own(file, type, name));
  H5Tinsert(type, "pos", offsetof(Record, at), readdy->position);
  H5Tinsert(type, "typeId", offsetof(Record, type), H5T_NATIVE_UINT16);
  TRY(read_times(readdy, "readdy/trajectory/time"));
  ALLOCATE(file->arena, records, BLOCK_RECORDS);
  ALLOCATE(file->arena, limits, 2 * readdy->frames);
  TRY(h5_get_array(file, limits_name, H5T_NATIVE_INT64, 2 * readdy->frames, limits));
  for (int64_t frame = 0; frame < readdy->frames; frame++) {
    const int64_t total = limits[2 * readdy->frames - 1], end = limits[2 * frame + 1];
    if (limits[2 * frame] != done || end < done || end > total)
      return h5_damaged(file, limits_name);
    TRY(put_particle(readdy, frame, 0, NULL));
    for (; done < end; done++) {
      const Record *record = &records[done % BLOCK_RECORDS];
      if (record == records)
        TRY(h5_get_rows(file, name, type, done, MIN(total - done, BLOCK_RECORDS), 1, records));
      TRY(put_particle(readdy, frame, record->type, record->at));
    }
  }
  return SDBM_OK;
}

static void free_list(void *list) {
  H5free_memory(((hvl_t *)list)->p);
}

static Status read_observed_frame(const Readdy *readdy, int64_t frame) {
  static const char *const names[2] = {"readdy/observables/particles/types",
                                       "readdy/observables/particles/positions"};
  hvl_t lists[2] = {{0, NULL}, {0, NULL}};
  SCOPED_ARENA(arena);
  const H5File file = {&arena, readdy->file.path, readdy->file.id};
  for (int i = 0; i < 2; i++) {
    const hid_t type = H5Tvlen_create(i ? readdy->position : H5T_NATIVE_UINT16);
    TRY(h5_own(&file, type, names[i]));
    TRY(h5_get_rows(&file, names[i], type, frame, 1, 1, &lists[i]));
    TRY(arena_adopt(&arena, &lists[i], free_list));
  }
  if (lists[0].len != lists[1].len) return h5_damaged(&file, names[1]);
  TRY(put_particle(readdy, frame, 0, NULL));
  for (size_t i = 0; i < lists[0].len; i++)
    TRY(put_particle(readdy, frame, ((const uint16_t *)lists[0].p)[i],
                     (const double *)lists[1].p + 3 * i));
  return SDBM_OK;
}

Status readdy_rows(RowStream *stream) {
  SCOPED_ARENA(arena);
  Readdy readdy = {.stream = stream};
  const H5File *file = &readdy.file;
  stream->facts = (PositionFacts){
      .format = "ReaDDy's output", .dims = 3, .clock = {.counts = true, .strides = true}};
  TRY(h5_open(&arena, stream->path, &readdy.file));
  if (!blosc_filter_ready())
    return BAD_INPUT(
        "%s: ReaDDy compresses with Blosc, which this build lacks; install c-blosc and build again",
        stream->path);
  TRY(h5_own(file, readdy.position = H5Tarray_create2(H5T_NATIVE_DOUBLE, 1, (hsize_t[]){3}),
             "a type"));
  TRY(read_box(&readdy));
  TRY(read_names(&readdy));
  if (h5_has(file, "readdy/trajectory/records")) return read_trajectory(&readdy);
  if (!h5_has(file, "readdy/observables/particles"))
    return BAD_INPUT("%s: ReaDDy recorded no positions; call record_trajectory(), with no name",
                     stream->path);
  TRY(read_times(&readdy, "readdy/observables/particles/time"));
  for (int64_t frame = 0; frame < readdy.frames; frame++) TRY(read_observed_frame(&readdy, frame));
  return SDBM_OK;
}
