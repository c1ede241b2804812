// The info and check commands.
#include <string.h>

#include "base/ranks.h"
#include "check/conformance.h"
#include "data/lattices/lattice_files.h"
#include "data/positions/particle_files.h"
#include "models/model.h"

static Status describe_machine(Arena *arena, const Request *request, Text *text) {
  static const char *const names[] = {"cpu", "cuda"};
  text_printf(text, "sdbm-gpu %s\n", sdbm_version());
  for (int i = 0; i < COUNT_OF(names); i++) {
    Backend *backend = NULL;
    if (backend_by_name(arena, request, names[i], &backend) == SDBM_OK)
      text_printf(text, "%-8s%s\n", names[i], backend->description);
    else
      text_printf(text, "%-8snot usable: %s\n", names[i], sdbm_last_error());
  }
#ifdef SDBM_HAVE_MPI
  text_printf(text, "mpi     built in, %d rank%s\n", rank_count(), rank_count() > 1 ? "s" : "");
#else
  text_printf(text, "mpi     not built in\n");
#endif
  text_printf(text, "configs");
  for (const BundledConfig *bundled = BUNDLED_CONFIGS; bundled->name; bundled++)
    text_printf(text, " %s", bundled->name);
  text_printf(text, "\n");
  return SDBM_OK;
}

static Status describe_data(Arena *arena, const Request *request, const char *path, Text *text) {
  DataSource source;
  ParticleSource data;
  const bool particles = holds_positions(path, NULL);
  TRY(particles
          ? particles_open(arena, path, &(ExpectedParticles){.progress = &request->progress}, &data)
          : data_open(arena, path, &(ExpectedData){.progress = &request->progress}, &source));
  const DataLayout *layout = particles ? &data.layout : &source.layout;
  text_printf(text, particles ? "particles in %dD\n" : "lattice data\n", layout->geometry.dims);
  if (!particles)
    describe_lattice(&layout->geometry, layout->boundary_known, &layout->species, text);
  text_printf(text, "trajectories  %d\nsteps         0 to %d\nconditions    %d\n",
              layout->trajectories, layout->frames - 1, layout->condition_count);
  if (layout->dt > 0) text_printf(text, "dt            %g\n", layout->dt);
  return SDBM_OK;
}

static Status describe_model(Arena *arena, Request *request, const char *path) {
  Model *model = NULL;
  Arrays *results = kept_results(request);
  TRY(model_load(arena, request, path, &model));
  const TrainingRecord *record = &model->record;
  model->kind->describe(model, &request->result);
  if (*record->verdict) text_printf(&request->result, "\n%s\n", record->verdict_text);
  if (!results) return SDBM_OK;
  const Entry *species =
      config_find(&model->config, model->kind->draw ? KEY_LATTICE_SPECIES : KEY_CONTINUUM_SPECIES);
  SpeciesList list;
  TRY(species_parse(arena, species->value, &list));
  TRY(arrays_add_lines(results, "species", list.names, list.count));
  TRY(arrays_add_lines(results, "kind", &model->kind->name, 1));
  return arrays_add_lines(results, "verdict",
                          (const char *[]){record->verdict, record->verdict_text}, 2);
}

static Status info(Arena *arena, Request *request, const char *path) {
  Text *text = &request->result;
  if (!path) return describe_machine(arena, request, text);
  if (arrays_find(&request->inputs, path, "")) return describe_model(arena, request, path);
  if (!path_exists(path) && bundled_config(path)) {
    text_printf(text, "%s", bundled_config(path));
    return SDBM_OK;
  }
  Model *model = NULL;
  if (has_extension(path, ".cfg") || has_extension(path, ".ini")) {
    TRY(model_open(arena, request, path, &model));
    text_printf(text, "%s", model->config.text);
    return SDBM_OK;
  }
  const char *kind = "";
  H5File file;
  if (is_hdf5(path)) {
    TRY(h5_open(arena, path, &file));
    kind = h5_kind(&file);
  }
  text_printf(text, "%s: ", path);
  if (!strcmp(kind, "model")) return describe_model(arena, request, path);
  if (strcmp(kind, "checkpoint") != 0) return describe_data(arena, request, path, text);
  RunIdentity identity;
  TRY(checkpoint_open(arena, path, &file, &identity));
  text_printf(text, "a checkpoint of a run with seed %llu; train --resume continues it\n",
              (unsigned long long)identity.seed);
  return SDBM_OK;
}

static Status check(Arena *arena, Request *request, UNUSED const char *no_operand) {
  Backend *backend = NULL, *reference = NULL;
  const char *name = request->options[OPTION_BACKEND];
  // A GPU that would fail auto's quick comparison is just what this command must show.
  if ((name && word_index(name, "auto") < 0) ||
      backend_by_name(arena, request, "cuda", &backend) != SDBM_OK)
    TRY(request_backend(request, &backend));
  TRY(backend_by_name(arena, request, "reference", &reference));
  text_printf(&request->result, "%s (%s) against the reference\n", backend->name,
              backend->description);
  int failures = 0;
  TRY(conformance_table(backend, reference, request_seed(request), conformance_case_count(),
                        &request->progress, &request->result, &failures));
  if (failures)
    return FAILED("%d of %d comparisons failed; do not use this backend", failures,
                  conformance_case_count());
  text_printf(&request->result, "All %d comparisons gave the same bytes.\n",
              conformance_case_count());
  return SDBM_OK;
}

sdbm_status sdbm_info(sdbm_context *request, const char *path) {
  return run_text_command(request, info, path);
}

sdbm_status sdbm_check(sdbm_context *request) {
  return run_text_command(request, check, NULL);
}
