// infer: the posterior of the constants, by sequential approximate Bayesian computation.
// docs/infer.md explains it.
#pragma once

#include "models/stochastic/inference/observed.h"
#include "numerics/gaussian.h"

// Observables beyond so many share their unknown noise, and their statistics.
enum {
  MOST_GROUPS = 6,
  MOST_SOUGHT = 2 * MAX_RANGES,
  MOST_UNKNOWNS = MOST_SOUGHT + MOST_GROUPS + 1
};
enum { POSTERIOR_DRAWS = 1000, NOWHERE = -1 };

// A constant, a starting count or a level of noise. Its `place` in the range runs from 0 to 1, and
// is uniform under the prior.
typedef struct {
  const char *name;
  Range range;
  int species, placement;  // Of a starting count; the latter may be NOWHERE.
} Unknown;

// A deviation in particles and a relative one. If they are not given, one unknown is their total
// over `size`, and another, for all observables, is the relative one's share of the variance.
typedef struct {
  bool given;
  double absolute, relative, size;
  int group, unknown;
} Noise;

typedef struct {
  StochasticModel *model;
  Observed observed;
  Unknown unknowns[MOST_UNKNOWNS];  // The constants, the starting counts, and the noise.
  int constants, sought, count;     // Where each of those ends.
  Noise *noises;                    // [observable]
  int groups;
  Origin *origins;           // For each observed run,
  InitialCondition *starts;  // and the same for the simulator, if it can have them.
  int averaged;              // The runs behind each observed one.
  Forecaster forecaster;
  float *target;  // The observed values, as those of a mimic.
} Inference;

// Data that the model has made, each at its own setting.
typedef struct {
  int count;
  double *places, *weights;  // [mimic][unknown]; and the prior over the chance of being drawn.
  float *values;             // [mimic][measurement], steadied.
  float *paths;              // Optional. [mimic][run][frame][observable]
} Mimics;

// About a square root, under which counts of all sizes scatter alike.
static inline float steadied(double value) {
  return (float)(value / sqrt(fabs(value) + 4));
}

static inline double unsteadied(double value) {
  return value * (fabs(value) + sqrt(value * value + 16)) / 2;
}

// unknowns.c
// Also opens the start, and reads --noise.
Status list_unknowns(Inference *inference);
// Sets all of today's constants, and the values of the trained ranges.
Status constants_at(const Inference *inference, const double *places, Constants *constants,
                    double *ranges);
// Gives a start its own copy of the placements, and its unknown counts.
Status counts_at(Arena *arena, const Inference *inference, const double *places, double *counts,
                 Placement **placements, int placement_count);

// mimics.c
// A measurement takes this share of its value from a step.
typedef struct {
  int step, measurement;
  double weight;
} Tap;

// By step, and ending with one at no step.
Status list_taps(Arena *arena, const Observed *observed, Tap **taps);
// Sums of taps are whole numbers of this unit, so that their order does not matter.
static const double TAP_UNIT = 1.0 / 4096;
// In units of one patch's step, for one mimic.
double mimic_work(const Inference *inference, int steps);
Status mimics_create(Arena *arena, const Inference *inference, int count, Mimics *mimics);
// Runs the law at the mimics' places, for at least `steps`.
Status run_mimics(const Inference *inference, uint32_t series, int steps, double law_error,
                  const char *stage, Mimics *mimics);
// Turns one mimic's sums of taps into its values.
void blur_mimic(const Inference *inference, Stream stream, const double *places, double law_error,
                const int64_t *sums, float *values);
Status make_target(Inference *inference);

// summaries.c
typedef struct Summariser Summariser;
// A summary has an estimate of each unknown's place, and then these.
enum { SUMMARY_LEVEL, SUMMARY_SURPRISE, SUMMARY_EXTRAS };

static inline int summary_size(const Inference *inference) {
  return inference->count + SUMMARY_EXTRAS;
}

// Learns from the first so many mimics.
Status summariser_fit(Arena *arena, const Inference *inference, const Mimics *mimics, int count,
                      Summariser **summariser);
void summarise(const Summariser *summariser, const float *values, int count, double *summaries);
double summary_distance(const Summariser *summariser, const double *first, const double *second);

// posterior.c
// The mean and deviation of each measurement over some mimics, steadied.
typedef struct {
  double *means, *deviations;
  double farthest;  // Of those mimics, by `distance_from`.
} Band;

typedef struct {
  double *draws;  // [draw][unknown], as places.
  double centre[MOST_UNKNOWNS], low[MOST_UNKNOWNS], high[MOST_UNKNOWNS];
  Gaussian shape;  // Of the normal quantiles of the places.
  Summariser *summariser;
  double summary[MOST_UNKNOWNS + SUMMARY_EXTRAS];  // Of the target.
  Band band;
  double law_error;
  bool unexplained, settled;
  int rounds;
  int64_t runs;
} Posterior;

typedef struct {
  double distance;
  int index;
} Neighbour;

void sort_neighbours(Neighbour *neighbours, int count);
Status band_of(Arena *arena, int measurements, const Mimics *mimics, const Neighbour *chosen,
               int count, Band *band);
// As a root mean square, in deviations.
double distance_from(const Band *band, int measurements, const float *values);
// Draws places from around a posterior, or with NULL from the prior.
Status propose(const Inference *inference, const Gaussian *shape, uint32_t series, Mimics *mimics);
Status find_posterior(const Inference *inference, Posterior *posterior);

typedef struct {
  double median, low, high;
} Interval;

// An observable's unknown noise, at its usual size.
Interval noise_interval(const Inference *inference, const Posterior *posterior, int observable);

// course.c
// The forecast given the data, with a condition for each observed run.
Status forecast_given_data(const Inference *inference, const Posterior *posterior, int steps,
                           MomentTable *table);

// doubts.c
// What the user must know about the posterior, a line for each.
Status list_caveats(const Inference *inference, const Posterior *posterior, Words *caveats);

// exact.c
double exact_mimic_seconds(const Inference *inference);
// Mimics at one setting, by the exact simulator and by the law, with no error added.
Status run_side_by_side(Arena *arena, const Inference *inference, const double *centre,
                        double affordable, Mimics *exact, Mimics *law);
// The law's error varies with the setting. This moves it into the bounds that exact runs give at
// one, if they can be afforded.
Status bound_law_error(const Inference *inference, const double *centre, double *error);

// check.c
// Sets the forecast's verdict, from the exact simulator's runs at the posterior's centre.
Status check_posterior(const Inference *inference, const Posterior *posterior, double seconds);

// report.c
Status report_posterior(const Inference *inference, const Posterior *posterior, Words caveats,
                        const MomentTable *table, OutputFolder *output);
