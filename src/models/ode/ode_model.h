// The paper's kind: a Boltzmann machine whose parameters follow a learned ODE.
#pragma once

#include "models/lattice/lattice_model.h"
#include "models/ode/objective.h"
#include "training/flow_report.h"

typedef struct {
  LatticeModel lattice;
  ParameterSettings parameters[MAX_PARAMETERS];
  Dynamics dynamics;
  TrainSettings train;
} OdeModel;

// Fits the parameters of each condition of the gathered data at one step.
Status ode_fit_static(const OdeModel *ode, int step, double *values);
// Starts for the gathered data: a stored one where step 0 agrees with it, and else a fresh fit.
Status ode_match_starts(OdeModel *ode);
Status sample_paths(OdeModel *ode, MomentTable *table);
Status measure_drift(const OdeModel *ode, MomentTable *table);
// Solves from the starts. A path that training did not see may diverge, and is then held and
// reported.
Status solve_held(OdeModel *ode, MomentTable *table);

// Warnings for a prediction that goes beyond what the model is evidence of.
void ode_warn_of_request(const OdeModel *ode, int steps);
void ode_warn_of_start(const OdeModel *ode);
void ode_warn_of_broken_laws(const OdeModel *ode, const MomentTable *table);
void ode_warn_of_samples(const OdeModel *ode);
void ode_advise(const Model *model, const Verdict *verdict, Text *text);
void ode_describe(const Model *model, Text *text);
Status ode_report(Model *model, OutputFolder *output, const MomentTable *table, Text *html);
