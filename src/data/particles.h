// Particles in a box of continuous space.
#pragma once

#include "data/source.h"

enum { MOST_PARTICLES = 50000000 };

typedef struct {
  int dims;
  double size[3];
  bool periodic;
} Domain;

typedef struct {
  double at[3];
  uint8_t species;  // 0 once it has reacted.
} Particle;

// Positions are [particle][axis].
typedef struct {
  int count;
  double *positions;
  uint8_t *species;
} Frame;

typedef struct {
  DataLayout layout;  // Its geometry gives only the dimensions.
  Frame *frames;      // [trajectory][frame]
} ParticleData;

static inline const Frame *frame_of(const ParticleData *data, int trajectory, int frame) {
  return &data->frames[(int64_t)trajectory * data->layout.frames + frame];
}
