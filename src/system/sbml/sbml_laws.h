// Finds mass action in a kinetic law by its values, however the law is spelt.
#pragma once

#include <sbml/SBMLTypes.h>

#include "system/sbml/sbml.h"

typedef struct {
  Model_t *source;
  MixedModel *model;
  double particles;  // In one unit of substance.
} SbmlReader;

// A species' amount in particles, at the start.
Status sbml_initial_amount(const SbmlReader *reader, Species_t *species, double *amount);
// Adds the reaction and, if its law has one, its way back.
Status sbml_add_reaction(const SbmlReader *reader, Reaction_t *reaction);
