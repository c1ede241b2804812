// count_patch for the host, with vectors.
#pragma once

#include "rules/patches.h"

// The entries of the empty site are not set.
void count_species_and_bonds(const PatchGrid *grid, Point at, const uint8_t *lattice, int symbols,
                             int32_t *counts, int32_t *bonds);
