// The law's inputs: what the constants of a run make of its rates.
#include <string.h>

#include "models/stochastic/stochastic.h"

static double strength_of(const Reaction *reaction) {
  return reaction->rate + reaction->probability;
}

// Finds the reactions that change somewhere within the ranges.
static Status find_varying(const System *system, bool *varies) {
  for (uint32_t trial = 0; system->constants.range_count && trial < 4; trial++) {
    SCOPED_ARENA(arena);
    System changed;
    double values[MAX_RANGES];
    draw_ranges(&system->constants, 0, trial, values);
    TRY(system_at(&arena, system, values, &changed));
    for (int r = 0; r < system->reactions.count; r++)
      varies[r] = varies[r] || strength_of(&changed.reactions.items[r]) !=
                                   strength_of(&system->reactions.items[r]);
  }
  return SDBM_OK;
}

Status plan_law(StochasticModel *model) {
  const System *system = &model->trained;
  bool varies[MAX_REACTIONS] = {false};
  LawEvent events[MAX_EVENTS];
  int inputs = 2 * system->constants.range_count, count = 0;
  TRY(find_varying(system, varies));
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    int64_t change[MAX_SPECIES];
    if (!varies[r] && strength_of(reaction) == 0) continue;
    varies[r] = varies[r] || reaction->region;
    if (varies[r] && inputs == MAX_INPUTS)
      return BAD_ENTRY(reaction->entry, "too many reactions depend on ranges or regions");
    model->scale_input[r] = varies[r] ? FACTOR_INPUT + inputs++ : FACTOR_ONE;
    LawEvent *event = &events[count++];
    *event = (LawEvent){.scale = model->scale_input[r]};
    memcpy(event->reactants, reaction->reactants, sizeof event->reactants);
    reaction_change(reaction, change);
    for (int s = 0; s < MAX_SPECIES; s++) event->change[s] = (int8_t)change[s];
  }
  law_begin(system->species.count, inputs, &model->learned.law);
  law_set_events(events, count, &model->learned);
  return SDBM_OK;
}

static const Entry *range_entry(const StochasticModel *model, int range) {
  return model->trained.constants.entries[model->trained.constants.ranges[range]];
}

static int recorded_column(const DataLayout *layout, const char *name) {
  for (int i = 0; layout && layout->constants && i < layout->constant_names.count; i++)
    if (!strcmp(layout->constant_names.items[i], name)) return i;
  return -1;
}

static bool is_overridden(const StochasticModel *model, int range) {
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

Status set_inputs(const StochasticModel *model, const PatchGrid *grid, const double *range_values,
                  PatchValue *state) {
  SCOPED_ARENA(arena);
  const Law *law = &model->learned.law;
  const Constants *constants = &model->trained.constants;
  const int64_t patches = grid->patches.sites;
  float inputs[MAX_INPUTS] = {0};
  System changed;
  if (!law->inputs) return SDBM_OK;
  TRY(system_at(&arena, &model->trained, range_values, &changed));
  for (int r = 0; r < constants->range_count; r++) {
    const int i = constants->ranges[r];
    inputs[2 * r] = (float)fmin(
        fmax((range_values[r] - constants->low[i]) / (constants->high[i] - constants->low[i]), 0),
        1);
    inputs[2 * r + 1] = 1 - inputs[2 * r];
  }
  for (int r = 0; r < changed.reactions.count; r++) {
    const double usual = strength_of(&model->trained.reactions.items[r]);
    if (model->scale_input[r])
      inputs[model->scale_input[r] - FACTOR_INPUT] =
          (float)(strength_of(&changed.reactions.items[r]) / (usual > 0 ? usual : 1));
  }
  state += (law->species + 2 * law->pairs) * patches;
  for (int i = 0; i < law->inputs; i++)
    for (int64_t patch = 0; patch < patches; patch++) state[i * patches + patch].real = inputs[i];
  // A reaction in a region is scaled by the share of each patch that lies in it.
  for (int r = 0; r < changed.reactions.count; r++) {
    const Reaction *reaction = &model->lattice.system.reactions.items[r];
    for (int64_t patch = 0; reaction->region && model->scale_input[r] && patch < patches; patch++) {
      const Point at = point_of(&grid->patches, patch);
      const Geometry own = patch_geometry(grid, at);
      const Zone *zone = &model->lattice.system.regions.zones[reaction->region - 1];
      state[(model->scale_input[r] - FACTOR_INPUT) * patches + patch].real *=
          (float)zone_overlap(zone, patch_corner(grid, at), &own) / (float)own.sites;
    }
  }
  return SDBM_OK;
}

void warn_of_constants(StochasticModel *model, const DataLayout *layout) {
  enum { DRAWS = 200 };
  const Constants *trained = &model->trained.constants;
  const int runs = layout && layout->constants ? layout->trajectories : DRAWS;
  int beyond[MAX_RANGES] = {0};
  for (int run = 0; run < runs && trained->range_count; run++) {
    double values[MAX_RANGES];
    if (choose_ranges(model, layout, run, (uint32_t)run, values) != SDBM_OK)
      return;  // The forecast will say why.
    for (int r = 0; r < trained->range_count; r++)
      beyond[r] += values[r] < trained->low[trained->ranges[r]] ||
                   values[r] > trained->high[trained->ranges[r]];
  }
  for (int r = 0; r < trained->range_count; r++)
    if (beyond[r])
      add_warning(
          model,
          "%.0f%% of the runs have a value of %s outside the range that training saw, %g..%g",
          100.0 * beyond[r] / runs, range_entry(model, r)->key, trained->low[trained->ranges[r]],
          trained->high[trained->ranges[r]]);
}
