// What the user is told of a model of the stochastic kind.
#include <string.h>

#include "models/stochastic/stochastic.h"
#include "report/page.h"

enum { LINE_WIDTH = 92 };

static const char *symbol_name(const StochasticModel *model, int symbol) {
  return symbol && symbol <= model->trained.species.count ? model->trained.species.names[symbol - 1]
                                                          : "_";
}

static void describe_input(const StochasticModel *model, int factor, Text *text) {
  const Constants *constants = &model->trained.constants;
  const int input = factor - FACTOR_INPUT;
  if (input < 2 * constants->range_count)
    text_printf(text, " %s(%s)", input % 2 ? "low" : "high",
                constants->entries[constants->ranges[input / 2]]->key);
  for (int r = 0; r < model->trained.reactions.count; r++)
    if (model->scale_input[r] == factor)
      text_printf(text, " scale(%s)", model->trained.reactions.items[r].entry->key);
}

static void describe_factor(const StochasticModel *model, int factor, Text *text) {
  static const struct {
    int first, symbols;
    const char *form;
  } kinds[] = {{FACTOR_WALLS, 0, " walls"},       {FACTOR_ROOT, 1, " sqrt[%s]"},
               {FACTOR_LEAD, 1, " lead[%s]"},     {FACTOR_ACROSS, 1, " across[%s]"},
               {FACTOR_NEAR, 1, " around[%s]"},   {FACTOR_SURPRISE, 2, " surprise[%s-%s]"},
               {FACTOR_CHANGE, 1, " change[%s]"}, {FACTOR_MEMORY, 2, " past[%s-%s]"},
               {FACTOR_BESIDE, 3, " (%s|%s)"},    {FACTOR_PAIR, 2, " [%s-%s]"},
               {FACTOR_DENSITY, 1, " [%s]"},      {FACTOR_ONE, 0, ""}};
  if (factor >= FACTOR_INPUT) {
    describe_input(model, factor, text);
    return;
  }
  int kind = 0, second = 0;
  while (factor < kinds[kind].first) kind++;
  int first = factor - kinds[kind].first;
  if (kinds[kind].symbols == 3) {
    second = first / SYMBOLS;
    first %= SYMBOLS;
  }
  while (kinds[kind].symbols == 2 && first > second) first -= ++second;
  text_printf(text, kinds[kind].form, symbol_name(model, first), symbol_name(model, second));
}

static void describe_terms(const StochasticModel *model, const Channel *channel, Text *text) {
  size_t line = text->length;
  text_printf(text, channel->first < channel->middle ? "   " : "    0");
  for (int t = channel->first; t < channel->middle; t++) {
    const LawTerm *term = &model->learned.terms[t];
    if (text->length - line > LINE_WIDTH - 24) {
      text_printf(text, "\n   ");
      line = text->length;
    }
    text_printf(text, " %s%.3g",
                term->coefficient < 0 ? "- "
                : t > channel->first  ? "+ "
                                      : "",
                fabs((double)term->coefficient));
    for (int i = TERM_FACTORS - 1; i >= 0; i--) describe_factor(model, term->factors[i], text);
  }
  text_printf(text, "\n");
}

static void describe_equation(const StochasticModel *model, const LawEvent *event, Text *text) {
  int sides[2][MAX_SPECIES] = {{0}}, order = 0;
  for (; order < MAX_REACTANTS && event->reactants[order]; order++)
    sides[0][event->reactants[order] - 1]++;
  for (int s = 0; s < MAX_SPECIES; s++) sides[1][s] = sides[0][s] + event->change[s];
  for (int side = 0; side < 2; side++) {
    bool empty = true;
    for (int s = 0; s < MAX_SPECIES; s++) {
      if (sides[side][s] <= 0) continue;
      if (!empty) text_printf(text, " + ");
      if (sides[side][s] > 1) text_printf(text, "%d ", sides[side][s]);
      text_printf(text, "%s", symbol_name(model, s + 1));
      empty = false;
    }
    text_printf(text, "%s%s", empty ? "0" : "", side ? "" : " -> ");
  }
}

static void describe_event(const StochasticModel *model, const LawEvent *event, Text *text) {
  describe_equation(model, event, text);
  const double constant = event->by_chance > 0 ? event->firings / event->by_chance : 0;
  if (event->reactants[1] && !event->reactants[2])
    text_printf(text, " : acts like probability %.3g",
                event->reactants[0] == event->reactants[1] ? constant : constant / 2);
  else
    text_printf(text, " : acts like rate %.3g", constant / model->lattice.base.record.dt);
  text_printf(text, ", and fired %.3g times a step\n",
              event->firings * (double)model->trained.geometry.sites);
}

static void describe_law_terms(const StochasticModel *model, Text *text) {
  const Law *law = &model->learned.law;
  text_printf(text, "The events, as mass action would have them on average:\n");
  for (int e = 0; e < law->events; e++) {
    text_printf(text, "  ");
    describe_event(model, &model->learned.events[e], text);
  }
  text_printf(text,
              "\n[A] is the share of sites that hold A, and _ an empty site. [A-B] is the chance "
              "that a bond leads\nfrom A to B, and (B|A) the share of B among the neighbours of "
              "A.\n\nMean firings for each site and step:\n");
  for (int c = 0; c < channel_count(law); c++) {
    const int s = c - law->events, k = s - law->species;
    if (s >= 0 && k < 0 && !model->side) continue;
    if (s == 0 && model->side)
      text_printf(text, "\nMean crossings for each site of a patch's face and step:\n");
    if (k == 0) text_printf(text, "\nMean pairs for each bond, after the step:\n");
    text_printf(text, "  ");
    if (s < 0)
      describe_equation(model, &model->learned.events[c], text);
    else
      text_printf(text, k < 0 ? "%s" : "%s-%s", symbol_name(model, k < 0 ? s + 1 : law->pair[k][0]),
                  symbol_name(model, k < 0 ? 0 : law->pair[k][1]));
    text_printf(text, "\n");
    describe_terms(model, &law->channels[c], text);
  }
}

void stochastic_describe(const Model *base, Text *text) {
  const StochasticModel *model = (const StochasticModel *)base;
  const Constants *constants = &model->trained.constants;
  text_printf(text, "a stochastic lattice model\n");
  describe_lattice(&model->trained.geometry, true, &model->trained.species, text);
  if (model->side) text_printf(text, "patches       of side %d\n", model->side);
  for (const int *i = constants->ranges; i < constants->ranges + constants->range_count; i++)
    text_printf(text, "constant      %s = %g..%g\n", constants->entries[*i]->key,
                constants->low[*i], constants->high[*i]);
  text_printf(text, "trained on    steps 0 to %d, dt %g\nconditions    %d\nseed          %llu\n",
              base->record.until, base->record.dt, base->record.conditions,
              (unsigned long long)base->record.seed);
  lattice_describe_laws(&model->lattice, "", text, NULL);
  text_printf(text, "\n");
  describe_law_terms(model, text);
}

void stochastic_advise(const Model *base, const Verdict *verdict, Text *text) {
  const StochasticModel *model = (const StochasticModel *)base;
  if (!verdict->counts_off && !verdict->pairs_off && !verdict->spread_off) return;
  text_printf(text, " Try more trajectories, steps or starts, or a smaller dt. %s",
              model->side ? "Another dynamics.patch may suit the system's own lengths better."
                          : "If the lattice is large or not uniform, set dynamics.patch.");
}

static Status draw_forecast(const StochasticModel *model, int s, Text *html) {
  SCOPED_ARENA(arena);
  const MomentTable *table = &model->shown;
  const int species = model->learned.law.species;
  const int64_t first = (int64_t)featured_condition(table) * table->frames * table->observables + s;
  Series series[2 + 2 * EXAMPLE_RUNS];
  double *bands = NULL;
  int count = 0;
  ALLOCATE(&arena, bands, 2 * (int64_t)table->frames * table->observables);
  for (int side = !table->data; side < 2; side++) {
    double *band = bands + side * (int64_t)table->frames * table->observables;
    const double *examples = side ? model->examples : model->observed_examples;
    for (int64_t i = 0; i < (int64_t)table->frames * table->observables; i += table->observables)
      band[i] =
          (side ? model_deviation : data_deviation)(table, first + i) / 2;  // A chart doubles it.
    series[count] = over_time(table, side ? "forecast" : "runs", side ? 0 : COLOUR_DATA,
                              side ? LINE_DASHED : LINE_SOLID,
                              (side ? table->model : table->data) + first, table->observables);
    series[count++].error = band;
    for (int64_t run = 0;
         run < (side ? MIN(EXAMPLE_RUNS, table->samples) : model->observed_example_count); run++)
      series[count++] = over_time(table, NULL, side ? 0 : COLOUR_FAINT, LINE_THIN,
                                  examples + run * table->frames * species + s, species);
  }
  const int until = model->lattice.base.record.until;
  chart_draw(html,
             (Chart){table->observable_names[s], "time", false,
                     until < table->frames - 1 ? until * table->dt : 0},
             series, count);
  return SDBM_OK;
}

Status report_forecast(const StochasticModel *model, Text *html) {
  if (model->warnings) page_warning(html, model->warnings);
  if (model->film_count)
    film_play(html, "Patches", model->films, model->film_count, &model->trained.species);
  page_section(html, "Forecast",
               "Thick lines are means, bands one standard deviation between runs each way, and "
               "thin lines single runs, which should look alike only in their statistics. An "
               "upright line marks where training ended.");
  for (int s = 0; s < model->learned.law.species; s++) TRY(draw_forecast(model, s, html));
  return SDBM_OK;
}

Status stochastic_report(Model *base, OutputFolder *output, const MomentTable *table, Text *html) {
  SCOPED_TEXT(text);
  const StochasticModel *model = (const StochasticModel *)base;
  lattice_describe_laws(&model->lattice, " (in every run)", &base->request->result,
                        output->summary);
  error_table(table, &base->request->result);
  text_printf(&text,
              "A law of %d terms, learned from single runs on a %s lattice, fires whole events and "
              "draws the pairs of neighbours, step by step.",
              model->learned.law.terms, size_text(&model->trained.geometry).text);
  page_paragraph(html, text_string(&text));
  TRY(report_forecast(model, html));
  page_errors(html, table);
  page_observables(html, table);
  page_section(html, "The learned law",
               "The manual's page on forecasts explains its other symbols.");
  text_free(&text);
  describe_law_terms(model, &text);
  page_preformatted(html, text_string(&text));
  if (base->record.curve_points > 1)
    page_training_curve(html, base->record.curve, base->record.curve_points,
                        "The best score of long forecasts on held-out runs, as sets of terms are "
                        "tried. 1 would be a forecast that stands still.");
  return SDBM_OK;
}
