// The counts' changes show only sums of firings and crossings. Generalised least squares on their
// means and, weakly, on their scatter shares them out among the channels.
#include <string.h>

#include "models/stochastic/fit.h"

enum {
  MOST_COUNT_TERMS = 520,
  MOST_COUNT_CHANNELS = MAX_EVENTS + MAX_SPECIES,
  MOST_SPREADS = 2 * MOST_COUNT_CHANNELS,
  SPREAD_ROWS = 24000,
  ROUGH_ROWS = 24000
};
static const double SCATTER_WEIGHT = 0.02;  // Only what the means leave open should hang on it.
static const double LEAST_VARIANCE = 0.3;

// One pass over rows, whose weights come from the coefficients of an earlier one.
typedef struct {
  const LearnedLaw *learned;
  const TermList *list;
  const int *ends;
  int channels;
  const double *coefficients;
} CountPass;

static int first_term(const int *ends, int channel) {
  return channel ? ends[channel - 1] : 0;
}

// Crossings out of the patch or, with the two sides swapped, into it.
static double crossing_value(const LawTerm *term, const Transition *row, int face, bool inward) {
  double value = row->opening[face];
  for (int i = 0; i < TERM_FACTORS; i++) {
    const int factor = term->factors[i];
    const bool across = factor >= FACTOR_ACROSS && factor < FACTOR_LEAD;
    const int symbol = factor - (across ? FACTOR_ACROSS : FACTOR_DENSITY);
    if (factor >= FACTOR_LEAD && factor < FACTOR_ROOT)
      value *= row->leads[inward][face][factor - FACTOR_LEAD];
    else if (inward && factor >= FACTOR_ROOT && factor < FACTOR_WALLS)
      value *= sqrtf(row->across[face][factor - FACTOR_ROOT]);
    else if (symbol < 0 || symbol >= SYMBOLS)
      value *= row->x[factor][0];
    else
      value *= across == inward ? row->x[FACTOR_DENSITY + symbol][0] : row->across[face][symbol];
  }
  return value;
}

// A row's channels: their net means, their gross ones, and how their changes overlap once whitened.
typedef struct {
  double net[MOST_COUNT_CHANNELS], gross[MOST_COUNT_CHANNELS];
  double whitened[MOST_COUNT_CHANNELS][MAX_SPECIES];
  double on_change[MOST_COUNT_CHANNELS], on_residual[MOST_COUNT_CHANNELS];
} Weighing;

// With `features`, also stores every term's value, ROW_BLOCK apart.
static void evaluate_channels(const CountPass *pass, const Transition *row, double *features,
                              Weighing *weighing) {
  for (int c = 0; c < pass->channels; c++) {
    weighing->net[c] = weighing->gross[c] = 0;
    for (int t = first_term(pass->ends, c); t < pass->ends[c]; t++) {
      const LawTerm *term = &pass->list->terms[t];
      if (!features && pass->coefficients[t] == 0) continue;
      double in = 0, out = 0;
      if (c < pass->learned->law.events) in = row->places.sites[0] * term_value(term, row);
      for (int face = 0; c >= pass->learned->law.events && face < row->faces; face++) {
        in += crossing_value(term, row, face, true);
        out += crossing_value(term, row, face, false);
      }
      if (features) features[t * ROW_BLOCK] = in - out;
      weighing->net[c] += pass->coefficients[t] * (in - out);
      weighing->gross[c] += pass->coefficients[t] * (in + out);
    }
  }
}

static int change_of(const Law *law, int channel, int s) {
  return channel < law->events ? law->channels[channel].change[s] : channel - law->events == s;
}

static void whiten(double factor[MAX_SPECIES][MAX_SPECIES], int size, double *vector) {
  for (int i = 0; i < size; i++) {
    for (int j = 0; j < i; j++) vector[i] -= factor[i][j] * vector[j];
    vector[i] *= factor[i][i];
  }
}

static double dot(const double *a, const double *b, int size) {
  double sum = 0;
  for (int i = 0; i < size; i++) sum += a[i] * b[i];
  return sum;
}

static void weigh_row(const CountPass *pass, const Transition *row, double *features,
                      Weighing *weighing) {
  const Law *law = &pass->learned->law;
  const int size = law->species;
  double factor[MAX_SPECIES][MAX_SPECIES], change[MAX_SPECIES], residual[MAX_SPECIES];
  evaluate_channels(pass, row, features, weighing);
  for (int i = 0; i < size; i++) {
    residual[i] = change[i] = row->change[i];
    for (int j = 0; j <= i; j++) factor[i][j] = i == j ? LEAST_VARIANCE : 0;
  }
  for (int c = 0; c < pass->channels; c++) {
    double *own = weighing->whitened[c];
    for (int i = 0; i < size; i++) {
      own[i] = change_of(law, c, i);
      residual[i] -= own[i] * weighing->net[c];
      for (int j = 0; own[i] != 0 && j <= i; j++)
        factor[i][j] += own[i] * own[j] * weighing->gross[c];
    }
  }
  // Cholesky's factor of the covariance, with the diagonal inverted.
  for (int i = 0; i < size; i++) {
    for (int j = 0; j < i; j++)
      factor[i][j] = (factor[i][j] - dot(factor[i], factor[j], j)) * factor[j][j];
    factor[i][i] = 1 / sqrt(fmax(factor[i][i] - dot(factor[i], factor[i], i), LEAST_VARIANCE));
  }
  whiten(factor, size, change);
  whiten(factor, size, residual);
  for (int c = 0; c < pass->channels; c++) {
    whiten(factor, size, weighing->whitened[c]);
    weighing->on_change[c] = dot(weighing->whitened[c], change, size);
    weighing->on_residual[c] = dot(weighing->whitened[c], residual, size);
  }
}

// The scratch holds the features, then each channel's targets, then each two channels' weights.
static int64_t scratch_size(int terms, int channels) {
  return (int64_t)ROW_BLOCK * (terms + channels + channels * channels);
}

static void add_channel_products(const int *ends, int channels, int count, double *features,
                                 NormalEquations *equations) {
  double *targets = features + (int64_t)equations->size * ROW_BLOCK,
         *weights = targets + channels * ROW_BLOCK;
  for (int64_t k = 0; count < ROW_BLOCK && k < channels + channels * channels; k++)
    memset(targets + k * ROW_BLOCK + count, 0, (size_t)(ROW_BLOCK - count) * sizeof *targets);
  for (int c = 0; c < channels; c++) {
    normal_add_targets(equations, features, targets + c * ROW_BLOCK, first_term(ends, c), ends[c]);
    for (int d = 0; d <= c; d++)
      normal_add_products(equations, features, weights + (c * channels + d) * ROW_BLOCK,
                          first_term(ends, c), ends[c], first_term(ends, d), ends[d]);
  }
}

static void add_mean_block(const void *self, const Transitions *rows, int64_t first, int count,
                           double *features, NormalEquations *equations) {
  const CountPass *pass = self;
  const Law *law = &pass->learned->law;
  double *targets = features + (int64_t)equations->size * ROW_BLOCK,
         *weights = targets + pass->channels * ROW_BLOCK;
  for (int i = 0; i < count; i++) {
    Transition row;
    Weighing weighing;
    transition_open(law, rows, first + i, &row);
    weigh_row(pass, &row, features + i, &weighing);
    for (int c = 0; c < pass->channels; c++) {
      const double share = c < law->events ? SCATTER_WEIGHT : 0;
      targets[c * ROW_BLOCK + i] =
          weighing.on_change[c] + share * weighing.on_residual[c] * weighing.on_residual[c];
      for (int d = 0; d <= c; d++) {
        const double overlap = dot(weighing.whitened[c], weighing.whitened[d], law->species);
        weights[(c * pass->channels + d) * ROW_BLOCK + i] = overlap + share * overlap * overlap;
        if (c >= law->events && d < law->events)  // Crossings explain their part of the scatter.
          targets[d * ROW_BLOCK + i] -= SCATTER_WEIGHT * overlap * overlap * weighing.gross[c];
      }
    }
  }
  add_channel_products(pass->ends, pass->channels, count, features, equations);
}

// Each channel's variance over its mean is a blend, by the densities, of one value for each symbol.
// A large network has only two: for an empty lattice and for a full one.
static int spread_count(const CountPass *pass) {
  const int symbols = pass->learned->law.species + 1;
  return pass->channels * symbols <= MOST_SPREADS ? symbols : 2;
}

static void add_spread_block(const void *self, const Transitions *rows, int64_t first, int count,
                             double *features, NormalEquations *equations) {
  const CountPass *pass = self;
  const Law *law = &pass->learned->law;
  const int each = spread_count(pass);
  double *targets = features + (int64_t)equations->size * ROW_BLOCK,
         *weights = targets + pass->channels * ROW_BLOCK;
  int ends[MOST_COUNT_CHANNELS];
  for (int c = 0; c < pass->channels; c++) ends[c] = each * (c + 1);
  for (int i = 0; i < count; i++) {
    Transition row;
    Weighing weighing;
    transition_open(law, rows, first + i, &row);
    weigh_row(pass, &row, NULL, &weighing);
    if (each == 2) row.x[FACTOR_DENSITY + 1][0] = 1 - row.x[FACTOR_DENSITY][0];
    for (int c = 0; c < pass->channels; c++) {
      for (int a = 0; a < each; a++)
        features[(each * c + a) * ROW_BLOCK + i] = weighing.gross[c] * row.x[FACTOR_DENSITY + a][0];
      targets[c * ROW_BLOCK + i] = weighing.on_residual[c] * weighing.on_residual[c];
      for (int d = 0; d <= c; d++) {
        const double overlap = dot(weighing.whitened[c], weighing.whitened[d], law->species);
        weights[(c * pass->channels + d) * ROW_BLOCK + i] = overlap * overlap;
      }
    }
  }
  add_channel_products(ends, pass->channels, count, features, equations);
}

static Status list_terms(const Fitting *fitting, int level, CountFit *fit) {
  const Law *law = &fitting->context.learned->law;
  TermList *list = &fit->evidence.list;
  *list = (TermList){0};
  fit->top_level = level;
  fit->channels = law->events + (fitting->context.patches ? law->species : 0);
  for (int c = 0; c < fit->channels; fit->ends[c++] = list->count)
    TRY(c < law->events ? list_event_terms(fitting->arena, &fitting->context, c, level, list)
                        : list_crossing_terms(fitting->arena, &fitting->context,
                                              c - law->events + 1, level, list));
  return SDBM_OK;
}

static CountPass pass_of(const Fitting *fitting, const CountFit *fit, const double *coefficients) {
  return (CountPass){fitting->context.learned, &fit->evidence.list, fit->ends, fit->channels,
                     coefficients};
}

static Status sum_means(const Fitting *fitting, const CountFit *fit, const double *coefficients,
                        const Transitions *rows, NormalEquations *sum) {
  const CountPass pass = pass_of(fitting, fit, coefficients);
  const int size = fit->evidence.list.count;
  return transitions_sum(fitting->arena, rows, size, scratch_size(size, fit->channels),
                         fitting->threads, add_mean_block, &pass, sum);
}

// Fits the terms up to `level`, starting from the weights that the earlier, smaller fit gives.
static Status refit_roughly(const Fitting *fitting, const Transitions *rows, int level,
                            CountFit *fit, double **coefficients) {
  const CountFit earlier = *fit;
  const double *old = *coefficients;
  TRY(list_terms(fitting, level, fit));
  const TermList *list = &fit->evidence.list;
  ALLOCATE(fitting->arena, *coefficients, list->count);
  for (int c = 0; c < fit->channels; c++) {
    for (int t = first_term(fit->ends, c); t < fit->ends[c]; t++) {
      if (!old) (*coefficients)[t] = 0.1;
      for (int u = first_term(earlier.ends, c); old && u < earlier.ends[c]; u++)
        if (!memcmp(&earlier.evidence.list.terms[u], &list->terms[t], sizeof(LawTerm)))
          (*coefficients)[t] = old[u];
    }
  }
  if (!rows) return SDBM_OK;
  TRY(sum_means(fitting, fit, *coefficients, rows, &fit->evidence.data[FITTED]));
  return evidence_solve(&fit->evidence, 1, level, 0, true, *coefficients);
}

// Far from the data, an event falls back on its simplest term.
typedef struct {
  LawTerm simplest;
  double usual;
} EventPrior;

static Aim aim_at_simplest(const void *self, const Transition *row) {
  const EventPrior *prior = self;
  const double sites = row->places.sites[0], mean = sites * term_value(&prior->simplest, row);
  return (Aim){mean, fmin(1, (prior->usual + 1) / (mean + 1)) / (mean + 1), sites};
}

static Status sum_prior(const Fitting *fitting, const double *simplest, CountFit *fit) {
  const Law *law = &fitting->context.learned->law;
  Evidence *evidence = &fit->evidence;
  Transitions invented;
  TRY(transitions_invent(fitting->arena, law, &fit->rows[FITTED], fitting->forecaster.seed,
                         &invented));
  TRY(normal_create(fitting->arena, evidence->list.count, &evidence->prior));
  evidence->invented = invented.count;
  for (int e = 0; e < law->events; e++) {
    SCOPED_ARENA(arena);
    const int first = first_term(fit->ends, e);
    EventPrior prior = {evidence->list.terms[first], 0};
    prior.simplest.coefficient = (float)simplest[e];
    for (int64_t i = 0, count = MIN(fit->rows[FITTED].count, 256); i < count; i++) {
      Transition row;
      transition_open(law, &fit->rows[FITTED], i * fit->rows[FITTED].count / count, &row);
      prior.usual += row.places.sites[0] * term_value(&prior.simplest, &row) / (double)count;
    }
    NormalEquations own;
    TRY(regression_sum(&arena,
                       &(Regression){law, evidence->list.terms + first, fit->ends[e] - first,
                                     aim_at_simplest, &prior},
                       &invented, fitting->threads, &own));
    for (int64_t i = 0; i < own.size; i++) {
      evidence->prior.right[first + i] = own.right[i];
      memcpy(evidence->prior.gram + (first + i) * evidence->prior.size + first,
             own.gram + i * own.size, (size_t)own.size * sizeof(double));
    }
  }
  return SDBM_OK;
}

Status count_fit_gather(const Fitting *fitting, const Recipe *recipe, CountFit *fit) {
  const Law *law = &fitting->context.learned->law;
  double *coefficients = NULL, simplest[MAX_EVENTS];
  Transitions rough;
  int top = recipe->event_level;
  do {
    TRY(list_terms(fitting, top, fit));
  } while (fit->evidence.list.count > MOST_COUNT_TERMS && top-- > 0);
  top = fit->top_level;
  TRY(choose_folds(fitting, 3e10, 2e4 + 0.5 * pow(fit->evidence.list.count, 2), fit->rows));
  TRY(transitions_choose(fitting->arena, law, fitting->states, fitting->runs[FITTED],
                         fitting->run_counts[FITTED], ROUGH_ROWS, &rough));
  for (int round = 0; round < 2; round++)
    TRY(refit_roughly(fitting, &rough, 0, fit, &coefficients));
  memcpy(simplest, coefficients, (size_t)law->events * sizeof *simplest);
  TRY(refit_roughly(fitting, &rough, MIN(top, 1), fit, &coefficients));
  TRY(refit_roughly(fitting, NULL, top, fit, &coefficients));
  for (int fold = 0; fold < FOLDS; fold++) {
    TRY(progress_update(fitting->progress, "fitting the events", (double)fold / FOLDS));
    fit->evidence.rows[fold] = fit->rows[fold].count;
    TRY(sum_means(fitting, fit, coefficients, &fit->rows[fold], &fit->evidence.data[fold]));
  }
  return sum_prior(fitting, simplest, fit);
}

// A weak pull toward the Poisson value of 1 settles what the scatter cannot tell apart.
static Status fit_spreads(const Fitting *fitting, const CountPass *pass, const Transitions *rows,
                          double *spreads) {
  SCOPED_ARENA(arena);
  const int size = spread_count(pass) * pass->channels;
  NormalEquations equations;
  double prices[MOST_SPREADS] = {0};
  TRY(transitions_sum(&arena, rows, size, scratch_size(size, pass->channels), fitting->threads,
                      add_spread_block, pass, &equations));
  for (int i = 0; i < size; i++) {
    const double pull = 0.003 * equations.gram[i * size + i] + 3;
    equations.gram[i * size + i] += pull;
    equations.right[i] += pull;
  }
  return sparse_solve(&equations, prices, size, spreads);
}

static void note_activity(const CountPass *pass, const Transitions *rows, LearnedLaw *learned) {
  for (int64_t i = 0; i < rows->count; i++) {
    Transition row;
    Weighing weighing = {0};
    transition_open(&learned->law, rows, i, &row);
    evaluate_channels(pass, &row, NULL, &weighing);
    for (int e = 0; e < learned->law.events; e++) {
      LawEvent *event = &learned->events[e];
      double chance = row.x[event->scale][0];
      for (int k = 0; k == 0 || (k < MAX_REACTANTS && event->reactants[k]); k++)
        chance *= row.x[FACTOR_DENSITY + event->reactants[k]][0];
      event->firings += weighing.gross[e] * row.places.per_site[0] / (double)rows->count;
      event->by_chance += chance / (double)rows->count;
    }
  }
}

Status count_fit_solve(const Fitting *fitting, const CountFit *fit, const Recipe *recipe, int folds,
                       LearnedLaw *learned) {
  SCOPED_ARENA(arena);
  const Law *law = &learned->law;
  const TermList *list = &fit->evidence.list;
  double *coefficients = NULL, spreads[MOST_SPREADS] = {0};
  Transitions rows;
  ALLOCATE(&arena, coefficients, list->count);
  TRY(evidence_solve(&fit->evidence, folds, recipe->event_level, recipe->event_prior, true,
                     coefficients));
  const CountPass pass = pass_of(fitting, fit, coefficients);
  TRY(transitions_choose(&arena, law, fitting->states, fitting->runs[FITTED],
                         fitting->run_counts[FITTED],
                         folds == FOLDS ? 8 * SPREAD_ROWS : SPREAD_ROWS, &rows));
  TRY(fit_spreads(fitting, &pass, &rows, spreads));
  if (folds == FOLDS) note_activity(&pass, &rows, learned);
  for (int c = 0; c < law->events + law->species; c++) {
    const int first = c < fit->channels ? first_term(fit->ends, c) : 0,
              count = c < fit->channels ? fit->ends[c] - first : 0;
    const int each = spread_count(&pass);
    const double *own = spreads + (count ? each * c : 0);
    LawTerm spread[SYMBOLS] = {{(float)own[1], {FACTOR_ONE}}};  // The densities add up to 1.
    for (int a = 0; a < each; a++)
      if (a != 1)
        spread[MAX(a, 1)] = (LawTerm){(float)(own[a] - own[1]), {(uint16_t)(FACTOR_DENSITY + a)}};
    TRY(law_append(fitting->arena, learned, c, false, list->terms + first, coefficients + first,
                   count));
    TRY(law_append(fitting->arena, learned, c, true, spread, NULL, count ? each : 0));
  }
  return SDBM_OK;
}
