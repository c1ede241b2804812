#include "models/stochastic/discovery/discovery.h"

#include <math.h>
#include <string.h>

#include "models/stochastic/discovery/evidence.h"
#include "numerics/least_squares.h"

enum { PASSES = 4, SHORTLIST = 384, LISTED_AT_ONCE = 48 };
// A normal number's square has twice its variance squared, and counts have longer tails.
static const double SCATTER_WEIGHT = 0.3;
// What a plain reaction must explain, in squared deviations: more than noise would, and with many
// steps more than the small faults of mass action do.
static const double LEAST_GAIN = 12, GAIN_FOR_EACH_STEP = 0.002;
// Reactants that are hardly ever seen in contact say nothing of their rate there.
static const double RAREST_CONTACT = 0.1;

typedef struct {
  Candidate candidate;
  double complexity, right, square;
  double pulled[ACTIVITY_BINS][MAX_SPECIES];  // Its change, times each bin's precision.
  bool listed;
} Offer;

typedef struct {
  const Evidence *evidence;
  double scatter_weight, price;
  Offer *offers;
  int offer_count;
  // The offers that are compared exactly.
  Offer *listed[SHORTLIST];
  double prices[SHORTLIST], rates[SHORTLIST];
  NormalEquations equations;
} Market;

// False for a reaction that changes nothing, breaks a law, or revives a species that stayed away.
static bool make_offer(const Evidence *evidence, int cause, const uint8_t *products, Offer *offer) {
  const uint8_t *reactants = evidence->causes[cause].reactants;
  const int species = evidence->shape.species;
  double *change = offer->candidate.change, size = 0;
  *offer = (Offer){.candidate = {.cause = cause}, .complexity = 1};
  memcpy(offer->candidate.products, products, MAX_PRODUCTS);
  for (int k = 0; k < MAX_REACTANTS && reactants[k]; k++) {
    change[reactants[k] - 1]--;
    offer->complexity += k > 0;
  }
  for (int k = 0; k < MAX_PRODUCTS && products[k]; k++) change[products[k] - 1]++;
  for (int s = 0; s < species; s++) {
    size += fabs(change[s]);
    if (change[s] <= 0 || memchr(reactants, s + 1, MAX_REACTANTS)) continue;
    if (evidence->absent[cause * species + s] > 20 && evidence->appeared[s] == 0) return false;
    offer->complexity += 0.5;
  }
  for (int law = 0; law < evidence->laws.count; law++) {
    double sum = 0;
    for (int s = 0; s < species; s++) sum += (double)evidence->laws.weights[law][s] * change[s];
    if (sum != 0) return false;
  }
  offer->complexity += 0.25 * (size - 1);
  return size > 0;
}

static Status add_offer(Arena *arena, int cause, const uint8_t *products, Market *market) {
  Offer offer;
  if (!make_offer(market->evidence, cause, products, &offer)) return SDBM_OK;
  GROW(arena, market->offers, market->offer_count);
  market->offers[market->offer_count++] = offer;
  return SDBM_OK;
}

// Any two products; three where there are three reactants; and bursts, from nothing or from one
// particle that may survive.
static Status list_offers(Arena *arena, Market *market) {
  const Evidence *evidence = market->evidence;
  for (int c = 0; c < evidence->cause_count; c++) {
    const uint8_t *reactants = evidence->causes[c].reactants;
    for (int to = 0; to < evidence->cause_count; to++) {
      uint8_t products[MAX_PRODUCTS] = {0};
      memcpy(products, evidence->causes[to].reactants, MAX_REACTANTS);
      if (!evidence->causes[to].in_contact && (!products[2] || reactants[1]))
        TRY(add_offer(arena, c, products, market));
    }
    for (int s = 1; !reactants[1] && s <= evidence->shape.species; s++) {
      for (int size = 3; size <= MAX_PRODUCTS; size++) {
        uint8_t products[MAX_PRODUCTS] = {0};
        memset(products, s, (size_t)size);
        TRY(add_offer(arena, c, products, market));
        products[0] = reactants[0];
        if (reactants[0] && reactants[0] != s) TRY(add_offer(arena, c, products, market));
      }
    }
  }
  return SDBM_OK;
}

static double product_of(const Market *market, const Offer *a, const Offer *b) {
  const Evidence *evidence = market->evidence;
  const int first = a->candidate.cause, second = b->candidate.cause;
  double sum = 0;
  for (int bin = 0; bin < ACTIVITY_BINS; bin++) {
    double overlap = 0;
    for (int s = 0; s < evidence->shape.species; s++)
      overlap += a->pulled[bin][s] * b->candidate.change[s];
    sum += (overlap + market->scatter_weight * overlap * overlap) *
           evidence->bins[bin]
               .products[MAX(first, second) * evidence->cause_count + MIN(first, second)];
  }
  return sum;
}

static void appraise(const Market *market, Offer *offer) {
  const int species = market->evidence->shape.species, first = offer->candidate.cause * species;
  offer->right = 0;
  offer->listed = false;
  for (int b = 0; b < ACTIVITY_BINS; b++) {
    const Bin *bin = &market->evidence->bins[b];
    double *pulled = offer->pulled[b];
    for (int s = 0; s < species; s++) {
      pulled[s] = 0;
      for (int t = 0; t < species; t++)
        pulled[s] += bin->precision[s][t] * offer->candidate.change[t];
    }
    for (int s = 0; s < species; s++) {
      offer->right += pulled[s] * bin->with_change[first + s];
      for (int t = 0; t < species; t++)
        offer->right += market->scatter_weight * pulled[s] * pulled[t] *
                        bin->with_scatter[(first + s) * species + t];
    }
  }
  offer->square = product_of(market, offer, offer);
}

// Lists the offers that would explain most of what the chosen ones leave.
static Status extend_list(Market *market) {
  SCOPED_ARENA(arena);
  NormalEquations *equations = &market->equations;
  double *gains = NULL;
  ALLOCATE(&arena, gains, market->offer_count);
  for (int j = 0; j < market->offer_count; j++) {
    const Offer *offer = &market->offers[j];
    double pull = offer->right;
    for (int i = 0; i < equations->size; i++)
      if (market->rates[i] > 0)
        pull -= market->rates[i] * product_of(market, offer, market->listed[i]);
    gains[j] = pull * fabs(pull) / (offer->square + 1e-300) / offer->complexity;
  }
  for (int added = 0; added < LISTED_AT_ONCE && equations->size < market->offer_count; added++) {
    int best = -1;
    for (int j = 0; j < market->offer_count; j++)
      if (!market->offers[j].listed && (best < 0 || gains[j] > gains[best])) best = j;
    market->offers[best].listed = true;
    market->prices[equations->size] = market->price * market->offers[best].complexity;
    market->listed[equations->size++] = &market->offers[best];
  }
  for (int i = 0; i < equations->size; i++) {
    equations->right[i] = market->listed[i]->right;
    for (int j = 0; j <= i; j++)
      equations->gram[i * equations->size + j] =
          product_of(market, market->listed[i], market->listed[j]);
  }
  return SDBM_OK;
}

// The profit is what the chosen reactions explain, less their prices.
static Status buy(const Market *market, const double *prices, double *rates, double *profit) {
  TRY(sparse_solve(&market->equations, prices, market->equations.size, rates));
  *profit = 0;
  for (int i = 0; i < market->equations.size; i++)
    if (rates[i] > 0) *profit += rates[i] * market->equations.right[i] - market->prices[i];
  return SDBM_OK;
}

// An early choice may block a better set, so each is tried without, while the others are kept.
static Status choose_reactions(Market *market) {
  double profit = 0;
  market->equations.size = 0;
  for (int j = 0; j < market->offer_count; j++) appraise(market, &market->offers[j]);
  while (market->equations.size < MIN(SHORTLIST, market->offer_count)) {
    TRY(extend_list(market));
    TRY(buy(market, market->prices, market->rates, &profit));
  }
  for (int left_out = 0; left_out < 2 * market->equations.size; left_out++) {
    double prices[SHORTLIST], rates[SHORTLIST], other = 0;
    if (market->rates[left_out / 2] == 0) continue;
    for (int i = 0; i < market->equations.size; i++)
      prices[i] = i == left_out / 2                           ? INFINITY
                  : left_out % 2 == 0 && market->rates[i] > 0 ? -1e12
                                                              : market->prices[i];
    TRY(buy(market, prices, rates, &other));
    if (other <= profit + 1e-3) continue;
    profit = other;
    memcpy(market->rates, rates, sizeof rates);
    left_out = -1;
  }
  return SDBM_OK;
}

// Rates are stated for reactants in contact. One reaction may have been chosen under both counts.
static void add_reaction(const Evidence *evidence, const Candidate *found, System *system) {
  const Cause cause = evidence->causes[found->cause];
  Cause touching = cause;
  Reaction reaction = {.rate = 1}, *same = system->reactions.items;
  touching.in_contact = true;
  memcpy(reaction.reactants, cause.reactants, MAX_REACTANTS);
  memcpy(reaction.products, found->products, MAX_PRODUCTS);
  const double contact = total_places(evidence, touching) / total_places(evidence, cause),
               rate = found->rate / fmax(contact, RAREST_CONTACT) /
                      mass_action_rate(system, &reaction);
  reaction.rate = 0;
  system->reactions.items[system->reactions.count] = reaction;
  while (memcmp(same->reactants, reaction.reactants, MAX_PRODUCTS) != 0 ||
         memcmp(same->products, reaction.products, MAX_PRODUCTS) != 0)
    same++;
  system->reactions.count += same == system->reactions.items + system->reactions.count;
  same->rate += rate;
}

Status discover_reactions(Arena *arena, const Workshop *workshop, const RunSet *file,
                          System *system) {
  SCOPED_ARENA(scratch);
  Evidence evidence;
  Market *market = NULL;
  Candidate *known = NULL;
  int count = 0;
  TRY(evidence_read(&scratch, workshop, file, &evidence));
  ALLOCATE(&scratch, market, 1);
  ALLOCATE(&scratch, known, MAX_REACTIONS);
  market->evidence = &evidence;
  market->price = LEAST_GAIN + GAIN_FOR_EACH_STEP * (double)evidence_steps(&evidence);
  TRY(list_offers(&scratch, market));
  TRY(normal_create(&scratch, SHORTLIST, &market->equations));
  for (int pass = 0; pass < PASSES; pass++) {
    TRY(progress_update(workshop->progress, "finding the reactions", (double)pass / PASSES));
    TRY(evidence_weigh(&evidence, known, count));
    // Until the drift is known, it would pass for scatter.
    market->scatter_weight = pass ? SCATTER_WEIGHT : 0;
    TRY(choose_reactions(market));
    count = 0;
    for (int i = 0; i < market->equations.size && count < MAX_REACTIONS; i++) {
      known[count] = market->listed[i]->candidate;
      known[count].rate = market->rates[i];
      count += market->rates[i] > 0;
    }
  }
  system->reactions.count = 0;
  ALLOCATE(arena, system->reactions.items, count + 1);
  for (int r = 0; r < count; r++) add_reaction(&evidence, &known[r], system);
  return SDBM_OK;
}
