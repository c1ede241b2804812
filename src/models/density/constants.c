// What a mass-action model says of its constants.
#include "models/density/density.h"

static const char *const CERTAINTY_NAMES[] = {"determined", "rough", "not determined"};
static const double NOTABLE_CORRELATION = 0.15, FAR_BEYOND = 1.5;

static void name_constant(const DensityModel *model, int p, Text *text) {
  const Space *space = &model->continuum.space;
  if (p < model->grid.species) {
    text_printf(text, "D of %s", space->species.names[p]);
    return;
  }
  const Reaction *reaction = &model->kinetics.reactions[p - model->grid.species];
  describe_reaction(reaction, &space->species, text);
  if (reaction->region) text_printf(text, " in %s", space->regions.names[reaction->region - 1]);
}

static void describe_equation(const DensityModel *model, int s, Text *text) {
  const Space *space = &model->continuum.space;
  const char *const *names = space->species.names;
  text_printf(text, "d[%s]/dt = %.4g laplacian[%s]", names[s], model->estimates[s].value, names[s]);
  for (int r = 0; r < model->kinetics.reaction_count; r++) {
    const Reaction *reaction = &model->kinetics.reactions[r];
    int64_t change[MAX_SPECIES];
    reaction_change(reaction, change);
    const double factor = (double)change[s] * model->estimates[model->grid.species + r].value;
    if (factor == 0) continue;
    text_printf(text, " %c %.4g", factor < 0 ? '-' : '+', fabs(factor));
    for (int k = 0; k < particle_count(reaction->reactants); k++)
      text_printf(text, " [%s]", names[reaction->reactants[k] - 1]);
    if (reaction->region) text_printf(text, " (in %s)", space->regions.names[reaction->region - 1]);
  }
  text_printf(text, "\n");
}

// A pair that reacts well below or above its well-mixed rate is correlated.
static void note_correlation(const DensityModel *model, int r, Text *text) {
  const Space *space = &model->continuum.space;
  const Estimate *estimate = &model->estimates[model->grid.species + r];
  const double mixed = r >= space->reactions.count
                           ? 0
                           : well_mixed_constant(&space->reactions.items[r], space->domain.dims);
  if (!(mixed > 0) || estimate->error < 0 ||
      fabs(estimate->value - mixed) < NOTABLE_CORRELATION * mixed + estimate->margin)
    return;
  name_constant(model, model->grid.species + r, text);
  text_printf(text,
              " runs at %.0f%% of its well-mixed rate, so pair correlations matter, and its "
              "constant holds only near these "
              "densities. continuum.model = pairs follows them.\n",
              100 * estimate->value / mixed);
}

void mass_action_describe(const DensityModel *model, Text *text) {
  text_printf(text, "Constants, with standard errors from %d trajector%s%s:\n", model->runs,
              model->runs > 1 ? "ies" : "y",
              model->chosen ? "; the data chose the reactions, and others may fit as well" : "");
  for (int p = 0; p < constant_count(&model->kinetics); p++) {
    SCOPED_TEXT(name);
    const Estimate *estimate = &model->estimates[p];
    name_constant(model, p, &name);
    text_printf(text, "  %-28s ", text_string(&name));
    if (estimate->certainty != NOT_DETERMINED)
      text_printf(text, "%#.4g +- %#.2g%s\n", estimate->value, estimate->error,
                  estimate->certainty == ROUGH ? " (rough)" : "");
    else if (estimate->error >= 0 && p >= model->grid.species)
      text_printf(text, "not determined (below %.2g)\n", estimate->value + estimate->margin);
    else
      text_printf(text, "not determined\n");
  }
  for (int s = 0; s < model->grid.species; s++) describe_equation(model, s, text);
  for (int r = 0; r < model->kinetics.reaction_count; r++) note_correlation(model, r, text);
}

void mass_action_summarize(const DensityModel *model, UNUSED const MomentTable *table,
                           double *coefficients, cJSON *summary) {
  cJSON *constants = cJSON_AddObjectToObject(summary, "constants");
  for (int p = 0; p < constant_count(&model->kinetics); p++) {
    SCOPED_TEXT(name);
    const Estimate *estimate = &model->estimates[p];
    name_constant(model, p, &name);
    cJSON *own = cJSON_AddObjectToObject(constants, text_string(&name));
    cJSON_AddStringToObject(own, "status", CERTAINTY_NAMES[(int)estimate->certainty]);
    if (estimate->certainty == NOT_DETERMINED) continue;
    cJSON_AddNumberToObject(own, "value", estimate->value);
    cJSON_AddNumberToObject(own, "standard_error", estimate->error);
    cJSON_AddNumberToObject(own, "low", fmax(estimate->value - estimate->margin, 0));
    cJSON_AddNumberToObject(own, "high", estimate->value + estimate->margin);
  }
  for (int s = 0; s < model->grid.species; s++, coefficients += PDE_TERMS) {
    coefficients[PDE_LAPLACIAN] = model->estimates[s].value;
    coefficients[PDE_GRADIENT_SQUARED] = -model->estimates[s].value;
    for (int r = 0; r < model->kinetics.reaction_count; r++) {
      const Reaction *reaction = &model->kinetics.reactions[r];
      int64_t change[MAX_SPECIES];
      reaction_change(reaction, change);
      if (reaction->reactants[0] == s + 1 && !reaction->reactants[1] && !reaction->region)
        coefficients[PDE_CONSTANT] -=
            (double)change[s] * model->estimates[model->grid.species + r].value;
    }
  }
}

void mass_action_check_forecast(const DensityModel *model, const double *path, int steps) {
  SCOPED_TEXT(names);
  const Model *base = &model->continuum.base;
  const Grid *grid = &model->grid;
  bool linear = !model->chosen;
  for (int p = 0; p < constant_count(&model->kinetics); p++) {
    linear =
        linear && (p < grid->species || !model->kinetics.reactions[p - grid->species].reactants[1]);
    if (model->estimates[p].certainty != NOT_DETERMINED) continue;
    text_printf(&names, "%s", names.length ? ", " : "");
    name_constant(model, p, &names);
  }
  if (names.length && (base->new_start || steps > base->record.until))
    progress_note(&base->request->progress,
                  "warning: this forecast may depend on constants that the training data did not "
                  "determine: %.500s",
                  text_string(&names));
  for (int64_t i = 0; !linear && i < (steps + 1LL) * grid->species; i++) {
    const int64_t s = i % grid->species;
    double count = 0;
    for (int64_t cell = 0; cell < grid->cells; cell++)
      count +=
          cell_volume(grid) * density_of(path[(i - s) * grid->cells + cell * grid->species + s]);
    if (count <= FAR_BEYOND * model->peaks[s] + 1) continue;
    progress_note(&base->request->progress,
                  "warning: %s reaches %.0f at step %d, and was never above %.0f in training; the "
                  "learned rates may not hold there",
                  base->observable_names[s], count, (int)(i / grid->species), model->peaks[s]);
    return;
  }
}
