// The reactions of one run, by Gillespie's algorithm.
//
// Each particle has its species' clock, and a tick that finds no partner or no room is lost. Where
// most are lost, the run watches which reactions are possible at each site instead.
#pragma once

#include "events/run.h"

enum { LEAST_MISSED = 256, MISSED_A_FIRING = 16, TICKS_A_WATCHED_SITE = 4 };

// As much of a site's stencil as the reactions on its clock read.
INLINED_RULE void read_for_clock(const EventRun *run, uint32_t site, Stencil *stencil) {
  const uint8_t symbol = run->roster.lattice[site];
  if (run->network->symbols[symbol].looks_around) {
    read_stencil(run, site, stencil);
    return;
  }
  const Stencil alone = {{site}, 0, {marks_at(run->network, site)}, {symbol}};
  *stencil = alone;
}

// One that counts beside its partner has its largest rate until that is drawn.
RULE float rate_at(const EventRun *run, const Stencil *stencil, const Outcome *outcome) {
  return rates_of(
      run->network, outcome,
      run->slice)[outcome->near_partner ? 0 : rate_index(run->network, stencil, stencil, outcome)];
}

RULE float possible_rate(const EventRun *run, const Stencil *stencil, const Outcome *outcome) {
  return is_possible(run->network, stencil, outcome, run->network->retry)
             ? rate_at(run, stencil, outcome)
             : 0;
}

RULE float site_rate(const EventRun *run, uint32_t site) {
  const uint8_t symbol = run->roster.lattice[site];
  const OutcomeRange range = run->network->symbols[symbol].clocked;
  Stencil stencil;
  float rate = 0;
  if (range.begin == range.end) return 0;
  if (!run->network->symbols[symbol].looks_around && !run->network->sites.regions)
    return (float)run->clocks[symbol];
  read_for_clock(run, site, &stencil);
  for (int k = range.begin; k < range.end; k++)
    rate += possible_rate(run, &stencil, &run->network->outcomes[k]);
  return rate;
}

RULE uint32_t watched_sites(const EventRun *run) {
  return run->clocks[0] > 0 ? (uint32_t)run->network->geometry.sites
                            : run->roster.ends[run->roster.species];
}

LOOP_RULE void set_watching(EventRun *run, bool watching) {
  const bool everywhere = run->clocks[0] > 0;
  const uint32_t count = watched_sites(run);
  run->watching = watching;
  run->missed = 0;
  run->work += 8 * (int64_t)count;
  for (uint32_t i = 0; i < count; i++) {
    const uint32_t site = everywhere ? i : run->roster.order[i];
    const float rate = watching ? site_rate(run, site) : 0;
    if (everywhere)
      run->tree.nodes[site] = rate;
    else
      set_site_rate(&run->tree, site, rate);
  }
  if (everywhere) sum_levels(&run->tree);
}

LOOP_RULE void note_symbol(EventRun *run, uint32_t site) {
  Stencil stencil;
  read_stencil(run, site, &stencil);
  note_arrival(run->network, &stencil, &run->pending);
}

LOOP_RULE void renew_rates(EventRun *run, uint32_t site) {
  const Neighbours *around = neighbours_of(run->network, site);
  set_site_rate(&run->tree, site, site_rate(run, site));
  for (int way = 0; around->ways >> way; way++)
    if (around->step[way] &&
        run->network->symbols[run->roster.lattice[site + around->step[way]]].looks_around)
      set_site_rate(&run->tree, site + around->step[way], site_rate(run, site + around->step[way]));
}

RULE void carry_out(EventRun *run, const Stencil *stencil, const Outcome *outcome,
                    const Firing *firing, uint32_t word) {
  const Change *const end = firing->changes + firing->count;
  if (is_tallied(&run->tally, outcome))
    tally_firing(&run->tally, run->network, stencil, outcome, firing, word);
  for (const Change *change = firing->changes; change < end; change++) {
    run->roster.lattice[change->site] = change->after;
    if (change->before != change->after)
      relist(&run->roster, change->site, change->before, change->after);
  }
  for (const Change *change = firing->changes; change < end; change++) {
    if (change->before == change->after) continue;
    if (run->watching) renew_rates(run, change->site);
    if (run->network->symbols[change->after].triggers) note_symbol(run, change->site);
  }
}

LOOP_RULE void fire_instants(EventRun *run) {
  while (run->pending.count && spend(run, 8)) {
    const uint32_t *words = take_group(run, 4), word = words[3],
                   index = wide_random_below(words[0], words[1], run->pending.count);
    Stencil stencil;
    Firing firing;
    read_stencil(run, run->pending.sites[index], &stencil);
    const Outcome *outcome =
        try_instant(run->network, &run->pending, index, &stencil, words[2], word, &firing);
    if (outcome) carry_out(run, &stencil, outcome, &firing, word);
  }
}

// Without branches, since the lattice cannot be foreseen.
RULE bool has_empty_neighbour(const EventRun *run, uint32_t site) {
  const Neighbours *around = neighbours_of(run->network, site);
  bool found = false;
  ALWAYS_UNROLL
  for (int way = 0; way < MAX_WAYS; way++)
    if (way < AXIS_WAYS || around->ways >> AXIS_WAYS)
      found |= !run->roster.lattice[site + around->step[way]];
  return found;
}

// Draws other sites at which the same reaction could have ticked, in proportion to its rate there,
// until one may have room or `draws` reaches its limit. The first site is among them.
LOOP_RULE bool find_stand_in(EventRun *run, const Outcome *outcome, int *draws, Stencil *stencil) {
  const Network *network = run->network;
  const uint8_t symbol = outcome->found[0];
  const uint32_t count =
      symbol ? listed_count(&run->roster, symbol) : (uint32_t)network->geometry.sites;
  const uint32_t *listed = symbol ? run->roster.order + run->roster.ends[symbol - 1] : NULL;
  // Then every listed site is as good as another, and only wants room.
  const bool alike = listed && !outcome->near_count && !network->sites.regions;
  while (*draws < REACTANT_DRAWS) {
    const uint32_t *words = take_group(run, 2),
                   index = wide_random_below(words[0], words[1], count),
                   site = listed ? listed[index] : index;
    run->work++;
    if (alike && !has_empty_neighbour(run, site)) {
      ++*draws;
      continue;
    }
    if (run->roster.lattice[site] != symbol ||
        !suits_place(network, outcome, 0, marks_at(network, site)))
      continue;
    read_stencil(run, site, stencil);
    if (outcome->near_count &&
        uniform_of(*take_group(run, 1)) * *rates_of(network, outcome, run->slice) >=
            rate_at(run, stencil, outcome))
      continue;
    ++*draws;
    return true;
  }
  return false;
}

LOOP_RULE bool suits_partner(EventRun *run, const Stencil *stencil, const Outcome *outcome,
                             uint32_t site) {
  const float *rates = rates_of(run->network, outcome, run->slice);
  Stencil partner;
  read_stencil(run, site, &partner);
  return uniform_of(*take_group(run, 1)) * *rates <
         rates[rate_index(run->network, stencil, &partner, outcome)];
}

RULE bool try_firing(EventRun *run, Stencil *stencil, const Outcome *outcome, uint32_t word) {
  for (int draws = 1;;) {
    Firing firing;
    const Attempt attempt = plan_firing(run->network, stencil, outcome, word, &firing);
    if (attempt == FIRES && outcome->near_partner &&
        !suits_partner(run, stencil, outcome, firing.changes[1].site))
      return false;
    if (attempt == FIRES) carry_out(run, stencil, outcome, &firing, word);
    if (attempt != LACKS_ROOM || !run->network->retry ||
        !find_stand_in(run, outcome, &draws, stencil))
      return attempt == FIRES;
  }
}

// Any site has the empty site's clock, and loses the tick unless it is empty.
RULE double clock_of_all(const EventRun *run, int symbol) {
  return run->clocks[symbol] *
         (symbol ? listed_count(&run->roster, symbol) : (double)run->network->geometry.sites);
}

// It also renews the sums that find_ticking searches.
RULE double rate_of_ticks(EventRun *run) {
  if (run->watching) return total_rate(&run->tree);
  double total = 0;
  for (int s = 0; s <= run->roster.species; s++) {
    run->ticks_before[s] = total;
    total += clock_of_all(run, s);
  }
  return total;
}

// The reaction under a mark from 0 to the clock of the site's symbol, or NULL.
INLINED_RULE const Outcome *find_at_site(const EventRun *run, uint32_t site, int symbol,
                                         double mark, Stencil *stencil) {
  const Network *network = run->network;
  const OutcomeRange range = network->symbols[symbol].clocked;
  const Outcome *outcome = network->outcomes + range.begin;
  for (int k = range.begin + 1; k < range.end; k++, outcome++) {
    const double largest = *rates_of(network, outcome, run->slice);
    if (mark < largest) break;
    mark -= largest;
  }
  if (!marks_region(marks_at(network, site), outcome->regions[0])) return NULL;
  read_for_clock(run, site, stencil);
  return mark < rate_at(run, stencil, outcome) ? outcome : NULL;
}

// The site under a mark from 0 to the rate of all ticks, or false. The mark becomes one within it.
INLINED_RULE bool find_ticking(const EventRun *run, double *within, uint32_t *found) {
  double mark = *within;
  const Network *network = run->network;
  int symbol = 0;
  for (int s = 1; s <= run->roster.species; s++) symbol += run->ticks_before[s] <= mark;
  mark -= run->ticks_before[symbol];
  if (!(mark < clock_of_all(run, symbol))) return false;
  const double clock = run->clocks[symbol];
  const uint32_t index = (uint32_t)(int64_t)(mark / clock);
  if (index >= (symbol ? listed_count(&run->roster, symbol) : network->geometry.sites))
    return false;
  const uint32_t site = symbol ? run->roster.order[run->roster.ends[symbol - 1] + index] : index;
  *within = mark - index * clock;
  *found = site;
  return run->roster.lattice[site] == symbol;
}

// These two give the reaction under a mark from 0 to the rate of all ticks, or NULL.
RULE const Outcome *find_clocked(const EventRun *run, double mark, Stencil *stencil) {
  uint32_t site = 0;
  return find_ticking(run, &mark, &site)
             ? find_at_site(run, site, run->roster.lattice[site], mark, stencil)
             : NULL;
}

RULE const Outcome *find_watched(const EventRun *run, double mark, Stencil *stencil) {
  read_for_clock(run, find_site(&run->tree, &mark), stencil);
  const OutcomeRange range = run->network->symbols[stencil->symbols[0]].clocked;
  for (int k = range.begin; k < range.end; k++)
    if ((mark -= possible_rate(run, stencil, &run->network->outcomes[k])) < 0)
      return &run->network->outcomes[k];
  return NULL;
}

RULE bool is_worth_watching(const EventRun *run, double ticks_left) {
  return run->missed % LEAST_MISSED == 0 && run->missed > MISSED_A_FIRING * run->fired &&
         ticks_left > TICKS_A_WATCHED_SITE * (double)watched_sites(run);
}

// For so long, in steps.
RULE void run_reactions(EventRun *run, double left) {
  run->fired = run->missed = 0;
  for (double rate = rate_of_ticks(run); rate > 0 && spend(run, run->watching ? 40 : 8);) {
    const uint32_t *words = take_group(run, 4), place = words[3];
    if ((left -= waiting_time(words[0]) / rate) < 0) break;
    const double mark = fine_uniform_of(words[1], words[2]) * rate;
    Stencil stencil;
    const Outcome *outcome =
        run->watching ? find_watched(run, mark, &stencil) : find_clocked(run, mark, &stencil);
    if (outcome && try_firing(run, &stencil, outcome, place)) {
      run->fired++;
      if (run->pending.count) fire_instants(run);
    } else {
      run->missed++;
      if (run->watching || !is_worth_watching(run, left * rate)) continue;
      set_watching(run, true);
    }
    rate = rate_of_ticks(run);
  }
  if (run->watching) set_watching(run, false);
}

RULE void set_clocks(EventRun *run, int64_t slice) {
  const Network *network = run->network;
  run->slice = slice;
  run->held_clock = 0;
  for (int s = 0; s <= network->species; s++) {
    double clock = 0;
    for (int k = network->symbols[s].clocked.begin; k < network->symbols[s].clocked.end; k++)
      clock += *rates_of(network, &network->outcomes[k], slice);
    run->clocks[s] = clock;
    run->held_clock = MAX(run->held_clock, clock);
  }
}
