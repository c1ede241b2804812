// What the kinds of model in continuous space share: the box, its particles, and most operations.
#pragma once

#include "data/lattices/slice.h"
#include "models/model.h"

#include "system/brownian/brownian.h"
#include "system/brownian/swarm.h"

typedef struct ContinuumModel ContinuumModel;

// Where a frame of the open data belongs. Other frames, which are only measured, have none.
typedef struct {
  int condition, trajectory, step;  // The trajectory is counted within its condition.
} Sighting;

// The steps in which the kinds differ. Their first observables are the species' counts.
typedef struct {
  const char *description;
  // A kind keeps what its other steps need of the open data: it makes room, is shown each frame
  // with its sighting, and is then shown their means. It adds any observables beyond the counts.
  Status (*begin_keeping)(ContinuumModel *continuum);
  Status (*observe)(ContinuumModel *continuum, const Sighting *sighting, Frame frame,
                    double *observables);
  void (*end_keeping)(ContinuumModel *continuum);
  // The parameters of each observed condition at one step.
  Status (*fit)(ContinuumModel *continuum, int step, double *parameters);
  Status (*train)(ContinuumModel *continuum, OutputFolder *output);
  // Optional. Judges the model that it has just trained on a file, on runs held out of that.
  Status (*try_held_out)(ContinuumModel *continuum, Trial *trial);
  // Fills in the table's model from its path.
  Status (*moments)(const ContinuumModel *continuum, MomentTable *table);
  void (*draw)(const ContinuumModel *continuum, const double *parameters, Stream stream,
               Swarm *swarm);
  void (*describe)(const ContinuumModel *continuum, Text *text);
  // Adds the kind's own files, summary entries and, with `html`, sections of the report.
  Status (*present)(const ContinuumModel *continuum, OutputFolder *output, const MomentTable *table,
                    Text *html);
} ContinuumSteps;

struct ContinuumModel {
  Model base;
  const ContinuumSteps *steps;
  const char *curve_explanation;
  bool forecasting;  // As predict and sample do, with no data to compare.
  Space space;

  ParticleSource source;
  Brownian brownian;  // It has no clouds when the data come from a file.
  MomentTable observed;
};

Status continuum_read_space(ContinuumModel *continuum, const ContinuumSteps *steps);
// Allocates the names, and names the counts.
Status continuum_begin_names(ContinuumModel *continuum, int parameters, int observables);
// The step that one of a report's panels shows.
static inline int panel_step(int panel, int frames) {
  return (int)((int64_t)(frames - 1) * panel / (SNAPSHOTS - 1));
}

Status continuum_open_data(Model *model, const char *path, const char *counts);
Status continuum_simulate(Model *model, OutputFolder *output, const char *path, MomentTable *table);
Status continuum_fit(Model *model, bool with_moments, MomentTable *table);
Status continuum_train(Model *model, OutputFolder *output);
Status continuum_find_starts(Model *model, int last_step);
Status continuum_evaluate(Model *model, MomentTable *table);
Status continuum_try_unseen(Model *model, Trial *trial);
Status continuum_predict(Model *model, OutputFolder *output, int steps, MomentTable *table);
Status continuum_sample(Model *model, int step);
void continuum_describe(const Model *model, Text *text);
Status continuum_report(Model *model, OutputFolder *output, const MomentTable *table, Text *html);

#define CONTINUUM_OPERATIONS                                                                \
  .space = "continuum", .open_data = continuum_open_data, .simulate = continuum_simulate,   \
  .fit = continuum_fit, .train = continuum_train, .find_starts = continuum_find_starts,     \
  .evaluate = continuum_evaluate, .try_unseen = continuum_try_unseen,                       \
  .predict = continuum_predict, .sample = continuum_sample, .describe = continuum_describe, \
  .report = continuum_report
