// Chooses a lattice on which a well-mixed model behaves as it does off the lattice.
#include <math.h>
#include <string.h>

#include "system/sbml/sbml.h"

enum { LEAST_SIDE = 6, MOST_SIDE = 1000, MOST_EULER_STEPS = 2000000 };
// A source fires for each free site, so it needs nearly all of them free.
static const double FILLING = 0.15, FILLING_WITH_SOURCES = 0.02;
// Diffusion this much faster than a pair's rate constant slows it by about 2%.
static const double MIXING = 3;
static const double USEFUL_PARTICLES = 2000, MOST_PARTICLES_KEPT = 1e5, USUAL_BYTES = 1e9;

typedef struct {
  double peak, mean;  // Of the number of particles.
  bool sources;
} Crowd;

// Follows the rate equations.
static Status find_crowd(const MixedModel *model, double duration, double most, Crowd *crowd) {
  double counts[MAX_SPECIES], time = 0;
  memcpy(counts, model->counts, sizeof counts);
  for (int step = 0; time < duration; step++) {
    double change[MAX_SPECIES] = {0}, total = 0, h = duration / 1000;
    for (const MixedReaction *reaction = model->reactions;
         reaction && reaction < model->reactions + model->reaction_count; reaction++) {
      double flux = reaction->from <= time && time < reaction->until ? reaction->rate : 0;
      if (reaction->from > time) h = fmin(h, reaction->from - time + 1e-9 * duration);
      if (reaction->until > time) h = fmin(h, reaction->until - time + 1e-9 * duration);
      for (int k = 0; k < particle_count(reaction->reactants); k++)
        flux *= counts[reaction->reactants[k] - 1];
      for (int k = 0; k < MAX_PRODUCTS; k++) {
        if (reaction->reactants[k]) change[reaction->reactants[k] - 1] -= flux;
        if (reaction->reactants[k])
          h = fmin(h, 0.05 * (counts[reaction->reactants[k] - 1] + 1) / flux);
        if (reaction->products[k]) change[reaction->products[k] - 1] += flux;
      }
      crowd->sources = crowd->sources || !reaction->reactants[0];
    }
    for (int s = 0; s < MAX_SPECIES; s++) {
      total += counts[s];
      counts[s] = fmax(counts[s] + h * change[s], 0);
    }
    crowd->peak = fmax(crowd->peak, total);
    crowd->mean += total * h / duration;
    time += h;
    if (!(total < most) || step == MOST_EULER_STEPS)
      return BAD_INPUT(
          "the model %s by time %.3g; shorten it with --set simulation.dt and simulation.steps",
          step == MOST_EULER_STEPS ? "is too stiff to follow" : "outgrows any lattice", time);
  }
  return SDBM_OK;
}

static void scale_by(double factor, MixedModel *model) {
  model->volume *= factor;
  for (int s = 0; s < model->species.count; s++) model->counts[s] *= factor;
  for (int r = 0; r < model->reaction_count; r++)
    model->reactions[r].rate *= pow(factor, 1 - particle_count(model->reactions[r].reactants));
}

// The rate equations are followed at a size where single particles do not matter.
static Status find_useful_factor(MixedModel *model, double duration, double *factor) {
  double rough = 0;
  Crowd crowd = {0};
  for (int s = 0; s < model->species.count; s++) rough += model->counts[s];
  for (int r = 0; r < model->reaction_count; r++)
    rough += model->reactions[r].reactants[0] ? 0 : model->reactions[r].rate * duration / 100;
  *factor = 1;
  if (!(rough > 0)) return SDBM_OK;
  scale_by(USEFUL_PARTICLES / rough, model);
  TRY(find_crowd(model, duration, 1e6 * USEFUL_PARTICLES, &crowd));
  scale_by(rough / USEFUL_PARTICLES, model);
  const double peak = crowd.peak * rough / USEFUL_PARTICLES;
  if (!(peak > 0) || (peak <= (model->countable ? 10 : 1) * MOST_PARTICLES_KEPT &&
                      (model->countable || peak >= FEWEST_PARTICLES)))
    return SDBM_OK;
  const double wanted = model->volume * USEFUL_PARTICLES / peak,
               unit = pow(10, floor(log10(wanted)));
  *factor = unit * round(wanted / unit) / model->volume;
  return SDBM_OK;
}

Status mixed_model_scale(MixedModel *model, double volume, double duration, const char *path,
                         const Progress *progress) {
  if (!(model->volume > 0 && isfinite(model->volume))) model->volume = 1;
  const double before = model->volume;
  double factor = volume / before;
  if (volume == 0) TRY(find_useful_factor(model, duration, &factor));
  scale_by(factor, model);
  if (volume == 0 && factor != 1)
    progress_note(
        progress,
        "warning: %s: the volume is %g in place of %g, which keeps the concentrations and "
        "gives about %.0f particles; --volume sets another",
        path, model->volume, before, USEFUL_PARTICLES);
  for (int s = 0; s < model->species.count; s++) {
    if (fabs(remainder(model->counts[s], 1)) > 0.01 * model->counts[s])
      progress_note(progress, "warning: %s: %.3g particles of %s are rounded", path,
                    model->counts[s], model->species.names[s]);
    model->counts[s] = round(model->counts[s]);
  }
  return SDBM_OK;
}

static void write_side(const MixedModel *model, const uint8_t *side, Text *config) {
  int copies[MAX_SPECIES + 1] = {0}, written = 0;
  for (int k = 0; k < MAX_PRODUCTS; k++) copies[side[k]]++;
  for (int s = 1; s <= model->species.count; s++) {
    if (!copies[s]) continue;
    if (written++) text_printf(config, " + ");
    if (copies[s] > 1) text_printf(config, "%d ", copies[s]);
    text_printf(config, "%s", model->species.names[s - 1]);
  }
  if (!written) text_printf(config, "0");
}

static void write_equation(const MixedModel *model, int r, Text *text) {
  write_side(model, model->reactions[r].reactants, text);
  text_printf(text, " -> ");
  write_side(model, model->reactions[r].products, text);
}

// A config lists an equation once, so the rates of its copies are added up.
static void write_reactions(const MixedModel *model, double sites, double free_sites,
                            Text *config) {
  for (int r = 0; r < model->reaction_count; r++) {
    SCOPED_TEXT(equation);
    SCOPED_TEXT(names);
    SCOPED_TEXT(terms);
    const int order = particle_count(model->reactions[r].reactants);
    const double unit = order ? pow(sites, order - 1) : 1 / free_sites;
    double rate = 0;
    bool first = true;
    write_equation(model, r, &equation);
    for (int other = 0; other < model->reaction_count; other++) {
      SCOPED_TEXT(twin);
      const MixedReaction *own = &model->reactions[other];
      write_equation(model, other, &twin);
      if (strcmp(text_string(&twin), text_string(&equation)) != 0) continue;
      first = first && other >= r;
      text_printf(&names, " %s", own->name);
      if (own->from == 0 && isinf(own->until)) {
        rate += own->rate;
        continue;
      }
      text_printf(&terms, " + %.10g", unit * own->rate);
      if (own->from > 0) text_printf(&terms, " * (t >= %.12g)", own->from);
      if (isfinite(own->until)) text_printf(&terms, " * (t < %.12g)", own->until);
    }
    if (!first) continue;
    text_printf(config, "%s : rate ", text_string(&equation));
    if (rate > 0) text_printf(config, "%.10g", unit * rate);
    text_printf(config, "%s   ;%s\n", text_string(&terms) + (terms.length && rate == 0 ? 3 : 0),
                text_string(&names));
  }
}

static double choose_diffusion(const MixedModel *model, double sites, const Crowd *crowd,
                               double dt) {
  double meetings = 0, turnover = 0;
  for (int r = 0; r < model->reaction_count; r++) {
    const MixedReaction *reaction = &model->reactions[r];
    const int order = particle_count(reaction->reactants);
    if (order > 1)
      meetings =
          fmax(meetings, reaction->rate * sites * (order > 2 ? fmax(crowd->peak, sites / 6) : 1));
    if (order == 1 && particle_count(reaction->products) > 1)
      turnover = fmax(turnover, reaction->rate);
  }
  return meetings > 0 ? fmax(MIXING * fmax(meetings, turnover), 1 / (6 * dt))
                      : fmax(turnover, 1 / (6 * dt));
}

Status mixed_model_config(const MixedModel *model, double dt, int steps, Text *config) {
  Crowd crowd = {0};
  TRY(find_crowd(model, dt * MAX(steps, 1), FILLING_WITH_SOURCES * pow(MOST_SIDE, 3), &crowd));
  const int side =
      (int)fmax(LEAST_SIDE, ceil(cbrt((crowd.peak + 5 * sqrt(crowd.peak)) /
                                      (crowd.sources ? FILLING_WITH_SOURCES : FILLING))));
  const double sites = pow(side, 3);
  text_printf(
      config,
      "; The SBML model '%s', on a lattice that is dilute and mixed enough to follow it to time "
      "%g.\n; Its first compartment has the volume %g.\n"
      "; For a longer time, convert it again with --set simulation.dt and simulation.steps.\n\n"
      "[lattice]\nsize = %d %d %d   ; for about %.0f particles at most; the rates below depend on "
      "it\nboundary = periodic\nspecies =",
      model->name, dt * steps, model->volume, side, side, side, crowd.peak);
  for (int s = 0; s < model->species.count; s++)
    text_printf(config, " %s", model->species.names[s]);
  text_printf(
      config,
      "\ndiffusion = %.7g   ; fast enough to mix; SBML gives none\n\n[reactions]\n"
      "; Boundary species are folded into the rates, and a source's rate is for each free site.\n",
      choose_diffusion(model, sites, &crowd, dt));
  write_reactions(model, sites, sites - crowd.mean, config);
  text_printf(config, "\n[simulation]\ndt = %.12g   ; the time between frames\nsteps = %d\n", dt,
              steps);
  if (100 * sites * steps > USUAL_BYTES)
    text_printf(config, "trajectories = %.0f\n", ceil(USUAL_BYTES / sites / steps));
  text_printf(config, "\n[initial]\ncounts =");
  for (int s = 0; s < model->species.count; s++)
    text_printf(config, "%s %s %.0f", s ? "," : "", model->species.names[s], model->counts[s]);
  text_printf(config, "\n\n[dynamics]\nkind = stochastic\n");
  return text_status(config);
}
