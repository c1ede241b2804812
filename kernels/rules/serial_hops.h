// The hop phase of a serial run.
#pragma once

#include "rules/serial_reactions.h"

// Lists the particles of a species that act in this hop phase.
RULE uint32_t choose_movers(SerialRun *run, int species, uint32_t *turns) {
  const Symbol symbol = run->network->symbols[species];
  const uint32_t *sites = run->roster.order + run->roster.ends[species - 1],
                 count = symbol.acts ? listed_count(&run->roster, species) : 0;
  uint32_t chosen = 0;
  if (symbol.acts >> 31) {
    memcpy(turns, sites, count * sizeof *turns);
    return count;
  }
  for (int64_t i = 0; symbol.gap > 0 && i < count; i++) {
    i += (int64_t)(waiting_time(*take_group(run, 1)) * symbol.gap);
    if (i < count) turns[chosen++] = sites[i];
  }
  for (uint32_t done = 0, ready = count; symbol.gap == 0 && done < count;
       done += ready, ready = count - done) {
    const uint32_t *words = take_words(run, 1, &ready);
    for (uint32_t i = 0; i < ready; i++) {
      turns[chosen] = sites[done + i];
      chosen += words[i] >> 1 < symbol.acts;
    }
  }
  return chosen;
}

RULE void begin_hops(SerialRun *run) {
  const Roster roster = run->roster;
  uint32_t count = 0;
  if (run->state->busy) make_lists(run);
  for (int s = 1; s <= roster.species; s++) count += choose_movers(run, s, roster.turns + count);
  // A particle that has reacted by its turn is known by the loss of this mark.
  if (run->network->meets && run->state->busy && run->network->all_act) {
    for (int64_t site = 0, sites = run->network->geometry.sites; site < sites; site++)
      roster.lattice[site] |= roster.lattice[site] ? WAITING_TO_HOP : 0;
  } else if (run->network->meets) {
    for (uint32_t i = 0; i < count; i++) roster.lattice[roster.turns[i]] |= WAITING_TO_HOP;
  }
  run->state->waiting = count;
}

// A confined particle wastes its try at a wall, as it does at the edge of its region.
RULE uint32_t confined_target(const Network *network, uint8_t mover, uint32_t site, uint32_t word) {
  const Neighbours *around = neighbours_of(network, site);
  const Symbol *symbol = &network->symbols[mover];
  const uint32_t sides = symbol->home ? 2 * (uint32_t)network->geometry.dims : around->count,
                 side = random_below(word, sides);
  return !symbol->rim ||
                 random_below(word * sides, FULL_EASE) <
                     network->sites
                         .eases[((symbol->rim - 1) * network->geometry.sites + site) * 6 + side]
             ? site + around->step[side]
             : site;
}

// A processor may hold each load back until it knows where all earlier stores go. So the loops
// below read the addresses of several hops before they store for any.
enum { HOPS_AT_ONCE = 4, MOST_HOPS = 4 * SUPPLIED_BLOCKS };

// The hops that one supply of random words serves. One word draws both a particle and its heading.
// Where particles can meet, each hop has a second word for that.
typedef struct {
  const uint32_t *words;
  uint32_t count, sites[MOST_HOPS], targets[MOST_HOPS], chances[MOST_HOPS];
  uint8_t movers[MOST_HOPS];
} Hops;

// Takes particles out of those that wait before `end`. Their turns become their sites.
INLINED_RULE void take_turns(uint32_t *turns, const uint32_t *end, int count, uint32_t *sites) {
  uint32_t chosen[HOPS_AT_ONCE];
  ALWAYS_UNROLL
  for (int k = 0; k < count; k++) chosen[k] = sites[k];
  ALWAYS_UNROLL
  for (int k = 0; k < count; k++) {
    sites[k] = turns[chosen[k]];
    turns[chosen[k]] = end[-1 - k];
  }
}

LOOP_RULE void shuffle_turns(uint32_t *turns, uint32_t waiting, size_t count, uint32_t *sites) {
  size_t done = 0;
  for (; done + HOPS_AT_ONCE <= count; done += HOPS_AT_ONCE)
    take_turns(turns, turns + waiting - done, HOPS_AT_ONCE, sites + done);
  for (; done < count; done++) take_turns(turns, turns + waiting - done, 1, sites + done);
}

// `headings` become the targets.
LOOP_RULE void aim_hops(const uint8_t *edges, const uint32_t *steps, size_t count,
                        const uint32_t *sites, uint32_t *headings) {
  ALWAYS_UNROLL
  for (size_t i = 0; i < count; i++)
    headings[i] = sites[i] + steps[(size_t)edges[sites[i]] * HEADINGS + headings[i]];
}

INLINED_RULE void draw_turns(uint32_t waiting, size_t each, Hops *hops) {
  const uint32_t *words = hops->words;
  for (size_t i = 0, count = hops->count; i < count; i++) {
    const uint32_t word = words[i * each], bound = waiting - (uint32_t)i;
    hops->sites[i] = random_below(word, bound);
    hops->targets[i] = (word * bound >> 6) * HEADINGS >> 26;
    if (each > 1) hops->chances[i] = words[i * each + 1] >> 1;
  }
}

RULE void choose_hops(SerialRun *run, Hops *hops) {
  const Network *network = run->network;
  uint32_t count = run->state->waiting;
  hops->words = take_words(run, network->meets ? 2 : 1, &count);
  hops->count = count;
  if (network->meets)
    draw_turns(run->state->waiting, 2, hops);
  else
    draw_turns(run->state->waiting, 1, hops);
  shuffle_turns(run->roster.turns, run->state->waiting, count, hops->sites);
  run->state->waiting -= count;
  if (!network->confined)
    aim_hops(network->sites.edges, network->sites.steps, count, hops->sites, hops->targets);
  for (uint32_t i = 0; network->confined && i < count; i++)
    hops->targets[i] = confined_target(
        network, run->roster.lattice[hops->sites[i]] % WAITING_TO_HOP, hops->sites[i],
        hops->words[i << (network->meets != 0)] * (run->state->waiting + count - i));
}

// Constants where it counts.
typedef struct {
  bool meets, confined, listed, tallied;
} HopKind;

// What a hop needs, out of the reach of its stores.
typedef struct {
  uint8_t *lattice;
  const OutcomeRange *meeting;
  size_t symbols;
} HopGround;

// For the tallies, it leaves what has moved and where to. It does nothing if the pair is to react.
INLINED_RULE bool hop(const SerialRun *run, HopKind kind, HopGround ground, size_t site,
                      size_t target, size_t i, Hops *hops) {
  const uint32_t held = ground.lattice[site], occupant = ground.lattice[target],
                 acts = kind.meets ? 0 - held / WAITING_TO_HOP : ~0U,
                 mover = kind.meets ? held % WAITING_TO_HOP : held;
  if (kind.meets &&
      hops->chances[i] <
          (ground.meeting[mover * ground.symbols + occupant % WAITING_TO_HOP].total & acts))
    return false;
  const uint32_t is_free = (uint32_t)(((int32_t)occupant - 1) >> 8),
                 moves = !kind.confined || may_hold(run->network, (uint8_t)mover, (uint32_t)target)
                             ? acts & is_free
                             : 0,
                 reached = (uint32_t)(site ^ ((site ^ target) & moves));
  ground.lattice[target] = (uint8_t)(occupant | (mover & moves));
  ground.lattice[site] = (uint8_t)(mover ^ (mover & moves));
  if (kind.tallied) hops->movers[i] = (uint8_t)mover;
  if (kind.tallied) hops->targets[i] = reached;
  if (kind.listed && acts) {
    const uint32_t place = run->roster.where[site];
    run->roster.order[place] = reached;
    run->roster.where[reached] = place;
  }
  return true;
}

// Takes the hops from `i` up to the next meeting, and says where that is.
INLINED_RULE size_t take_hops(const SerialRun *run, HopKind kind, size_t i, Hops *hops) {
  const HopGround ground = {run->roster.lattice, run->network->meeting,
                            (size_t)run->network->species + 1};
  const size_t count = hops->count;
  for (; !kind.listed && i + 2 <= count; i += 2) {
    const size_t site = hops->sites[i + 1], target = hops->targets[i + 1];
    if (!hop(run, kind, ground, hops->sites[i], hops->targets[i], i, hops)) return i;
    if (!hop(run, kind, ground, site, target, i + 1, hops)) return i + 1;
  }
  while (i < count && hop(run, kind, ground, hops->sites[i], hops->targets[i], i, hops)) i++;
  return i;
}

#define HOP_LOOP(name, meets, confined, listed, tallied)                  \
  LOOP_RULE size_t name(const SerialRun *run, size_t first, Hops *hops) { \
    const HopKind kind = {meets, confined, listed, tallied};              \
    return take_hops(run, kind, first, hops);                             \
  }

RULE bool tallies_hops(const SerialRun *run) {
  return run->tallies && run->tally.patch_of;
}

HOP_LOOP(take_any_hops, run->network->meets != 0, run->network->confined != 0, !run->state->busy,
         true)
#ifndef __CUDACC__
HOP_LOOP(take_listed_hops, false, false, true, true)
HOP_LOOP(take_plain_hops, false, false, false, false)
HOP_LOOP(take_tallied_hops, false, false, false, true)
HOP_LOOP(take_meeting_hops, true, false, false, false)
HOP_LOOP(take_tallied_meeting_hops, true, false, false, true)
#endif

RULE size_t hop_until_meeting(const SerialRun *run, size_t first, Hops *hops) {
#ifndef __CUDACC__
  const bool meets = run->network->meets, tallied = tallies_hops(run);
  if (run->state->busy && meets)
    return (tallied ? take_tallied_meeting_hops : take_meeting_hops)(run, first, hops);
  if (run->state->busy) return (tallied ? take_tallied_hops : take_plain_hops)(run, first, hops);
  if (!meets && !run->network->confined) return take_listed_hops(run, first, hops);
#endif
  return take_any_hops(run, first, hops);
}

// The particle stays where it is if the products cannot lie there.
RULE void meet(SerialRun *run, size_t i, Hops *hops) {
  const uint32_t site = hops->sites[i], target = hops->targets[i];
  uint8_t *lattice = run->roster.lattice;
  const uint8_t mover = lattice[site] %= WAITING_TO_HOP,
                occupant = lattice[target] % WAITING_TO_HOP;
  const Outcome *outcome = pick_meeting(run->network, mover, occupant, 2 * hops->chances[i]);
  Firing firing;
  hops->targets[i] = site;
  if (target == site || !may_hold(run->network, outcome->placed[0], site) ||
      !may_hold(run->network, outcome->placed[1], target))
    return;
  firing.count = 0;
  add_change(&firing, site, mover, outcome->placed[0]);
  add_change(&firing, target, occupant, outcome->placed[1]);
  carry_out(run, outcome, &firing, 0);
}

LOOP_RULE void tally_hops(const Tally *tally, const Geometry *geometry, const Hops *hops) {
  const uint32_t *patch_of = tally->patch_of;
  for (size_t i = 0, count = hops->count; i < count; i++)
    if (patch_of[hops->sites[i]] != patch_of[hops->targets[i]])
      tally_move(tally, geometry, hops->movers[i], hops->sites[i], hops->targets[i]);
}

RULE void run_some_hops(SerialRun *run) {
  Hops hops;
  choose_hops(run, &hops);
  for (size_t i = hop_until_meeting(run, 0, &hops); i < hops.count;
       i = hop_until_meeting(run, i + 1, &hops))
    meet(run, i, &hops);
  if (tallies_hops(run)) tally_hops(&run->tally, &run->network->geometry, &hops);
  run->effort -= hops.count;
}
