// The steps of a Gibbs chain, word by word.
#pragma once

#include "cuda/words.cuh"

namespace sdbm {

constexpr int MOST_MATCHED = 3;

struct GibbsLaunch {
  Region region;
  Machine machine;
  uint64_t seed;
  const ChainGroup *groups;
  const float *tables;
  const uint32_t *data_index;
  const Pattern *patterns;
  const uint8_t *data;
  uint8_t *states, *scratch;
  unsigned long long *sums;  // [chain][statistic], or null.
  int64_t first_chain;       // Of this launch.
  uint32_t epoch;
  int chains, sweeps, start, clamped, pattern_count;
  int sweep, depth, colour;  // The half-sweep of a tiled launch.
  int matched;               // As draw_word's MATCHED.
};

struct Chain {
  int64_t index;
  Stream stream;
  uint8_t *state;
  const float *tables;  // In shared memory.
};

__host__ __device__ inline int statistics_of(const GibbsLaunch &launch) {
  return launch.pattern_count + launch.machine.hidden_statistics;
}

__host__ __device__ inline int64_t state_bytes(const GibbsLaunch &launch) {
  return launch.region.held.sites * launch.machine.layer_count;
}

// Shared memory holds the tables, then the statistics, then in one block's kernel the lattice.
__host__ __device__ inline int64_t sums_offset(const GibbsLaunch &launch) {
  return static_cast<int64_t>(sizeof(float)) * launch.machine.factor_count * FACTOR_ENTRIES;
}

__host__ __device__ inline int64_t lattice_offset(const GibbsLaunch &launch) {
  return sums_offset(launch) + 8 * static_cast<int64_t>(statistics_of(launch));
}

DEVICE unsigned long long *shared_sums(const GibbsLaunch &launch) {
  return reinterpret_cast<unsigned long long *>(shared_memory() + sums_offset(launch));
}

// Prepares shared memory for the launch's chain number `local`. A barrier must follow.
// Tile kernels must be seen never to get a shared address, or all their loads become generic ones.
template <bool IN_BLOCK = false>
DEVICE Chain open_chain(const GibbsLaunch &launch, int64_t local) {
  const int64_t index = launch.first_chain + local, group = index / launch.chains;
  const uint32_t within = static_cast<uint32_t>(index - group * launch.chains);
  const int entries = launch.machine.factor_count * FACTOR_ENTRIES;
  float *tables = reinterpret_cast<float *>(shared_memory());
  for (int i = static_cast<int>(threadIdx.x); i < entries; i += static_cast<int>(blockDim.x))
    tables[i] = launch.tables[group * entries + i];
  clear_sums(shared_sums(launch), statistics_of(launch));
  uint8_t *state =
      launch.states
          ? launch.states + (static_cast<int64_t>(launch.groups[group].first_state) + within) *
                                state_bytes(launch)
      : IN_BLOCK ? shared_memory() + lattice_offset(launch)
                 : launch.scratch + local * state_bytes(launch);
  return {
      index, {launch.seed, launch.groups[group].first_chain + within, launch.epoch}, state, tables};
}

DEVICE RandomBlock word_randoms(const Region &region, Stream stream, uint32_t tag, int64_t site) {
  return philox(stream, tag, static_cast<uint32_t>((site + region.offset) >> 3));
}

DEVICE void start_layer(const GibbsLaunch &launch, const Chain &chain, int depth, WordRange range) {
  const int64_t sites = launch.region.held.sites;
  for_each_word(launch.region, range, false, [&](int64_t site, int count) {
    uint64_t word = 0;
    if (depth == 0 && launch.start == START_DATA) {
      word = load_word(launch.data + launch.data_index[chain.index] * sites + site, count);
    } else if (depth % 2 == 0) {
      const RandomBlock block =
          word_randoms(launch.region, chain.stream,
                       random_tag(PURPOSE_START, static_cast<uint32_t>(depth)), site);
      UNROLL
      for (int i = 0; i < WORD_SITES; i++)
        word |= static_cast<uint64_t>(
                    random_species(block_half_word(block, i), launch.machine.layers[depth].species))
                << (8 * i);
    }
    store_word(chain.state + depth * sites + site, word, (1U << count) - 1);
  });
}

// What the sites of a word see in the layers below and above.
struct WordCells {
  WordCounts<FEW_SPECIES / 2> below, above;
};

DEVICE WordCells survey_word(const GibbsLaunch &launch, const Chain &chain, int depth, int64_t site,
                             int count) {
  const Geometry &geometry = launch.region.held;
  const uint8_t *own = chain.state + depth * geometry.sites;
  const int sources = launch.machine.layers[depth].sources;
  WordCells cells{};
  if (sources & 1 << SOURCE_BELOW)
    cells.below =
        word_cell_counts<FEW_SPECIES / 2>(geometry, own - geometry.sites, site, count, depth & 1);
  if (sources & 1 << SOURCE_ABOVE)
    cells.above =
        word_cell_counts<FEW_SPECIES / 2>(geometry, own + geometry.sites, site, count, depth & 1);
  return cells;
}

// MATCHED is the number of species in a machine of two layers whose weights link each species to
// its partner alone, and 0 for any other machine. Knowing that unrolls the whole rule.
template <int MATCHED>
DEVICE uint64_t draw_word(const GibbsLaunch &launch, const Chain &chain, int depth, uint32_t detail,
                          int64_t site, int count, unsigned chosen) {
  const Region &region = launch.region;
  const Layer *layer = &launch.machine.layers[depth];
  const float *tables = chain.tables + layer->first_table * FACTOR_ENTRIES;
  const RandomBlock block =
      word_randoms(region, chain.stream, random_tag(PURPOSE_GIBBS, detail), site);
  const auto draw_site = [&](const Odds &odds, int species, int i) {
    return static_cast<uint64_t>(draw_species(&odds, species, block_half_word(block, i),
                                              chain.stream, detail, site + i + region.offset))
           << (8 * i);
  };
  uint64_t word = 0;
  if constexpr (MATCHED > 0) {
    const auto counts = word_cell_counts<(MATCHED + 1) / 2>(
        region.held, chain.state + (1 - depth) * region.held.sites, site, count, depth);
    const auto odds_at = [&](int i) {
      Odds odds{};
      UNROLL
      for (int s = 0; s < MATCHED; s++) {
        const float weight =
            tables[s * FACTOR_ENTRIES + static_cast<int>(counts.of_site(i) >> (4 * s) & 15)];
        odds.cumulative[s] = s ? odds.cumulative[s - 1] + weight : weight;
      }
      odds.step = odds_step(odds.cumulative[MATCHED - 1]);
      return odds;
    };
    // Words that need fine bits are rare, and are drawn again outside the unrolled loop.
    uint64_t upper = 0;
    UNROLL
    for (int i = 0; i < WORD_SITES; i++) {
      const Odds odds = odds_at(i);
      const float position = static_cast<float>(block_half_word(block, i));
      word |= static_cast<uint64_t>(species_at(&odds, MATCHED, position)) << (8 * i);
      upper |= static_cast<uint64_t>(species_at(&odds, MATCHED, position + 1.0F)) << (8 * i);
    }
    if (word == upper) return word;
    word = 0;
    for (int i = 0; i < count; i++) word |= draw_site(odds_at(i), MATCHED, i);
  } else {
    const WordCells cells = survey_word(launch, chain, depth, site, count);
    for (int i = 0; i < count; i++) {
      if (!(chosen >> i & 1)) continue;
      Surroundings seen = {cells.below.of_site(i), cells.above.of_site(i), 0, 0};
      if (depth == 0 && launch.machine.reach)
        survey_lines(&region.held, layer, chain.state, site + i, point_of(&region.held, site + i),
                     &seen);
      word |= draw_site(site_odds(layer, tables, seen), layer->species, i);
    }
  }
  return word;
}

template <int MATCHED>
DEVICE void draw_layer(const GibbsLaunch &launch, const Chain &chain, int sweep, int depth,
                       int colour, WordRange range) {
  for_each_word(launch.region, range, false, [&](int64_t site, int count) {
    const unsigned chosen =
        sites_of_colour(launch.region, launch.machine, depth, colour, site, count);
    store_word(
        chain.state + depth * launch.region.held.sites + site,
        draw_word<MATCHED>(launch, chain, depth, sweep_detail(sweep, depth), site, count, chosen),
        chosen);
  });
}

}  // namespace sdbm
