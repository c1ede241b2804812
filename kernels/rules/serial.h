// The simulator for a lattice that one thread runs: the order of a step.
#pragma once

#include "rules/serial_hops.h"

// Keeping the lists up makes each event dearer, and doing without them costs a pass over the sites.
// The costs are in cycles of a processor, for a substep.
RULE bool is_busy(const SerialRun *run) {
  const Network *network = run->network;
  const double sites = (double)network->geometry.sites, ticks = network->ticks;
  double saved = 0;
  for (int s = 0; s <= network->species; s++)
    saved += (s ? listed_count(&run->roster, s) : sites) * (1.0 / 2147483648.0) *
             (10.0 * network->symbols[s].acts + 150 * ticks * network->symbols[s].alone.total);
  return network->tickable && saved > sites * (0.2 * network->species + 15 * ticks);
}

RULE void begin_serial_step(SerialRun *run) {
  const int64_t sites = run->network->geometry.sites;
  SerialState *state = run->state;
  run->roster.lattice = run->frames + (state->steps_done + 1) * sites;
  memcpy(run->roster.lattice, run->roster.lattice - sites, (size_t)sites);
  make_lists(run);
  state->busy = is_busy(run);
  if (!state->busy) index_particles(&run->roster);
  if (run->tallies) {
    run->tally.counts = run->tallies + state->steps_done * tally_size(&run->tally);
    memset(run->tally.counts, 0, (size_t)tally_size(&run->tally) * sizeof(int32_t));
  }
  run->supplied = state->drawn = 0;
  state->moment = 0;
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
  if (state->busy && network->ticks > 0)
    state->ticks = draw_poisson(run, (double)network->ticks * (double)network->geometry.sites);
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
      if (!(state->busy ? run_ticks(run) : run_reactions(run))) break;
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
