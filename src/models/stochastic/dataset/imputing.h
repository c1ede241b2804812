// Tallies for runs that come without them: a likely set that explains each change of the counts.
#pragma once

#include "models/stochastic/closure/cells.h"

typedef struct Imputer Imputer;

Status imputer_create(Arena *arena, const Terrain *terrain, Imputer **imputer);
void imputer_begin(Imputer *imputer, const PatchSet *start);
// Takes each frame of the run in turn; the stream's epoch is its number. At the end of a leap, it
// sets `tallies` to what fired and what flowed, as [row][patch].
void imputer_see(Imputer *imputer, const uint8_t *lattice, Stream stream, float *tallies);
