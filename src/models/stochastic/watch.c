// A forecast for the predict command, with the fields and the report that it asks for.
#include "base/ranks.h"
#include "data/lattices/fields.h"
#include "models/stochastic/stochastic.h"
#include "report/page.h"

typedef struct {
  FieldWriter writer;
  int64_t size;  // Of a run's state.
} Recorder;

static Status record(void *self, int first_run, int runs, int step, const PatchValue *states) {
  Recorder *recorder = self;
  for (int run = 0; sdbm_rank() == 0 && run < runs; run++)
    TRY(fields_put(&recorder->writer, first_run + run, step, states + run * recorder->size));
  return SDBM_OK;
}

static Status film_first_run(void *self, int first_run, int runs, int step,
                             const PatchValue *states) {
  StochasticModel *model = self;
  const int64_t run = model->filmed_run - first_run,
                size = state_variables(&model->shape) *
                       grid_of(model, &model->lattice.system.geometry).patches.sites;
  if (run >= 0 && run < runs) film_add_patches(&model->films[0], step, states + run * size);
  return SDBM_OK;
}

Status watch_with_film(StochasticModel *model, const MomentTable *table, Forecast *forecast) {
  Arena *arena = model->lattice.base.arena;
  const int species = model->shape.species;
  ALLOCATE(arena, model->examples, (int64_t)EXAMPLE_RUNS * table->frames * species);
  forecast->examples = model->examples;
  forecast->featured = featured_condition(table);
  model->film_count = forecast->forecaster.grid.patches.sites > 1;
  if (!model->film_count) return SDBM_OK;
  for (int side = 0; side < 2; side++)
    TRY(film_create(arena, side ? "Simulation" : "Forecast", &forecast->forecaster.grid, species,
                    table->frames - 1, &model->films[side]));
  model->filmed_run = forecast->featured * forecast->runs;
  forecast->watchers[forecast->watcher_count++] =
      (Watcher){model->films->every, film_first_run, model, false};
  return SDBM_OK;
}

static Status watch_with_recorder(StochasticModel *model, const MomentTable *table,
                                  Forecast *forecast, Recorder *recorder) {
  Request *request = model->lattice.base.request;
  const PatchGrid *grid = &forecast->forecaster.grid;
  FieldWriter *writer = &recorder->writer;
  *writer = (FieldWriter){.grid = *grid,
                          .every = 1,
                          .force = request->options[OPTION_FORCE],
                          .results = kept_results(request)};
  TRY(option_int(request, OPTION_EVERY, 1, MOST_STEPS, &writer->every));
  writer->layout = (DataLayout){.geometry = grid->patches,
                                .species = model->trained.species,
                                .dt = table->dt,
                                .spacing = model->trained.spacing,
                                .trajectories = forecast->runs * table->condition_count,
                                .frames = (table->frames - 1) / writer->every + 1,
                                .condition_count = table->condition_count,
                                .boundary_known = true};
  ALLOCATE(model->lattice.base.arena, writer->layout.conditions, table->condition_count);
  for (int c = 0; c < table->condition_count; c++)
    writer->layout.conditions[c] =
        (Condition){table->conditions[c].test, c * forecast->runs, forecast->runs};
  recorder->size = state_variables(&model->shape) * grid->patches.sites;
  forecast->watchers[forecast->watcher_count++] = (Watcher){writer->every, record, recorder, false};
  return sdbm_rank() == 0
             ? fields_open(model->lattice.base.arena, request->options[OPTION_FIELDS], writer)
             : SDBM_OK;
}

// Where --data holds the whole of the run that the forecast started from.
static Status film_data(StochasticModel *model, const MomentTable *table) {
  SCOPED_ARENA(arena);
  const DataSource *source = &model->lattice.source;
  uint8_t *lattice = NULL;
  if (!model->film_count || !source->read || model->data_frames < table->frames) return SDBM_OK;
  ALLOCATE(&arena, lattice, source->layout.geometry.sites);
  for (int step = 0; step < table->frames; step += model->films->every) {
    TRY(source->read(source->reader,
                     source->layout.conditions[featured_condition(table)].first_trajectory, step, 1,
                     lattice));
    film_add_lattice(&model->films[1], step, lattice);
  }
  model->film_count = 2;
  return SDBM_OK;
}

static Status write_report(StochasticModel *model, const MomentTable *table, const char *path,
                           FileSet *files) {
  SCOPED_TEXT(html);
  SCOPED_TEXT(text);
  const Model *base = &model->lattice.base;
  const Judgement *checked = &model->judgement;
  model->shown = *table;
  TRY(film_data(model, table));
  page_begin(&html, "Forecast report");
  text_printf(&text, "Verdict: %s", base->forecast_text);
  page_verdict(&html, base->forecast_verdict, text_string(&text));
  if (checked->trial.scrutiny.made)
    draw_finding(&checked->comparison, &checked->trial.table, &checked->worst, &html);
  text_free(&text);
  text_printf(&text, "It has %d run%s of %d steps on a %s lattice. From training, on %s: %s",
              table->samples, table->samples > 1 ? "s" : "", table->frames - 1,
              size_text(&model->lattice.system.geometry).text,
              size_text(&model->trained.geometry).text, base->record.verdict_text);
  page_paragraph(&html, text_string(&text));
  TRY(model->sweep.count ? report_sweep(model, table, &html) : report_forecast(model, &html));
  page_end(&html, &model->lattice.base.config);
  return file_set_add_path(files, path, &html);
}

Status predict_and_watch(StochasticModel *model, const Origin *origins, FileSet *files,
                         MomentTable *table) {
  const char *const *options = model->lattice.base.request->options;
  const bool writes_report = options[OPTION_REPORT] && sdbm_rank() == 0;
  Forecast forecast;
  Recorder recorder = {0};
  double seconds = 0;
  if (options[OPTION_CHECK])
    TRY_AT(parse_real(options[OPTION_CHECK], 1e-3, 1e7, &seconds), "--check");
  if (options[OPTION_EVERY] && !options[OPTION_FIELDS])
    return BAD_INPUT("--every needs --fields FILE");
  TRY(check_horizon(&model->lattice.system, table->frames - 1, &(int){0}));
  TRY(doubt_question(model, origins, table->condition_count, table->frames - 1));
  TRY(plan_forecast(model, origins, table->condition_count, &forecast));
  if (writes_report) TRY(prepare_file(options[OPTION_REPORT], 6e6, options[OPTION_FORCE]));
  if (options[OPTION_REPORT]) TRY(watch_with_film(model, table, &forecast));
  if (options[OPTION_FIELDS]) TRY(watch_with_recorder(model, table, &forecast, &recorder));
  TRY(run_forecast(model, &forecast, table));
  doubt_states(model, &forecast, table->condition_count);
  doubt_course(model, table);
  TRY(seconds > 0 ? check_forecast(model, origins, table->frames - 1, seconds)
                  : give_forecast_verdict(model, "--check SECONDS compares it with the simulator"));
  if (writes_report) TRY(write_report(model, table, options[OPTION_REPORT], files));
  files->series = recorder.writer.series;
  return recorder.writer.file ? file_set_adopt(files, recorder.writer.file) : SDBM_OK;
}
