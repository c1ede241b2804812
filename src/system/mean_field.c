// The rate equations that a user would write for the network: sites are taken to be independent.
#include <math.h>

#include "system/system.h"

static void rates_of_change(const System *system, const double *densities, double *change) {
  double occupied = 0;
  for (int s = 0; s < system->species.count; s++) {
    occupied += densities[s];
    change[s] = 0;
  }
  occupied = fmin(occupied, 1);
  const double crowded =
      pow(occupied, 2 * system->geometry.dims * (system->retry ? REACTANT_DRAWS : 1));
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    const int a = reaction->reactants[0], b = reaction->reactants[1];
    double flux = a ? densities[a - 1] : 1 - occupied;
    if (b)  // Either particle of an unlike pair can be the one that hops.
      flux *= densities[b - 1] * (a == b ? 1 : 2) * reaction->probability / system->schedule.dt;
    else
      flux *= reaction->rate * (reaction->products[1] ? 1 - crowded : 1);
    for (int k = 0; k < 2; k++) {
      if (reaction->reactants[k]) change[reaction->reactants[k] - 1] -= flux;
      if (reaction->products[k]) change[reaction->products[k] - 1] += flux;
    }
  }
}

// The midpoint rule, with substeps well below the time of the fastest reaction.
void mean_field_step(const System *system, double *densities) {
  double fastest = 1;
  for (int r = 0; r < system->reactions.count; r++)
    fastest = fmax(fastest, system->reactions.items[r].rate * system->schedule.dt);
  const int substeps = (int)(100 * fastest), species = system->species.count;
  const double h = system->schedule.dt / substeps;
  for (int substep = 0; substep < substeps; substep++) {
    double change[MAX_SPECIES], middle[MAX_SPECIES] = {0};
    rates_of_change(system, densities, change);
    for (int s = 0; s < species; s++) middle[s] = densities[s] + h / 2 * change[s];
    rates_of_change(system, middle, change);
    for (int s = 0; s < species; s++) densities[s] = fmin(1, fmax(0, densities[s] + h * change[s]));
  }
}
