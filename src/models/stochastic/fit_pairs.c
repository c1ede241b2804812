// The closure: each pair after a step, given the state before it, the new counts and the pairs that
// are drawn earlier.
#include "models/stochastic/fit.h"

enum { MOST_PAIR_TERMS = 240 };

typedef struct {
  const Law *law;
  int pair;
  double usual;           // The mean pair count in the data.
  const LawTerm *fitted;  // The mean's terms, once there are some.
  int fitted_count;
} PairAim;

// States with few pairs weigh more than their scatter asks: a run's fate is decided in them.
static Aim aim_at_pair(const void *self, const Transition *row) {
  const PairAim *aim = self;
  const double size = row->pairs[aim->pair] + 2;
  return (Aim){row->next_pairs[aim->pair], sqrt((aim->usual + 2) / size) / size,
               row->places.bonds[0]};
}

// A state with far more pairs than the data must not outweigh them.
static Aim aim_at_invented(const void *self, const Transition *row) {
  const PairAim *aim = self;
  const double size = fmax(row->pairs[aim->pair], row->next_pairs[aim->pair]) + 2;
  return (Aim){row->next_pairs[aim->pair], fmin(1, 2 * (aim->usual + 2) / size) / size,
               row->places.bonds[0]};
}

// Also records the row's surprise, for the pairs after this one.
static Aim aim_at_spread(const void *self, const Transition *row) {
  const PairAim *aim = self;
  const int a = aim->law->pair[aim->pair][0] - 1, b = aim->law->pair[aim->pair][1] - 1;
  double mean = 0;
  for (int t = 0; t < aim->fitted_count; t++) mean += term_value(&aim->fitted[t], row);
  const bool possible =
      fmin(row->counts[a][0] + row->change[a], row->counts[b][0] + row->change[b]) > (a == b);
  mean = possible ? fmax(mean * row->places.bonds[0], 0) : 0;
  const double surprise = row->next_pairs[aim->pair] - mean;
  row->surprises[aim->pair] = (float)surprise * row->places.per_bond[0];
  return (Aim){surprise * surprise, 1 / ((mean + 2) * (mean + 2)), mean};
}

static double usual_pairs(const Law *law, const Transitions *rows, int pair) {
  const int64_t count = MIN(rows->count, 512);
  double sum = 0;
  for (int64_t i = 0; i < count; i++) {
    Transition row;
    transition_open(law, rows, i * rows->count / count, &row);
    sum += row.pairs[pair];
  }
  return sum / (double)count;
}

static Status fit_spread(const Fitting *fitting, const Recipe *recipe, const Transitions *rows,
                         PairAim aim, PairFit *fit) {
  SCOPED_ARENA(arena);
  const Evidence *evidence = &fit->evidence[aim.pair];
  TermList *spread = &fit->spreads[aim.pair];
  double *coefficients = NULL;
  LawTerm *fitted = NULL;
  ALLOCATE(&arena, coefficients, evidence->list.count + 8);
  ALLOCATE(&arena, fitted, evidence->list.count);
  TRY(evidence_solve(evidence, 1, recipe->pair_level, recipe->pair_prior, false, coefficients));
  for (int t = 0; t < evidence->list.count; t++) {
    fitted[aim.fitted_count] = evidence->list.terms[t];
    fitted[aim.fitted_count].coefficient = (float)coefficients[t];
    aim.fitted_count += coefficients[t] != 0;
  }
  aim.fitted = fitted;
  Evidence scatter = {0};
  TRY(list_pair_spread_terms(fitting->arena, aim.law, aim.pair, spread));
  scatter.list = *spread;
  const Regression regression = {aim.law, spread->terms, spread->count, aim_at_spread, &aim};
  for (int fold = 0; fold < FOLDS; fold++)
    TRY(regression_sum(&arena, &regression, &rows[fold], fitting->threads, &scatter.data[fold]));
  // A ridge keeps the spread moderate in states unlike the data, and at 1 where there are none.
  NormalEquations *equations = &scatter.data[FITTED];
  equations->right[0] += 0.1;
  for (int t = 0; t < spread->count; t++)
    equations->gram[t * spread->count + t] += t ? 1e-3 * equations->gram[0] : 0.1;
  TRY(evidence_solve(&scatter, FOLDS, 0, 0, false, coefficients));
  for (int t = 0; t < spread->count; t++) spread->terms[t].coefficient = (float)coefficients[t];
  return SDBM_OK;
}

Status pair_fit_gather(const Fitting *fitting, const Recipe *recipe, PairFit *fit) {
  const Law *law = &fitting->context.learned->law;
  Transitions rows[FOLDS], invented;
  double cost = 0;

  for (int k = 0; k < law->pairs; k++) {
    TermList *list = &fit->evidence[k].list;
    for (int level = TOP_PAIR_LEVEL; level >= 0 && (!list->count || list->count > MOST_PAIR_TERMS);
         level--) {
      *list = (TermList){0};
      TRY(list_pair_terms(fitting->arena, &fitting->context, k, level, list));
    }
    cost += 1e4 + 0.5 * list->count * list->count;
  }
  TRY(choose_folds(fitting, 1.5e10, cost, rows));
  TRY(transitions_invent(fitting->arena, law, &rows[FITTED], fitting->forecaster.seed, &invented));
  for (int k = 0; k < law->pairs; k++) {
    Evidence *evidence = &fit->evidence[k];
    const PairAim aim = {law, k, usual_pairs(law, &rows[FITTED], k), NULL, 0};
    Regression regression = {law, evidence->list.terms, evidence->list.count, aim_at_pair, &aim};
    TRY(progress_update(fitting->progress, "fitting the pairs", (double)k / law->pairs));
    for (int fold = 0; fold < FOLDS; fold++) {
      evidence->rows[fold] = rows[fold].count;
      TRY(regression_sum(fitting->arena, &regression, &rows[fold], fitting->threads,
                         &evidence->data[fold]));
    }
    regression.aim = aim_at_invented;
    evidence->invented = invented.count;
    TRY(regression_sum(fitting->arena, &regression, &invented, fitting->threads, &evidence->prior));
    TRY(fit_spread(fitting, recipe, rows, aim, fit));
  }
  return SDBM_OK;
}

Status pair_fit_solve(const Fitting *fitting, const PairFit *fit, const Recipe *recipe, int folds,
                      LearnedLaw *learned) {
  const Law *law = &learned->law;
  for (int k = 0; k < law->pairs; k++) {
    SCOPED_ARENA(arena);
    const TermList *list = &fit->evidence[k].list;
    const int channel = law->events + law->species + k;
    double *coefficients = NULL;
    ALLOCATE(&arena, coefficients, list->count);
    TRY(evidence_solve(&fit->evidence[k], folds, recipe->pair_level, recipe->pair_prior, false,
                       coefficients));
    TRY(law_append(fitting->arena, learned, channel, false, list->terms, coefficients,
                   list->count));
    TRY(law_append(fitting->arena, learned, channel, true, fit->spreads[k].terms, NULL,
                   fit->spreads[k].count));
  }
  return SDBM_OK;
}
