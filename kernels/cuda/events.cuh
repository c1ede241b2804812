// The exact parallel schedule. Each site offers its earliest waiting event. In a round, events
// claim the sites that they touch, the lowest key winning each, and those that hold all their
// sites run. A waiting event is just its key; the rest is drawn again when needed.
#pragma once

#include "cuda/device.cuh"
#include "rules/phases.h"

namespace sdbm {

using Key = unsigned long long;
constexpr Key NO_EVENT = ~0ULL;

struct Phase {
  const Network *network;
  uint8_t *lattice;
  Key *claims;  // For each site; all NO_EVENT between phases.
  Stream stream;
  int part;  // As phase_part gives it.
  int unused;
};

DEVICE Event event_at(const Phase &phase, uint32_t site, int tick) {
  if (!is_hop_phase(phase.part))
    return tick_event(philox(phase.stream, tick_tag(phase.part, tick), site), site, tick);
  return hop_event(philox(phase.stream, hop_tag(phase.part), site), site,
                   neighbours_of(phase.network, site));
}

DEVICE Event event_of(const Phase &phase, Key key) {
  return event_at(phase, event_site(key), static_cast<int>(key >> 32 & 15));
}

// The site's earliest tick whose key is at least `least`.
DEVICE Key next_tick(const Phase &phase, uint32_t site, Key least) {
  Key earliest = NO_EVENT;
  for (int tick = site_ticks(phase.network, phase.stream, phase.part, site) - 1; tick >= 0;
       tick--) {
    const Key key = event_at(phase, site, tick).key;
    if (key >= least && key < earliest) earliest = key;
  }
  return earliest;
}

DEVICE Key first_event(const Phase &phase, uint32_t site) {
  if (!is_hop_phase(phase.part)) return next_tick(phase, site, 0);
  if (!phase.lattice[site] || !particle_acts(phase.network, phase.lattice[site],
                                             philox(phase.stream, hop_tag(phase.part), site)))
    return NO_EVENT;
  phase.lattice[site] |= WAITING_TO_HOP;
  return event_at(phase, site, 0).key;
}

template <class Visit>
DEVICE void for_each_claim(const Phase &phase, Event event, Visit visit) {
  const uint32_t site = event_site(event.key);
  visit(phase.claims[site]);
  if (is_hop_phase(phase.part)) return visit(phase.claims[event.place]);
  const Neighbours *around = neighbours_of(phase.network, site);
  for (uint32_t n = 0; n < around->count; n++) visit(phase.claims[site + around->step[n]]);
}

DEVICE void claim_sites(const Phase &phase, Key key) {
  for_each_claim(phase, event_of(phase, key), [&](Key &claim) {
    if (key < claim) atomicMin(&claim, key);  // Claims only fall meanwhile.
  });
}

// Runs the event and frees its sites. Gives its site's next event.
DEVICE Key run_event(const Phase &phase, Event event) {
  for_each_claim(phase, event, [](Key &claim) { claim = NO_EVENT; });
  if (is_hop_phase(phase.part)) {
    run_hop(phase.network, phase.lattice, event);
    return NO_EVENT;
  }
  run_tick(phase.network, phase.lattice, event);
  return next_tick(phase, event_site(event.key), event.key + 1);
}

// A loser's claims may stay: it is still the earliest event on those sites.
DEVICE Key run_if_first(const Phase &phase, Key key) {
  const Event event = event_of(phase, key);
  bool first = true;
  for_each_claim(phase, event, [&](const Key &claim) { first = first && claim == key; });
  return first ? run_event(phase, event) : key;
}

constexpr int64_t RETRY_SHARED_BYTES = TILE_THREADS * sizeof(RandomBlock);

constexpr int64_t CYCLES_A_RETRYING_TICK = 1000;  // On the safe side.

DEVICE unsigned own_ticks(const Phase &phase, int64_t first_site, int64_t step) {
  unsigned ticks = 0;
  for (int64_t site = first_site; site < phase.network->geometry.sites; site += step)
    ticks += static_cast<unsigned>(
        site_ticks(phase.network, phase.stream, phase.part, static_cast<uint32_t>(site)));
  return ticks;
}

// Ticks under `crowded = retry`, by one block: all make the random numbers and one runs the ticks.
DEVICE void run_retrying_ticks(const Phase &phase, uint32_t first, uint32_t count) {
  RandomBlock *blocks = reinterpret_cast<RandomBlock *>(shared_memory());
  for (uint32_t done = 0; done < count; done += blockDim.x) {
    blocks[threadIdx.x] = philox(phase.stream, tick_tag(phase.part, 0), first + done + threadIdx.x);
    __syncthreads();
    for (unsigned i = 0; threadIdx.x == 0 && i < blockDim.x && done + i < count; i++)
      run_retrying_tick(phase.network, phase.lattice, blocks[i]);
    __syncthreads();
  }
}

}  // namespace sdbm
