// Between lanes and lattices of bytes.
#pragma once

#include <string.h>

#include "rules/lanes/logic.h"

enum { QUADS = 16, FRAME_POSITIONS = 4 * QUADS };

// Up to FRAME_POSITIONS positions whose sites are consecutive in every lane.
typedef struct {
  uint32_t position, count;
  int64_t offset;       // From a tile's first site.
  int axis;             // The first that is folded, along which the last tile may be short.
  int64_t short_count;  // How many of the positions that tile has.
} Line;

RULE Line line_from(const Phase *phase, uint32_t position, uint32_t end) {
  const Fold *fold = &phase->plan->fold;
  const Geometry *lattice = &phase->network->geometry;
  int axis = 0;
  while (axis < 2 && fold->tiles.size[axis] == 1) axis++;
  const int64_t unit = axis_stride(&fold->tile, axis), length = unit * fold->tile.size[axis],
                within = position % (uint32_t)length,
                last = lattice->size[axis] - (fold->tiles.size[axis] - 1) * fold->tile.size[axis];
  int64_t count = length - within < FRAME_POSITIONS ? length - within : (int64_t)FRAME_POSITIONS;
  if (end - position < count) count = end - position;
  const Line line = {position, (uint32_t)count, site_at(lattice, point_of(&fold->tile, position)),
                     axis, last * unit - within < count ? last * unit - within : count};
  return line;
}

// Transposes the bytes of four words.
LANE_RULE void trade_bytes(Lanes *four) {
  ALWAYS_UNROLL
  for (int i = 0; i < 4; i++) {
    const int low = i < 2 ? 2 * i : i - 2, high = i < 2 ? low + 1 : i, shift = i < 2 ? 8 : 16;
    const Lanes differs = (four[low] >> shift ^ four[high]) & (i < 2 ? 0x00FF00FFU : 0x0000FFFFU);
    four[low] ^= differs << shift;
    four[high] ^= differs;
  }
}

// Each word has the symbols of four positions in one lane: [quad][lane within its word].
typedef struct {
  Lanes quads[QUADS][32];
} Transposed;

// Copies each lane's sites of a line, to the lattices or from them. Runs are `spacing` bytes apart.
LANE_RULE void copy_line(const Phase *phase, const Line *line, Transposed *symbols,
                         uint8_t *lattices, int64_t spacing, bool to_lattices) {
  const LanePlan *plan = phase->plan;
  const int along = plan->fold.tiles.size[line->axis];
  const LaneMask *real = &locale_at(plan, line->position)->real;
  int lane = 32 * first_own_word(), column = lane % along;
  for (int own = 0; own < 32 * OWN_WORDS; own++, lane++) {
    if (has_lane(real, lane) && has_lane(&phase->used, lane)) {
      uint8_t *bytes =
          lattices + plan->lanes[lane].run * spacing + plan->lanes[lane].corner + line->offset;
      uint8_t *quad = own_bytes(&symbols->quads[0][own % 32], own / 32);
      const int64_t count = column == along - 1 ? line->short_count : line->count;
      int64_t done = 0;
      for (; done + 4 <= count; done += 4, quad += sizeof symbols->quads[0])
        memcpy(to_lattices ? bytes + done : quad, to_lattices ? quad : bytes + done, 4);
      for (; done < count; done++, quad++)
        // NOLINTNEXTLINE(clang-analyzer-core.uninitialized.Assign): there is always a plane.
        *(to_lattices ? bytes + done : quad) = *(to_lattices ? quad : bytes + done);
    }
    if (++column == along) column = 0;
  }
}

LANE_RULE void unpack_lanes(const Phase *phase, uint32_t begin, uint32_t end, uint8_t *lattices,
                            int64_t spacing) {
  Transposed symbols;
  while (begin < end) {
    const Line line = line_from(phase, begin, end);
    for (uint32_t quad = 0; 4 * quad < line.count; quad++) {
      Lanes *words = symbols.quads[quad];
      for (int p = 0; p < phase->plan->fold.planes; p++) {
        Lanes four[4];
        ALWAYS_UNROLL
        for (uint32_t i = 0; i < 4; i++)
          four[i] = 4 * quad + i < line.count
                        ? load_lanes(spot_at(phase, begin + 4 * quad + i).record + p)
                        : spread(0);
        trade_bytes(four);
        ALWAYS_UNROLL
        for (int i = 0; i < 4; i++)
          for (int bit = 0; bit < 8; bit++)
            words[8 * i + bit] =
                (p ? words[8 * i + bit] : spread(0)) | (four[i] >> bit & 0x01010101U) << p;
      }
    }
    copy_line(phase, &line, &symbols, lattices, spacing, true);
    begin += line.count;
  }
}

LANE_RULE void pack_lanes(const Phase *phase, uint32_t begin, uint32_t end, uint8_t *lattices,
                          int64_t spacing) {
  Transposed symbols;
  while (begin < end) {
    const Line line = line_from(phase, begin, end);
    memset(&symbols, 0, (line.count + 3) / 4 * sizeof symbols.quads[0]);
    copy_line(phase, &line, &symbols, lattices, spacing, false);
    for (uint32_t quad = 0; 4 * quad < line.count; quad++) {
      for (int p = 0; p < phase->plan->fold.planes; p++) {
        Lanes four[4];
        ALWAYS_UNROLL
        for (int i = 0; i < 4; i++) {
          four[i] = spread(0);
          for (int bit = 0; bit < 8; bit++)
            four[i] |= (symbols.quads[quad][8 * i + bit] >> p & 0x01010101U) << bit;
        }
        trade_bytes(four);
        ALWAYS_UNROLL
        for (uint32_t i = 0; i < 4; i++)
          if (4 * quad + i < line.count)
            store_lanes(spot_at(phase, begin + 4 * quad + i).record + p, four[i]);
      }
    }
    begin += line.count;
  }
}
