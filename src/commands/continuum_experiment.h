// An experiment in continuous space, and what its two kinds of model must each provide.
#pragma once

#include "commands/experiment.h"
#include "models/density/pde.h"
#include "models/pairs/pairs.h"
#include "run/output.h"

typedef struct Continuum Continuum;

// Results have the species' counts as their first observables.
typedef struct {
  const char *description, *curve_explanation;
  Status (*read)(Arena *arena, Continuum *continuum);
  // Fills in the results' data, and keeps what the other operations need of the particles.
  Status (*observe)(Arena *arena, Continuum *continuum, const ParticleData *data,
                    MomentTable *table);
  // The parameters of each observed condition at one step.
  Status (*fit)(Continuum *continuum, const DataLayout *layout, int step, double *parameters);
  Status (*train)(OutputFolder *output, Continuum *continuum, const DataLayout *layout);
  Status (*solve)(const Continuum *continuum, const double *start, int steps, double *path);
  // Fills in the results' model from their path.
  Status (*moments)(const Continuum *continuum, MomentTable *table);
  void (*draw)(const Continuum *continuum, const double *parameters, Stream stream, Swarm *swarm);
  void (*describe)(const Continuum *continuum, Text *text);
  // Adds this model's own files, summary entries and, with `html`, sections of the report.
  Status (*present)(OutputFolder *output, const Continuum *continuum, const MomentTable *table,
                    Text *html);
} ContinuumModel;

struct Continuum {
  const Request *request;
  Config config;
  Space space;
  const ContinuumModel *model;
  TrainSettings train;
  EvaluationSettings evaluation;
  Dynamics *dynamics;
  TrainingRecord record;
  const char **parameter_names, **observable_names;
  int *orders;
  int observed_frames;

  Pde pde;
  double *histogram;

  PairGas pairs;
  ParameterSettings *parameters;  // NULL for a field.
  PairObjective objective;
};

extern const ContinuumModel FIELD_MODEL, PAIR_MODEL;

// Allocates the names, and names the counts.
Status continuum_begin_names(Arena *arena, Continuum *continuum, int parameters, int observables);
// Fills in the data of the results with the species' mean counts.
Status continuum_count_particles(const ParticleData *data, MomentTable *table);
// The steps that a report's panels show, of `frames`.
static inline int panel_step(int panel, int frames) {
  return (int)((int64_t)(frames - 1) * panel / (SNAPSHOTS - 1));
}
