// Chooses a recipe on held-out runs, and fits it to all of them.
#include "models/stochastic/fit.h"

#include <string.h>

// In units of the scatter of one row: about Akaike's price for a term.
static const double TERM_PRICE = 2;
// A recipe replaces the best one only if it wins by this many standard errors.
static const double CLEAR_WIN = 2;
// In a larger law, the pairs are left as single steps gave them.
enum { MOST_REFINED_TERMS = 900 };

Status evidence_solve(const Evidence *evidence, int folds, int level, double prior,
                      bool nonnegative, double *coefficients) {
  SCOPED_ARENA(arena);
  const TermList *list = &evidence->list;
  NormalEquations sum;
  double *prices = NULL;
  TRY(normal_create(&arena, list->count, &sum));
  ALLOCATE(&arena, prices, list->count);
  for (int fold = 0; fold < folds; fold++) {
    normal_add(&sum, 1, &evidence->data[fold]);
    if (prior > 0)
      normal_add(&sum, prior * (double)evidence->rows[fold] / (double)evidence->invented,
                 &evidence->prior);
  }
  for (int t = 0; t < list->count; t++)
    prices[t] = list->levels[t] > level           ? INFINITY
                : list->levels[t] || !nonnegative ? TERM_PRICE
                                                  : 1e-6;
  return sparse_solve(&sum, prices, nonnegative ? list->count : 0, coefficients);
}

Status choose_folds(const Fitting *fitting, double work, double cost, Transitions *rows) {
  const double each = work / cost / fitting_runs(fitting);
  for (int fold = 0; fold < FOLDS; fold++)
    TRY(transitions_choose(fitting->arena, &fitting->context.learned->law, fitting->states,
                           fitting->runs[fold], fitting->run_counts[fold],
                           (int64_t)ceil(each * fitting->run_counts[fold]), &rows[fold]));
  return SDBM_OK;
}

Status law_append(Arena *arena, LearnedLaw *learned, int channel, bool spread, const LawTerm *terms,
                  const double *coefficients, int count) {
  Law *law = &learned->law;
  Channel *own = &law->channels[channel];
  if (!spread) own->first = law->terms;
  for (int t = 0; t < count; t++) {
    LawTerm term = terms[t];
    if (coefficients) term.coefficient = (float)coefficients[t];
    if (term.coefficient == 0) continue;
    GROW(arena, learned->terms, law->terms);
    learned->terms[law->terms++] = term;
  }
  if (!spread) own->middle = law->terms;
  own->end = law->terms;
  return SDBM_OK;
}

bool clearly_lower(const double *losses, const double *others, int runs) {
  double gain = 0, square = 0;
  for (int run = 0; run < runs; run++) {
    gain += (others[run] - losses[run]) / runs;
    square += pow(others[run] - losses[run], 2) / runs;
  }
  return gain > CLEAR_WIN * sqrt(fmax(square - gain * gain, 0) / MAX(runs - 1, 1));
}

typedef struct {
  const Fitting *fitting;
  CountFit counts;
  PairFit pairs;
  Recipe best;
  double *best_losses, *losses, *curve;
  int *points;
} Search;

static Status build_law(const Search *search, const Recipe *recipe, int folds,
                        LearnedLaw *learned) {
  *learned = *search->fitting->context.learned;
  TRY(count_fit_solve(search->fitting, &search->counts, recipe, folds, learned));
  TRY(pair_fit_solve(search->fitting, &search->pairs, recipe, folds, learned));
  for (int s = 0; s < learned->law.species; s++) {
    const Channel *crossing = &learned->law.channels[learned->law.events + s];
    for (int t = crossing->first; t < crossing->middle; t++)
      learned->terms[t].coefficient *= (float)recipe->transport[s];
  }
  return SDBM_OK;
}

// Gives whether the recipe became the best one.
static Status try_recipe(Search *search, Recipe recipe, bool *won) {
  const int count = search->fitting->run_counts[HELD_OUT], trial = *search->points;
  LearnedLaw learned;
  TRY(progress_update(search->fitting->progress, "choosing the terms", trial / (trial + 4.0)));
  TRY(build_law(search, &recipe, 1, &learned));
  TRY(score_law(search->fitting, &learned, search->losses));
  double loss = 0;
  *won = !trial || clearly_lower(search->losses, search->best_losses, count);
  if (*won) {
    search->best = recipe;
    memcpy(search->best_losses, search->losses, (size_t)count * sizeof(double));
  }
  for (int run = 0; run < count; run++) loss += search->best_losses[run] / count;
  search->curve[2 * trial] = ++*search->points;
  search->curve[2 * trial + 1] = loss;
  return SDBM_OK;
}

// One step shows particles crossing back and forth, and so overstates how far they get. Long runs
// say by how much: for all species together, and then for each.
static Status calibrate_transport(Search *search) {
  const Fitting *fitting = search->fitting;
  const int species = fitting->context.learned->law.species;
  for (int s = -1; s < (species > 1 ? species : 0); s++) {
    for (int round = 0; round < 4 && (s < 0 || fitting->context.mobile[s]); round++) {
      const double factor = pow(2, (round % 2 ? 1 : -1) / (round < 2 ? 2.5 : 8));
      bool won = true;
      for (int steps = 0; won && steps < 8; steps++) {
        Recipe recipe = search->best;
        for (int other = 0; other < species; other++)
          recipe.transport[other] *= s < 0 || other == s ? factor : 1;
        TRY(try_recipe(search, recipe, &won));
      }
    }
  }
  return SDBM_OK;
}

static Status search_recipes(Search *search) {
  bool won = false;
  TRY(try_recipe(search, search->best, &won));
  if (search->fitting->context.patches) TRY(calibrate_transport(search));
  for (int change = 0; change < 6; change++) {
    Recipe recipe = search->best;
    if (change < 2) recipe.pair_prior *= change ? 0.3 : 5;
    if (change == 2 || change == 3) recipe.event_prior *= change == 2 ? 10 : 0.1;
    if (change == 4) recipe.pair_level = 1;
    if (change == 5) recipe.event_level = 1;
    TRY(try_recipe(search, recipe, &won));
  }
  return SDBM_OK;
}

// Adds the law's terms in some channels. `ends` are those of the channels in the evidence.
static void add_trust(const Evidence *evidence, const int *ends, const Channel *channel,
                      int channels, double prior, const LawTerm *terms, int *places, Trust *trust) {
  const double rows = (double)(evidence->rows[FITTED] + evidence->rows[HELD_OUT]);
  const int first = trust->count;
  for (int c = 0, place = 0; c < channels; place = ends[c++]) {
    for (int t = channel[c].first; t < channel[c].middle; t++) {
      while (memcmp(evidence->list.terms[place].factors, terms[t].factors, sizeof terms->factors) !=
             0)
        place++;
      trust->terms[trust->count] = t;
      places[trust->count++] = place;
    }
  }
  for (int64_t t = first; t < trust->count; t++)
    for (int u = first; u <= t; u++)
      trust->products.gram[t * trust->products.size + u] =
          (normal_at(&evidence->data[FITTED], places[t], places[u]) +
           normal_at(&evidence->data[HELD_OUT], places[t], places[u])) /
              rows +
          prior * normal_at(&evidence->prior, places[t], places[u]) / (double)evidence->invented;
}

static Status refine(const Search *search, LearnedLaw *learned) {
  SCOPED_ARENA(arena);
  const Law *law = &learned->law;
  Trust trust = {0};
  int *places = NULL;
  ALLOCATE(&arena, places, law->terms);
  ALLOCATE(&arena, trust.terms, law->terms);
  const int first_pair = law->channels[law->events + law->species].first,
            size = law->terms <= MOST_REFINED_TERMS ? law->terms : first_pair;
  TRY(normal_create(&arena, size, &trust.products));
  add_trust(&search->counts.evidence, search->counts.ends, law->channels, search->counts.channels,
            search->best.event_prior, learned->terms, places, &trust);
  // The means cannot tell a birth and a death from neither, so each rate is also held near its own.
  for (int64_t t = 0; t < trust.count; t++)
    trust.products.gram[t * size + t] += 1e-3 / pow(learned->terms[trust.terms[t]].coefficient, 2);
  trust.bounded = trust.count;
  for (int k = 0; k < law->pairs && size > first_pair; k++)
    add_trust(&search->pairs.evidence[k], &search->pairs.evidence[k].list.count,
              &law->channels[law->events + law->species + k], 1, search->best.pair_prior,
              learned->terms, places, &trust);
  return refine_law(search->fitting, &trust, learned);
}

static void add_fence(const Fitting *fitting, Fence fence, Law *law) {
  const RunStates *states = fitting->states;
  const int64_t patches = states->grid.patches.sites;
  const int total = fitting_runs(fitting);
  float low = INFINITY, high = -INFINITY;
#pragma omp parallel for num_threads(fitting->threads) reduction(min : low) reduction(max : high)
  for (int64_t patch = 0; patch < patches * total; patch++) {
    const int run = fitting_run(fitting, (int)(patch / patches));
    const float per_site =
        1 / (float)patch_geometry(&states->grid, point_of(&states->grid.patches, patch % patches))
                .sites;
    for (int frame = 0; frame < states->frames; frame++) {
      const PatchValue *state = state_at(states, run, frame) + patch % patches;
      float sum = 0;
      for (int s = 0; s < law->species; s++)
        sum += fence.weights[s] * (float)state[s * patches].whole * per_site;
      low = fminf(low, sum);
      high = fmaxf(high, sum);
    }
  }
  const float margin = 0.1F * (high - low),
              few = 2.5F * (float)patches / (float)states->grid.lattice.sites;
  // A dwindling density is judged by its ratio.
  bool signed_sum = false;
  for (int s = 0; s < law->species; s++) signed_sum = signed_sum || fence.weights[s] < 0;
  fence.low = low - few - (signed_sum ? margin : fminf(margin, 0.1F * low));
  fence.high = high + few + margin;
  law->fence[law->fences++] = fence;
}

// The densities, their sums and differences in twos, and their total.
static void set_fences(const Fitting *fitting, Law *law) {
  Fence total = {{0}, 0, 0};
  for (int a = 0; a < law->species; a++) {
    total.weights[a] = 1;
    for (int b = 0; b < law->species; b++) {
      Fence fence = {{0}, 0, 0};
      fence.weights[b] = b < a ? -1 : 1;
      fence.weights[a] = 1;
      add_fence(fitting, fence, law);
    }
  }
  if (law->species > 2) add_fence(fitting, total, law);
}

Status learn_law(Fitting *fitting, bool infer, LearnedLaw *learned, Recipe *recipe, double *curve,
                 int *points) {
  Search *search = NULL;
  LearnedLaw *outline = NULL;
  ALLOCATE(fitting->arena, search, 1);
  ALLOCATE(fitting->arena, outline, 1);
  ALLOCATE(fitting->arena, search->losses, fitting->run_counts[HELD_OUT]);
  ALLOCATE(fitting->arena, search->best_losses, fitting->run_counts[HELD_OUT]);
  *outline = *learned;
  fitting->context.learned = outline;
  if (infer) TRY(infer_events(fitting, outline));
  search->fitting = fitting;
  search->curve = curve;
  search->points = points;
  *points = 0;
  search->best = (Recipe){TOP_EVENT_LEVEL, TOP_PAIR_LEVEL, 1e-4, 0.015, {1, 1, 1, 1, 1, 1, 1, 1}};
  TRY(count_fit_gather(fitting, &search->best, &search->counts));
  TRY(pair_fit_gather(fitting, &search->best, &search->pairs));
  search->best.event_level = search->counts.top_level;
  if (fitting->run_counts[HELD_OUT]) TRY(search_recipes(search));
  *recipe = search->best;
  TRY(build_law(search, recipe, FOLDS, learned));
  TRY(refine(search, learned));
  if (fitting->context.patches) TRY(calibrate_fronts(fitting, learned));
  set_fences(fitting, &learned->law);
  return SDBM_OK;
}
