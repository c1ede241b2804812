// The density kind, `continuum.model = field`, and the two laws that it can follow. Its parameters
// are nu = -log(density) as [cell][species].
#pragma once

#include "models/continuum/continuum.h"
#include "models/density/estimate.h"
#include "models/density/pde.h"

typedef struct DensityModel DensityModel;

typedef struct {
  int format_version;
  const char *curve_explanation;
  double least_count;  // What an empty cell counts as, in all runs together.
  Status (*train)(DensityModel *model, Arena *arena);
  Status (*solve)(DensityModel *model, const double *start, int steps, double *path);
  Status (*store)(const DensityModel *model, const H5File *file);
  Status (*load)(DensityModel *model, const H5File *file);
  void (*describe)(const DensityModel *model, Text *text);
  // Gives [species][term] of the equation for nu, and adds anything else to the summary.
  void (*summarize)(const DensityModel *model, const MomentTable *table, double *coefficients,
                    cJSON *summary);
} DensityLaw;

extern const DensityLaw MASS_ACTION_LAW, FREE_FORM_LAW;

struct DensityModel {
  ContinuumModel continuum;
  const DensityLaw *law;
  Grid grid;
  double *histogram;  // Mean counts, as [condition][frame][cell][species].
  Pde pde;            // Of the free-form law. The rest is of the mass-action law.
  Smoothed smoothed;
  Misfit misfit;
  Kinetics kinetics;
  Estimate *estimates;
  double peaks[FEW_SPECIES];  // The largest mean counts in the training data.
  int runs, chosen;           // `chosen` is 1 when the data chose the reactions.
};

static inline double *histogram_at(const DensityModel *model, int64_t condition, int step) {
  return model->histogram +
         (condition * model->continuum.base.layout->frames + step) * grid_size(&model->grid);
}

// Refits on two thirds of a file's runs, and sets that beside the rest, if there are enough.
Status mass_action_try_held_out(DensityModel *model, Trial *trial);
void mass_action_describe(const DensityModel *model, Text *text);
void mass_action_summarize(const DensityModel *model, const MomentTable *table,
                           double *coefficients, cJSON *summary);
// Warns where a prediction rests on something that the training data did not show.
void mass_action_check_forecast(const DensityModel *model, const double *path, int steps);
// Adds the densities' table and, with `html`, their charts.
Status present_densities(const DensityModel *model, OutputFolder *output, const MomentTable *table,
                         Text *html);
// The largest share of a species that the model has in the wrong part of the box, beyond noise.
double misplaced_share(const DensityModel *model, const MomentTable *table);
