// What the kinds of model on a lattice share: the system, its data, and drawn lattices.
#pragma once

#include "boltzmann/draw.h"
#include "models/model.h"
#include "system/data_moments.h"

typedef struct {
  Model base;
  System system;
  Boltzmann machine;
  ConservationLaws laws;
  DataSource source;
  Sampler sampler;
  DataMoments data;
} LatticeModel;

Status lattice_read_system(Model *model);
Status lattice_open_data(Model *model, const char *path, const char *counts);
Status lattice_simulate(Model *model, OutputFolder *output, const char *path, MomentTable *table);

// Makes the backend, and with it the model's sampler.
Status lattice_start_sampler(LatticeModel *lattice);
// Streams the open data into `data`.
Status lattice_gather(LatticeModel *lattice, DataNeeds needs);
// Copies the data of the table's steps, and works out the baselines.
Status lattice_add_data(const LatticeModel *lattice, MomentTable *table);
// Lists the conserved quantities, each followed by `remark`, and adds them to `summary` if given.
void lattice_describe_laws(const LatticeModel *lattice, const char *remark, Text *text,
                           cJSON *summary);
// The sample command, at these parameters.
Status lattice_sample(LatticeModel *lattice, int step, const double *parameters);
Status lattice_draw(Model *model, const double *parameters, const int size[3], uint8_t *lattice);
