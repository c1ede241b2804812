// The stochastic kind: a learned law for the counts and pairs of patches, run as an ensemble.
#pragma once

#include "host_random.h"
#include "models/lattice/lattice_model.h"
#include "models/stochastic/judging/findings.h"
#include "models/stochastic/law/learned.h"
#include "models/stochastic/terms/stored.h"
#include "models/stochastic/training/training.h"
#include "report/film.h"

enum { EXAMPLE_RUNS = 3 };
static const double LEAST_LAW_ERROR = 0.005;

// Where the runs of a condition start: at given states in turn, or at counts placed at random.
typedef struct {
  const PatchValue *states;
  int count;
  int64_t spacing;           // Between those states.
  const DataLayout *layout;  // Optional. Has the constants of their trajectories.
  int first_trajectory;
  double counts[MAX_SPECIES];
  Placement *placements;  // Optional. These come before the counts.
  int placement_count;
  const double *parameters;  // Optional, with counts. Gives the pairs too, and the constants
  bool own_constants;        // unless each run is to choose its own.
  const double *ranges;      // Optional. Has the last word on each range, unless it is NAN.
} Origin;

// Trajectories with the first states of as many as memory holds.
typedef struct {
  DataLayout layout;
  RunStates states;
  int *first_run;  // Of each condition among the states, and then their number.
  Origin *origins;
  // Only of runs that are observed whole: all the counts of a few, and the readings of all.
  RunStates examples;
  int *first_example;
  Readings readings;
} ObservedRuns;

typedef struct {
  Trial trial;
  Comparison comparison;
  Finding worst;
} Judgement;

enum { START_UNIFORM = 1, START_UNEVEN = 2, START_OF_LATTICES = 4 };

// What the verdict's runs had.
typedef struct {
  int steps, starts;
  int32_t sides[3];
  double constants[MAX_RANGES][2];
  double species[MAX_SPECIES][3];  // The least and greatest mean density, and the least late drift.
} Coverage;

// The settings of --sweep: a grid, whose last axis runs fastest.
typedef struct {
  int count, axes;
  int lengths[MAX_RANGES], leading[MAX_RANGES];  // Of each axis, with the first range that it sets.
  double *ranges;                                // [setting][MAX_RANGES], NAN where it is silent.
} Sweep;

typedef struct {
  LatticeModel lattice;
  System trained;
  int side;  // Of a patch, or 0.
  StateShape shape;
  LearnedLaw learned;
  StoredTerms *terms;  // In its place, from a file of format 2.
  LearnedLaw *judged;  // A law that did not see the held-out runs, when the verdict rests on them.
  ObservedRuns observed;
  RunStates first_frames;  // Of a model that was trained on a file, by condition.
  int *first_frame_counts;
  FiringAudit audit;
  Judgement judgement;
  Coverage covered;
  double law_error;  // Of the counts in the verdict's runs, as a relative root mean square.
  bool other_stimulus;
  Sweep sweep;
  const char *doubts;       // How the present forecast goes beyond that, or NULL.
  double checking_seconds;  // Of predict --check, in the copy of the model that it works on.

  // For the report: the forecast that was judged, and single runs as [run][frame][species].
  MomentTable shown;
  double *examples, *observed_examples;
  int observed_example_count;
  Film films[2];  // Of a forecast run, and of a run from the same start.
  int film_count, filmed_run;
  int data_frames;  // In the open data, of which fewer may have been read.
  Zone window;
  bool windowed;
} StochasticModel;

static inline PatchGrid grid_of(const StochasticModel *model, const Geometry *geometry) {
  return make_patch_grid(geometry, model->side);
}

// A law that was learned from a file knows its system only if the config lists the reactions.
static inline bool can_simulate(const StochasticModel *model) {
  return !model->first_frames.values || model->trained.reactions.count;
}

// kind.c
// The starts that the options ask for, one for each of the model's `starts`.
Status find_origins(StochasticModel *model, Origin **origins);

// learn.c
// Says how long learning from the open data will take.
Status stochastic_announce(StochasticModel *model);
// Learns the law from the open data, once they have been observed.
Status stochastic_learn(StochasticModel *model, OutputFolder *output);

// ranges.c
// A range's value is the one that --set gives, or else the trajectory's, or else drawn for the run.
Status choose_ranges(const StochasticModel *model, const DataLayout *layout, int trajectory,
                     uint32_t run, double *values);
bool is_overridden(const StochasticModel *model, int range);
Status require_constants(const StochasticModel *model, const DataLayout *layout, const char *path);
// Of constants beyond the trained ranges, or those that the verdict saw.
void doubt_constants(StochasticModel *model, const DataLayout *layout);

// sweep.c
// Repeats each of the table's conditions for each setting of --sweep, if that is given.
Status sweep_origins(StochasticModel *model, Origin **origins, MomentTable *table);
void apply_ranges(const double *given, double *values);
// Gives each condition's runs their setting.
Status sweep_layout(const StochasticModel *model, DataLayout *layout);
Status report_sweep(const StochasticModel *model, const MomentTable *table, Text *html);

// stimulus.c
// Refuses any change to the constants and reactions of a stored model but of its ranges and
// stimuli.
Status check_stimulus_changes(StochasticModel *model);
Status doubt_stimulus(StochasticModel *model, int steps);

// observe.c
Status observe_runs(StochasticModel *model, const DataSource *source, bool whole, DataMoments *data,
                    ObservedRuns *runs);

// starts.c
// Deals a total out to patches as random placing would, and takes it from their room.
void deal_out(int64_t total, int64_t patches, int32_t *room, Random *random, PatchValue *counts);
// Starts some runs. Every origin has `each`, and the first is that of `first_run`. `states` is the
// room for theirs.
Status start_runs(Arena *arena, const StochasticModel *model, const Forecaster *forecaster,
                  const Origin *origins, int each, int first_run, int runs, PatchValue *states,
                  RunStarts *starts);

// forecast.c
typedef struct {
  int every;
  // `states` is [run][variable][patch], with only the counts up to date.
  Status (*see)(void *self, int first_run, int runs, int step, const PatchValue *states);
  void *self;
  bool sees_the_end;
} Watcher;

typedef struct {
  Forecaster forecaster;
  const Origin *origins;  // For each of the table's conditions.
  int runs;               // Of each.
  Watcher watchers[2];
  int watcher_count;
  double *examples;              // Optional. Receives the first runs of
  int featured;                  // this condition.
  int strays, first_stray_step;  // The runs that left the states that training saw.
} Forecast;

// On the model's present lattice, with as many runs as are asked for or are cheap.
Status plan_forecast(StochasticModel *model, const Origin *origins, int conditions,
                     Forecast *forecast);
// Fills in the table's model and path.
Status run_forecast(StochasticModel *model, Forecast *forecast, MomentTable *table);
// One run's observables.
void values_of_run(const StochasticModel *model, const Totals *totals, int64_t runs, int64_t run,
                   double *values);
// Counts each run as strayed, once, if its totals say so.
void note_strays(Forecast *forecast, const Ensemble *ensemble, const Totals *totals, bool *strayed);

// watch.c
// Keeps what a report shows of single runs.
Status watch_with_film(StochasticModel *model, const MomentTable *table, Forecast *forecast);
Status predict_and_watch(StochasticModel *model, const Origin *origins, FileSet *files,
                         MomentTable *table);

// judging/coverage.c
Status record_coverage(StochasticModel *model, const DataSource *source, const MomentTable *table);
Status coverage_store(const H5File *file, const StochasticModel *model);
Status coverage_load(const H5File *file, StochasticModel *model);
void add_doubt(StochasticModel *model, const char *format, ...) PRINTF_LIKE(2);
Status doubt_question(StochasticModel *model, const Origin *origins, int conditions, int steps);
void doubt_states(StochasticModel *model, const Forecast *forecast, int conditions);
void doubt_course(StochasticModel *model, const MomentTable *table);
// The model's own verdict, unless there are doubts. Any but a good one is a warning.
Status give_forecast_verdict(StochasticModel *model, const char *how_to_check);

// judging/check.c
// A fixed rate, so that a seed gives the same verdict on any machine. It leaves a third of a
// 2 GHz core's second for the forecasts.
static const double WORK_A_SECOND = 6e7;
Status check_forecast(StochasticModel *model, const Origin *origins, int steps, double seconds);

// judging/advice.c
void stochastic_advise(const Model *base, const Verdict *verdict, Text *text);

// judging/trial.c
// Streams the source's runs, forecasts from their starts, and compares the two.
Status judge_source(StochasticModel *model, const LearnedLaw *learned, const DataSource *source,
                    Judgement *judgement);
Status stochastic_evaluate(Model *base, MomentTable *table);
Status stochastic_try_unseen(Model *base, Trial *trial);
// Whether one of the runs from a file is held out for the verdict.
bool is_kept_for_verdict(const ObservedRuns *runs, int condition, int run);

// draw.c
// The shape of what --window asks for, or else of the lattice.
Status choose_window(StochasticModel *model, Geometry *geometry);
// Draws the runs of `origin` at the drawing's step.
Status draw_runs(StochasticModel *model, const Origin *origin, Drawing *drawing);

// inference/infer.c
Status stochastic_infer(Model *base, OutputFolder *output);

// report.c
void stochastic_describe(const Model *base, Text *text);
Status stochastic_report(Model *base, OutputFolder *output, const MomentTable *table, Text *html);
// The section on the forecast in `shown`.
Status report_forecast(const StochasticModel *model, Text *html);
