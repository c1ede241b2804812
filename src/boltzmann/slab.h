// One large lattice cut into slabs along its slowest axis, one for each rank.
#pragma once

#include "backend.h"

typedef struct {
  Region region;
  int64_t halo;  // In sites, at each end.
  Store *states;
  uint8_t *sent, *received;
  int colours, visible_updates;
  bool has_hidden;
} Slab;

// Gives false when the lattice is too thin to give every rank `reach` slices of its own.
bool slab_cut(const Geometry *whole, int reach, Slab *slab);
// Allocates the slab's layers and makes a job of one chain work on them, exchanging halos as it
// goes.
Status slab_attach(Arena *arena, Backend *backend, Slab *slab, GibbsJob *job);
// Empties the visible halos that lie beyond a wall. Call it before counting patterns.
Status slab_close_walls(Slab *slab);
