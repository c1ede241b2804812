// From a system to the tables of the simulator.
#pragma once

#include "backend.h"
#include "system/lattice/system.h"

// A lattice gets one thread, unless it is plain enough to share and large enough, or that is asked
// for.
typedef enum { ENGINE_BY_SIZE, ENGINE_SERIAL, ENGINE_SHARED } Engine;

// What no run changes.
Status network_create(Arena *arena, const System *system, Engine engine, Network *network);
// Gives the job its networks, for its steps. `ranges` is [trajectory][MAX_RANGES], if there are
// any.
Status networks_for_job(Arena *arena, const System *system, const Network *shared,
                        const double *ranges, SimulationJob *job);
// The symbols that a firing leaves on its places, and then the further products. Gives their
// number.
int arrange_products(const System *system, const Reaction *reaction, uint8_t *arranged);
// A firing that spans patches is tallied where it consumes something, and reaches for its catalyst
// from there. One that only makes mobile particles is tallied at its catalyst, and they cross over.
Anchor reaction_anchor(const System *system, int index);
// How many of the first so many reactions can reach for a catalyst.
int reaching_reactions(const System *system, int count);

// site_map.c
Status map_sites(Arena *arena, const System *system, Network *network);
// A region's place among the rims, counted from 1, or 0 if it is none.
int rim_number(const System *system, int region);
