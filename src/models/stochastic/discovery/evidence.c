#include "models/stochastic/discovery/evidence.h"

#include <math.h>
#include <string.h>

#include "base/ranks.h"
#include "numerics/least_squares.h"

enum { MOST_FRAMES = 1 << 16, MOST_CAUSES = 1 + FEW_SPECIES * (3 * FEW_SPECIES + 2) };

static void measure(void *self, int run, int frame, const uint8_t *lattice,
                    UNUSED const int32_t *tallies) {
  const Evidence *evidence = self;
  const PatchGrid whole = make_patch_grid(&evidence->lattice, 0);
  measure_lattice(&evidence->shape, &whole, false, lattice,
                  evidence->states + ((int64_t)run * evidence->frames + frame) *
                                         observed_variables(&evidence->shape));
}

typedef struct {
  double counts[SYMBOLS], change[MAX_SPECIES];
  // How much more often than by chance two are neighbours.
  double contacts[FEW_SPECIES + 1][FEW_SPECIES + 1];
} Step;

static void open_step(const Evidence *evidence, int64_t index, Step *step) {
  const StateShape *shape = &evidence->shape;
  const double sites = (double)evidence->lattice.sites;
  const PatchValue *before = evidence->states +
                             (index + index / (evidence->frames - 1)) * observed_variables(shape),
                   *after = before + observed_variables(shape);
  step->counts[0] = sites;
  for (int s = 0; s < shape->species; s++) {
    step->counts[0] -= step->counts[s + 1] = before[s].whole;
    step->change[s] = after[s].whole - before[s].whole;
  }
  for (int k = 0; k < shape->pairs; k++) {
    const int a = shape->pair[k].species[0], b = shape->pair[k].species[1];
    const double by_chance = (a == b ? 1 : 2) * (double)bond_count(&evidence->lattice) *
                             step->counts[a] * fmax(step->counts[b] - (a == b), 0) / sites / sites;
    step->contacts[a][b] = step->contacts[b][a] =
        (before[shape->species + k].real + 0.1) / (by_chance + 0.1);
  }
}

// Half-way through a change of the counts, which may be NULL.
static double places_of(const Evidence *evidence, const Step *step, const double *change,
                        Cause cause) {
  const double sites = (double)evidence->lattice.sites;
  double places = cause.reactants[0] ? sites : step->counts[0];
  for (int k = 0; k < MAX_REACTANTS && cause.reactants[k]; k++) {
    const int s = cause.reactants[k];
    double count = step->counts[s] + (change ? change[s - 1] / 2 : 0);
    for (int earlier = 0; earlier < k; earlier++) count -= cause.reactants[earlier] == s;
    places *= fmax(count, 0) / sites *
              (k && cause.in_contact ? step->contacts[cause.reactants[0]][s] : 1);
  }
  return places;
}

double total_places(const Evidence *evidence, Cause cause) {
  double total = 0;
  for (int64_t i = 0; i < evidence_steps(evidence); i++) {
    Step step;
    open_step(evidence, i, &step);
    total += places_of(evidence, &step, step.change, cause);
  }
  return total;
}

// Nothing, each species, each two, and each three of which two are alike.
static void list_causes(Evidence *evidence) {
  Cause *cause = evidence->causes + 1;
  for (uint8_t a = 1; a <= (uint8_t)evidence->shape.species; a++) {
    *cause++ = (Cause){{a}, false};
    for (int in_contact = 0; in_contact < 2; in_contact++) {
      for (uint8_t b = 1; b <= (uint8_t)evidence->shape.species; b++) {
        if (b >= a) *cause++ = (Cause){{a, b}, in_contact};
        *cause++ = (Cause){{a, a, b}, in_contact};
      }
    }
  }
  evidence->cause_count = (int)(cause - evidence->causes);
}

static void note_rules(Evidence *evidence, const Step *step) {
  const int species = evidence->shape.species;
  int64_t change[MAX_SPECIES] = {0};
  for (int s = 0; s < species; s++) {
    change[s] = (int64_t)step->change[s];
    if (step->counts[s + 1] > 0) continue;
    evidence->appeared[s] += change[s] > 0;
    for (int c = 0; c < evidence->cause_count; c++)
      evidence->absent[c * species + s] += places_of(evidence, step, NULL, evidence->causes[c]) > 0;
  }
  break_laws(&evidence->laws, change);
}

Status evidence_read(Arena *arena, const TrainingContext *context, const RunSet *file,
                     Evidence *evidence) {
  const int64_t species = file->system.species.count;
  RunSet some;
  TRY(thin_file_runs(arena, file, MOST_FRAMES / (file->steps + 1), &some));
  *evidence = (Evidence){.shape = state_shape(&file->system, 0),
                         .lattice = file->system.geometry,
                         .runs = some.runs,
                         .frames = file->steps + 1,
                         .laws = every_count_conserved((int)species)};
  const int64_t size = (int64_t)some.runs * evidence->frames * observed_variables(&evidence->shape);
  ALLOCATE(arena, evidence->states, size);
  TRY(visit_runs(context, &some, &(RunVisitor){measure, evidence, NULL, "reading data", 1}));
  ranks_merge(evidence->states, (size_t)size * sizeof *evidence->states);
  ALLOCATE(arena, evidence->causes, MOST_CAUSES);
  list_causes(evidence);
  const int64_t causes = evidence->cause_count;
  ALLOCATE(arena, evidence->absent, causes * species);
  for (Bin *bin = evidence->bins; bin < evidence->bins + ACTIVITY_BINS; bin++) {
    ALLOCATE(arena, bin->products, causes * (causes + species + species * species));
    bin->with_change = bin->products + causes * causes;
    bin->with_scatter = bin->with_change + causes * species;
  }
  for (int64_t i = 0; i < evidence_steps(evidence); i++) {
    Step step;
    open_step(evidence, i, &step);
    note_rules(evidence, &step);
  }
  return SDBM_OK;
}

// Sets the mean change, with places counted half-way through `change`, and gives its variance.
static double predict_change(const Evidence *evidence, const Step *step, const double *change,
                             const Candidate *known, int count, double *drift) {
  double variance = 0;
  memset(drift, 0, MAX_SPECIES * sizeof *drift);
  for (const Candidate *reaction = known; reaction < known + count; reaction++) {
    const double firings =
        reaction->rate * places_of(evidence, step, change, evidence->causes[reaction->cause]);
    for (int s = 0; s < evidence->shape.species; s++) {
      drift[s] += firings * reaction->change[s];
      variance += firings * reaction->change[s] * reaction->change[s];
    }
  }
  return variance;
}

static void add_step(const Evidence *evidence, const Step *step, const double *drift,
                     const double *scatter, Bin *bin) {
  const int64_t species = evidence->shape.species, causes = evidence->cause_count;
  double places[MOST_CAUSES];
  for (int64_t c = 0; c < causes; c++) {
    places[c] = places_of(evidence, step, drift, evidence->causes[c]);
    if (places[c] == 0) continue;
    for (int64_t other = 0; other <= c; other++)
      bin->products[c * causes + other] += places[c] * places[other];
    for (int s = 0; s < species; s++) {
      bin->with_change[c * species + s] += places[c] * step->change[s];
      for (int t = 0; t < species; t++)
        bin->with_scatter[(c * species + s) * species + t] += places[c] * scatter[s] * scatter[t];
    }
  }
}

static Status invert_covariance(int species, double *covariance, double steps, Bin *bin) {
  double unit[MAX_SPECIES], penalties[MAX_SPECIES] = {0};
  for (int i = 0; i < species * species; i++)
    covariance[i] = covariance[i] / fmax(steps, 1) + (i / species == i % species ? 0.05 : 0);
  for (int s = 0; s < species; s++) {
    for (int t = 0; t < species; t++) unit[t] = s == t;
    TRY(sparse_solve(&(NormalEquations){species, covariance, unit}, penalties, 0,
                     bin->precision[s]));
  }
  return SDBM_OK;
}

Status evidence_weigh(Evidence *evidence, const Candidate *known, int count) {
  const int species = evidence->shape.species, causes = evidence->cause_count;
  double covariances[ACTIVITY_BINS][MAX_SPECIES * MAX_SPECIES] = {{0}}, steps[ACTIVITY_BINS] = {0},
                                                  drift[MAX_SPECIES], scatter[MAX_SPECIES],
                                                  busiest = 1e-9;
  Step step;
  for (int b = 0; b < ACTIVITY_BINS; b++)
    memset(evidence->bins[b].products, 0,
           (size_t)causes * (size_t)(causes + species + species * species) * sizeof(double));
  for (int64_t i = 0; i < evidence_steps(evidence); i++) {
    open_step(evidence, i, &step);
    busiest = fmax(busiest, predict_change(evidence, &step, NULL, known, count, drift));
  }
  for (int64_t i = 0; i < evidence_steps(evidence); i++) {
    open_step(evidence, i, &step);
    const double activity = predict_change(evidence, &step, NULL, known, count, drift);
    const int b = (int)fmin(log2(busiest / fmax(activity, 1e-9)) / 1.25, ACTIVITY_BINS - 1);
    // By the trapezoid rule, or reactions that undo a change within the step would hide its noise.
    predict_change(evidence, &step, step.change, known, count, scatter);
    for (int s = 0; s < species; s++) scatter[s] = step.change[s] - scatter[s];
    for (int k = 0; k < species * species; k++)
      covariances[b][k] += scatter[k / species] * scatter[k % species];
    steps[b]++;
    add_step(evidence, &step, drift, scatter, &evidence->bins[b]);
  }
  for (int b = 0; b < ACTIVITY_BINS; b++)
    TRY(invert_covariance(species, covariances[b], steps[b], &evidence->bins[b]));
  return SDBM_OK;
}
