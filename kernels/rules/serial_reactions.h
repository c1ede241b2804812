// The reactions of a serial run, by Gillespie's algorithm.
//
// In a busy step all sites share one clock. Otherwise each particle has its species' clock, and a
// tick that finds no partner or no room is lost. Where most are lost, the run watches which
// reactions are possible at each site instead.
#pragma once

#include "rules/serial_run.h"
#include "rules/ticks.h"

enum { LEAST_MISSED = 256, MISSED_A_FIRING = 16, TICKS_A_WATCHED_SITE = 4, HOPELESS_TRIES = 4096 };

RULE float possible_rate(const SerialRun *run, uint32_t site, const Outcome *outcome) {
  return is_possible(run->network, run->roster.lattice, site, outcome)
             ? rate_at(run->network, run->roster.lattice, site, outcome, run->state->slice)
             : 0;
}

RULE float site_rate(const SerialRun *run, uint32_t site) {
  const OutcomeRange range = run->network->symbols[run->roster.lattice[site]].alone;
  float rate = 0;
  for (int k = range.begin; k < range.end; k++)
    rate += possible_rate(run, site, &run->network->outcomes[k]);
  return rate;
}

RULE uint32_t watched_sites(const SerialRun *run) {
  return run->state->clocks[0] > 0 ? (uint32_t)run->network->geometry.sites
                                   : run->roster.ends[run->roster.species];
}

// The tree is all zeros while nothing is watched.
RULE void set_watching(SerialRun *run, bool watching) {
  SerialState *state = run->state;
  const bool everywhere = state->clocks[0] > 0;
  const uint32_t count = watched_sites(run);
  state->watching = watching;
  state->missed = 0;
  run->effort -= 8 * (int64_t)count;
  for (uint32_t i = 0; i < count; i++) {
    const uint32_t site = everywhere ? i : run->roster.order[i];
    const float rate = watching ? site_rate(run, site) : 0;
    if (everywhere)
      state->tree.nodes[site] = rate;
    else
      set_site_rate(&state->tree, site, rate);
  }
  if (everywhere) sum_levels(&state->tree);
}

RULE void carry_out(SerialRun *run, const Outcome *outcome, const Firing *firing, uint32_t word) {
  const Change *const end = firing->changes + firing->count;
  if (run->tallies)
    tally_firing(&run->tally, run->network, run->roster.lattice, outcome, firing, word);
  if (run->state->busy) {
    apply_firing(firing, run->roster.lattice);
    return;
  }
  for (const Change *change = firing->changes; change < end; change++) {
    run->roster.lattice[change->site] = change->after;
    if (change->before != change->after)
      relist(&run->roster, change->site, change->before, change->after);
  }
  for (const Change *change = firing->changes; run->state->watching && change < end; change++) {
    const Neighbours *around = neighbours_of(run->network, change->site);
    for (uint32_t n = 0; change->before != change->after && n <= around->count; n++) {
      const uint32_t site = change->site + (n ? around->step[n - 1] : 0);
      set_site_rate(&run->state->tree, site, site_rate(run, site));
    }
  }
}

// Another site at which the same reaction could have ticked. The first one is among them.
RULE uint32_t draw_stand_in(SerialRun *run, uint8_t symbol, const Outcome *outcome) {
  const Roster *roster = &run->roster;
  for (;;) {
    const uint32_t *words = take_group(run, 2),
                   index = wide_random_below(words[0], words[1],
                                             symbol ? listed_count(roster, symbol)
                                                    : (uint32_t)run->network->geometry.sites),
                   site = symbol ? roster->order[roster->ends[symbol - 1] + index] : index;
    run->effort--;
    if (roster->lattice[site] == symbol && in_region(run->network, outcome->region, site) &&
        may_hold(run->network, outcome->placed[0], site))
      return site;
  }
}

RULE bool try_firing(SerialRun *run, uint32_t site, const Outcome *outcome, uint32_t word) {
  const uint8_t *lattice = run->roster.lattice;
  for (int draws = 1;; draws++) {
    Firing firing;
    const Attempt attempt = plan_firing(run->network, lattice, site, outcome, word, &firing);
    if (attempt == FIRES) carry_out(run, outcome, &firing, word);
    if (attempt != LACKS_ROOM || !run->network->retry || outcome->instant ||
        draws == REACTANT_DRAWS)
      return attempt == FIRES;
    site = draw_stand_in(run, lattice[site], outcome);
  }
}

// Any site has the empty site's clock, and loses the tick unless it is empty.
RULE double clock_of_all(const SerialRun *run, int symbol) {
  return run->state->clocks[symbol] *
         (symbol ? listed_count(&run->roster, symbol) : (double)run->network->geometry.sites);
}

RULE double rate_of_ticks(const SerialRun *run) {
  if (run->state->watching) return total_rate(&run->state->tree);
  double total = 0;
  for (int s = 0; s <= run->roster.species; s++) total += clock_of_all(run, s);
  return total;
}

// These two give the reaction under a mark from 0 to the rate of all ticks, or NULL.
RULE const Outcome *find_clocked(const SerialRun *run, double mark, uint32_t *site) {
  const Network *network = run->network;
  double passed = 0, skipped = 0;
  int symbol = 0;
  for (int s = 0; s < run->roster.species; s++) {
    passed += clock_of_all(run, s);
    symbol += passed <= mark;
    skipped = passed <= mark ? passed : skipped;
  }
  mark -= skipped;
  if (!(mark < clock_of_all(run, symbol))) return NULL;
  const double clock = run->state->clocks[symbol];
  const uint32_t index = (uint32_t)(int64_t)(mark / clock);
  if (index >= (symbol ? listed_count(&run->roster, symbol) : network->geometry.sites)) return NULL;
  *site = symbol ? run->roster.order[run->roster.ends[symbol - 1] + index] : index;
  if (run->roster.lattice[*site] != symbol) return NULL;
  mark -= index * clock;
  const OutcomeRange range = network->symbols[symbol].alone;
  const Outcome *outcome = network->outcomes + range.begin;
  for (int k = range.begin + 1; k < range.end; k++, outcome++) {
    const double largest = *rates_of(network, outcome, run->state->slice);
    if (mark < largest) break;
    mark -= largest;
  }
  return mark < rate_at(network, run->roster.lattice, *site, outcome, run->state->slice) ? outcome
                                                                                         : NULL;
}

RULE const Outcome *find_watched(const SerialRun *run, double mark, uint32_t *site) {
  *site = find_site(&run->state->tree, &mark);
  const OutcomeRange range = run->network->symbols[run->roster.lattice[*site]].alone;
  for (int k = range.begin; k < range.end; k++)
    if ((mark -= possible_rate(run, *site, &run->network->outcomes[k])) < 0)
      return &run->network->outcomes[k];
  return NULL;
}

RULE bool is_worth_watching(const SerialRun *run, double rate) {
  const SerialState *state = run->state;
  return state->missed % LEAST_MISSED == 0 && state->missed > MISSED_A_FIRING * state->fired &&
         state->left * rate > TICKS_A_WATCHED_SITE * (double)watched_sites(run);
}

// False if the effort ran out first.
RULE bool run_reactions(SerialRun *run) {
  SerialState *state = run->state;
  for (double rate = rate_of_ticks(run); rate > 0;) {
    if ((run->effort -= state->watching ? 40 : 8) < 0) return false;
    const uint32_t *words = take_group(run, 4), place = words[3];
    if ((state->left -= waiting_time(words[0]) / rate) < 0) break;
    const double mark =
        (double)(int64_t)((uint64_t)words[1] << 21 | words[2] >> 11) * (rate / 9007199254740992.0);
    uint32_t site = 0;
    const Outcome *outcome =
        state->watching ? find_watched(run, mark, &site) : find_clocked(run, mark, &site);
    if (outcome && try_firing(run, site, outcome, place)) {
      state->fired++;
      if (state->watching) state->missed = 0;
    } else if (state->missed++, !state->watching) {
      if (!is_worth_watching(run, rate)) continue;
      set_watching(run, true);
    } else if (outcome && outcome->instant && state->missed > HOPELESS_TRIES) {
      // Confined products can each have room, and yet not all of them.
      set_site_rate(&state->tree, site, 0);
      state->missed = 0;
    }
    rate = rate_of_ticks(run);
  }
  if (state->watching) set_watching(run, false);
  return true;
}

LOOP_RULE void fire_tick(SerialRun *run, uint32_t site, const RandomBlock *tick) {
  Firing firing;
  const Outcome *outcome = plan_tick(run->network, run->roster.lattice, site, *tick, &firing);
  if (outcome) carry_out(run, outcome, &firing, tick->word[2]);
}

LOOP_RULE void take_ticks(SerialRun *run, const RandomBlock *ticks, uint32_t count) {
  const Network *network = run->network;
  const Symbol *symbols = network->symbols;
  const uint8_t *lattice = run->roster.lattice;
  for (const RandomBlock *tick = ticks; tick < ticks + count; tick++) {
    const uint32_t site = tick_site(network, *tick);
    if (tick->word[1] >> 1 < symbols[lattice[site]].alone.total) fire_tick(run, site, tick);
  }
}

// False if the effort ran out first.
RULE bool run_ticks(SerialRun *run) {
  while (run->state->ticks) {
    if (run->effort <= 0) return false;
    uint32_t count = SUPPLIED_BLOCKS;
    if (run->state->ticks < count) count = (uint32_t)run->state->ticks;
    const RandomBlock *ticks = (const RandomBlock *)(const void *)take_words(run, 4, &count);
    run->state->ticks -= count;
    run->effort -= (int64_t)count * (run->network->retry ? 40 : 4);
    take_ticks(run, ticks, count);
  }
  return true;
}

RULE void set_clocks(SerialRun *run) {
  const Network *network = run->network;
  for (int s = 0; s <= network->species; s++) {
    double clock = 0;
    for (int k = network->symbols[s].alone.begin; k < network->symbols[s].alone.end; k++)
      clock += *rates_of(network, &network->outcomes[k], run->state->slice);
    run->state->clocks[s] = clock;
  }
}
