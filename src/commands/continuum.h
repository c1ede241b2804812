// The commands, for systems in continuous space.
#pragma once

#include "commands/experiment.h"
#include "data/particle_files.h"

Status continuum_train(Arena *arena, Request *request, const Config *config);
Status continuum_simulate(Arena *arena, Request *request, const Config *config);
Status continuum_fit(Arena *arena, Request *request, const Config *config);
Status continuum_evaluate(Arena *arena, Request *request, const H5File *file, const Config *config);
Status continuum_predict(Arena *arena, Request *request, const H5File *file, const Config *config);
Status continuum_sample(Arena *arena, Request *request, const H5File *file, const Config *config);
Status continuum_convert(Arena *arena, Request *request, const char *input, const char *output);
Status continuum_describe(Arena *arena, const H5File *file, const Config *config, Text *text);
Status continuum_describe_data(Arena *arena, const char *path, Text *text);
