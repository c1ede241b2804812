// Trajectories as NumPy arrays: any integer type, byte order and memory order.
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "data/format.h"

enum { LONGEST_HEADER = 1 << 16, MOST_AXES = 32 };

typedef struct {
  const char *path;
  const DataLayout *layout;
  const uint8_t *elements;
  int width;
  bool big_endian, is_signed, real;
  int64_t strides[5];  // In bytes, for trajectory, time and then the kernels' axes.
} Reader;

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

static Status read_frames(void *self, int trajectory, int first_frame, int frames,
                          uint8_t *lattices) {
  const Reader *reader = self;
  const Geometry *geometry = &reader->layout->geometry;
  const int64_t *strides = reader->strides, species = most_species(reader->layout);
  for (int64_t index = 0; index < frames * geometry->sites;) {
    const Point point = point_of(geometry, index % geometry->sites);
    const uint8_t *row = reader->elements + trajectory * strides[0] +
                         (first_frame + index / geometry->sites) * strides[1] +
                         point.at[1] * strides[3] + point.at[2] * strides[4];
    for (int64_t x = 0; x < geometry->size[0]; x++, index++) {
      int64_t value = element_at(reader, row + x * strides[2]);
      if (reader->real)
        TRY_AT(from_real(reader->width, &value), "%s: trajectory %d", reader->path, trajectory);
      if (value < 0 || value > species)
        return bad_element(reader->path, reader->layout, trajectory, first_frame, index, value);
      lattices[index] = (uint8_t)value;
    }
  }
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

static Status parse_file(Arena *arena, const uint8_t *bytes, size_t size,
                         const ExpectedData *expected, Reader *reader, DataLayout *layout) {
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
  int64_t shape[MOST_AXES] = {0};
  int rank = 0;
  TRY(parse_type(header, reader));
  TRY(parse_shape(header, shape, &rank));
  const char *order = value_of(header, "fortran_order");
  const bool fortran = !strncmp(order, "True", 4);
  if (!fortran && strncmp(order, "False", 5) != 0)
    return BAD_INPUT("the header has no memory order");
  TRY(layout_from_shape(arena, rank, shape, expected, layout));
  const double needed = data_bytes(layout) * reader->width,
               present = (double)(size - start - length);
  if (needed != present)
    return BAD_INPUT("the header promises %.0f bytes and %.0f follow; the file is %s", needed,
                     present, needed > present ? "cut off" : "damaged");
  reader->elements = bytes + start + length;
  int64_t stride = reader->width;
  for (int i = 0; i < rank; i++) {
    const int axis = fortran ? i : rank - 1 - i;
    reader->strides[axis < 2 ? axis : rank + 1 - axis] = stride;
    stride *= shape[axis];
  }
  return SDBM_OK;
}

Status npy_open(Arena *arena, const char *path, const ExpectedData *expected, DataSource *source) {
  Reader *reader = NULL;
  const uint8_t *bytes = NULL;
  size_t size = 0;
  ALLOCATE(arena, reader, 1);
  *reader = (Reader){.path = path, .layout = &source->layout};
  TRY(map_file(arena, path, &bytes, &size));
  TRY_AT(parse_file(arena, bytes, size, expected, reader, &source->layout), "%s", path);
  source->read = read_frames;
  source->reader = reader;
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
