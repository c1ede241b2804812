// Reads a law of format 2, which docs/formats.md describes.
#include "models/stochastic/terms/terms.h"

enum {
  MOST_TERMS = 1 << 20,
  EVENT_NUMBERS = MAX_REACTANTS + FEW_SPECIES + 3,
  FENCE_NUMBERS = FEW_SPECIES + 2
};

// Each range has two inputs, and each reaction that depends on ranges or a region has one.
static Status plan_inputs(const System *system, StoredTerms *learned) {
  const StateShape shape = state_shape(system, 0);
  TermLaw *law = &learned->law;
  bool varies[MAX_REACTIONS] = {false};
  *law = (TermLaw){
      .species = shape.species, .pairs = shape.pairs, .inputs = 2 * system->constants.range_count};
  for (int k = 0; k < shape.pairs; k++)
    memcpy(law->pair[k], shape.pair[k].species, sizeof law->pair[k]);
  for (uint32_t trial = 0; system->constants.range_count && trial < 4; trial++) {
    SCOPED_ARENA(arena);
    System changed;
    double values[MAX_RANGES];
    draw_ranges(&system->constants, 0, trial, values);
    TRY(system_at(&arena, system, values, &changed));
    for (int r = 0; r < system->reactions.count; r++)
      varies[r] = varies[r] || strength_of(&changed.reactions.items[r]) !=
                                   strength_of(&system->reactions.items[r]);
  }
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    if (!varies[r] && !(reaction->region && strength_of(reaction) != 0)) continue;
    if (law->inputs == MAX_INPUTS)
      return BAD_ENTRY(reaction->entry, "too many reactions depend on ranges or regions");
    learned->scale_input[r] = FACTOR_INPUT + law->inputs++;
  }
  return SDBM_OK;
}

static Status get_rows(const H5File *file, const char *name, int most, int width, double **rows,
                       int32_t *count) {
  int64_t size = 0;
  TRY(h5_array_size(file, name, (int64_t)most * width, &size));
  ALLOCATE(file->arena, *rows, size);
  *count = (int32_t)(size / width);
  return h5_get_array(file, name, H5T_NATIVE_DOUBLE, (int64_t)*count * width, *rows);
}

// Kernels index by these numbers, so each must name a factor that a step of this law sets.
static bool is_factor(const TermLaw *law, double number) {
  return number >= 0 && number < FACTOR_INPUT + law->inputs;
}

static Status load_events(const H5File *file, StoredTerms *learned) {
  TermLaw *law = &learned->law;
  double *row = NULL;
  TRY(get_rows(file, "law_events", MAX_EVENTS, EVENT_NUMBERS, &row, &law->events));
  for (int e = 0; e < law->events; e++, row += 3) {
    LawEvent *event = &learned->events[e];
    for (int k = 0; k < MAX_REACTANTS; k++, row++) {
      if (*row < 0 || *row > law->species) return h5_damaged(file, "law_events");
      event->reactants[k] = (uint8_t)*row;
    }
    for (int s = 0; s < FEW_SPECIES; s++, row++) {
      if (fabs(*row) > FEW_SPECIES) return h5_damaged(file, "law_events");
      law->channels[e].change[s] = event->change[s] = (int8_t)*row;
    }
    if (!is_factor(law, row[0])) return h5_damaged(file, "law_events");
    event->scale = (int)row[0];
    event->firings = row[1];
    event->by_chance = row[2];
  }
  return SDBM_OK;
}

Status terms_load(Arena *arena, const H5File *file, const System *trained, StoredTerms **stored) {
  ALLOCATE(arena, *stored, 1);
  StoredTerms *learned = *stored;
  TRY(plan_inputs(trained, learned));
  TRY(h5_get_array(file, "law_caution", H5T_NATIVE_FLOAT, learned->law.species,
                   learned->law.caution));
  for (int s = 0; s < learned->law.species; s++)
    if (!(fabsf(learned->law.caution[s]) < 10)) return h5_damaged(file, "law_caution");
  TermLaw *law = &learned->law;
  double *row = NULL;
  int ends[MAX_CHANNELS][2];
  TRY(load_events(file, learned));
  TRY(get_rows(file, "law_fences", MAX_FENCES, FENCE_NUMBERS, &row, &law->fences));
  for (Fence *fence = law->fence; fence < law->fence + law->fences; fence++) {
    for (int s = 0; s < FEW_SPECIES; s++) fence->weights[s] = (float)*row++;
    fence->low = (float)*row++;
    fence->high = (float)*row++;
  }
  TRY(get_rows(file, "law_terms", MOST_TERMS, 1 + TERM_FACTORS, &row, &law->terms));
  ALLOCATE(arena, learned->terms, law->terms);
  for (LawTerm *term = learned->terms; term < learned->terms + law->terms; term++) {
    term->coefficient = (float)*row++;
    for (int i = 0; i < TERM_FACTORS; i++, row++) {
      if (!is_factor(law, *row) || !isfinite(term->coefficient))
        return h5_damaged(file, "law_terms");
      term->factors[i] = (uint16_t)*row;
    }
  }
  TRY(h5_get_array(file, "law_channels", H5T_NATIVE_INT, 2 * (int64_t)channel_count(law), ends));
  for (int c = 0; c < channel_count(law); c++) {
    Channel *channel = &law->channels[c];
    channel->first = c ? ends[c - 1][1] : 0;
    channel->middle = ends[c][0];
    channel->end = ends[c][1];
    if (channel->middle < channel->first || channel->end < channel->middle ||
        channel->end > law->terms)
      return h5_damaged(file, "law_channels");
  }
  return SDBM_OK;
}

int terms_variables(const StoredTerms *stored) {
  return law_variables(&stored->law);
}
