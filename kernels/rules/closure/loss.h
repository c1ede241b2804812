// The terms of the training loss. Each sets a tally of the simulator beside its mean in the
// closure's own tau-leap from the same frame, and is a weighted Poisson deviance.
// docs/mathematics.md states it.
//
// A network's output is the logarithm of a factor on one mean. With the leap's path and the weights
// held, the loss falls along that output by weight * (observed - mean).
#pragma once

#include "rules/closure/tau_leap.h"

typedef struct {
  float observed[RULE_LANES], mean[RULE_LANES], weight[RULE_LANES];
} LossTerms;

RULE const float *seen(const Cells *cells, int row) {
  return reals(cells, cells->closure->rows.end + row - cells->closure->rows.fired);
}

// Large tallies count for less than the likelihood says, or the rims of fronts would get no say.
RULE float tally_weight(LossWeights weights, float mean) {
  return sqrtf((weights.large_tally + 1) / (weights.large_tally + mean));
}

RULE int change_of(const ClosureReaction *reaction, int symbol) {
  int change = 0;
  for (int p = 0; p < reaction->entries; p++)
    change += reaction->entry[p].symbol == symbol ? reaction->entry[p].change : 0;
  return change;
}

// A fast reaction fires as often as it is fed, so its miss is mostly the noise of the others.
// Taking that off leaves the miss in what it spares of its scarcer reactant.
RULE void discount_feeding(const Cells *cells, int r, float *observed) {
  const Closure *closure = cells->closure;
  const float *own = reals(cells, closure->rows.expected + r);
  float sum[RULE_LANES], weights[RULE_LANES];
  EACH_LANE sum[l] = weights[l] = 0;
  for (int p = 0; p < closure->reaction[r].entries; p++) {
    const Stoichiometry entry = closure->reaction[r].entry[p];
    const int32_t *counts = wholes(cells, closure->rows.counts + entry.symbol);
    float fed[RULE_LANES], eaten[RULE_LANES];
    if (entry.change >= 0 || !entry.order) continue;
    EACH_LANE fed[l] = eaten[l] = 0;
    for (int other = 0; other < closure->reactions; other++) {
      const float change = (float)change_of(&closure->reaction[other], entry.symbol),
                  *tally = seen(cells, closure->rows.fired + other),
                  *expected = reals(cells, closure->rows.expected + other);
      if (change < 0 && closure->reaction[other].is_fast) {
        EACH_LANE eaten[l] -= change * most_of(expected[l], 0);
      } else if (change != 0) {
        EACH_LANE fed[l] += change * (tally[l] - expected[l]);
      }
    }
    EACH_LANE {
      const float weight = 1 / (((float)counts[l] + 1) * ((float)counts[l] + 1));
      sum[l] += weight * fed[l] * most_of(own[l], 0) / (eaten[l] + 1e-3F);
      weights[l] += weight;
    }
  }
  EACH_LANE observed[l] -= sum[l] / (weights[l] + 1e-30F);
}

RULE void firing_terms(const Cells *cells, LossWeights weights, int r, LossTerms *terms) {
  const Rows *at = &cells->closure->rows;
  const float *tally = seen(cells, at->fired + r), *expected = reals(cells, at->expected + r),
              *action = reals(cells, at->mass_action + r), *factor = reals(cells, at->factors + r);
  EACH_LANE {
    terms->observed[l] = tally[l];
    terms->mean[l] = expected[l];
    terms->weight[l] = tally_weight(weights, action[l] * factor[l]);
  }
  if (cells->closure->reaction[r].is_fast) discount_feeding(cells, r, terms->observed);
}

// Means cannot tell a geminate recombination from any other firing. So its term has how the two
// reactions went together in the tallies, beside how they do in the leap.
RULE void recombination_terms(const Cells *cells, LossWeights weights, int first,
                              LossTerms *terms) {
  const Rows *at = &cells->closure->rows;
  const ClosureReaction *reaction = &cells->closure->reaction[first];
  const int second = reaction->recombination - 1;
  const float *hazard = recombination_hazard(cells, reaction),
              *expected = reals(cells, at->expected + second),
              *tallies[2] = {seen(cells, at->fired + first), seen(cells, at->fired + second)},
              *actions[2] = {reals(cells, at->mass_action + first),
                             reals(cells, at->mass_action + second)},
              *factors[2] = {reals(cells, at->factors + first), reals(cells, at->factors + second)};
  const int32_t *draws[2] = {wholes(cells, at->totals + first), wholes(cells, at->totals + second)};
  EACH_LANE {
    const float chance = hazard[l] / (1 + hazard[l]), cause = actions[0][l] * factors[0][l],
                effect = actions[1][l] * factors[1][l] + chance * cause,
                per_product = chance / (chance + effect + 1e-9F),
                per_firing = chance * cause / (effect + 1e-9F);
    terms->observed[l] = per_product * (tallies[0][l] - cause) * (tallies[1][l] - effect) +
                         per_firing * tallies[1][l];
    terms->mean[l] = per_product * ((float)draws[0][l] - cause) * ((float)draws[1][l] - effect) +
                     per_firing * expected[l];
    terms->weight[l] = tally_weight(weights, effect);
  }
}

// Pairs only ride along, and must not crowd the reactions out of the hidden layer.
RULE void pair_terms(const Cells *cells, LossWeights weights, int k, LossTerms *terms) {
  const Closure *closure = cells->closure;
  const float *tally = seen(cells, closure->rows.pairs + k),
              *mean = reals(cells, closure->rows.pairs + k),
              share = weights.pairs *
                      least_of((float)(closure->reactions + 1) / (float)closure->pairs, 1);
  EACH_LANE {
    terms->observed[l] = tally[l];
    terms->mean[l] = mean[l];
    terms->weight[l] = share * tally_weight(weights, mean[l]);
  }
}

// A front crosses a face in a burst. Independent crossings with the same mean would seed an empty
// patch too soon, so the tally is censored: while none is likely, it only says that there was one.
// `trials` are the particles that could have crossed.
RULE float censored_crossings(float crossed, float mean, float trials) {
  const float bounded = clamped(mean, 1e-3F, 30),
              none = exp_of(-bounded * (1 + 0.5F * least_of(bounded / trials, 1)));
  return crossed + none * (most_of(bounded / (1 - none), 1) - crossed);
}

// Only the net crossing of the upper face is observed. It is the difference of two Poisson numbers,
// whose means are `terms->mean` upward and `downward`. A front moves by the few first crossings
// into patches that have none of its species, so those count for more.
RULE void crossing_terms(const Cells *cells, LossWeights weights, const Face *face, int axis, int m,
                         LossTerms *terms, float *downward) {
  const Closure *closure = cells->closure;
  const int movers = closure->movers,
            first = closure->rows.expected_leaving + 2 * axis * movers + m;
  const float *net = seen(cells, closure->rows.flows + axis * movers + m),
              *lower = reals(cells, first), *upper = reals(cells, first + movers),
              *share =
                  reals(cells, described_row(closure, closure->mover[m].symbol, DESCRIBED_SHARE));
  const float least_trials = m < closure->hoppers ? 1e-3F : 1e3F;  // A catalyst is not used up.
  EACH_LANE {
    const float scarcer = least_of(share[l], beyond(face, share, l)) / cells->per_site[l];
    const float trials =
        least_trials + most_of(share[l], beyond(face, share, l)) / cells->per_site[l];
    terms->mean[l] = upper[l];
    downward[l] = real_beyond(face, lower, l);
    const float censored = copysignf(
        censored_crossings(fabsf(net[l]), net[l] > 0 ? upper[l] : downward[l], trials), net[l]);
    const int32_t seeds = (scarcer < 0.5F) & (net[l] != 0);
    terms->observed[l] = net[l] + (seeds ? weights.censoring : 0) * (censored - net[l]);
    terms->weight[l] = tally_weight(weights, most_of(upper[l] + downward[l], 0)) *
                       (1 + weights.rim / (1 + 3 * scarcer));
  }
}

// Given the difference of two Poisson numbers, the mean of the smaller. It is a ratio of Bessel
// functions: three terms of its continued fraction, closed by Amos's bound.
RULE float hidden_crossings(float net, float product) {
  const float order = fabsf(net), square = 4 * product;
  float ratio = square / (order + 3.5F + sqrtf(square + (order + 4.5F) * (order + 4.5F)));
  ratio = square / (2 * order + 6 + ratio);
  ratio = square / (2 * order + 4 + ratio);
  return 0.5F * square / (2 * order + 2 + ratio);
}
