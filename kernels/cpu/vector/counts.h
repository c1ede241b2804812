// The vector form of survey: what each site of a tile sees around it.
#pragma once

#include "cpu/vector/simd.h"

// What each species adds to a byte of a plane: two species a plane, four bits each.
static const uint8_t NIBBLE_CODES[COUNT_PLANES][16] = {
    {0, 1, 16}, {0, 0, 0, 1, 16}, {0, 0, 0, 0, 0, 1, 16}, {0, 0, 0, 0, 0, 0, 0, 1, 16}};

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
    for (int i = 0; i < length; i += VECTOR_BYTES)
      for (int p = 0; p < planes; p++)
        store_bytes(row_start(&next[p]) + i, load_bytes(row_start(&now[p]) + i) +
                                                 load_partners(along, row_start(&now[p]), i));
    now = next;
  }
  return skipped;
}

static void count_cells(const Tile *tile, Source source, int species, TileCounts *counts) {
  const uint8_t *lattice = tile_layer(tile, tile->depth + (source == SOURCE_BELOW ? -1 : 1));
  const int planes = (species + 1) / 2;
  Row *rows = tile->work->counts[source];
  for (int p = 0; p < planes; p += 2) {
    const int skipped = p + 1 < planes ? sum_cells(tile, lattice, &NIBBLE_CODES[p], 2, 0, &rows[p])
                                       : sum_cells(tile, lattice, &NIBBLE_CODES[p], 1, 0, &rows[p]);
    counts->planes[source][p] = row_start(&rows[p]) + skipped;
    counts->planes[source][p + 1] = row_start(&rows[p + 1]) + skipped;
  }
}

static void count_lines(const Tile *tile, const Layer *layer, TileCounts *counts) {
  const bool with_triples = layer->sources & 1 << SOURCE_TRIPLES;
  static const int steps[4] = {-1, 1, -2, 2};
  Row *shifted = tile->work->shifted;
  for (int axis = 0; axis < tile->region->held.dims; axis++) {
    for (int k = 0; k < (with_triples ? 4 : 2); k++)
      shift_tile(tile, axis, steps[k], row_start(&shifted[k]));
    for (int p = 0; p < (layer->species + 1) / 2; p++) {
      uint8_t *pairs = row_start(&tile->work->counts[SOURCE_NEIGHBOURS][p]);
      uint8_t *triples = row_start(&tile->work->counts[SOURCE_TRIPLES][p]);
      counts->planes[SOURCE_NEIGHBOURS][p] = pairs;
      counts->planes[SOURCE_TRIPLES][p] = triples;
      for (int i = 0, count = tile->count; i < count; i += VECTOR_BYTES) {
        const Bytes left = load_bytes(row_start(&shifted[0]) + i);
        const Bytes right = load_bytes(row_start(&shifted[1]) + i);
        const Bytes left_code = lookup_bytes(NIBBLE_CODES[p], left);
        const Bytes right_code = lookup_bytes(NIBBLE_CODES[p], right);
        store_bytes(pairs + i,
                    left_code + right_code + (axis ? load_bytes(pairs + i) : (Bytes){0}));
        if (!with_triples) continue;
        const Bytes found = (left_code & (Bytes)(left == right)) +
                            (left_code & (Bytes)(left == load_bytes(row_start(&shifted[2]) + i))) +
                            (right_code & (Bytes)(right == load_bytes(row_start(&shifted[3]) + i)));
        store_bytes(triples + i, found + (axis ? load_bytes(triples + i) : (Bytes){0}));
      }
    }
  }
}

// Where each factor of the layer finds its count.
typedef struct {
  const uint8_t *plane[MAX_FACTORS];
} FactorInputs;

static void survey_tile(const Tile *tile, FactorInputs *inputs) {
  static const uint8_t nothing[TILE_SITES + WIDEST_VECTOR];
  const Layer *layer = &tile->machine->layers[tile->depth];
  TileCounts counts = {{{NULL}}};
  if (layer->sources & 1 << SOURCE_BELOW)
    count_cells(tile, SOURCE_BELOW, layer[-1].species, &counts);
  if (layer->sources & 1 << SOURCE_ABOVE)
    count_cells(tile, SOURCE_ABOVE, layer[1].species, &counts);
  if (layer->sources & (1 << SOURCE_NEIGHBOURS | 1 << SOURCE_TRIPLES))
    count_lines(tile, layer, &counts);
  for (int f = 0; f < layer->first_factor[layer->species]; f++) {
    const uint8_t *plane = counts.planes[layer->factors[f].source][layer->factors[f].shift / 8];
    inputs->plane[f] = plane ? plane : nothing;
  }
}
