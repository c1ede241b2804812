// Reads the [model] section into terms, parameters and observables.
#include "boltzmann/terms.h"

#include <string.h>
#include <strings.h>

static Status add_term(Arena *arena, Boltzmann *model, Term term) {
  static const char letters[] = "bJKW";
  const char *first = model->layers[term.layer].names[term.first - 1];
  const char *second =
      term.second ? model->layers[term.layer + (term.kind == TERM_WEIGHT)].names[term.second - 1]
                  : "";
  const char *joint = term.second && strlen(first) + strlen(second) > 2 ? "_" : "";
  const bool triple = term.kind == TERM_TRIPLE;
  FORMAT(arena, term.name, "%c_%s%s%s%s%s", letters[term.kind], first, joint, second,
         triple ? joint : "", triple ? second : "");
  for (int t = 0; t < model->term_count; t++)
    if (!strcmp(model->terms[t].name, term.name))
      return BAD_INPUT("the term %s appears twice", term.name);
  if (model->term_count == MAX_TERMS) return BAD_INPUT("a model has at most %d terms", MAX_TERMS);
  term.parameter = model->term_count;
  model->terms[model->term_count++] = term;
  return SDBM_OK;
}

static Status add_visible_term(Arena *arena, Boltzmann *model, Pattern pattern) {
  const uint8_t *species = pattern.species;
  if (pattern.length > 3 ||
      (pattern.length == 3 && (species[0] != species[1] || species[1] != species[2])))
    return BAD_INPUT("a coupling joins two neighbours, or three of one species in a row");
  if (pattern.length == 2 && species[0] > species[1])
    pattern = (Pattern){2, 1, {species[1], species[0]}};
  TRY(add_term(
      arena, model,
      (Term){.kind = (TermKind)(pattern.length - 1), .first = species[0], .second = species[1]}));
  model->patterns[model->visible_terms++] = pattern;
  return SDBM_OK;
}

int boltzmann_observable(const Boltzmann *model, const Pattern *pattern) {
  for (int i = 0; i < model->observable_count; i++)
    if (same_pattern(&model->observables[i], pattern)) return i;
  return -1;
}

static Status add_observable(Arena *arena, Boltzmann *model, Pattern pattern) {
  if (boltzmann_observable(model, &pattern) >= 0) return SDBM_OK;
  const int most = model->layers[0].count > FEW_SPECIES ? MAX_OBSERVABLES : MAX_PATTERNS;
  if (model->observable_count == most)
    return BAD_INPUT("at most %d observables are possible", most);
  model->observables[model->observable_count] = pattern;
  const char *name = pattern_name(arena, &model->layers[0], &pattern);
  model->observable_names[model->observable_count++] = name;
  return name ? SDBM_OK : SDBM_FAILED;
}

// Starts a model with its visible biases and the usual observables.
static Status begin_model(Arena *arena, const SpeciesList *species, Boltzmann *model) {
  *model = (Boltzmann){.layer_count = 1, .layers = {*species}, .sweeps = 10};
  for (int s = 1; s <= species->count; s++) {
    if (species->count <= FEW_SPECIES)
      TRY(add_visible_term(arena, model, (Pattern){1, 1, {(uint8_t)s}}));
    TRY(add_observable(arena, model, (Pattern){1, 1, {(uint8_t)s}}));
  }
  if (species->count > FEW_SPECIES) return SDBM_OK;
  for (int s = 1; s <= species->count; s++)
    TRY(add_observable(arena, model, (Pattern){2, 1, {(uint8_t)s, (uint8_t)s}}));
  for (int s = 1; s <= species->count; s++)
    for (int t = s + 1; t <= species->count; t++)
      TRY(add_observable(arena, model, (Pattern){2, 1, {(uint8_t)s, (uint8_t)t}}));
  return SDBM_OK;
}

// Numbers the parameters. On entry a term's `parameter` is the first term that it is tied to.
static Status finish_model(Arena *arena, Boltzmann *model) {
  for (int t = 0; t < model->term_count; t++) {
    Term *term = &model->terms[t];
    if (term->parameter != t) {
      term->parameter = model->terms[term->parameter].parameter;
      continue;
    }
    if (model->parameter_count == MAX_PARAMETERS)
      return BAD_INPUT("a model has at most %d parameters", MAX_PARAMETERS);
    term->parameter = model->parameter_count;
    model->parameter_names[model->parameter_count++] = term->name;
  }
  for (int t = 0; t < model->visible_terms; t++)
    TRY(add_observable(arena, model, model->patterns[t]));
  model->machine.layer_count = 1;
  if (model->layers[0].count <= FEW_SPECIES) machine_build(model);
  return SDBM_OK;
}

Status boltzmann_from_patterns(Arena *arena, const SpeciesList *species, const Pattern *patterns,
                               int count, Boltzmann *model) {
  TRY(begin_model(arena, species, model));
  for (int i = 0; i < count; i++)
    if (patterns[i].length > 1) TRY(add_visible_term(arena, model, patterns[i]));
  return finish_model(arena, model);
}

static Status add_coupling(Arena *arena, const char *word, Boltzmann *model) {
  if (!strcasecmp(word, "none")) return SDBM_OK;
  if (!strcasecmp(word, "pairs")) {
    for (int i = model->layers[0].count; i < model->observable_count; i++)
      TRY(add_visible_term(arena, model, model->observables[i]));
    return SDBM_OK;
  }
  Pattern pattern;
  TRY(pattern_parse(word, &model->layers[0], &pattern));
  return add_visible_term(arena, model, pattern);
}

static int layer_of(const Boltzmann *model, const char *name) {
  for (int layer = 0; layer < model->layer_count; layer++)
    if (species_number(&model->layers[layer], name)) return layer;
  return -1;
}

static Status add_layers(Arena *arena, const char *text, Boltzmann *model) {
  if (!strcasecmp(text, "none")) return SDBM_OK;
  Words layers;
  TRY(split_words(arena, text, "|", &layers));
  if (layers.count >= MAX_LAYERS)
    return BAD_INPUT("at most %d hidden layers are possible", MAX_LAYERS - 1);
  for (int i = 0; i < layers.count; i++, model->layer_count++) {
    SpeciesList *layer = &model->layers[model->layer_count];
    TRY(species_parse(arena, layers.items[i], layer));
    if (layer->count > FEW_SPECIES) return BAD_INPUT("a layer has at most %d species", FEW_SPECIES);
    for (int s = 0; s < layer->count; s++)
      if (layer_of(model, layer->names[s]) >= 0)
        return BAD_INPUT("'%s' already names a species of another layer", layer->names[s]);
  }
  return SDBM_OK;
}

// With neither layers nor couplings named, each species gets a hidden partner.
static Status add_default_layer(Arena *arena, Boltzmann *model) {
  SCOPED_TEXT(names);
  for (int s = 0; s < model->layers[0].count; s++)
    text_printf(&names, "h%.60s' ", model->layers[0].names[s]);
  return add_layers(arena, text_string(&names), model);
}

static Status add_weights(Arena *arena, const char *word, Boltzmann *model) {
  const bool all = !strcasecmp(word, "all");
  if (all || !strcasecmp(word, "matching")) {
    for (int layer = 0; layer + 1 < model->layer_count; layer++)
      for (int s = 1; s <= model->layers[layer].count; s++)
        for (int t = 1; t <= model->layers[layer + 1].count; t++)
          if (all || s == t)
            TRY(add_term(arena, model,
                         (Term){.kind = TERM_WEIGHT,
                                .layer = layer,
                                .first = (uint8_t)s,
                                .second = (uint8_t)t}));
    return SDBM_OK;
  }
  Words ends;
  TRY(split_words(arena, word, "-", &ends));
  // A name may hold hyphens itself.
  for (const char *hyphen = strchr(word, '-'); hyphen; hyphen = strchr(hyphen + 1, '-')) {
    char *first = NULL, *second = NULL;
    FORMAT(arena, first, "%.*s", (int)(hyphen - word), word);
    FORMAT(arena, second, "%s", hyphen + 1);
    if (layer_of(model, first) < 0 || layer_of(model, second) < 0) continue;
    ALLOCATE(arena, ends.items, ends.count = 2);
    ends.items[0] = first;
    ends.items[1] = second;
  }
  if (ends.count != 2) return BAD_INPUT("write a weight as A-X, not as '%.60s'", word);
  const int layers[2] = {layer_of(model, ends.items[0]), layer_of(model, ends.items[1])};
  if (layers[0] < 0 || layers[1] < 0)
    return BAD_INPUT("unknown species '%.60s' in %.60s", ends.items[layers[0] >= 0], word);
  const int lower = layers[1] < layers[0], layer = layers[lower];
  if (layers[!lower] != layer + 1)
    return BAD_INPUT("%.60s does not join two adjacent layers", word);
  return add_term(
      arena, model,
      (Term){.kind = TERM_WEIGHT,
             .layer = layer,
             .first = (uint8_t)species_number(&model->layers[layer], ends.items[lower]),
             .second = (uint8_t)species_number(&model->layers[layer + 1], ends.items[!lower])});
}

static Status tie_terms(Arena *arena, const char *group, Boltzmann *model) {
  Words names;
  TRY(split_words(arena, group, " \t", &names));
  if (names.count < 2) return BAD_INPUT("a tie needs two or more terms, separated by spaces");
  int previous = -1;
  for (int i = 0; i < names.count; i++) {
    int t = 0;
    while (t < model->term_count && strcmp(model->terms[t].name, names.items[i]) != 0) t++;
    if (t == model->term_count) return BAD_INPUT("the model has no term '%.60s'", names.items[i]);
    const int own = model->terms[t].parameter;
    if (previous < 0) previous = own;
    const int kept = MIN(own, previous), dropped = MAX(own, previous);
    for (t = 0; t < model->term_count; t++)
      if (model->terms[t].parameter == dropped) model->terms[t].parameter = kept;
    previous = kept;
  }
  return SDBM_OK;
}

static Status for_each_word(Arena *arena, const Entry *entry, const char *separators,
                            Boltzmann *model, Status (*add)(Arena *, const char *, Boltzmann *)) {
  if (!entry) return SDBM_OK;
  Words words;
  TRY(entry_words(arena, entry, separators, &words));
  for (int i = 0; i < words.count; i++) TRY_ENTRY(add(arena, words.items[i], model), entry);
  return SDBM_OK;
}

static Status add_named_observable(Arena *arena, const char *word, Boltzmann *model) {
  Pattern pattern;
  TRY(pattern_parse(word, &model->layers[0], &pattern));
  return add_observable(arena, model, pattern);
}

Status boltzmann_check_lattice(const Boltzmann *model, const Geometry *geometry) {
  for (int i = 0; i < model->observable_count; i++)
    if (model->observables[i].length > 2)
      TRY_AT(pattern_check(geometry, &model->observables[i]), "%s", model->observable_names[i]);
  for (int t = 0; t < model->visible_terms; t++)
    TRY_AT(pattern_check(geometry, &model->patterns[t]), "%s", model->terms[t].name);
  for (int axis = 0; axis < geometry->dims; axis++) {
    if (model->layer_count > 1 && geometry->size[axis] < 2)
      return BAD_INPUT(
          "a lattice of size %s is too small for a hidden layer, which needs two sites a side",
          size_text(geometry).text);
    if (model->machine.reach == 2 && geometry->wraps[axis] && geometry->size[axis] < 4)
      return BAD_INPUT(
          "a periodic lattice of size %s is too small for a three-site term, which needs "
          "four sites a side",
          size_text(geometry).text);
  }
  return SDBM_OK;
}

static Status read_terms(Arena *arena, const Config *config, Boltzmann *model) {
  const Entry *hidden = config_find(config, KEY_MODEL_HIDDEN);
  const Entry *couplings = config_find(config, KEY_MODEL_COUPLINGS);
  const Entry *weights = config_find(config, KEY_MODEL_WEIGHTS);
  TRY(for_each_word(arena, couplings, LIST_SEPARATORS, model, add_coupling));
  TRY(for_each_word(arena, hidden, "", model, add_layers));
  if (!hidden && !couplings) TRY_AT(add_default_layer(arena, model), "%s", config->name);
  TRY(for_each_word(arena, weights, LIST_SEPARATORS, model, add_weights));
  if (!weights) TRY_AT(add_weights(arena, "matching", model), "%s", config->name);
  for (int layer = 1; layer < model->layer_count; layer++)
    for (int s = 1; s <= model->layers[layer].count; s++)
      TRY_AT(add_term(arena, model, (Term){.kind = TERM_BIAS, .layer = layer, .first = (uint8_t)s}),
             "%s", config->name);
  return for_each_word(arena, config_find(config, KEY_MODEL_TIE), ",", model, tie_terms);
}

Status boltzmann_read(Arena *arena, const Config *config, const SpeciesList *species,
                      const Pattern *pairs, int pair_count, bool with_terms, Boltzmann *model) {
  TRY(begin_model(arena, species, model));
  for (int k = 0; k < pair_count; k++) TRY(add_observable(arena, model, pairs[k]));
  model->pair_count = model->observable_count - species->count;
  if (with_terms && species->count <= FEW_SPECIES) TRY(read_terms(arena, config, model));
  TRY(for_each_word(arena, config_find(config, KEY_MODEL_OBSERVABLES), LIST_SEPARATORS, model,
                    add_named_observable));
  model->hidden_walls = config_int(config, KEY_MODEL_HIDDEN_BOUNDARY);
  model->sweeps = (int)entry_number(config_find(config, KEY_MODEL_SWEEPS), model->sweeps);
  TRY_AT(finish_model(arena, model), "%s", config->name);
  return SDBM_OK;
}
