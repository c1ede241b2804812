// A sequence of random numbers for host code, from the same Philox counters as the kernels use.
#pragma once

#include <math.h>

#include "rules/philox.h"

typedef struct {
  Stream stream;
  uint32_t tag;
  uint64_t drawn;
  RandomBlock block;
} Random;

static inline Random random_sequence(Stream stream, Purpose purpose) {
  const Random random = {stream, random_tag(purpose, 0), 0, {{0, 0, 0, 0}}};
  return random;
}

static inline uint32_t random_word(Random *random) {
  if (random->drawn % 4 == 0)
    random->block = philox(random->stream, random->tag + (uint32_t)(random->drawn >> 34),
                           (uint32_t)(random->drawn / 4));
  return random->block.word[random->drawn++ % 4];
}

static inline uint32_t random_index(Random *random, uint32_t bound) {
  const uint32_t high = random_word(random);
  return wide_random_below(high, random_word(random), bound);
}

// Strictly between 0 and 1.
static inline double random_uniform(Random *random) {
  return (random_word(random) + 0.5) * 0x1p-32;
}

static inline double random_normal(Random *random) {
  const double radius = sqrt(-2 * log(random_uniform(random)));
  return radius * cos(2 * M_PI * random_uniform(random));
}

// Two at once, by the polar method, which needs no cosine.
static inline void random_normals(Random *random, double pair[2]) {
  double square = 0;
  do {
    for (int i = 0; i < 2; i++) pair[i] = 2 * random_uniform(random) - 1;
    square = pair[0] * pair[0] + pair[1] * pair[1];
  } while (square >= 1);
  const double scale = sqrt(-2 * log(square) / square);
  for (int i = 0; i < 2; i++) pair[i] *= scale;
}
