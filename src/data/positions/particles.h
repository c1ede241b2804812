// Particles in a box of continuous space.
#pragma once

#include "data/source.h"

enum { MOST_PARTICLES = 50000000 };

typedef struct {
  int dims;
  double size[3];
  bool periodic;
} Domain;

// Reads "20 20" or "20x20".
Status domain_parse(const char *text, Domain *domain);

typedef struct {
  double at[3];
  uint8_t species;  // 0 once it has reacted.
} Particle;

typedef struct {
  const Particle *particles;
  int count;
} Frame;

// Takes frames in order of trajectory and step. Each lasts only for the call.
typedef struct {
  Status (*put)(void *user, int trajectory, int step, Frame frame);
  void *user;
} FrameSink;

// A file, or the simulator.
typedef struct {
  DataLayout layout;  // Its geometry gives only the dimensions and the boundary.
  // Streams the first `frames` frames of each trajectory.
  Status (*scan)(void *reader, int frames, const Progress *progress, FrameSink sink);
  void *reader;
} ParticleSource;

static inline Frame frame_in(const Text *bytes) {
  return (Frame){(const Particle *)bytes->bytes, (int)(bytes->length / sizeof(Particle))};
}
