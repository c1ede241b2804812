// Finds events for data that come with no reaction list: elementary reactions that keep what the
// data conserve, chosen one at a time for how much they explain of the changes and their scatter.
#include <string.h>

#include "models/stochastic/fit.h"

enum { ROWS = 60000, MOST_SIDES = SYMBOL_PAIRS, MOST_FEATURES = 2 * MOST_SIDES, BINS = 6 };
static const double SCATTER_WEIGHT = 0.2;

// Rows of like activity share a covariance. So the products of any two candidates follow from
// those of their reactants' features, and thousands can be tried.
typedef struct {
  double rows, products[MOST_SIDES][MOST_SIDES];
  double with_change[MOST_SIDES][MAX_SPECIES], with_scatter[MOST_SIDES][MAX_SPECIES][MAX_SPECIES];
  double covariance[MAX_SPECIES][MAX_SPECIES], precision[MAX_SPECIES][MAX_SPECIES];
} Bin;

typedef struct {
  int species, sides;
  uint8_t side[MOST_SIDES][MAX_REACTANTS];   // Nothing, each species, and each two.
  double drift[MAX_SPECIES][MOST_FEATURES];  // A free fit, which leaves the scatter.
  Bin bins[BINS];
  // Of each species: steps without it but with each side's reactants, and those in which it came.
  double absent[MOST_SIDES][MAX_SPECIES], appeared[MAX_SPECIES];
  int rank;
  double span[MAX_SPECIES][MAX_SPECIES];
} Survey;

// Each side in contact, then each as mass action has it.
static void side_features(const Survey *survey, const Transition *row, double *features) {
  for (int f = 0; f < survey->sides; f++) {
    const uint8_t *side = survey->side[f];
    const LawTerm term = contact_term(side);
    features[f] = row->places.sites[0] * term_value(&term, row);
    features[survey->sides + f] =
        side[1] ? (double)row->counts[side[0] - 1][0] * row->x[FACTOR_DENSITY + side[1]][0] : 0;
  }
}

// Leaves what the span does not hold of the vector, and gives its length.
static double beyond_span(const Survey *survey, double *vector) {
  double square = 0;
  for (int k = 0; k < 2 * survey->rank; k++) {  // Twice, against rounding.
    double along = 0;
    for (int s = 0; s < MAX_SPECIES; s++) along += vector[s] * survey->span[k % survey->rank][s];
    for (int s = 0; s < MAX_SPECIES; s++) vector[s] -= along * survey->span[k % survey->rank][s];
  }
  for (int s = 0; s < MAX_SPECIES; s++) square += vector[s] * vector[s];
  return sqrt(square);
}

// A basis, by Gram and Schmidt, of the changes of whole lattices. A reaction must lie in its span.
static void span_changes(const Fitting *fitting, Survey *survey) {
  const RunStates *states = fitting->states;
  const int64_t patches = states->grid.patches.sites;
  for (int64_t i = 0; survey->rank < survey->species && i < (int64_t)states->runs * states->frames;
       i++) {
    if ((i + 1) % states->frames == 0) continue;
    const PatchValue *now = states->values + i * state_values(states),
                     *next = now + state_values(states);
    double change[MAX_SPECIES] = {0};
    for (int64_t at = 0; at < survey->species * patches; at++)
      change[at / patches] += next[at].whole - now[at].whole;
    const double length = beyond_span(survey, change);
    if (length < 1e-4) continue;
    for (int s = 0; s < MAX_SPECIES; s++) survey->span[survey->rank][s] = change[s] / length;
    survey->rank++;
  }
}

static Status fit_drift(const Fitting *fitting, const Transitions *rows, Survey *survey) {
  SCOPED_ARENA(arena);
  const int size = 2 * survey->sides;
  double with_change[MAX_SPECIES][MOST_FEATURES] = {{0}}, prices[MOST_FEATURES] = {0};
  NormalEquations equations;
  TRY(normal_create(&arena, size, &equations));
  for (int64_t i = 0; i < rows->count; i++) {
    Transition row;
    double features[MOST_FEATURES] = {0};
    transition_open(&fitting->context.learned->law, rows, i, &row);
    side_features(survey, &row, features);
    for (int f = 0; f < size; f++) {
      for (int g = 0; features[f] != 0 && g <= f; g++)
        equations.gram[f * size + g] += features[f] * features[g];
      for (int s = 0; s < survey->species; s++) with_change[s][f] += features[f] * row.change[s];
    }
  }
  for (int s = 0; s < survey->species; s++) {
    equations.right = with_change[s];
    TRY(sparse_solve(&equations, prices, 0, survey->drift[s]));
  }
  return SDBM_OK;
}

static void survey_row(const Transition *row, Bin *bin, Survey *survey) {
  double features[MOST_FEATURES] = {0}, residual[MAX_SPECIES];
  side_features(survey, row, features);
  bin->rows++;
  for (int s = 0; s < survey->species; s++) {
    residual[s] = row->change[s];
    for (int f = 0; f < 2 * survey->sides; f++) residual[s] -= survey->drift[s][f] * features[f];
    for (int t = 0; t <= s; t++)
      bin->covariance[s][t] = bin->covariance[t][s] += residual[s] * residual[t];
    const bool absent = !row->counts[s][0] && row->x[FACTOR_NEAR + s + 1][0] == 0;
    survey->appeared[s] += absent && row->change[s] > 0;
    for (int f = 0; absent && f < survey->sides; f++) survey->absent[f][s] += features[f] > 0;
  }
  for (int f = 0; f < survey->sides; f++) {
    if (features[f] == 0) continue;
    for (int g = 0; g < survey->sides; g++) bin->products[f][g] += features[f] * features[g];
    for (int s = 0; s < survey->species; s++) {
      bin->with_change[f][s] += features[f] * row->change[s];
      for (int t = 0; t < survey->species; t++)
        bin->with_scatter[f][s][t] += features[f] * residual[s] * residual[t];
    }
  }
}

static Status invert_covariance(int species, Bin *bin) {
  double gram[MAX_SPECIES * MAX_SPECIES], unit[MAX_SPECIES], prices[MAX_SPECIES] = {0};
  for (int i = 0; i < species * species; i++)
    gram[i] = bin->covariance[i / species][i % species] / fmax(bin->rows, 1) +
              (i / species == i % species ? 0.1 : 0);
  for (int s = 0; s < species; s++) {
    for (int t = 0; t < species; t++) unit[t] = s == t;
    TRY(sparse_solve(&(NormalEquations){species, gram, unit}, prices, 0, bin->precision[s]));
  }
  return SDBM_OK;
}

static Status survey_data(const Fitting *fitting, Survey *survey) {
  SCOPED_ARENA(arena);
  const Law *law = &fitting->context.learned->law;
  const RunStates *states = fitting->states;
  Transitions rows;
  survey->species = law->species;
  for (int a = 0; a <= law->species; a++)
    for (int b = 0; b <= a; b++)
      memcpy(survey->side[survey->sides++], (uint8_t[]){(uint8_t)a, (uint8_t)b, 0}, MAX_REACTANTS);
  span_changes(fitting, survey);
  TRY(transitions_choose(&arena, law, states, fitting->runs[FITTED], fitting->run_counts[FITTED],
                         ROWS, &rows));
  TRY(fit_drift(fitting, &rows, survey));
  for (int64_t i = 0; i < rows.count; i++) {
    Transition row;
    const int64_t frame = rows.numbers[i] / states->grid.patches.sites % states->frames;
    transition_open(law, &rows, i, &row);
    survey_row(&row, &survey->bins[(int)(BINS * sqrt((double)frame / states->frames))], survey);
  }
  for (int b = 0; b < BINS; b++) TRY(invert_covariance(law->species, &survey->bins[b]));
  return SDBM_OK;
}

typedef struct {
  LawEvent event;
  int side, novelties;               // The products that are not among its reactants.
  double pulled[BINS][MAX_SPECIES];  // Its change, times each bin's precision.
} Candidate;

// False for a reaction that changes nothing, breaks a law, or revives a species that stayed away.
static bool make_candidate(const Survey *survey, int from, int to, Candidate *candidate) {
  *candidate = (Candidate){.side = from};
  int8_t *change = candidate->event.change;
  memcpy(candidate->event.reactants, survey->side[from], MAX_REACTANTS);
  for (int k = 0; k < 2; k++) {
    const int reactant = survey->side[from][k], product = survey->side[to][k];
    if (reactant) change[reactant - 1]--;
    if (product) change[product - 1]++;
    if (!product || memchr(survey->side[from], product, 2)) continue;
    if (survey->absent[from][product - 1] > 20 && survey->appeared[product - 1] == 0) return false;
    candidate->novelties++;
  }
  double vector[MAX_SPECIES];
  for (int s = 0; s < MAX_SPECIES; s++) vector[s] = change[s];
  if (beyond_span(survey, vector) > 1e-4) return false;
  for (int i = 0; i < BINS * survey->species * survey->species; i++) {
    const int bin = i / survey->species / survey->species,
              s = i / survey->species % survey->species, t = i % survey->species;
    candidate->pulled[bin][s] += survey->bins[bin].precision[s][t] * change[t];
  }
  return from != to && (from || !survey->side[to][1]);
}

static void fill_equations(const Survey *survey, const Candidate *candidates,
                           NormalEquations *equations) {
  for (int64_t i = 0; i < equations->size; i++) {
    for (int b = 0; b < BINS; b++) {
      const Bin *bin = &survey->bins[b];
      const double *pulled = candidates[i].pulled[b];
      const int side = candidates[i].side;
      for (int s = 0; s < survey->species; s++) {
        equations->right[i] += pulled[s] * bin->with_change[side][s];
        for (int t = 0; t < survey->species; t++)
          equations->right[i] +=
              SCATTER_WEIGHT * pulled[s] * pulled[t] * bin->with_scatter[side][s][t];
      }
      for (int64_t j = 0; j <= i; j++) {
        double overlap = 0;
        for (int s = 0; s < survey->species; s++)
          overlap += pulled[s] * candidates[j].event.change[s];
        equations->gram[i * equations->size + j] += (overlap + SCATTER_WEIGHT * overlap * overlap) *
                                                    bin->products[side][candidates[j].side];
      }
    }
  }
}

// Raises the price of a reaction until few enough are left.
static Status choose_events(const Survey *survey, const Candidate *candidates,
                            const NormalEquations *equations, LearnedLaw *learned) {
  SCOPED_ARENA(arena);
  double *prices = NULL, *rates = NULL;
  LawEvent events[MAX_EVENTS];
  ALLOCATE(&arena, prices, equations->size);
  ALLOCATE(&arena, rates, equations->size);
  for (int round = 0, count = MAX_EVENTS; count > 3 * survey->species + 2; round++) {
    for (int i = 0; i < equations->size; i++)
      prices[i] = ldexp(15, round) * (1 + candidates[i].novelties) *
                  (survey->side[candidates[i].side][1] ? 2 : 1);
    TRY(sparse_solve(equations, prices, equations->size, rates));
    count = 0;
    for (int i = 0; i < equations->size && count < MAX_EVENTS; i++) {
      // Later choices may have left an early one with next to nothing to explain.
      if (rates[i] * rates[i] * equations->gram[(int64_t)i * equations->size + i] > prices[i])
        events[count++] = candidates[i].event;
    }
    law_set_events(events, count, learned);
  }
  return SDBM_OK;
}

Status infer_events(const Fitting *fitting, LearnedLaw *learned) {
  SCOPED_ARENA(arena);
  Survey *survey = NULL;
  Candidate *candidates = NULL;
  NormalEquations equations;
  int count = 0;
  TRY(progress_update(fitting->progress, "finding the reactions", 0));
  ALLOCATE(&arena, survey, 1);
  ALLOCATE(&arena, candidates, MOST_SIDES * MOST_SIDES);
  TRY(survey_data(fitting, survey));
  for (int from = 0; from < survey->sides; from++)
    for (int to = 0; to < survey->sides; to++)
      count += make_candidate(survey, from, to, &candidates[count]);
  TRY(normal_create(&arena, count, &equations));
  fill_equations(survey, candidates, &equations);
  return choose_events(survey, candidates, &equations, learned);
}
