// The info and check commands.
#include <string.h>

#include "base/ranks.h"
#include "check/conformance.h"
#include "commands/continuum.h"
#include "data/lattice_files.h"

static Status describe_machine(Arena *arena, const Context *context, Text *text) {
  static const char *const names[] = {"cpu", "cuda"};
  text_printf(text, "sdbm-gpu %s\n", sdbm_version());
  for (int i = 0; i < COUNT_OF(names); i++) {
    Backend *backend = NULL;
    if (backend_by_name(arena, context, names[i], &backend) == SDBM_OK)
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

static void describe_lattice(const Geometry *geometry, bool boundary_known,
                             const SpeciesList *species, Text *text) {
  text_printf(text, "lattice       %s%s\nspecies      ", size_text(geometry).text,
              !boundary_known      ? ""
              : geometry->periodic ? ", periodic"
                                   : ", walls");
  for (int s = 0; s < species->count; s++) text_printf(text, " %s", species->names[s]);
  text_printf(text, species->count ? "\n" : " not named\n");
}

static Status describe_model(Arena *arena, const char *path, Text *text) {
  H5File file;
  Config config;
  Experiment *experiment = NULL;
  TRY(model_file_open(arena, path, (Words){NULL, 0}, &file, &config));
  if (is_continuum(&config)) return continuum_describe(arena, &file, &config, text);
  TRY(experiment_load(arena, &file, &config, &experiment));
  const Learned *learned = &experiment->learned;
  text_printf(text, "a lattice model\n");
  describe_lattice(&experiment->system.geometry, true, &experiment->system.species, text);
  text_printf(text, "parameters   ");
  for (int p = 0; p < learned->parameters; p++)
    text_printf(text, " %s", experiment->parameters[p].name);
  text_printf(text,
              "\nsampling      %d sweeps from a random lattice\ntrained on    steps 0 to %d, dt "
              "%g\nconditions    %d\nseed          %llu\n",
              experiment->model.sweeps, learned->until, experiment->dynamics.dt,
              learned->conditions, (unsigned long long)learned->seed);
  describe_laws(experiment, text);
  describe_dynamics(experiment->dynamics.field, experiment->parameters, text);
  return SDBM_OK;
}

static Status describe_data(Arena *arena, const char *path, Text *text) {
  DataSource source;
  TRY(data_open(arena, path, &(ExpectedData){0}, &source));
  const DataLayout *layout = &source.layout;
  text_printf(text, "lattice data\n");
  describe_lattice(&layout->geometry, layout->boundary_known, &layout->species, text);
  text_printf(text, "trajectories  %d\nsteps         0 to %d\nconditions    %d\n",
              layout->trajectories, layout->frames - 1, layout->condition_count);
  if (layout->dt > 0) text_printf(text, "dt            %g\n", layout->dt);
  return SDBM_OK;
}

static Status info(Arena *arena, Context *context, const char *path) {
  Text *text = &context->result;
  if (!path) return describe_machine(arena, context, text);
  if (!path_exists(path) && bundled_config(path)) {
    text_printf(text, "%s", bundled_config(path));
    return SDBM_OK;
  }
  if (has_extension(path, ".cfg") || has_extension(path, ".ini")) {
    Config config;
    Experiment *experiment = NULL;
    TRY(context_config(arena, context, path, &config));
    if (!is_continuum(&config)) TRY(experiment_read(arena, &config, &experiment));
    text_printf(text, "%s", config.text);
    return SDBM_OK;
  }
  const char *kind = "";
  H5File file;
  if (is_hdf5(path)) {
    TRY(h5_open(arena, path, &file));
    TRY(h5_kind(&file, &kind));
  }
  text_printf(text, "%s: ", path);
  if (!strcmp(kind, "model")) return describe_model(arena, path, text);
  if (!strcmp(kind, "particles")) return continuum_describe_data(arena, path, text);
  if (strcmp(kind, "checkpoint") != 0) return describe_data(arena, path, text);
  RunIdentity identity;
  TRY(checkpoint_open(arena, path, &file, &identity));
  text_printf(text, "a checkpoint of a run with seed %llu; train --resume continues it\n",
              (unsigned long long)identity.seed);
  return SDBM_OK;
}

static Status check(Arena *arena, Context *context, const char *no_operand) {
  (void)no_operand;
  Backend *backend = NULL, *reference = NULL;
  const char *name = context->options[OPTION_BACKEND];
  // A GPU that would fail auto's quick comparison is just what this command must show.
  if ((name && word_index(name, "auto") < 0) ||
      backend_by_name(arena, context, "cuda", &backend) != SDBM_OK)
    TRY(context_backend(context, &backend));
  TRY(backend_by_name(arena, context, "reference", &reference));
  text_printf(&context->result, "%s (%s) against the reference\n", backend->name,
              backend->description);
  int failures = 0;
  for (int index = 0; index < conformance_case_count(); index++) {
    TRY(progress_update(&context->progress, "checking", (double)index / conformance_case_count()));
    const bool same = conformance_run(index, context_seed(context), backend, reference) == SDBM_OK;
    text_printf(&context->result, "%s  %s\n", same ? "same" : "FAIL",
                same ? conformance_case_name(index) : sdbm_last_error());
    failures += !same;
  }
  if (failures)
    return FAILED("%d of %d comparisons failed; do not use this backend", failures,
                  conformance_case_count());
  text_printf(&context->result, "All %d comparisons gave the same bytes.\n",
              conformance_case_count());
  return SDBM_OK;
}

sdbm_status sdbm_info(sdbm_context *context, const char *path) {
  return run_text_command(context, info, path);
}

sdbm_status sdbm_check(sdbm_context *context) {
  return run_text_command(context, check, NULL);
}
