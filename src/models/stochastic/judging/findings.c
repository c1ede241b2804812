#include "models/stochastic/judging/findings.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum { FEW_RUNS = 8, SCARCE_COUNT = 20, WINDOWS = 3 };
// An error is relative to the runs' mean, or to this share of its peak, or to one particle if the
// peak has one. Evidence is asked for only down to the second share, since a tail that few runs
// reach would need very many.
static const double LEAST_SCALE = 0.01, LEAST_PROVED_SCALE = 0.05;
static const double LEAST_FIRINGS =
    0.1;  // The same for a counted reaction, which may fire once a run.
// Thousands of comparisons are made, so each must be far beyond its noise.
static const double COUNT_Z = 3, OTHER_Z = 4, BOUNDING_Z = 1.5;

static int first_of(const Comparison *comparison, int side, int condition) {
  return side == SIDE_RUNS ? comparison->first_run[condition] : condition * comparison->forecasts;
}

static double value_of(const Comparison *comparison, int side, int run, const Finding *where) {
  return reading_at(&comparison->sides[side], run, where->instant, where->species)[where->reading];
}

int window_begin(const Readings *readings, const Finding *where) {
  return MAX(MIN(where->instant - where->window / 2, readings->instants - where->window), 0);
}

static Sample sample_of_averages(const Comparison *comparison, int side, const Finding *where) {
  const int first = first_of(comparison, side, where->condition),
            end = first_of(comparison, side, where->condition + 1),
            begin = window_begin(&comparison->sides[side], where);
  Sample sample = {0};
  Finding at = *where;
  for (int run = first; run < end; run++) {
    double average = 0;
    for (at.instant = begin; at.instant < begin + where->window; at.instant++)
      average += value_of(comparison, side, run, &at) / where->window;
    const double change = average - sample.mean;
    sample.mean += change / ++sample.runs;
    sample.variance += change * (average - sample.mean) / MAX(end - first - 1, 1);
  }
  return sample;
}

Sample sample_of(const Comparison *comparison, int side, const Finding *where) {
  const Readings *readings = &comparison->sides[side];
  if (where->window > 1) return sample_of_averages(comparison, side, where);
  const int first = first_of(comparison, side, where->condition);
  return sample_of_values(
      reading_at(readings, first, where->instant, where->species) + where->reading,
      first_of(comparison, side, where->condition + 1) - first, run_readings(readings));
}

double share_above(const Comparison *comparison, int side, const Finding *where, double threshold) {
  const int first = first_of(comparison, side, where->condition),
            end = first_of(comparison, side, where->condition + 1);
  double count = 0;
  for (int run = first; run < end; run++)
    count += value_of(comparison, side, run, where) > threshold;
  return count / (end - first);
}

static Difference difference_at(const Comparison *comparison, const Finding *where) {
  return difference_of(sample_of(comparison, SIDE_RUNS, where),
                       sample_of(comparison, SIDE_MODEL, where));
}

typedef struct {
  const Comparison *comparison;
  int instants;
  Scrutiny *scrutiny;
  Finding *worst;
  double worst_rank;
} Judge;

// If no error is beyond the noise, the worst is the largest of a count.
static void note(Judge *judge, Finding finding, double weight) {
  const bool count = finding.aspect == ASPECT_COUNT;
  // More species make more comparisons, and the chance of a false alarm is to stay the same.
  const double species = fmax(judge->comparison->sides->species / 3.0, 1),
               z = sqrt(pow(count ? COUNT_Z : OTHER_Z, 2) + 2 * log(species));
  finding.excess = weight * (fabs(finding.miss) - z * finding.noise);
  judge->scrutiny->excess = fmax(judge->scrutiny->excess, finding.excess);
  const double rank = fmax(finding.excess, count * 0.1 * fmin(fabs(finding.miss), 0.5));
  if (rank <= judge->worst_rank) return;
  judge->worst_rank = rank;
  *judge->worst = finding;
}

// One reading over time. With `proves`, it must also exclude a large error.
static void judge_series(Judge *judge, Finding finding, const Difference *series,
                         const Difference *counts, bool proves) {
  Scrutiny *scrutiny = judge->scrutiny;
  const int slabs =
      finding.aspect == ASPECT_PROFILE
          ? slab_count(judge->comparison->sides, (finding.reading - READ_SLABS) / SLABS)
          : 1;
  double peak = 1e-9, most = 1e-9;
  for (int i = 0; i < judge->instants; i++) {
    peak = fmax(peak, fmax(series[i].truth, series[i].told / 2));
    most = fmax(most, counts[i].truth);
  }
  const double particle = finding.aspect == ASPECT_COUNT ? fmin(peak, 1) : 0;
  for (finding.instant = 0; finding.instant < judge->instants; finding.instant++) {
    const Difference *at = &series[finding.instant];
    const double total = counts[finding.instant].truth, truth = at->truth, error = at->told - truth,
                 noise = sqrt(at->variance);
    const double proved =
        fmax(truth, slabs > 1 ? fmax(total / 3, LEAST_PROVED_SCALE * most) / slabs + 1e-9
                              : fmax(LEAST_PROVED_SCALE * peak, particle));
    const double scale =
        finding.aspect == ASPECT_COUNT ? fmax(truth, fmax(LEAST_SCALE * peak, particle)) : proved;
    // Nobody looks at the shape of what has nearly gone.
    if (finding.aspect != ASPECT_COUNT && total < LEAST_SCALE * most) continue;
    finding.values[SIDE_RUNS] = truth;
    finding.values[SIDE_MODEL] = at->told;
    finding.miss = error / scale;
    finding.noise = noise / scale;
    note(judge, finding, finding.aspect == ASPECT_CONTRAST ? 0.5 : 1);
    if (proves && finding.aspect == ASPECT_PROFILE)
      scrutiny->bound = fmax(scrutiny->bound, (fabs(error) - BOUNDING_Z * noise) / proved);
    if (!proves || finding.aspect != ASPECT_COUNT) continue;
    scrutiny->bound = fmax(scrutiny->bound, (fabs(error) + BOUNDING_Z * noise) / proved);
    scrutiny->blur = fmax(scrutiny->blur, 2 * noise / proved);
  }
}

// A share may come an instant early or late, since the counts themselves are judged on time.
static void judge_share(Judge *judge, Finding finding, double threshold, const Sample *samples) {
  const double truth = share_above(judge->comparison, SIDE_RUNS, &finding, threshold);
  double nearest = share_above(judge->comparison, SIDE_MODEL, &finding, threshold);
  finding.values[SIDE_RUNS] = truth;
  finding.values[SIDE_MODEL] = nearest;
  for (int shift = -1; shift <= 1; shift += 2) {
    Finding other = finding;
    other.instant = MIN(MAX(finding.instant + shift, 0), judge->instants - 1);
    const double share = share_above(judge->comparison, SIDE_MODEL, &other, threshold);
    if (fabs(share - truth) < fabs(nearest - truth)) nearest = share;
  }
  const double both = (truth + nearest) / 2;
  finding.miss = nearest - truth;
  finding.noise = sqrt(both * (1 - both) * (1 / samples[0].runs + 1 / samples[1].runs));
  note(judge, finding, 1);
}

// The noise of a side's spread over all instants, as a multiple of a normal distribution's at one.
// It is less where runs soon forget their past, and more where a few of them make the spread.
static double spread_noise(const Judge *judge, int side, Finding finding) {
  const int first = first_of(judge->comparison, side, finding.condition),
            end = first_of(judge->comparison, side, finding.condition + 1);
  double means[READ_INSTANTS + 1], sum = 1e-9, squares = 0;
  for (finding.instant = 0; finding.instant < judge->instants; finding.instant++)
    means[finding.instant] = sample_of(judge->comparison, side, &finding).mean;
  for (int run = first; run < end; run++) {
    double own = 0;
    for (finding.instant = 0; finding.instant < judge->instants; finding.instant++)
      own += pow(value_of(judge->comparison, side, run, &finding) - means[finding.instant], 2);
    sum += own;
    squares += own * own;
  }
  return sqrt(fmax((squares * (end - first) / (sum * sum) - 1) / 2, 1.0 / judge->instants));
}

static void judge_distribution(Judge *judge, Finding finding) {
  Sample samples[SIDES] = {{0}};
  double variances[SIDES] = {0}, squares = 0, widest = -1;
  int widest_instant = 0;
  for (finding.instant = 0; finding.instant < judge->instants; finding.instant++) {
    for (int side = 0; side < SIDES; side++) {
      samples[side] = sample_of(judge->comparison, side, &finding);
      variances[side] += samples[side].variance;
    }
    if (fmin(samples[0].runs, samples[1].runs) < FEW_RUNS) return;
    squares += samples->mean * samples->mean;
    if (fabs(samples[0].variance - samples[1].variance) > widest) {
      widest = fabs(samples[0].variance - samples[1].variance);
      widest_instant = finding.instant;
    }
    finding.aspect = ASPECT_EXTINCTION;
    judge_share(judge, finding, 0, samples);
    finding.aspect = ASPECT_MODES;
    if (samples->mean > 10 && sqrt(samples->variance) > samples->mean / 3)
      judge_share(judge, finding, samples->mean, samples);
  }
  finding.aspect = ASPECT_SPREAD;
  finding.instant = widest_instant;
  for (int side = 0; side < SIDES; side++)
    finding.values[side] = sqrt(variances[side] / judge->instants);
  // A spread of under a hundredth of the mean is lost beside the mean's own error.
  finding.miss =
      sqrt((variances[1] + 1e-4 * squares + 1e-9) / (variances[0] + 1e-4 * squares + 1e-9)) - 1;
  const double ratio = 1 + finding.miss, noise = fmax(spread_noise(judge, SIDE_RUNS, finding),
                                                      spread_noise(judge, SIDE_MODEL, finding));
  finding.noise =
      fmin(ratio * noise, fmax(ratio, 1)) * sqrt(0.5 / samples[0].runs + 0.5 / samples[1].runs);
  note(judge, finding, 0.6);
}

// Whether any run still changes once its start has passed.
static bool is_lively(const Judge *judge, int condition) {
  const Readings *runs = &judge->comparison->sides[SIDE_RUNS];
  const int *first = judge->comparison->first_run + condition;
  for (int run = first[0]; run < first[1]; run++)
    for (int instant = judge->instants > 2 ? 2 : 1; instant < judge->instants; instant++)
      if (memcmp(reading_at(runs, run, instant - 1, 0), reading_at(runs, run, instant, 0),
                 (size_t)runs->species * (size_t)runs->size * sizeof(float)) != 0)
        return true;
  return false;
}

// A few particles are too noisy at any one instant to prove anything, but not their average over
// time.
static bool is_scarce(const Judge *judge, Finding finding, const Difference *series) {
  double peak = 0;
  for (int i = 0; i < judge->instants; i++) peak = fmax(peak, series[i].truth);
  return finding.aspect == ASPECT_COUNT && peak < SCARCE_COUNT && judge->instants >= 2 * WINDOWS;
}

static void judge_averages(Judge *judge, Finding finding, const Difference *counts) {
  Difference series[READ_INSTANTS + 1];
  finding.window = judge->instants / WINDOWS;
  for (finding.instant = 0; finding.instant < judge->instants; finding.instant++)
    series[finding.instant] = difference_at(judge->comparison, &finding);
  judge_series(judge, finding, series, counts, true);
}

// Judges each condition, and leaves their sum in `pool`.
static void judge_reading(Judge *judge, const MomentTable *table, Finding finding,
                          const Difference *pooled_counts, Difference *pool) {
  const Comparison *comparison = judge->comparison;
  const double share = 1.0 / MAX(judge->scrutiny->lively, 1);
  memset(pool, 0, (size_t)judge->instants * sizeof *pool);
  for (int c = 0; c < table->condition_count; c++) {
    Difference series[READ_INSTANTS + 1], counts[READ_INSTANTS + 1];
    if (!table->conditions[c].test) continue;
    const bool lively = is_lively(judge, c);
    finding.condition = c;
    for (int i = 0; i < judge->instants; i++) {
      Finding total = finding;
      total.instant = finding.instant = i;
      total.reading = READ_COUNT;
      series[i] = difference_at(comparison, &finding);
      counts[i].truth = sample_of(comparison, SIDE_RUNS, &total).mean;
      pool[i].truth += lively * share * series[i].truth;
      pool[i].told += lively * share * series[i].told;
      pool[i].variance += lively * share * share * series[i].variance;
    }
    const bool proves = lively && !comparison->pooled,
               averaged = proves && is_scarce(judge, finding, series);
    judge_series(judge, finding, series, counts, proves && !averaged);
    if (averaged) judge_averages(judge, finding, counts);
    if (finding.aspect == ASPECT_COUNT) judge_distribution(judge, finding);
  }
  finding.condition = -1;
  if (judge->scrutiny->lively > !comparison->pooled)
    judge_series(judge, finding, pool, pooled_counts, comparison->pooled);
}

// One of the table's observables, from step `from` to `to`, or at `to` if they are the same.
static void judge_observable(const MomentTable *table, int condition, int observable, int from,
                             int to, Scrutiny *scrutiny) {
  const int64_t last = ((int64_t)condition * table->frames + to) * table->observables + observable,
                first = last - (int64_t)(to - from) * table->observables;
  const double truth = table->data[last] - (from < to ? table->data[first] : 0),
               told = table->model[last] - (from < to ? table->model[first] : 0),
               scale = fmax(truth, fmax(LEAST_PROVED_SCALE * table->data[last],
                                        from < to ? LEAST_FIRINGS : SCARCE_COUNT)),
               miss = fabs(told - truth) / scale,
               noise = hypot(table->data_error[last], table->model_error[last]) / scale,
               excess = miss - (from < to ? COUNT_Z : OTHER_Z) * noise;
  char steps[48];
  // Pairs are judged in place of counts, so their largest error is named even if it is small.
  const bool named = excess > fmax(scrutiny->excess, GOOD_ERROR) ||
                     (from == to && scrutiny->excess <= GOOD_ERROR && miss > scrutiny->miss);
  if (from == to) scrutiny->bound = fmax(scrutiny->bound, miss + BOUNDING_Z * noise);
  if (from == to) scrutiny->blur = fmax(scrutiny->blur, 2 * noise);
  if (!named) return;
  scrutiny->excess = fmax(scrutiny->excess, excess);
  scrutiny->miss = miss;
  if (from < to)
    snprintf(steps, sizeof steps, "from step %d to %d", from, to);
  else
    snprintf(steps, sizeof steps, "at step %d", to);
  snprintf(scrutiny->worst, sizeof scrutiny->worst, "the %s %s %s: %.4g against the runs' %.4g",
           from < to ? "growth of" : "pairs", table->observable_names[observable], steps, told,
           truth);
}

// Whether the runs' mean of an observable of this order ever leaves its start. Hops alone make the
// pairs wander, so those must go notably further than their noise.
static bool order_changes(const MomentTable *table, int condition, int order) {
  const int64_t first = (int64_t)condition * table->frames * table->observables;
  const double *means = table->data + first, *errors = table->data_error + first;
  for (int64_t i = table->observables; i < (int64_t)(table->until + 1) * table->observables; i++) {
    const int64_t o = i % table->observables;
    const double wander = OTHER_Z * hypot(errors[i], errors[o]) + GOOD_ERROR * means[o];
    if (table->orders[o] == order && fabs(means[i] - means[o]) > (order > 1 ? wander : 1e-6))
      return true;
  }
  return false;
}

// Firings add up, so they are judged at the end, and from the middle to there. Where no count
// changes, the pairs are what a user looks at.
static void judge_table(const Judge *judge, const MomentTable *table) {
  for (int c = 0; c < table->condition_count; c++) {
    const bool conserved = !order_changes(table, c, 1);
    for (int o = 0; table->conditions[c].test && o < table->observables; o++) {
      for (int half = 0; !table->orders[o] && table->until && half < 2; half++)
        judge_observable(table, c, o, half * table->until / 2, table->until, judge->scrutiny);
      for (int i = 1; table->orders[o] == 2 && conserved && i < judge->instants; i++) {
        const int step = read_step(judge->comparison->sides, i);
        judge_observable(table, c, o, step, step, judge->scrutiny);
      }
    }
  }
}

void scrutinise(const Comparison *comparison, Trial *trial, Finding *worst) {
  const Readings *runs = &comparison->sides[SIDE_RUNS];
  const MomentTable *table = &trial->table;
  Judge judge = {comparison, 1, &trial->scrutiny, worst, -1};
  trial->scrutiny = (Scrutiny){.made = true};
  trial->patch_spread = runs->size > 1;
  while (judge.instants < runs->instants && read_step(runs, judge.instants) <= table->until)
    judge.instants++;
  for (int c = 0; c < table->condition_count; c++)
    trial->scrutiny.lively += table->conditions[c].test && is_lively(&judge, c);
  for (int s = 0; s < runs->species; s++) {
    Difference counts[READ_INSTANTS + 1], pool[READ_INSTANTS + 1];
    for (int reading = 0; reading < runs->size; reading++) {
      const int slab = reading - READ_SLABS;
      if (slab >= 0 &&
          (slab % SLABS >= slab_count(runs, slab / SLABS) || slab_count(runs, slab / SLABS) < 2))
        continue;
      const Finding finding = {
          .aspect = (Aspect)MIN(reading, READ_SLABS), .species = s, .reading = reading};
      judge_reading(&judge, table, finding, counts, reading ? pool : counts);
      double sums[SIDES] = {1e-3, 1e-3};
      for (int i = 0; reading == READ_CONTRAST && i < judge.instants; i++) {
        sums[SIDE_RUNS] += pool[i].truth / judge.instants;
        sums[SIDE_MODEL] += pool[i].told / judge.instants;
      }
      if (runs->size > 1 && fabs(log(sums[1] / sums[0])) > fabs(log(trial->patch_spread)))
        trial->patch_spread = sums[1] / sums[0];
    }
  }
  describe_finding(comparison, table, worst, &trial->scrutiny);
  trial->scrutiny.miss = fabs(worst->miss);
  judge_table(&judge, table);
  for (int c = 0; !trial->scrutiny.lively && c < table->condition_count; c++)
    trial->scrutiny.lively =
        table->conditions[c].test && !order_changes(table, c, 1) && order_changes(table, c, 2);
}
