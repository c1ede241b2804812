// Chemical equations as people write them. Names may hold + and -, so an equation is read in every
// way that the list of species allows, and must have exactly one meaning.
#pragma once

#include "data/lattice.h"
#include "rules/network.h"

enum { VACANCY = 255 };  // Stands for `_`.

typedef struct {
  uint8_t sides[2][MAX_PRODUCTS];  // Species numbers, followed by zeros.
  bool reversible;
} Equation;

static inline int particle_count(const uint8_t side[MAX_PRODUCTS]) {
  int count = 0;
  while (count < MAX_PRODUCTS && side[count]) count++;
  return count;
}

Status equation_parse(const char *text, const SpeciesList *species, Equation *equation);
