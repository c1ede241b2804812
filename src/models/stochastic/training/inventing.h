// Starts that the user did not give, made from what a survey saw.
#pragma once

#include "host_random.h"
#include "models/stochastic/training/survey.h"

typedef struct {
  const Survey *survey;
  const Geometry *lattice;
  const Regions *regions;
  int species, side;  // Without patches, every start is uniform.
  bool seeds;         // Every start is a lone seed.
} Inventor;

// A uniform mixture, or one with edges or lone seeds in it. Starts of the same `recipe` have much
// the same mixtures, in other shapes.
void invent_start(const Inventor *inventor, Random *recipe, Random *random, uint8_t *lattice);
// One of the survey's lattices, with or without a part replaced. They must have the same size.
void invent_late_start(const Inventor *inventor, Random *random, uint8_t *lattice);
