#include "commands/assess.h"

#include "report/page.h"

static Status draw_snapshots(const Sampler *sampler, const DataMoments *data,
                             const MomentTable *table, Text *html) {
  SCOPED_ARENA(arena);
  const Boltzmann *model = sampler->model;
  const int64_t sites = sampler->geometry.sites;
  Slice *slices = NULL;
  Store *states = NULL;
  ALLOCATE(&arena, slices, SNAPSHOTS * model->layer_count);
  TRY(store_create(&arena, sampler->backend, sites * model->layer_count, &states));
  for (int i = 0; i < SNAPSHOTS; i++) {
    const int step = MIN(data->snapshots[i].step, table->frames - 1);
    GibbsJob job;
    TRY(sampler_job(&arena, sampler, table->path + (int64_t)step * table->parameters,
                    epoch_of(USE_SAMPLE, (uint32_t)step), 0, 1, &job));
    job.states = states;
    TRY(sampler->backend->run->gibbs(sampler->backend, &job));
    for (int depth = 0; depth < model->layer_count; depth++) {
      slices[depth * SNAPSHOTS + i].step = step;
      TRY(slice_take(&job.region, states, depth * sites, &slices[depth * SNAPSHOTS + i]));
    }
  }
  page_section(html, "Lattices",
               "One simulated lattice and one sample of the model, for condition 0: the middle "
               "plane in 3D, and the first sites "
               "folded into rows in 1D. They are separate random draws, and should look alike only "
               "in their statistics.");
  for (int row = -1; row < model->layer_count; row++) {
    if (row != 0)
      species_legend(html, row < 0 ? "Species:" : "Hidden species:", &model->layers[MAX(row, 0)]);
    text_printf(html, "<div class='strip'>");
    for (int i = 0; i < SNAPSHOTS; i++)
      slice_draw(html,
                 row < 0 ? "Data"
                 : row   ? "Hidden layer"
                         : "Model",
                 row < 0 ? &data->snapshots[i] : &slices[row * SNAPSHOTS + i]);
    text_printf(html, "</div>");
  }
  return SDBM_OK;
}

static Status add_report(OutputFolder *output, const Experiment *experiment, const Sampler *sampler,
                         const DataMoments *data, const MomentTable *table, const Text *warning) {
  SCOPED_TEXT(html);
  SCOPED_TEXT(text);
  text_printf(&text,
              "A Boltzmann machine with %d parameters stands in for %d stochastic trajectories on "
              "a %s lattice. Its "
              "parameters follow a learned differential equation, and it is sampled with %d Gibbs "
              "sweeps from a random lattice. ",
              table->parameters, data->layout.trajectories, size_text(&sampler->geometry).text,
              sampler->model->sweeps);
  describe_laws(experiment, &text);
  page_begin(&html, "Reduced model report", text_string(&text));
  if (warning->length) page_warning(&html, text_string(warning));
  page_errors(&html, table);
  page_observables(&html, table);
  TRY(draw_snapshots(sampler, data, table, &html));
  TRY(page_parameters(&html, table, &experiment->dynamics, experiment->parameters));
  page_training_curve(&html, experiment->record.curve, experiment->record.curve_points,
                      "The root mean square of model minus data over the moments that training "
                      "matches, for 1,000 sites. "
                      "It levels off at the sampling noise of one step.");
  page_end(&html, &experiment->config);
  return output_add_file(output, "report.html", &html);
}

static void add_summary(OutputFolder *output, const Experiment *experiment,
                        const MomentTable *table) {
  json_add_errors(output->summary, table);
  cJSON_AddNumberToObject(output->summary, "sweeps", experiment->model.sweeps);
  cJSON *laws = cJSON_AddArrayToObject(output->summary, "conserved");
  for (int law = 0; law < experiment->laws.count; law++) {
    SCOPED_TEXT(text);
    describe_law(experiment->laws.weights[law], &experiment->system.species, &text);
    cJSON_AddItemToArray(laws, cJSON_CreateString(text_string(&text)));
  }
  Text *result = &output->request->result;
  describe_laws(experiment, result);
  error_table(table, result);
  drift_sentence(&table->drift, result);
  text_printf(result, "\n\nReport: %s/report.html\n", output->folder);
}

Status assess_model(OutputFolder *output, const Experiment *experiment, const Sampler *sampler,
                    const DataMoments *data, const double *starts) {
  Arena *arena = output->arena;
  MomentTable *table = NULL;
  ALLOCATE(arena, table, 1);
  const Progress *progress = &output->request->progress;
  const DataLayout *layout = &data->layout;
  const int asked = experiment->evaluation.until == MOST_STEPS ? experiment->record.until
                                                               : experiment->evaluation.until;
  const int frames = MIN(layout->frames, MAX(experiment->record.until, asked) + 1);
  TRY(results_create(arena, &experiment->model, layout->conditions, layout->condition_count, frames,
                     experiment->dynamics.dt, table));
  table->until = MIN(asked, frames - 1);
  TRY(results_add_data(arena, data, &experiment->model, &experiment->system, table));
  TRY(results_solve(arena, &experiment->dynamics, starts, table));
  TRY(results_sample(arena, sampler, experiment->evaluation.chains, progress, table));
  TRY(results_drift(sampler, experiment->evaluation.chains, progress, table));
  output_lap(output, "evaluation");

  SCOPED_TEXT(warning);
  TRY(note_if_unseen(output->request, &experiment->dynamics, &experiment->record, table, &warning));
  add_summary(output, experiment, table);
  TRY(output_add_tables(output, table));
  return add_report(output, experiment, sampler, data, table, &warning);
}
