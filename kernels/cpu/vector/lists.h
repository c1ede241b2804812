// The vector form of list_particles: a pass over the lattice for each species.
#pragma once

#include "cpu/vector/simd.h"

// Appends `first` plus the place of each set bit, and may write 16 numbers beyond them.
#ifdef __AVX512BW__

INLINE uint32_t *append_places(uint64_t mask, uint32_t first, uint32_t *list) {
  Ints sites = (Ints){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15} + (int32_t)first;
  FULLY_UNROLLED
  for (int q = 0; q < QUARTERS; q++, mask >>= LANES, sites += LANES) {
    store_bytes(list, (Bytes)_mm512_maskz_compress_epi32((__mmask16)mask, (__m512i)sites));
    list += __builtin_popcount((uint16_t)mask);
  }
  return list;
}

#else

INLINE uint32_t *append_places(uint64_t mask, uint32_t first, uint32_t *list) {
  typedef uint32_t Quad __attribute__((vector_size(16)));
  static const Quad places[16] = {{0},    {0},       {1},       {0, 1},      {2},    {0, 2},
                                  {1, 2}, {0, 1, 2}, {3},       {0, 3},      {1, 3}, {0, 1, 3},
                                  {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
  static const uint8_t counts[16] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
  Quad sites[LANES];
  uint32_t ends[LANES + 1] = {0};
  FULLY_UNROLLED
  for (uint32_t k = 0; k < LANES; k++, mask >>= 4) {
    sites[k] = places[mask & 15] + (first + 4 * k);
    ends[k + 1] = ends[k] + counts[mask & 15];
  }
  FULLY_UNROLLED
  for (int k = 0; k < LANES; k++) memcpy(list + ends[k], &sites[k], sizeof(Quad));
  return list + ends[LANES];
}

#endif

static void list_by_species(const Roster *roster, uint32_t sites) {
  if (roster->species > VECTOR_BYTES / 4) {
    list_particles(roster, sites);
    return;
  }
  const uint32_t whole = sites / VECTOR_BYTES * VECTOR_BYTES;
  const uint8_t *lattice = roster->lattice;
  uint32_t *list = roster->order;
  Bytes rest = {0};  // Other threads write beyond the lattice.
  memcpy(&rest, lattice + whole, sites - whole);
  roster->ends[0] = 0;
  for (uint8_t s = 1; s <= (uint8_t)roster->species; s++) {
    for (uint32_t site = 0; site < whole; site += VECTOR_BYTES) {
      const uint64_t mask = top_bits((Bytes)(load_bytes(lattice + site) == s));
      if (mask) list = append_places(mask, site, list);
    }
    list = append_places(top_bits((Bytes)(rest == s)), whole, list);
    roster->ends[s] = (uint32_t)(list - roster->order);
  }
}
