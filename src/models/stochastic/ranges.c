// The values that each run has for the constants that are ranges.
#include <string.h>

#include "models/stochastic/stochastic.h"

static const Entry *range_entry(const StochasticModel *model, int range) {
  return model->trained.constants.entries[model->trained.constants.ranges[range].constant];
}

static int recorded_column(const DataLayout *layout, const char *name) {
  for (int i = 0; layout && layout->constants && i < layout->constant_names.count; i++)
    if (!strcmp(layout->constant_names.items[i], name)) return i;
  return -1;
}

bool is_overridden(const StochasticModel *model, int range) {
  const Model *base = &model->lattice.base;
  return entry_differs(config_twin(&base->config, range_entry(model, range)), &base->trained);
}

Status choose_ranges(const StochasticModel *model, const DataLayout *layout, int trajectory,
                     uint32_t run, double *values) {
  if (!model->trained.constants.range_count) return SDBM_OK;
  Constants asked = model->lattice.system.constants;
  draw_ranges(&asked, ~request_seed(model->lattice.base.request), run, values);
  TRY(constants_assign(&asked, values));
  for (int r = 0; r < model->trained.constants.range_count; r++) {
    const char *name = range_entry(model, r)->key;
    const int column = recorded_column(layout, name);
    values[r] =
        !layout || !layout->constants || column < 0 || is_overridden(model, r)
            ? asked.values[constant_index(&asked, name)]
            : layout->constants[(int64_t)trajectory * layout->constant_names.count + column];
  }
  return SDBM_OK;
}

Status require_constants(const StochasticModel *model, const DataLayout *layout, const char *path) {
  for (int r = 0; r < model->trained.constants.range_count; r++) {
    const char *name = range_entry(model, r)->key;
    if (recorded_column(layout, name) < 0 && !is_overridden(model, r))
      return BAD_INPUT(
          "%s: the file does not record the constant '%s' of its runs; give it one value with "
          "--set constants.%s=VALUE",
          path, name, name);
  }
  return SDBM_OK;
}

void doubt_constants(StochasticModel *model, const DataLayout *layout) {
  enum { DRAWS = 200 };
  const Constants *trained = &model->trained.constants;
  const int own = layout && layout->constants ? layout->trajectories : DRAWS,
            runs = MAX(own, model->sweep.count);
  int beyond[MAX_RANGES] = {0}, unjudged = -1;
  for (int run = 0; run < runs && trained->range_count; run++) {
    double values[MAX_RANGES];
    if (choose_ranges(model, layout, run % own, (uint32_t)run, values) != SDBM_OK)
      return;  // The forecast will say why.
    if (model->sweep.count)
      apply_ranges(model->sweep.ranges + (int64_t)(run % model->sweep.count) * MAX_RANGES, values);
    for (int r = 0; r < trained->range_count; r++) {
      // Each of the verdict's settings stands for its quarter of the range.
      const Range *range = &trained->ranges[r];
      const double low = range_place(range, model->covered.constants[r][0]),
                   high = range_place(range, model->covered.constants[r][1]),
                   place = range_place(range, values[r]), slack = (high - low) / 5.99 + 1e-9;
      beyond[r] += values[r] < range->low || values[r] > range->high;
      if (!model->terms && (place < low - slack || place > high + slack)) unjudged = r;
    }
  }
  for (int r = 0; r < trained->range_count; r++)
    if (beyond[r])
      add_doubt(model,
                "%.0f%% of the runs have a value of %s outside the range that training saw, %g..%g",
                100.0 * beyond[r] / runs, range_entry(model, r)->key, trained->ranges[r].low,
                trained->ranges[r].high);
  if (unjudged >= 0 && !beyond[unjudged])
    add_doubt(model, "the verdict saw %s only from %g to %g", range_entry(model, unjudged)->key,
              model->covered.constants[unjudged][0], model->covered.constants[unjudged][1]);
}
