// A Boltzmann machine as data: layers of species, and terms that each multiply one parameter.
#pragma once

#include "data/lattice.h"
#include "rules/gibbs.h"

enum { MAX_PARAMETERS = 128, MAX_TERMS = 320, MOST_SWEEPS = 1000000 };
enum { MAX_OBSERVABLES = MAX_SPECIES * (MAX_SPECIES + 3) / 2 + MAX_PATTERNS };

typedef enum { TERM_BIAS, TERM_PAIR, TERM_TRIPLE, TERM_WEIGHT } TermKind;

typedef struct {
  TermKind kind;
  int layer;              // For a weight, the lower of its two layers.
  uint8_t first, second;  // Species numbers; a weight's second is in the upper layer.
  const char *name;
  int parameter;  // Tied terms share one.
  int statistic;  // Among a chain's statistics, when those begin with `patterns`.
} Term;

typedef struct {
  int layer_count;
  SpeciesList layers[MAX_LAYERS];
  bool hidden_walls;
  int sweeps;  // The sampling protocol: this many sweeps from a random lattice.

  // The visible terms come first, starting with one bias for each species.
  Term terms[MAX_TERMS];
  int term_count, visible_terms;
  Pattern patterns[MAX_PATTERNS];  // One for each visible term.

  const char *parameter_names[MAX_PARAMETERS];
  int parameter_count;

  // The species' counts come first, then the pairs, then longer patterns.
  Pattern observables[MAX_OBSERVABLES];
  const char *observable_names[MAX_OBSERVABLES];
  int observable_count, pair_count;

  Machine machine;
  int factor_term[MAX_LAYERS][MAX_FACTORS];  // -1 for a factor that only carries a bias.
  int bias_term[MAX_LAYERS][FEW_SPECIES];
} Boltzmann;

// Without `with_terms`, the machine has only biases, beside its observables. With more than
// FEW_SPECIES it has no terms at all, and `pairs` are the ones to observe.
Status boltzmann_read(Arena *arena, const Config *config, const SpeciesList *species,
                      const Pattern *pairs, int pair_count, bool with_terms, Boltzmann *model);
// A fully visible model with the species' biases and the given pairs and triples.
Status boltzmann_from_patterns(Arena *arena, const SpeciesList *species, const Pattern *patterns,
                               int count, Boltzmann *model);
Status boltzmann_check_lattice(const Boltzmann *model, const Geometry *geometry);
int boltzmann_observable(const Boltzmann *model, const Pattern *pattern);

// Lays out the kernels' description of the terms.
void machine_build(Boltzmann *model);
// Fails, with advice, when the weights would overflow single precision.
Status machine_tables(const Boltzmann *model, const double *parameters, float *tables);
