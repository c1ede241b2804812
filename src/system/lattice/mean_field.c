// The rate equations that a user would write for the network: sites are taken to be independent.
#include <math.h>

#include "system/lattice/system.h"

double chance_of_room(const System *system, const Reaction *reaction, double vacancy) {
  const int places = place_count(reaction), needed = particle_count(reaction->products) - places,
            neighbours = 2 * system->geometry.dims + 1 - places;
  double too_few = 0, ways = 1;
  for (int k = 0; k < needed; k++) {
    too_few += ways * pow(vacancy, k) * pow(1 - vacancy, neighbours - k);
    ways *= (neighbours - k) / (k + 1.0);
  }
  return 1 - (needed > 0 ? pow(too_few, system->retry && places == 1 ? REACTANT_DRAWS : 1) : 0);
}

static void rates_of_change(const System *system, const double *densities, double *change) {
  double occupied = 0;
  for (int s = 0; s < system->species.count; s++) {
    occupied += densities[s];
    change[s] = 0;
  }
  occupied = fmin(occupied, 1);

  for (const Reaction *reaction = system->reactions.items;
       reaction && reaction < system->reactions.items + system->reactions.count; reaction++) {
    const int a = reaction->reactants[0], b = reaction->reactants[1],
              count = particle_count(reaction->reactants);
    double flux = pow(1 - occupied, vacancy_count(reaction));
    for (int k = 0; k < count; k++) flux *= densities[reaction->reactants[k] - 1];
    if (reaction->on_hop)  // Either particle of an unlike pair can be the one that hops.
      flux *= (system->hops[a - 1] + (a == b ? 0 : system->hops[b - 1])) * reaction->probability /
              system->schedule.dt;
    else
      flux *= clock_rate(system, reaction) * chance_of_room(system, reaction, 1 - occupied);
    for (int k = 0; k < MAX_PRODUCTS; k++) {
      if (reaction->reactants[k]) change[reaction->reactants[k] - 1] -= flux;
      if (reaction->products[k]) change[reaction->products[k] - 1] += flux;
    }
  }
}

// The midpoint rule, with substeps well below the time of the fastest reaction.
void mean_field_step(const System *system, double *densities) {
  double fastest = 1;
  for (int r = 0; r < system->reactions.count; r++)
    fastest = fmax(fastest, clock_rate(system, &system->reactions.items[r]) * system->schedule.dt +
                                system->reactions.items[r].probability * substep_count(system));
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
