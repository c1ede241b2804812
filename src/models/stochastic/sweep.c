// predict --sweep: many settings of the ranges in one forecast, and the pictures of their effect.
#include <string.h>

#include "models/stochastic/stochastic.h"
#include "report/page.h"

enum { MOST_CURVES = 8 };
static const char USAGE[] =
    "write 'k=1..3 by 0.1' or 'k=1, 2, 5', and join constants that vary together with &";

typedef struct {
  double *items;
  int count;
} Values;

static Status add_value(Arena *arena, double value, Values *values) {
  if (values->count == MOST_CONDITIONS)
    return BAD_INPUT("at most %d settings are possible", MOST_CONDITIONS);
  GROW(arena, values->items, values->count);
  values->items[values->count++] = value;
  return SDBM_OK;
}

static Status parse_values(Arena *arena, const char *text, Values *values) {
  Words words;
  double low = 0, high = 0, step = 0;
  TRY(split_words(arena, text, LIST_SEPARATORS, &words));
  if (!strstr(text, "..")) {
    for (int i = 0; i < words.count; i++) {
      TRY(parse_real(words.items[i], -1e300, 1e300, &low));
      TRY(add_value(arena, low, values));
    }
    return words.count ? SDBM_OK : BAD_INPUT("%s", USAGE);
  }
  if (words.count != 3 || word_index(words.items[1], "by") < 0) return BAD_INPUT("%s", USAGE);
  const char *end = cut_range(words.items[0]);
  TRY(parse_real(words.items[0], -1e300, 1e300, &low));
  TRY(parse_real(end, low, 1e300, &high));
  TRY_AT(parse_real(words.items[2], 1e-300, 1e300, &step), "by");
  for (int i = 0; i <= (high - low) / step + 1e-9; i++)
    TRY(add_value(arena, fmin(low + i * step, high), values));
  return SDBM_OK;
}

static Status find_range(const Constants *constants, const char *name, int *range) {
  const char *names[MAX_RANGES];
  for (int r = 0; r < constants->range_count; r++) names[r] = range_name(constants, r);
  if (!constants->range_count)
    return BAD_INPUT("this model has no ranged constants; train one with '%.60s = LOW..HIGH'",
                     name);
  return name_find(names, constants->range_count, "ranged constant", name, range);
}

// `values` and `axis_of` are by range.
static Status parse_axis(Arena *arena, const Constants *constants, const char *text, Values *values,
                         int *axis_of, Sweep *sweep) {
  Words parts;
  TRY(split_words(arena, text, "&", &parts));
  if (!parts.count) return BAD_INPUT("%s", USAGE);
  for (int i = 0, range = 0; i < parts.count; i++) {
    char *list = parts.items[i];
    simplify_symbols(list);
    const char *name = trim(strsep(&list, "="));
    if (!list) return BAD_INPUT("%s", USAGE);
    TRY(find_range(constants, name, &range));
    if (values[range].count) return BAD_INPUT("'%s' is given twice", name);
    TRY(parse_values(arena, list, &values[range]));
    if (i && values[range].count != sweep->lengths[sweep->axes])
      return BAD_INPUT("constants that vary together need equally many values");
    if (!i) sweep->leading[sweep->axes] = range;
    sweep->lengths[sweep->axes] = values[range].count;
    axis_of[range] = sweep->axes;
  }
  sweep->count *= sweep->lengths[sweep->axes++];
  return SDBM_OK;
}

static Status read_sweep(Arena *arena, const Constants *constants, const char *text, int starts,
                         Sweep *sweep) {
  Values values[MAX_RANGES] = {{0}};
  int axis_of[MAX_RANGES] = {0};
  Words axes;
  *sweep = (Sweep){.count = 1};
  TRY(split_words(arena, text, "\n", &axes));
  if (!axes.count) return BAD_INPUT("%s", USAGE);
  for (int i = 0; i < axes.count; i++) {
    TRY(parse_axis(arena, constants, axes.items[i], values, axis_of, sweep));
    if ((double)sweep->count * starts > MOST_CONDITIONS)
      return BAD_INPUT("at most %d settings are possible", MOST_CONDITIONS / starts);
  }
  ALLOCATE(arena, sweep->ranges, sweep->count * MAX_RANGES);
  for (int i = 0; i < sweep->count * MAX_RANGES; i++) {
    const Values *own = &values[i % MAX_RANGES];
    int place = i / MAX_RANGES;
    for (int axis = sweep->axes - 1; axis > axis_of[i % MAX_RANGES]; axis--)
      place /= MAX(sweep->lengths[axis], 1);
    sweep->ranges[i] = own->count ? own->items[place % own->count] : NAN;
  }
  return SDBM_OK;
}

static Status add_columns(Arena *arena, const StochasticModel *model, MomentTable *table) {
  const Sweep *sweep = &model->sweep;
  double *value = NULL;
  ALLOCATE(arena, table->setting_names, MAX_RANGES);
  for (int r = 0; r < MAX_RANGES; r++)
    if (!isnan(sweep->ranges[r]))
      table->setting_names[table->settings++] = range_name(&model->trained.constants, r);
  ALLOCATE(arena, value, table->condition_count * table->settings);
  table->setting_values = value;
  for (int i = 0; i < table->condition_count * MAX_RANGES; i++)
    if (!isnan(sweep->ranges[i % MAX_RANGES]))
      *value++ = sweep->ranges[i % (sweep->count * MAX_RANGES)];
  return SDBM_OK;
}

Status sweep_origins(StochasticModel *model, Origin **origins, MomentTable *table) {
  Arena *arena = model->lattice.base.arena;
  const char *text = model->lattice.base.request->options[OPTION_SWEEP];
  const Origin *starts = *origins;
  Sweep *sweep = &model->sweep;
  Condition *conditions = NULL;
  if (!text) return SDBM_OK;
  TRY_AT(read_sweep(arena, &model->trained.constants, text, table->condition_count, sweep),
         "--sweep");
  table->condition_count *= sweep->count;
  ALLOCATE(arena, conditions, table->condition_count);
  ALLOCATE(arena, *origins, table->condition_count);
  for (int c = 0; c < table->condition_count; c++) {
    conditions[c] = table->conditions[c / sweep->count];
    (*origins)[c] = starts[c / sweep->count];
    (*origins)[c].ranges = sweep->ranges + (int64_t)(c % sweep->count) * MAX_RANGES;
  }
  table->conditions = conditions;
  return add_columns(arena, model, table);
}

void apply_ranges(const double *given, double *values) {
  for (int r = 0; r < MAX_RANGES; r++)
    if (!isnan(given[r])) values[r] = given[r];
}

Status sweep_layout(const StochasticModel *model, DataLayout *layout) {
  const Sweep *sweep = &model->sweep;
  const Constants *trained = &model->trained.constants;
  for (int c = 0; sweep->count && c < layout->condition_count; c++) {
    const double *setting = sweep->ranges + (int64_t)(c % sweep->count) * MAX_RANGES;
    const Condition *condition = &layout->conditions[c];
    for (int r = 0; r < trained->range_count; r++) {
      if (isnan(setting[r])) continue;
      if (is_overridden(model, r))
        return BAD_INPUT("'%s' is given by both --set and --sweep", range_name(trained, r));
      for (int64_t t = 0; t < condition->trajectories; t++)
        layout->constants[(condition->first_trajectory + t) * layout->constant_names.count +
                          trained->ranges[r].constant] = setting[r];
    }
  }
  return SDBM_OK;
}

// Of the first start, and with any further axes at their first value.
static Status draw_response(const StochasticModel *model, const MomentTable *table, int observable,
                            Text *html) {
  SCOPED_ARENA(arena);
  const Sweep *sweep = &model->sweep;
  const Constants *constants = &model->trained.constants;
  const int columns = sweep->lengths[0], rows = sweep->axes > 1 ? sweep->lengths[1] : 1;
  const int64_t apart = sweep->count / columns / rows;
  double *x = NULL, *y = NULL, *means = NULL, *bands = NULL;
  double **arrays[] = {&x, &y, &means, &bands};
  for (int i = 0; i < COUNT_OF(arrays); i++) ALLOCATE(&arena, *arrays[i], columns * rows);
  for (int i = 0; i < columns * rows; i++) {
    const int64_t setting = (i % columns * rows + i / columns) * apart,
                  last = ((setting + 1) * table->frames - 1) * table->observables + observable;
    x[i % columns] = sweep->ranges[setting * MAX_RANGES + sweep->leading[0]];
    y[i / columns] = sweep->ranges[setting * MAX_RANGES + sweep->leading[1]];
    means[i] = table->model[last];
    bands[i] = model_deviation(table, last) / 2;  // A chart doubles it.
  }
  const Chart chart = {table->observable_names[observable],
                       range_name(constants, sweep->leading[0]), false, 0};
  if (rows > MOST_CURVES) {
    map_draw(html, chart,
             &(Map){range_name(constants, sweep->leading[1]), columns, rows, x, y, means});
    return SDBM_OK;
  }
  Series series[MOST_CURVES];
  for (int row = 0; row < rows; row++) {
    const int64_t first = (int64_t)row * columns;
    series[row] =
        (Series){NULL, row, columns, LINE_SOLID, means + first, bands + first, 1, x, 0, 0};
    if (sweep->axes > 1)
      FORMAT(&arena, series[row].label, "%s = %g", range_name(constants, sweep->leading[1]),
             y[row]);
  }
  chart_draw(html, chart, series, rows);
  return SDBM_OK;
}

Status report_sweep(const StochasticModel *model, const MomentTable *table, Text *html) {
  const Sweep *sweep = &model->sweep;
  const bool mapped = sweep->axes > 1 && sweep->lengths[1] > MOST_CURVES;
  SCOPED_TEXT(text);
  text_printf(&text, "The mean at the last step%s.%s%s",
              mapped ? "" : ", with a band of one standard deviation between runs each way",
              sweep->axes > 2 ? " Further constants have their first value." : "",
              table->condition_count > sweep->count ? " It is from the first start." : "");
  page_section(html, mapped ? "Phase diagram" : "Response", text_string(&text));
  for (int o = 0; o < table->observables; o++)
    if (table->orders[o] < 2) TRY(draw_response(model, table, o, html));
  return SDBM_OK;
}
