// The simulator for a lattice that one thread runs: its hops, and the order of a step.
#pragma once

#include "rules/serial_reactions.h"

// Lists the particles of a species that act in this hop phase.
RULE uint32_t choose_movers(SerialRun *run, int species, uint32_t *turns) {
  const Symbol symbol = run->network->symbols[species];
  const uint32_t *sites = run->roster.order + run->roster.ends[species - 1],
                 count = symbol.acts ? listed_count(&run->roster, species) : 0;
  uint32_t chosen = 0;
  if (symbol.acts >> 31) {
    for (uint32_t i = 0; i < count; i++) turns[i] = sites[i];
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
  for (int s = 1; s <= roster.species; s++) count += choose_movers(run, s, roster.turns + count);
  // A particle that has reacted by its turn is known by the loss of this mark.
  if (run->network->meets)
    for (uint32_t i = 0; i < count; i++) roster.lattice[roster.turns[i]] |= WAITING_TO_HOP;
  run->state->waiting = count;
}

RULE bool meet(SerialRun *run, const Outcome *outcome, uint32_t site, uint32_t target) {
  const uint8_t *lattice = run->roster.lattice;
  Firing firing;
  if (target == site || !may_hold(run->network, outcome->placed[0], site) ||
      !may_hold(run->network, outcome->placed[1], target))
    return false;
  firing.count = 0;
  add_change(&firing, site, lattice[site] & (WAITING_TO_HOP - 1), outcome->placed[0]);
  add_change(&firing, target, lattice[target] & (WAITING_TO_HOP - 1), outcome->placed[1]);
  carry_out(run, outcome, &firing, 0);
  return true;
}

// A confined particle wastes its try at a wall, as it does at the edge of its region.
RULE uint32_t confined_target(const Network *network, uint8_t mover, uint32_t site,
                              const Neighbours *around, uint32_t word) {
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

// One word draws both the next particle and its direction. With `meets`, every other one is left
// for a meeting.
INLINED_RULE void choose_hops(SerialRun *run, const uint32_t *words, uint32_t count, bool meets,
                              bool confined, uint32_t *sites, uint32_t *targets) {
  const Network *network = run->network;
  const Neighbours *classes = network->around;
  const uint8_t *edges = network->sites.edges;
  const uint32_t waiting = run->state->waiting;
  uint32_t *turns = run->roster.turns;
  const uint32_t *last = turns + waiting;
  for (uint32_t i = 0; i < count; i++) {
    sites[i] = random_below(words[(size_t)i << meets], waiting - i);
    targets[i] = words[(size_t)i << meets] * (waiting - i);
  }
  for (size_t i = 0; i < count; i++) {
    const uint32_t turn = sites[i], site = sites[i] = turns[turn];
    const Neighbours *around = &classes[edges[site]];
    turns[turn] = *--last;
    targets[i] = confined
                     ? confined_target(network, run->roster.lattice[site] & (WAITING_TO_HOP - 1),
                                       site, around, targets[i])
                     : site + around->step[random_below(targets[i], around->count)];
  }
  run->state->waiting = waiting - count;
}

// The draws come first, which keeps the chains of loads short. The flags are constants where it
// counts.
INLINED_RULE void run_hops(SerialRun *run, bool meets, bool confined, bool tallied) {
  const Network *network = run->network;
  const OutcomeRange *meeting = network->meeting;
  const uint32_t symbols = (uint32_t)network->species + 1;
  uint8_t *lattice = run->roster.lattice;
  uint32_t *order = run->roster.order, *where = run->roster.where, ready = run->state->waiting;
  const uint32_t *words = take_words(run, 1U + meets, &ready);
  const size_t count = ready;
  uint32_t sites[4 * SUPPLIED_BLOCKS], targets[4 * SUPPLIED_BLOCKS];
  run->effort -= ready;
  choose_hops(run, words, ready, meets, confined, sites, targets);
  for (size_t i = 0; i < count; i++) {
    const uint32_t site = sites[i], target = targets[i], occupant = lattice[target];
    const uint8_t mover = meets ? lattice[site] & (WAITING_TO_HOP - 1) : lattice[site];
    if (meets) {
      if (mover == lattice[site]) continue;
      const Outcome *outcome = pick_outcome(
          network, meeting[mover * symbols + (occupant & (WAITING_TO_HOP - 1))], words[2 * i + 1]);
      if (outcome && meet(run, outcome, site, target)) continue;
    }
    const uint32_t moves = (occupant == 0) & (!confined || may_hold(network, mover, target)),
                   reached = site ^ ((site ^ target) & (0 - moves)), place = where[site];
    lattice[site] = 0;
    lattice[reached] = mover;
    order[place] = reached;
    where[reached] = place;
    if (tallied) tally_move(&run->tally, &network->geometry, mover, site, reached);
  }
}

RULE void run_some_hops(SerialRun *run) {
  const bool meets = run->network->meets, tallied = run->tallies && run->tally.patch_of;
  if (run->network->confined)
    run_hops(run, meets, true, tallied);
  else if (meets)
    run_hops(run, true, false, tallied);
  else if (tallied)
    run_hops(run, false, false, true);
  else
    run_hops(run, false, false, false);
}

RULE void begin_serial_step(SerialRun *run) {
  const int64_t sites = run->network->geometry.sites;
  SerialState *state = run->state;
  run->roster.lattice = run->frames + (state->steps_done + 1) * sites;
  memcpy(run->roster.lattice, run->roster.lattice - sites, (size_t)sites);
  list_particles(&run->roster, (uint32_t)sites);
  if (run->tallies) {
    run->tally.counts = run->tallies + state->steps_done * tally_size(&run->tally);
    memset(run->tally.counts, 0, (size_t)tally_size(&run->tally) * sizeof(int32_t));
  }
  run->supplied = state->drawn = 0;
  state->moment = 0;
  run->effort -= sites / 8 + run->roster.ends[run->roster.species];
}

RULE int32_t slices_of(const Network *network) {
  return network->timed ? STEP_SLICES : 1;
}

// Up to the end of the substep or of the slice. After the last hops, only instant reactions have
// time to fire.
RULE void begin_reactions(SerialRun *run) {
  const Network *network = run->network;
  SerialState *state = run->state;
  const int32_t slices = slices_of(network), moments = slices * network->substeps,
                now = state->moment;
  state->left = 1e-18;
  state->moment++;
  if (now < moments) {
    const int64_t slice = (int64_t)state->steps_done * slices + now / network->substeps;
    const int32_t substep_end = (now / slices + 1) * slices,
                  slice_end = (now / network->substeps + 1) * network->substeps;
    const bool changed = !slice ? !now : network->timed && slice != state->slice;
    state->moment = substep_end < slice_end ? substep_end : slice_end;
    state->left = (double)(state->moment - now) / moments;
    state->slice = slice;
    if (changed) set_clocks(run);
  }
  state->fired = state->missed = 0;
  if (network->has_instants) set_watching(run, true);
}

// Spends about so many hops' worth of work, and says whether the run is done.
RULE bool advance_serially(SerialRun *run, int64_t effort) {
  const Network *network = run->network;
  SerialState *state = run->state;
  const int32_t slices = slices_of(network), moments = slices * network->substeps;
  for (run->effort = effort + 40; run->effort > 0 && state->steps_done < run->steps;) {
    if (state->stage == BEGIN_STEP) {
      begin_serial_step(run);
      state->stage = BEGIN_REACTIONS;
    } else if (state->stage == BEGIN_REACTIONS) {
      const bool settles = network->has_instants && state->moved;
      state->stage = state->moment < moments + settles ? REACTING : BEGIN_STEP;
      if (state->stage == REACTING) begin_reactions(run);
      state->steps_done += state->stage == BEGIN_STEP;
    } else if (state->stage == REACTING) {
      if (!run_reactions(run)) break;
      state->stage =
          state->moment % slices || state->moment > moments ? BEGIN_REACTIONS : BEGIN_HOPS;
    } else if (state->stage == BEGIN_HOPS) {
      begin_hops(run);
      state->moved = state->waiting != 0;
      state->stage = HOPPING;
    } else if (state->waiting) {
      run_some_hops(run);
    } else {
      state->stage = BEGIN_REACTIONS;
      run->effort -= 8;
    }
  }
  return state->steps_done == run->steps;
}
