#include "cpu/tile.h"

#include <string.h>

void plan_cells(const Geometry *geometry, CellPlan *plan) {
  if (!memcmp(&plan->geometry, geometry, sizeof *geometry)) return;
  plan->geometry = *geometry;
  plan->masked_axes = 0;
  plan->unit = 1;
  for (int axis = 0; axis < geometry->dims - 1; axis++) {
    const int size = geometry->size[axis];
    if ((int64_t)plan->unit * size > LARGEST_UNIT) break;
    for (int i = 0; i < TILE_SPAN; i++) {
      plan->at_edge[0][axis][i] = i / plan->unit % size == 0 ? 0xFF : 0;
      plan->at_edge[1][axis][i] = i / plan->unit % size == size - 1 ? 0xFF : 0;
    }
    plan->unit *= size;
    plan->masked_axes++;
  }
}

// Along a row, colours repeat with the machine's period, except on the last two sites.
static void colour_row(const Tile *tile, Point point, int count, uint8_t *colours) {
  const Geometry *whole = &tile->region->whole;
  const int period = tile->machine->reach + 1, first = point.at[0];
  const int regular = MAX(0, MIN(count, whole->size[0] - 2 - first));
  for (int i = 0; i < count; i++) {
    if (i == period && i < regular) {
      for (; i < regular; i += MIN(i, regular - i))
        memcpy(colours + i, colours, (size_t)MIN(i, regular - i));
      if (i == count) break;
    }
    point.at[0] = first + i;
    colours[i] = (uint8_t)site_colour(whole, tile->machine, tile->depth, point);
  }
}

const uint8_t *tile_colours(const Tile *tile) {
  const int odd = tile->depth & 1;
  if (odd ? !tile->machine->hidden_walls : tile->depth > 0 || !tile->machine->reach) return NULL;
  uint8_t *colours = row_start(&tile->work->colours[odd]);
  if (tile->work->coloured_at[odd] == tile->begin) return colours;
  tile->work->coloured_at[odd] = tile->begin;
  const Geometry *whole = &tile->region->whole;
  for (int done = 0; done < tile->count;) {
    const Point point = point_of(whole, tile->begin + done + tile->region->offset);
    const int count = MIN(tile->count - done, whole->size[0] - point.at[0]);
    colour_row(tile, point, count, colours + done);
    done += count;
  }
  memset(colours + tile->count, 0xFF, (size_t)2 * WIDEST_VECTOR);  // No colour lies past the end.
  return colours;
}

void shift_tile(const Tile *tile, int axis, int step, uint8_t *shifted) {
  const Geometry *geometry = &tile->region->held;
  const uint8_t *lattice = tile_layer(tile, tile->depth);
  const int64_t begin = tile->begin, end = begin + tile->count;
  const int64_t stride = axis_stride(geometry, axis), line = stride * geometry->size[axis];
  const int64_t distance = step * stride, width = MIN(line, step > 0 ? distance : -distance);
  const int64_t from = MAX(begin, -distance), to = MIN(end, geometry->sites - distance);
  if (from < to) memcpy(shifted + (from - begin), lattice + from + distance, (size_t)(to - from));

  // Mend the band at the end of each line that stepped over the edge.
  const int64_t wrapped = distance + (step > 0 ? -line : line);
  const bool wraps = geometry->wraps[axis];
  for (int64_t band = begin - begin % line + (step > 0 ? line - width : 0); band < end;
       band += line) {
    const int64_t first = MAX(band, begin), count = MIN(band + width, end) - first;
    if (count == 1)
      shifted[first - begin] = wraps ? lattice[first + wrapped] : 0;
    else if (count > 1 && wraps)
      memcpy(shifted + (first - begin), lattice + first + wrapped, (size_t)count);
    else if (count > 1)
      memset(shifted + (first - begin), 0, (size_t)count);
  }
}

void settle_ties(const Tile *tile, int first, uint64_t mask) {
  const uint8_t *colours = tile_colours(tile);
  for (; mask; mask &= mask - 1) {
    const int i = first + __builtin_ctzll(mask);
    if (i >= tile->count || (colours && colours[i] != tile->colour)) continue;
    tile_layer(tile, tile->depth)[tile->begin + i] =
        gibbs_draw(tile->region, tile->machine, tile->tables, tile->state, tile->depth, tile->sweep,
                   tile->stream, tile->begin + i);
  }
}
