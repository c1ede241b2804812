// The infer command of the stochastic kind.
#include <string.h>

#include "models/stochastic/inference/inference.h"

// A mean of more runs is mimicked by so many, or by as many as so much work allows.
enum { MOST_AVERAGED = 100 };
static const double MOST_MIMIC_WORK = 2e4;

static Status plan(Inference *inference, int *steps) {
  StochasticModel *model = inference->model;
  Model *base = &model->lattice.base;
  const int last = inference->observed.last_step, chains = base->chains;
  int asked = 1;
  Forecast forecast;
  TRY(option_int(base->request, OPTION_MEAN_OF, 1, MOST_TRAJECTORIES, &asked));
  TRY(option_int(base->request, OPTION_STEPS, 0, MOST_STEPS, steps));
  *steps = MAX(*steps, last);
  TRY(check_horizon(&model->lattice.system, *steps, &(int){0}));
  base->chains = 1;
  TRY(plan_forecast(model, inference->origins, 1, &forecast));
  base->chains = chains;
  inference->forecaster = forecast.forecaster;
  inference->forecaster.rough = true;
  inference->averaged = 1;
  inference->averaged =
      (int)fmax(fmin(MIN(asked, MOST_AVERAGED), MOST_MIMIC_WORK / mimic_work(inference, last)), 1);
  if (inference->averaged < asked)
    progress_note(&base->request->progress,
                  "the data are treated as a mean of %d runs, which leaves the intervals wider "
                  "than they need be",
                  inference->averaged);
  doubt_states(model, &forecast, 1);
  doubt_constants(model, NULL);
  if (!model->terms && last > model->covered.steps)
    add_doubt(model, "the data reach time %g", last * base->record.dt);
  return doubt_question(model, inference->origins, 1, *steps);
}

static double sought_value(const Inference *inference, int u, double place) {
  const double value = range_value(&inference->unknowns[u].range, place);
  return u < inference->constants ? value : round(value) + 0.0;
}

static Status add_draws(const Inference *inference, const Posterior *posterior,
                        OutputFolder *output) {
  SCOPED_TEXT(csv);
  for (int u = 0; u < inference->sought; u++) {
    text_csv(&csv, inference->unknowns[u].name);
    text_printf(&csv, u + 1 < inference->sought ? "," : "\n");
  }
  for (int draw = 0; draw < POSTERIOR_DRAWS; draw++)
    for (int u = 0; u < inference->sought; u++)
      text_printf(&csv, "%.8g%c",
                  sought_value(inference, u, posterior->draws[draw * inference->count + u]),
                  u + 1 < inference->sought ? ',' : '\n');
  return output_add_file(output, "posterior.csv", &csv);
}

static void add_interval(cJSON *list, const char *name, Interval interval) {
  cJSON *object = cJSON_AddObjectToObject(list, name);
  cJSON_AddNumberToObject(object, "median", interval.median);
  cJSON_AddNumberToObject(object, "low", interval.low);
  cJSON_AddNumberToObject(object, "high", interval.high);
}

static void add_summary(const Inference *inference, const Posterior *posterior, Words caveats,
                        cJSON *summary, Text *text) {
  const Model *base = &inference->model->lattice.base;
  cJSON *constants = cJSON_AddObjectToObject(summary, "constants"),
        *noise = cJSON_AddObjectToObject(summary, "noise"),
        *lines = cJSON_AddArrayToObject(summary, "warnings");
  text_printf(text, "%-20s%12s%12s%12s\n", "", "median", "2.5%", "97.5%");
  for (int u = 0; u < inference->sought; u++) {
    const Interval own = {sought_value(inference, u, posterior->centre[u]),
                          sought_value(inference, u, posterior->low[u]),
                          sought_value(inference, u, posterior->high[u])};
    add_interval(constants, inference->unknowns[u].name, own);
    text_printf(text, "%-20s%12.4g%12.4g%12.4g\n", inference->unknowns[u].name, own.median, own.low,
                own.high);
  }
  for (int o = 0; o < base->record.observables; o++) {
    if (!inference->noises[o].unknown) continue;
    const Interval own = noise_interval(inference, posterior, o);
    add_interval(noise, base->observable_names[o], own);
    text_printf(text, "noise of %-11s%12.2g%12.2g%12.2g\n", base->observable_names[o], own.median,
                own.low, own.high);
  }
  for (int i = 0; i < caveats.count; i++) {
    cJSON_AddItemToArray(lines, cJSON_CreateString(caveats.items[i]));
    progress_note(&base->request->progress, "warning: %s", caveats.items[i]);
  }
  cJSON_AddNumberToObject(summary, "law_error", posterior->law_error);
  cJSON_AddNumberToObject(summary, "rounds", posterior->rounds);
  cJSON_AddNumberToObject(summary, "runs", (double)posterior->runs);
}

Status stochastic_infer(Model *base, OutputFolder *output) {
  StochasticModel *model = (StochasticModel *)base;
  const char *const *options = base->request->options;
  Inference inference = {.model = model};
  Posterior posterior;
  MomentTable table;
  Words caveats;
  double seconds = 0;
  int steps = base->steps;
  if (options[OPTION_CHECK])
    TRY_AT(parse_real(options[OPTION_CHECK], 1e-3, 1e7, &seconds), "--check");
  TRY(observed_read(model, options[OPTION_OBSERVED], &inference.observed));
  TRY(list_unknowns(&inference));
  TRY(plan(&inference, &steps));
  TRY(make_target(&inference));
  TRY(find_posterior(&inference, &posterior));
  output_lap(output, "posterior");
  TRY(forecast_given_data(&inference, &posterior, steps, &table));
  output_lap(output, "forecast");
  TRY(list_caveats(&inference, &posterior, &caveats));
  if (posterior.unexplained) {
    base->forecast_verdict = GRADE_NAMES[GRADE_POOR];
    base->forecast_text = "this posterior is poor: no setting explains the data.";
  } else {
    TRY(seconds > 0
            ? check_posterior(&inference, &posterior, seconds)
            : give_forecast_verdict(model, "--check SECONDS compares it with the simulator"));
  }
  add_summary(&inference, &posterior, caveats, output->summary, &base->request->result);
  TRY(add_draws(&inference, &posterior, output));
  TRY(output_add_tables(output, &table));
  return report_posterior(&inference, &posterior, caveats, &table, output);
}
