// lattice.hold. Each species that a region holds adds two reactions to the system: its gain there,
// and its loss. The simulator tallies them without firing them, and a closure learns them like any
// others.
#pragma once

#include "backend.h"
#include "system/lattice/system.h"

Status reservoirs_read(Arena *arena, System *system);
// Sets those reactions' rates, at the constants' values.
Status reservoirs_evaluate(System *system);
// Gives a network its reservoirs, and room among its odds.
Status reservoirs_plan(Arena *arena, const System *system, Network *network);
void reservoirs_fill_odds(const System *system, const Network *network, double *odds);
bool has_reservoirs(const System *system);
// Draws those of a start, at these values of the ranges of `ranged`.
Status reservoirs_draw(const System *system, const Constants *ranged, const double *ranges,
                       Stream stream, uint8_t *lattice);
// The simulator tallies net gains. This moves those that are negative to the losses, and adds to
// both what a step's renewal cancels. Without that, a closure's counts would scatter far too
// little.
Status reservoirs_split_tallies(const SimulationJob *job);
