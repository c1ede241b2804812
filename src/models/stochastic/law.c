#include "models/stochastic/law.h"

#include <math.h>
#include <string.h>

#include "rules/patch_factors.h"

enum {
  MOST_TERMS = 1 << 20,
  EVENT_NUMBERS = MAX_REACTANTS + MAX_SPECIES + 3,
  FENCE_NUMBERS = MAX_SPECIES + 2
};

void law_begin(int species, int inputs, Law *law) {
  *law = (Law){.species = species, .inputs = inputs};
  for (int a = 1; a <= species; a++, law->pairs++)
    law->pair[law->pairs][0] = law->pair[law->pairs][1] = (uint8_t)a;
  for (int a = 1; a <= species; a++) {
    for (int b = a + 1; b <= species; b++, law->pairs++) {
      law->pair[law->pairs][0] = (uint8_t)a;
      law->pair[law->pairs][1] = (uint8_t)b;
    }
  }
}

void law_set_events(const LawEvent *events, int count, LearnedLaw *learned) {
  learned->law.events = 0;
  for (int consuming = 0; consuming < 2; consuming++) {
    for (const LawEvent *event = events; event < events + count; event++) {
      bool takes = false, gives = false;
      for (int s = 0; s < MAX_SPECIES; s++) {
        takes = takes || event->change[s] < 0;
        gives = gives || event->change[s] > 0;
      }
      if (takes != consuming || (!takes && !gives)) continue;
      memcpy(learned->law.channels[learned->law.events].change, event->change, MAX_SPECIES);
      learned->events[learned->law.events++] = *event;
    }
  }
}

Status law_store(const H5File *file, const LearnedLaw *learned) {
  TRY(h5_put_array(file, "law_caution", H5T_NATIVE_FLOAT, learned->law.species, 1,
                   learned->law.caution));
  const Law *law = &learned->law;
  double events[MAX_EVENTS][EVENT_NUMBERS], fences[MAX_FENCES][FENCE_NUMBERS], *terms = NULL;
  int ends[MAX_CHANNELS][2];
  for (int e = 0; e < law->events; e++) {
    const LawEvent *event = &learned->events[e];
    double *row = events[e];
    for (int k = 0; k < MAX_REACTANTS; k++) *row++ = event->reactants[k];
    for (int s = 0; s < MAX_SPECIES; s++) *row++ = event->change[s];
    memcpy(row, (double[]){event->scale, event->firings, event->by_chance}, 3 * sizeof *row);
  }
  for (int f = 0; f < law->fences; f++)
    for (int i = 0; i < FENCE_NUMBERS; i++)
      fences[f][i] = i < MAX_SPECIES    ? law->fence[f].weights[i]
                     : i == MAX_SPECIES ? law->fence[f].low
                                        : law->fence[f].high;
  for (int c = 0; c < channel_count(law); c++)
    memcpy(ends[c], (int[]){law->channels[c].middle, law->channels[c].end}, sizeof ends[c]);
  ALLOCATE(file->arena, terms, law->terms * (1 + TERM_FACTORS));
  for (int t = 0; t < law->terms; t++)
    for (int i = 0; i <= TERM_FACTORS; i++)
      terms[t * (1 + TERM_FACTORS) + i] =
          i ? (float)learned->terms[t].factors[i - 1] : learned->terms[t].coefficient;
  TRY(h5_put_array(file, "law_events", H5T_NATIVE_DOUBLE, law->events, EVENT_NUMBERS, events));
  TRY(h5_put_array(file, "law_fences", H5T_NATIVE_DOUBLE, law->fences, FENCE_NUMBERS, fences));
  TRY(h5_put_array(file, "law_channels", H5T_NATIVE_INT, channel_count(law), 2, ends));
  return h5_put_array(file, "law_terms", H5T_NATIVE_DOUBLE, law->terms, 1 + TERM_FACTORS, terms);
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
static bool is_factor(const Law *law, double number) {
  return number >= 0 && number < FACTOR_INPUT + law->inputs;
}

static Status load_events(const H5File *file, LearnedLaw *learned) {
  Law *law = &learned->law;
  double *row = NULL;
  TRY(get_rows(file, "law_events", MAX_EVENTS, EVENT_NUMBERS, &row, &law->events));
  for (int e = 0; e < law->events; e++, row += 3) {
    LawEvent *event = &learned->events[e];
    for (int k = 0; k < MAX_REACTANTS; k++, row++) {
      if (*row < 0 || *row > law->species) return h5_damaged(file, "law_events");
      event->reactants[k] = (uint8_t)*row;
    }
    for (int s = 0; s < MAX_SPECIES; s++, row++) {
      if (fabs(*row) > MAX_SPECIES) return h5_damaged(file, "law_events");
      law->channels[e].change[s] = event->change[s] = (int8_t)*row;
    }
    if (!is_factor(law, row[0])) return h5_damaged(file, "law_events");
    event->scale = (int)row[0];
    event->firings = row[1];
    event->by_chance = row[2];
  }
  return SDBM_OK;
}

Status law_load(Arena *arena, const H5File *file, LearnedLaw *learned) {
  TRY(h5_get_array(file, "law_caution", H5T_NATIVE_FLOAT, learned->law.species,
                   learned->law.caution));
  for (int s = 0; s < learned->law.species; s++)
    if (!(fabsf(learned->law.caution[s]) < 10)) return h5_damaged(file, "law_caution");
  Law *law = &learned->law;
  double *row = NULL;
  int ends[MAX_CHANNELS][2];
  TRY(load_events(file, learned));
  TRY(get_rows(file, "law_fences", MAX_FENCES, FENCE_NUMBERS, &row, &law->fences));
  for (Fence *fence = law->fence; fence < law->fence + law->fences; fence++) {
    for (int s = 0; s < MAX_SPECIES; s++) fence->weights[s] = (float)*row++;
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

void measure_patch(const Law *law, const PatchGrid *grid, Point at, const uint8_t *lattice,
                   PatchValue *state, int64_t stride) {
  int32_t counts[SYMBOLS], pairs[SYMBOL_PAIRS];
  count_patch(grid, at, lattice, counts, pairs);
  for (int s = 0; s < law->species; s++) state[s * stride].whole = counts[s + 1];
  for (int k = 0; k < law->pairs; k++)
    state[(law->species + k) * stride].real =
        (float)pairs[symbol_pair(law->pair[k][0], law->pair[k][1])];
}

// The share of a departure from chance that is to be believed: none within three deviations.
static float beyond_chance(float pairs, float expected) {
  const float square = (pairs - expected) * (pairs - expected), noise = 9 * (expected + 0.5F);
  return square > noise ? 1 - noise / square : 0;
}

void remember_pairs(const Law *law, const PatchGrid *grid, const PatchValue *before,
                    PatchValue *state) {
  const int64_t patches = grid->patches.sites;
  for (int64_t patch = 0; patch < patches; patch++) {
    const Geometry own = patch_geometry(grid, point_of(&grid->patches, patch));
    const float per_site = 1 / (float)own.sites, per_bond = 1 / (float)MAX(bond_count(&own), 1);
    const PatchValue *source = (before ? before : state) + patch;
    for (int k = 0; k < law->pairs; k++) {
      const int a = law->pair[k][0] - 1, b = law->pair[k][1] - 1;
      const int64_t memory = (law->species + law->pairs + k) * patches;
      const float share = per_bond * (a == b ? 1.0F : 0.5F),
                  pairs = source[(law->species + k) * patches].real;
      const float first = (float)source[a * patches].whole * per_site,
                  second = (float)source[b * patches].whole * per_site;
      const float excess = pair_excess(pairs * share, first, second);
      state[memory + patch].real = before ? moved_memory(source[memory].real, excess)
                                          : excess * beyond_chance(pairs, first * second / share);
    }
  }
}
