// The instruction set being compiled for. The header that INSTRUCTIONS names gives the types, and
// what the compiler's vector extensions do not express well:
//
//   select_bytes         Each byte of the mask is all ones or zero.
//   lookup_bytes         In a table of 16.
//   lookup_floats        In a factor's table. Only the low four bits of an index count.
//   count_below          Adds one to the lanes where a < b.
//   top_bits             A bit for each byte.
//   multiply_low_halves  Of 64-bit lanes.
//   lookup_classes       WITH_CLASSES: TOGETHER vectors in rows that arrange_classes has prepared.
//   own_site_bits        WITH_OWN_SITE_BITS: a faster site_randoms.
#pragma once

#include INSTRUCTIONS

// The low byte of each quarter's lanes, which must hold nothing more.
INLINE Bytes join_quarters(const Ints quarters[QUARTERS]) {
  typedef uint32_t Words __attribute__((vector_size(VECTOR_BYTES)));
  return (Bytes)((Words)quarters[0] | (Words)quarters[1] << 8 | (Words)quarters[2] << 16 |
                 (Words)quarters[3] << 24);
}

INLINE void store_leading(uint8_t *to, Bytes bytes, int count) {
#ifdef __AVX512BW__
  _mm512_mask_storeu_epi8(to, ((uint64_t)1 << count) - 1, (__m512i)bytes);
#else
  memcpy(to, &bytes, (size_t)count);
#endif
}

// Stores the drawn sites that belong to the tile and to its colour.
INLINE void store_sites(const Tile *tile, uint8_t *sites, const uint8_t *colours, int i,
                        Bytes drawn) {
  if (colours)
    drawn = select_bytes((Bytes)(load_bytes(colours + i) == (uint8_t)tile->colour), drawn,
                         load_bytes(sites + i));
  if (__builtin_expect(tile->count - i >= VECTOR_BYTES, 1))
    store_bytes(sites + i, drawn);
  else
    store_leading(sites + i, drawn, tile->count - i);
}
