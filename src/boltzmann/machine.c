// Turns a model's terms into the factors and tables that kernels read.
#include <math.h>

#include "boltzmann/terms.h"

// A cell has 8 units, and a site lies in at most 9 triples.
enum { LARGEST_COUNT = 9 };

// What a term makes species `species` of layer `depth` count, if anything.
static bool term_factor(const Term *term, int depth, int species, Factor *factor) {
  int counted = 0;
  Source source = SOURCE_ABOVE;
  if (term->kind == TERM_WEIGHT) {
    if (depth == term->layer && species == term->first) counted = term->second;
    if (depth == term->layer + 1 && species == term->second) counted = term->first;
    if (depth > term->layer) source = SOURCE_BELOW;
  } else if (term->kind != TERM_BIAS && depth == 0) {
    counted = species == term->first ? term->second : species == term->second ? term->first : 0;
    source = term->kind == TERM_PAIR ? SOURCE_NEIGHBOURS : SOURCE_TRIPLES;
  }
  *factor = (Factor){(uint8_t)source, (uint8_t)(counted ? 4 * (counted - 1) : 0)};
  return counted != 0;
}

static void build_layer(Boltzmann *model, int depth) {
  Machine *machine = &model->machine;
  Layer *layer = &machine->layers[depth];
  *layer = (Layer){.species = model->layers[depth].count,
                   .first_table = machine->factor_count,
                   .first_statistic = machine->hidden_statistics};
  const int first_statistic = model->visible_terms + layer->first_statistic;
  int factors = 0;
  for (int s = 0; s < layer->species; s++) {
    for (int t = 0; t < model->term_count; t++) {
      Term *term = &model->terms[t];
      if (term->kind == TERM_BIAS && term->layer == depth && term->first == s + 1) {
        model->bias_term[depth][s] = t;
        if (depth) term->statistic = first_statistic + s;
      }
      Factor factor;
      if (!term_factor(term, depth, s + 1, &factor)) continue;
      if (depth & 1) term->statistic = first_statistic + layer->species + factors;
      layer->sources |= 1 << factor.source;
      layer->factors[factors] = factor;
      model->factor_term[depth][factors++] = t;
    }
    if (factors == layer->first_factor[s]) model->factor_term[depth][factors++] = -1;
    layer->first_factor[s + 1] = (uint8_t)factors;
  }
  machine->factor_count += factors;
  if (depth) machine->hidden_statistics += layer_statistic_count(layer, depth);
}

void machine_build(Boltzmann *model) {
  model->machine =
      (Machine){.layer_count = model->layer_count, .hidden_walls = model->hidden_walls};
  for (int t = 0; t < model->visible_terms; t++) {
    model->terms[t].statistic = t;
    model->machine.reach = MAX(model->machine.reach, model->patterns[t].length - 1);
  }
  for (int depth = 0; depth < model->layer_count; depth++) build_layer(model, depth);
}

Status machine_tables(const Boltzmann *model, const double *parameters, float *tables) {
  const double largest_exponent = 85;  // The sum of eight weights must stay below 2^128.
  for (int depth = 0; depth < model->layer_count; depth++) {
    const Layer *layer = &model->machine.layers[depth];
    for (int s = 0; s < layer->species; s++) {
      const Term *bias = &model->terms[model->bias_term[depth][s]];
      double exponent = parameters[bias->parameter], first_entry = exp(exponent);
      for (int f = layer->first_factor[s]; f < layer->first_factor[s + 1]; f++) {
        const int term = model->factor_term[depth][f];
        const double value = term < 0 ? 0 : parameters[model->terms[term].parameter];
        exponent += value < 0 ? 0 : LARGEST_COUNT * value;
        if (!(exponent < largest_exponent) || exponent < -1e4 || value < -1e3 ||
            (f > layer->first_factor[s] && LARGEST_COUNT * value >= largest_exponent))
          return FAILED(
              "the parameters have diverged (%s = %.3g, %s = %.3g); in training, lower the "
              "learning rates, or add a penalty or substeps",
              bias->name, parameters[bias->parameter],
              term < 0 ? "no weight" : model->terms[term].name, value);
        const double ratio = exp(value);
        float *table = tables + (layer->first_table + f) * FACTOR_ENTRIES;
        double entry = first_entry;
        for (int count = 0; count < FACTOR_ENTRIES; count++, entry *= ratio)
          table[count] = count <= LARGEST_COUNT ? (float)entry : 0;
        first_entry = 1;
      }
    }
  }
  return SDBM_OK;
}
