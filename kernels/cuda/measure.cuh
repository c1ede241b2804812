// The statistics of a Gibbs chain.
#pragma once

#include "cuda/chain.cuh"
#include "cuda/patterns.cuh"

namespace sdbm {

// A factor's count for each site of a word, a byte each. It selects without indexing, which would
// move the planes out of registers.
DEVICE uint64_t factor_counts(const WordCells &cells, Factor factor) {
  uint64_t plane = 0;
  UNROLL
  for (int p = 0; p < FEW_SPECIES / 2; p++)
    plane |= (factor.source == SOURCE_BELOW ? +cells.below.planes[p] : +cells.above.planes[p]) &
             (factor.shift / 8 == p ? ~0ULL : 0);
  return plane >> (factor.shift & 4) & 0x0F * EACH_BYTE;
}

DEVICE unsigned byte_of(uint64_t word, int i) {
  return __byte_perm(static_cast<uint32_t>(word >> (i & 4 ? 32 : 0)), 0,
                     0x4440U + static_cast<unsigned>(i & 3));
}

// species_weight for the sites of a word, with each factor decoded once.
DEVICE void word_weights(const Layer *layer, const float *tables, int species,
                         const WordCells &cells, float weights[WORD_SITES]) {
  UNROLL
  for (int i = 0; i < WORD_SITES; i++) weights[i] = 1;
  NOT_UNROLLED
  for (int f = layer->first_factor[species]; f < layer->first_factor[species + 1]; f++) {
    const uint64_t counts = factor_counts(cells, layer->factors[f]);
    const float *table = tables + f * FACTOR_ENTRIES;
    UNROLL
    for (int i = 0; i < WORD_SITES; i++) weights[i] *= table[byte_of(counts, i)];
  }
}

// Adds the fixed-point probabilities of an odd layer's word. All lanes of a warp call this
// together.
DEVICE void expect_word(const GibbsLaunch &launch, const Chain &chain, int depth, int64_t site,
                        int count, unsigned long long *sums) {
  const Layer *layer = &launch.machine.layers[depth];
  const float *tables = chain.tables + layer->first_table * FACTOR_ENTRIES;
  const unsigned present = sites_of_colour(launch.region, launch.machine, depth, 0, site, count);
  const WordCells cells = survey_word(launch, chain, depth, site, count);
  float weights[WORD_SITES], scales[WORD_SITES] = {};
  NOT_UNROLLED
  for (int s = 0; s < layer->species; s++) {
    word_weights(layer, tables, s, cells, weights);
    UNROLL
    for (int i = 0; i < WORD_SITES; i++) scales[i] += weights[i];
  }
  UNROLL
  for (int i = 0; i < WORD_SITES; i++)
    scales[i] = present >> i & 1 ? probability_scale(odds_step(scales[i])) : 0;
  NOT_UNROLLED
  for (int s = 0; s < layer->species; s++) {
    unsigned probabilities[WORD_SITES], total = 0;
    word_weights(layer, tables, s, cells, weights);
    UNROLL
    for (int i = 0; i < WORD_SITES; i++)
      total += probabilities[i] =
          static_cast<unsigned>(fixed_point_probability(weights[i], scales[i]));
    add_across_warp(&sums[s], total);
    NOT_UNROLLED
    for (int f = layer->first_factor[s]; f < layer->first_factor[s + 1]; f++) {
      const uint64_t counts = factor_counts(cells, layer->factors[f]);
      total = 0;
      UNROLL
      for (int i = 0; i < WORD_SITES; i++) total += probabilities[i] * byte_of(counts, i);
      add_across_warp(&sums[layer->species + f], total);
    }
  }
}

// The same where each species has one factor, which counts its partner. Missing species weigh 0.
DEVICE void expect_matched_word(const GibbsLaunch &launch, const Chain &chain, int64_t site,
                                int count, unsigned long long *sums) {
  const int species = launch.matched;
  const float *tables = chain.tables + species * FACTOR_ENTRIES;
  const unsigned present = sites_of_colour(launch.region, launch.machine, 1, 0, site, count);
  const auto cells =
      word_cell_counts<(MOST_MATCHED + 1) / 2>(launch.region.held, chain.state, site, count, true);
  unsigned units[MOST_MATCHED] = {}, links[MOST_MATCHED] = {};
  UNROLL
  for (int i = 0; i < WORD_SITES; i++) {
    unsigned partners[MOST_MATCHED];
    float weights[MOST_MATCHED], total = 0;
    UNROLL
    for (int s = 0; s < MOST_MATCHED; s++) {
      partners[s] = byte_of(cells.planes[s / 2] >> (4 * (s & 1)) & 0x0F * EACH_BYTE, i);
      weights[s] = s < species ? (tables + s * FACTOR_ENTRIES)[partners[s]] : 0;
      total = s ? total + weights[s] : weights[s];
    }
    const float scale = probability_scale(odds_step(total)) * static_cast<float>(present >> i & 1);
    UNROLL
    for (int s = 0; s < MOST_MATCHED; s++) {
      const auto probability = static_cast<unsigned>(fixed_point_probability(weights[s], scale));
      units[s] += probability;
      links[s] += probability * partners[s];
    }
  }
  UNROLL
  for (int s = 0; s < MOST_MATCHED; s++) {
    if (s >= species) break;
    add_across_warp(&sums[s], units[s]);
    add_across_warp(&sums[species + s], links[s]);
  }
}

// Adds the block's share of the chain's statistics to the launch's sums. Hidden ones are in fixed
// point.
template <bool MAY_BE_GENERAL = true>
DEVICE void measure_chain(const GibbsLaunch &launch, const Chain &chain, WordRange range) {
  unsigned long long *sums = shared_sums(launch);
  count_patterns(launch.region, chain.state, launch.patterns, launch.pattern_count, range, sums);
  for (int depth = 1; depth < measured_layers(&launch.machine); depth++) {
    const Layer *layer = &launch.machine.layers[depth];
    unsigned long long *own = sums + launch.pattern_count + layer->first_statistic;
    const uint8_t *units = chain.state + depth * launch.region.held.sites;
    for_each_word(launch.region, range, true, [&](int64_t site, int count) {
      if (!MAY_BE_GENERAL || launch.matched)
        return expect_matched_word(launch, chain, site, count, own);
      if (depth & 1) return expect_word(launch, chain, depth, site, count, own);
      const uint64_t word = count ? load_word(units + site, count) & low_bytes(count) : 0;
      for (int s = 0; s < layer->species; s++)
        add_across_warp(&own[s],
                        count_bits(zero_bytes(word ^ static_cast<unsigned>(s + 1) * EACH_BYTE)) *
                            PROBABILITY_ONE);
    });
  }
  __syncthreads();
  flush_sums(sums, statistics_of(launch), launch.sums + chain.index * statistics_of(launch));
}

}  // namespace sdbm
