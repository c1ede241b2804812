// Trajectories as NumPy arrays: any integer type, byte order and memory order.
#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "data/format.h"
#include "data/lattices/masks.h"

enum { LONGEST_HEADER = 1 << 16, MOST_AXES = 32, WINDOW_BYTES = 1 << 17, CACHE_BYTES = 1 << 26 };

typedef struct {
  FilePart part;      // The elements.
  DataLayout layout;  // As in the file; a command may cut its own copy short.
  int width;
  bool big_endian, is_signed, real, fortran;
  int64_t strides[5];  // In bytes, for trajectory, time and then the kernels' axes.
  uint8_t *window;     // The file is read through this, since it may not fit the address space.
  int64_t window_start, window_end;
  uint8_t *cache;  // In Fortran order, one pass over the file serves several trajectories.
  int cached_first, cached_count, cached_frame, cached_frames;
} Reader;

static Status move_window(Reader *reader, int64_t start, int64_t wanted) {
  const int64_t count = MIN(MIN(wanted, WINDOW_BYTES), reader->part.size - start);
  reader->window_start = reader->window_end = start;
  if (pread(reader->part.descriptor, reader->window, (size_t)count, reader->part.offset + start) !=
      count)
    return BAD_INPUT("%s: the file cannot be read, or has shrunk", reader->part.path);
  reader->window_end += count;
  return SDBM_OK;
}

static int64_t element_at(const Reader *reader, const uint8_t *bytes) {
  const uint8_t leading = bytes[reader->big_endian ? 0 : reader->width - 1];
  uint64_t value = reader->is_signed && leading & 0x80 ? UINT64_MAX : 0;
  for (int i = 0; i < reader->width; i++)
    value = value << 8 | bytes[reader->big_endian ? i : reader->width - 1 - i];
  return (int64_t)value;
}

// Takes the bits of a float or a double.
static Status from_real(int width, int64_t *value) {
  const union {
    int64_t bits;
    double real;
  } wide = {*value};
  const union {
    uint32_t bits;
    float real;
  } narrow = {(uint32_t)*value};
  int32_t whole = 0;
  TRY(whole_element(width == 8 ? wide.real : narrow.real, &whole));
  *value = whole;
  return SDBM_OK;
}

// `index` counts sites from the trajectory's first frame. No byte from `end` on is wanted soon.
static inline Status read_site(Reader *reader, int64_t offset, int64_t end, int trajectory,
                               int64_t index, uint8_t *site) {
  if (offset < reader->window_start || offset >= reader->window_end)
    TRY(move_window(reader, offset, end - offset));
  int64_t value = element_at(reader, reader->window + (offset - reader->window_start));
  if (reader->real)
    TRY_AT(from_real(reader->width, &value), "%s: trajectory %d", reader->part.path, trajectory);
  if (value < 0 || value > most_species(&reader->layout))
    return bad_element(reader->part.path, &reader->layout, trajectory, 0, index, value);
  *site = (uint8_t)value;
  return SDBM_OK;
}

// Fills [trajectory][frame][site] in the order of a Fortran array.
static Status read_across(Reader *reader, int first, int count, int first_frame, int frames,
                          uint8_t *lattices) {
  const Geometry *geometry = &reader->layout.geometry;
  const int32_t *size = geometry->size;
  const int64_t *strides = reader->strides, sites = geometry->sites;
  for (int64_t place = 0; place < sites; place++) {
    const int64_t x = place / size[2] / size[1], y = place / size[2] % size[1], z = place % size[2],
                  site = (z * size[1] + y) * size[0] + x;
    for (int64_t frame = first_frame; frame < first_frame + frames; frame++)
      for (int t = first; t < first + count; t++)
        TRY(read_site(
            reader,
            t * strides[0] + frame * strides[1] + x * strides[2] + y * strides[3] + z * strides[4],
            INT64_MAX, t, frame * sites + site,
            &lattices[((int64_t)(t - first) * frames + frame - first_frame) * sites + site]));
  }
  return SDBM_OK;
}

static Status read_frames(void *self, int trajectory, int first_frame, int frames,
                          uint8_t *lattices) {
  Reader *reader = self;
  const DataLayout *layout = &reader->layout;
  const int64_t sites = layout->geometry.sites, count = frames * sites;
  if (!reader->fortran) {
    const int64_t start = trajectory * reader->strides[0] + first_frame * reader->strides[1];
    for (int64_t i = 0; i < count; i++)
      TRY(read_site(reader, start + i * reader->width, start + count * reader->width, trajectory,
                    first_frame * sites + i, &lattices[i]));
    return SDBM_OK;
  }
  if (count > CACHE_BYTES) return read_across(reader, trajectory, 1, first_frame, frames, lattices);
  if (trajectory < reader->cached_first ||
      trajectory >= reader->cached_first + reader->cached_count ||
      first_frame < reader->cached_frame ||
      first_frame + frames > reader->cached_frame + reader->cached_frames) {
    const bool whole = layout->frames * sites <= CACHE_BYTES;
    reader->cached_first = trajectory;
    reader->cached_count = 0;
    reader->cached_frame = whole ? 0 : first_frame;
    reader->cached_frames = whole ? layout->frames : frames;
    const int fitting =
        (int)MIN(CACHE_BYTES / (reader->cached_frames * sites), layout->trajectories - trajectory);
    TRY(read_across(reader, trajectory, fitting, reader->cached_frame, reader->cached_frames,
                    reader->cache));
    reader->cached_count = fitting;
  }
  memcpy(lattices,
         reader->cache + ((int64_t)(trajectory - reader->cached_first) * reader->cached_frames +
                          first_frame - reader->cached_frame) *
                             sites,
         (size_t)count);
  return SDBM_OK;
}

// What follows a key of the header's Python dictionary.
static const char *value_of(const char *header, const char *key) {
  const char *found = strstr(header, key);
  return found ? found + strlen(key) + strspn(found + strlen(key), "'\": ") : "";
}

static Status parse_type(const char *header, Reader *reader) {
  const char *type = value_of(header, "descr");
  const bool integer = strlen(type) > 3 && strchr("<>|=", type[0]) && strchr("iubf", type[1]) &&
                       strchr(type[1] == 'f' ? "48" : "1248", type[2]) && strchr("'\"", type[3]);
  if (!integer)
    return BAD_INPUT(
        "the array's type is '%.3s', and it must be an integer type, float32 or float64", type);
  reader->width = type[2] - '0';
  reader->is_signed = type[1] == 'i';
  reader->real = type[1] == 'f';
  reader->big_endian = type[0] == '>' || (type[0] == '=' && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__);
  return SDBM_OK;
}

static Status parse_shape(const char *header, int64_t *shape, int *rank) {
  const char *next = value_of(header, "shape");
  if (*next++ != '(') return BAD_INPUT("the header has no shape");
  for (*rank = 0; *rank < MOST_AXES && isdigit((unsigned char)*(next += strspn(next, " ")));) {
    char *end = NULL;
    shape[(*rank)++] = strtoll(next, &end, 10);
    next = end + strspn(end, "L ");
    if (*next != ',') break;
    next++;
  }
  return *next == ')' ? SDBM_OK : BAD_INPUT("the header's shape is damaged");
}

// Leaves the reader at the elements.
static Status parse_header(Arena *arena, Reader *reader, int64_t *shape, int *rank) {
  const uint8_t *bytes = reader->window;
  const size_t size = (size_t)reader->part.size;
  if (size < 12 || memcmp(bytes, "\x93NUMPY", 6) != 0)
    return BAD_INPUT("this is not a NumPy file, or it is cut off");
  if (bytes[6] < 1 || bytes[6] > 3)
    return BAD_INPUT("NumPy format %d is newer than this program", bytes[6]);
  const size_t start = bytes[6] == 1 ? 10 : 12;
  size_t length = 0;
  for (size_t i = start; i > 8; i--) length = length << 8 | bytes[i - 1];
  if (length > LONGEST_HEADER || length > size - start)
    return BAD_INPUT("the header is cut off or damaged");
  char *header = NULL;
  ALLOCATE(arena, header, length + 1);
  memcpy(header, bytes + start, length);
  TRY(parse_type(header, reader));
  TRY(parse_shape(header, shape, rank));
  const char *order = value_of(header, "fortran_order");
  reader->fortran = !strncmp(order, "True", 4);
  if (!reader->fortran && strncmp(order, "False", 5) != 0)
    return BAD_INPUT("the header has no memory order");
  reader->part.offset += (int64_t)(start + length);
  reader->part.size -= (int64_t)(start + length);
  reader->window_end = 0;
  return SDBM_OK;
}

static Status check_length(const Reader *reader, double elements) {
  const double needed = elements * reader->width, present = (double)reader->part.size;
  return needed == present
             ? SDBM_OK
             : BAD_INPUT("the header promises %.0f bytes and %.0f follow; the file is %s", needed,
                         present, needed > present ? "cut off" : "damaged");
}

static Status parse_file(Arena *arena, const ExpectedData *expected, Reader *reader) {
  DataLayout *layout = &reader->layout;
  int64_t shape[MOST_AXES] = {0};
  int rank = 0;
  bool lone = false;
  TRY(parse_header(arena, reader, shape, &rank));
  TRY(layout_from_array(arena, rank, shape, expected, layout, &lone));
  rank = shape_of_layout(layout, shape);
  TRY(check_length(reader, data_bytes(layout)));
  if (reader->fortran) ALLOCATE(arena, reader->cache, fmin(data_bytes(layout), CACHE_BYTES));
  int64_t stride = reader->width;
  for (int i = 0; i < rank; i++) {
    const int axis = reader->fortran ? i : rank - 1 - i;
    reader->strides[axis < 2 ? axis : rank + 1 - axis] = stride;
    stride *= shape[axis];
  }
  return SDBM_OK;
}

Status npy_open_part(Arena *arena, FilePart part, const ExpectedData *expected,
                     DataSource *source) {
  Reader *reader = NULL;
  ALLOCATE(arena, reader, 1);
  ALLOCATE(arena, reader->window, WINDOW_BYTES);
  reader->part = part;
  TRY(move_window(reader, 0, WINDOW_BYTES));
  TRY_AT(parse_file(arena, expected, reader), "%s", part.path);
  *source = (DataSource){.layout = reader->layout, .read = read_frames, .reader = reader};
  return SDBM_OK;
}

Status npy_open(Arena *arena, const char *path, const ExpectedData *expected, DataSource *source) {
  FilePart part;
  TRY(open_whole_file(arena, path, &part));
  return npy_open_part(arena, part, expected, source);
}

Status npy_read_mask(Arena *arena, const char *path, Mask *mask) {
  SCOPED_ARENA(scratch);
  Reader reader = {0};
  int64_t shape[MOST_AXES] = {0};
  int rank = 0;
  TRY(open_whole_file(&scratch, path, &reader.part));
  ALLOCATE(&scratch, reader.window, WINDOW_BYTES);
  TRY(move_window(&reader, 0, WINDOW_BYTES));
  TRY(parse_header(&scratch, &reader, shape, &rank));
  TRY(mask_create(arena, rank, shape, mask));
  TRY(check_length(&reader, (double)mask->geometry.sites));
  const int32_t *size = mask->geometry.size;
  for (int64_t i = 0, offset = 0; i < mask->geometry.sites; i++, offset += reader.width) {
    if (offset >= reader.window_end) TRY(move_window(&reader, offset, WINDOW_BYTES));
    int64_t value = element_at(&reader, reader.window + (offset - reader.window_start));
    if (reader.real) TRY(from_real(reader.width, &value));
    const Point turned = {{(int32_t)(i / size[2] / size[1]), (int32_t)(i / size[2] % size[1]),
                           (int32_t)(i % size[2])}};
    mask->inside[reader.fortran ? site_at(&mask->geometry, turned) : i] = value != 0;
  }
  return SDBM_OK;
}

void npy_header(const char *type, int rank, const int64_t *shape, Text *header) {
  enum { HEADER_BYTES = 128 };
  text_append(header, "\x93NUMPY\x01\x00\x76\x00", 10);  // 0x76 bytes follow.
  text_printf(header, "{'descr': '%s', 'fortran_order': False, 'shape': (", type);
  for (int axis = 0; axis < rank; axis++)
    text_printf(header, axis ? ", %lld" : "%lld", (long long)shape[axis]);
  text_printf(header, ")}%*s\n", HEADER_BYTES - 3 - (int)header->length, "");
}

Status npy_begin(UNUSED Arena *arena, DataWriter *writer) {
  SCOPED_TEXT(header);
  int64_t shape[5];
  npy_header("|u1", shape_of_layout(&writer->layout, shape), shape, &header);
  TRY(text_status(&header));
  return writer_append(writer, header.bytes, header.length);
}
