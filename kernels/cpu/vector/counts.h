// The vector form of survey: what each site of a tile sees around it.
#pragma once

#include "cpu/vector/simd.h"

// What each species adds to a byte of a plane: two species a plane, four bits each.
static const uint8_t NIBBLE_CODES[COUNT_PLANES][16] = {
    {0, 1, 16}, {0, 0, 0, 1, 16}, {0, 0, 0, 0, 0, 1, 16}, {0, 0, 0, 0, 0, 0, 0, 1, 16}};

static const uint8_t NO_SITES[TILE_SPAN];

INLINE void sum_run(const uint8_t *from, const int64_t *offsets, int corners, int length,
                    const uint8_t (*codes)[16], int planes, Row *rows, int64_t at) {
  for (int i = 0; i < length; i += VECTOR_BYTES) {
    Bytes sums[2] = {{0}, {0}};
    FULLY_UNROLLED
    for (int corner = 0; corner < corners; corner++) {
      const Bytes species = load_bytes(from + offsets[corner] + i);
      for (int p = 0; p < planes; p++) sums[p] += lookup_bytes(codes[p], species);
    }
    for (int p = 0; p < planes; p++) store_bytes(row_start(&rows[p]) + at + i, sums[p]);
  }
}

// Sums over the unmasked axes, in runs of sites whose neighbours lie at the same offsets.
INLINE void sum_long_axes(const CellPlan *plan, const uint8_t *lattice, int64_t begin, int64_t end,
                          bool upward, const uint8_t (*codes)[16], int planes, Row *rows) {
  const Geometry *geometry = &plan->geometry;
  const int first_axis = plan->masked_axes, run_last = geometry->size[first_axis] - 1;
  Point point = begin ? point_of(geometry, begin) : (Point){{0, 0, 0}};
  for (int64_t site = begin; site < end;) {
    int64_t offsets[8] = {0};
    int corners = 1;
    for (int axis = first_axis; axis < geometry->dims; axis++, corners *= 2) {
      const int last = geometry->size[axis] - 1, at = point.at[axis];
      const int64_t step = upward ? (at == last ? -last : 1) : (at == 0 ? last : -1);
      for (int c = 0; c < corners; c++)
        offsets[corners + c] = offsets[c] + step * axis_stride(geometry, axis);
    }
    const int at = point.at[first_axis];
    const int64_t units = at == (upward ? run_last : 0) ? 1 : run_last - at + !upward;
    const int length = (int)MIN(units * plan->unit, end - site);
    if (corners == 2)
      sum_run(lattice + site, offsets, 2, length, codes, planes, rows, site - begin);
    else if (corners == 4)
      sum_run(lattice + site, offsets, 4, length, codes, planes, rows, site - begin);
    else
      sum_run(lattice + site, offsets, 8, length, codes, planes, rows, site - begin);
    site += length;
    point.at[first_axis] += (int32_t)units;
    for (int axis = first_axis; axis < 2 && point.at[axis] == geometry->size[axis]; axis++) {
      point.at[axis] = 0;
      point.at[axis + 1]++;
    }
  }
}

// How to reach each site's partner along a masked axis.
typedef struct {
  const uint8_t *edges;
  int64_t step, wrapped;
} MaskedStep;

INLINE MaskedStep masked_step(const CellPlan *plan, int axis, bool upward) {
  const int64_t step = axis_stride(&plan->geometry, axis) * (upward ? 1 : -1);
  return (MaskedStep){plan->at_edge[upward][axis], step, -step * (plan->geometry.size[axis] - 1)};
}

INLINE Bytes load_partners(MaskedStep along, const uint8_t *row, int i) {
  return select_bytes(load_bytes(along.edges + i), load_bytes(row + i + along.wrapped),
                      load_bytes(row + i + along.step));
}

// Fills one or two planes with sums over the axes from `lowest_axis` up, which must leave out only
// masked ones. Returns where the tile starts in the planes.
INLINE int sum_cells(const Tile *tile, const uint8_t *lattice, const uint8_t (*codes)[16],
                     int planes, int lowest_axis, Row *rows) {
  const CellPlan *plan = tile->plan;
  const bool upward = tile->depth & 1;
  const int skipped = tile->begin ? (int)(tile->begin % plan->unit) : 0;
  const bool whole = tile->count == plan->geometry.sites;  // Spares small lattices a division.
  const int length =
      whole ? tile->count : (skipped + tile->count + plan->unit - 1) / plan->unit * plan->unit;
  Row *now = plan->masked_axes - lowest_axis == 1 ? tile->work->spare : rows;
  sum_long_axes(plan, lattice, tile->begin - skipped, tile->begin - skipped + length, upward, codes,
                planes, now);
  for (int axis = plan->masked_axes - 1; axis >= lowest_axis; axis--) {
    Row *next = now == rows ? tile->work->spare : rows;
    const MaskedStep along = masked_step(plan, axis, upward);
    for (int i = 0; i < length; i += VECTOR_BYTES) {
      Bytes sums[2];
      for (int p = 0; p < planes; p++)
        sums[p] = load_bytes(row_start(&now[p]) + i) + load_partners(along, row_start(&now[p]), i);
      for (int p = 0; p < planes; p++) store_bytes(row_start(&next[p]) + i, sums[p]);
    }
    now = next;
  }
  return skipped;
}

// Three species in a lattice of small planes, as in training. Masked axes are bound by their loads,
// and two sites' counts fit one plane at two bits a species.
static void sum_small_cubes(const Tile *tile, const uint8_t *lattice, Row *rows) {
  static const uint8_t pair_codes[1][16] = {{0, 1, 16, 4}};
  const bool upward = tile->depth & 1;
  const MaskedStep along_x = masked_step(tile->plan, 0, upward),
                   along_y = masked_step(tile->plan, 1, upward);
  uint8_t *pairs = row_start(&rows[0]), *thirds = row_start(&rows[1]);
  uint8_t *faces = row_start(&tile->work->spare[0]),
          *face_thirds = row_start(&tile->work->spare[1]);
  const int count = tile->count;
  sum_long_axes(tile->plan, lattice, 0, count, upward, pair_codes, 1, rows);
  for (int i = 0; i < count; i += VECTOR_BYTES) {
    const Bytes own = load_bytes(pairs + i), other = load_partners(along_y, pairs, i);
    const Bytes first_two = (own & 0x33) + (other & 0x33);
    store_bytes(faces + i, first_two);
    store_bytes(face_thirds + i, (Bytes)((Halves)(own + other - first_two) >> 2));
  }
  for (int i = 0; i < count; i += VECTOR_BYTES) {
    const Bytes first_two = load_bytes(faces + i) + load_partners(along_x, faces, i),
                third = load_bytes(face_thirds + i) + load_partners(along_x, face_thirds, i);
    store_bytes(pairs + i, first_two);
    store_bytes(thirds + i, third);
  }
}

static void count_cells(const Tile *tile, Source source, int species, bool fresh,
                        TileCounts *counts) {
  const uint8_t *lattice = tile_layer(tile, tile->depth + (source == SOURCE_BELOW ? -1 : 1));
  const int planes = (species + 1) / 2;
  Row *rows = tile->work->counts[source];
  int skipped = 0;
  const bool small =
      species == 3 && tile->plan->masked_axes == 2 && tile->count == tile->plan->geometry.sites;
  if (fresh && small) sum_small_cubes(tile, lattice, rows);
  for (int p = 0; fresh && !small && p < planes; p += 2)
    skipped = p + 1 < planes ? sum_cells(tile, lattice, &NIBBLE_CODES[p], 2, 0, &rows[p])
                             : sum_cells(tile, lattice, &NIBBLE_CODES[p], 1, 0, &rows[p]);
  for (int p = 0; p < planes; p++) counts->planes[source][p] = row_start(&rows[p]) + skipped;
}

// Where each site finds its neighbour in one direction: in `wrapped` at an edge, else in `near`.
typedef struct {
  const uint8_t *edges, *near, *wrapped;
} Direction;

// `own` is a copy of the tile with a unit's margin on each side.
static Direction direction_of(const Tile *tile, const uint8_t *own, int axis, bool upward) {
  const CellPlan *plan = tile->plan;
  if (axis >= plan->masked_axes) {
    uint8_t *shifted = row_start(&tile->work->shifted[upward]);
    shift_tile(tile, axis, upward ? 1 : -1, shifted);
    return (Direction){NO_SITES, shifted, NO_SITES};
  }
  const MaskedStep along = masked_step(plan, axis, upward);
  return (Direction){along.edges + (tile->begin ? tile->begin % plan->unit : 0), own + along.step,
                     plan->geometry.wraps[axis] ? own + along.wrapped : NO_SITES};
}

INLINE Bytes load_neighbours(Direction direction, int i) {
  return select_bytes(load_bytes(direction.edges + i), load_bytes(direction.wrapped + i),
                      load_bytes(direction.near + i));
}

INLINE void add_line(const Tile *tile, int axis, const Direction sides[2], int first, int planes,
                     bool with_triples) {
  Workspace *work = tile->work;
  const Direction down = sides[0], up = sides[1];
  for (int i = 0, count = tile->count; i < count; i += VECTOR_BYTES) {
    const Bytes left = load_neighbours(down, i), right = load_neighbours(up, i);
    for (int p = first; p < first + planes; p++) {
      uint8_t *pairs = row_start(&work->counts[SOURCE_NEIGHBOURS][p]) + i;
      uint8_t *triples = row_start(&work->counts[SOURCE_TRIPLES][p]) + i;
      const Bytes left_code = lookup_bytes(NIBBLE_CODES[p], left);
      const Bytes right_code = lookup_bytes(NIBBLE_CODES[p], right);
      store_bytes(pairs, left_code + right_code + (axis ? load_bytes(pairs) : (Bytes){0}));
      if (!with_triples) continue;
      const Bytes found =
          (left_code & (Bytes)(left == right)) +
          (left_code & (Bytes)(left == load_bytes(row_start(&work->shifted[2]) + i))) +
          (right_code & (Bytes)(right == load_bytes(row_start(&work->shifted[3]) + i)));
      store_bytes(triples, found + (axis ? load_bytes(triples) : (Bytes){0}));
    }
  }
}

static void count_lines(const Tile *tile, const Layer *layer, TileCounts *counts) {
  Workspace *work = tile->work;
  const bool with_triples = layer->sources & 1 << SOURCE_TRIPLES;
  const int planes = (layer->species + 1) / 2;
  const int64_t before = MIN(tile->begin, tile->plan->unit),
                after =
                    MIN(tile->plan->geometry.sites - tile->begin, tile->count + tile->plan->unit);
  uint8_t *own = row_start(&work->spare[0]);
  memcpy(own - before, tile_layer(tile, tile->depth) + tile->begin - before,
         (size_t)(before + after));
  for (int axis = 0; axis < tile->region->held.dims; axis++) {
    const Direction sides[2] = {direction_of(tile, own, axis, false),
                                direction_of(tile, own, axis, true)};
    for (int k = 0; with_triples && k < 2; k++)
      shift_tile(tile, axis, k ? 2 : -2, row_start(&work->shifted[2 + k]));
    if (planes == 2 && !with_triples)
      add_line(tile, axis, sides, 0, 2, false);
    else
      for (int p = 0; p < planes; p++) add_line(tile, axis, sides, p, 1, with_triples);
  }
  for (Source source = SOURCE_NEIGHBOURS; source <= SOURCE_TRIPLES; source++)
    for (int p = 0; layer->sources & 1 << source && p < planes; p++)
      counts->planes[source][p] = row_start(&work->counts[source][p]);
}

// Unless `fresh`, the workspace still holds the cells of the tile, which is the whole lattice.
static void survey_tile(const Tile *tile, bool fresh, TileCounts *counts) {
  const Layer *layer = &tile->machine->layers[tile->depth];
  *counts = (TileCounts){{{NULL}}};
  for (Source source = SOURCE_BELOW; source <= SOURCE_ABOVE; source++)
    if (layer->sources & 1 << source)
      count_cells(tile, source, source_species(tile, source), fresh, counts);
  if (layer->sources & (1 << SOURCE_NEIGHBOURS | 1 << SOURCE_TRIPLES))
    count_lines(tile, layer, counts);
}
