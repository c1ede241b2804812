// One lattice as VTK image data, for ParaView. VTK wants x fastest and our arrays have it slowest,
// so the file is a series of pieces along x, each transposed in memory.
#include <string.h>

#include "data/format.h"

enum { PIECE_BYTES = 16 << 20 };

typedef struct {
  DataWriter *base;
  int64_t side[3], thickness, filled;
  uint8_t *piece, *transposed;
} Writer;

static Status write_piece(Writer *writer) {
  const int64_t *side = writer->side, thickness = writer->filled / (side[1] * side[2]);
  for (int64_t y = 0; y < side[1]; y++)
    for (int64_t z = 0; z < side[2]; z++)
      for (int64_t x = 0; x < thickness; x++)
        writer->transposed[(z * side[1] + y) * thickness + x] =
            writer->piece[(x * side[1] + y) * side[2] + z];
  uint8_t length[8];
  for (int i = 0; i < 8; i++) length[i] = (uint8_t)(writer->filled >> (8 * i));
  TRY(writer_append(writer->base, length, sizeof length));
  TRY(writer_append(writer->base, writer->transposed, (size_t)writer->filled));
  writer->filled = 0;
  return SDBM_OK;
}

static Status put_pieces(void *self, UNUSED int64_t offset, const uint8_t *bytes, int64_t count) {
  Writer *writer = self;
  const int64_t capacity = writer->thickness * writer->side[1] * writer->side[2];
  for (int64_t done = 0; done < count;) {
    const int64_t taken = MIN(count - done, capacity - writer->filled);
    memcpy(writer->piece + writer->filled, bytes + done, (size_t)taken);
    writer->filled += taken;
    done += taken;
    if (writer->filled == capacity) TRY(write_piece(writer));
  }
  return SDBM_OK;
}

static Status finish_image(DataWriter *base) {
  static const char closing[] = "\n</AppendedData>\n</VTKFile>\n";
  Writer *writer = base->sink.writer;
  if (writer->filled) TRY(write_piece(writer));
  TRY(writer_append(base, closing, sizeof closing - 1));
  return pending_commit(base->file);
}

Status vti_begin(Arena *arena, DataWriter *base) {
  const DataLayout *layout = &base->layout;
  Writer *writer = NULL;
  ALLOCATE(arena, writer, 1);
  *writer = (Writer){.base = base, .side = {1, 1, 1}};
  for (int axis = 0; axis < layout->geometry.dims; axis++)
    writer->side[axis] = user_side(&layout->geometry, axis);
  const long long width = writer->side[0], height = writer->side[1], depth = writer->side[2];
  writer->thickness = MAX(1, MIN(width, PIECE_BYTES / (height * depth)));
  ALLOCATE(arena, writer->piece, writer->thickness * height * depth);
  ALLOCATE(arena, writer->transposed, writer->thickness * height * depth);
  base->sink = (DataSink){put_pieces, writer};
  base->finish = finish_image;

  SCOPED_TEXT(xml);
  const double spacing = layout->spacing > 0 ? layout->spacing : 1;
  text_printf(&xml,
              "<?xml version=\"1.0\"?>\n<VTKFile type=\"ImageData\" version=\"1.0\" "
              "byte_order=\"LittleEndian\" "
              "header_type=\"UInt64\" species=\"empty");
  for (int s = 0; s < layout->species.count; s++) {
    text_printf(&xml, " ");
    text_markup(&xml, layout->species.names[s]);
  }
  text_printf(&xml,
              "\">\n<ImageData WholeExtent=\"0 %lld 0 %lld 0 %lld\" Origin=\"0 0 0\" "
              "Spacing=\"%.9g %.9g %.9g\">\n",
              width, height, depth, spacing, spacing, spacing);
  for (long long x = 0; x < width; x += writer->thickness)
    text_printf(&xml,
                "<Piece Extent=\"%lld %lld 0 %lld 0 %lld\"><CellData "
                "Scalars=\"species\"><DataArray type=\"UInt8\" "
                "Name=\"species\" format=\"appended\" offset=\"%lld\"/></CellData></Piece>\n",
                x, MIN(width, x + writer->thickness), height, depth,
                x * height * depth + 8 * (x / writer->thickness));
  text_printf(&xml, "</ImageData>\n<AppendedData encoding=\"raw\">\n_");
  TRY(text_status(&xml));
  return writer_append(base, xml.bytes, xml.length);
}
