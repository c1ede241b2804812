// Rates that follow the time or the neighbours, and how fast a network can go.
#pragma once

#include "system/lattice/system.h"

// In a step, a clock ticks no more often than the first, and one that can go on for ever than the
// second.
static const double MOST_TICKS = 1e12, MOST_LASTING_TICKS = 1e5;

// How many rates a table has: the largest, and one for each set of neighbours if they count.
int table_length(const System *system, const Reaction *reaction);
// The rates of the reaction's clock in a step, at a time that is counted in steps.
Status tabulate_rates(const System *system, const Reaction *reaction, double step, float *rates);
// The mean of a rate over the sets of neighbours and over some steps, from so many instants.
double typical_rate(const System *system, const Reaction *reaction, double first, double steps,
                    int instants);
// Sets `rate`, `peak` and `beside` for the reactions whose rates vary.
Status settle_varying_rates(System *system);
// Refuses a rate that is negative or not finite within so many steps. `valid` receives those
// before.
Status check_stimulus(const System *system, int steps, int *valid);
// Whether the reactions that tick more often than this in a step must run out of reactants.
bool runs_out(const System *system, double least_ticks);
