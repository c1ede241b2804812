#include "models/stochastic/terms.h"

#include <stdlib.h>
#include <string.h>

#define DENSITY(a) (FACTOR_DENSITY + (a))
#define PAIR(a, b) (FACTOR_PAIR + symbol_pair(a, b))
#define BESIDE(a, b) (FACTOR_BESIDE + (a)*SYMBOLS + (b))
#define ROOT(a) (FACTOR_ROOT + (a))
#define CHANGE(a) (FACTOR_CHANGE + (a))
#define ACROSS(a) (FACTOR_ACROSS + (a))

// Collects one channel's terms. A failed allocation is reported once, at the end.
typedef struct {
  Arena *arena;
  const TermContext *context;
  TermList *list;
  int first, top_level, scale;
  Status status;
} Builder;

static Status append(Arena *arena, TermList *list, LawTerm term, int level) {
  GROW(arena, list->terms, list->count);
  GROW(arena, list->levels, list->count);
  list->terms[list->count] = term;
  list->levels[list->count++] = level;
  return SDBM_OK;
}

static int descending(const void *a, const void *b) {
  return *(const int *)b - *(const int *)a;
}

static void add_product(Builder *builder, int level, int a, int b, int c, int d) {
  int factors[] = {a, b, c, d, builder->scale};
  qsort(factors, COUNT_OF(factors), sizeof *factors, descending);
  if (level > builder->top_level || factors[TERM_FACTORS] != FACTOR_ONE ||
      builder->status != SDBM_OK)
    return;
  LawTerm term = {1, {0}};
  for (int i = 0; i < TERM_FACTORS; i++) term.factors[i] = (uint16_t)factors[i];
  for (int t = builder->first; t < builder->list->count; t++) {
    if (memcmp(builder->list->terms[t].factors, term.factors, sizeof term.factors) != 0) continue;
    builder->list->levels[t] = MIN(builder->list->levels[t], level);
    return;
  }
  builder->status = append(builder->arena, builder->list, term, level);
}

static void add(Builder *builder, int level, int a, int b, int c) {
  add_product(builder, level, a, b, c, FACTOR_ONE);
}

// The term, and from level 1 on its products with the run's constants and the patch's walls.
static void add_varying(Builder *builder, int level, int a, int b, int c) {
  add(builder, level, a, b, c);
  for (int input = 0; input < 2 * builder->context->ranges; input++)
    add_product(builder, MAX(level, 1), a, b, c, FACTOR_INPUT + input);
  if (builder->context->walls) add_product(builder, MAX(level, 1), a, b, c, FACTOR_WALLS);
}

LawTerm contact_term(const uint8_t *reactants) {
  const int a = reactants[0], b = reactants[1], c = reactants[2];
  return (LawTerm){
      1, {(uint16_t)(b ? PAIR(a, b) : DENSITY(a)), (uint16_t)(c ? BESIDE(a, c) : FACTOR_ONE)}};
}

static void add_lone_terms(Builder *builder, int a) {
  const int species = builder->context->learned->law.species;
  for (int x = 0; x <= species; x++) {
    add(builder, 1, PAIR(a, x), 0, 0);
    add(builder, 1, DENSITY(a), DENSITY(x), 0);
    if (!x) add_varying(builder, 1, PAIR(a, 0), 0, 0);
    for (int y = 0; y <= species; y++) {
      if (x <= y) add(builder, 2, PAIR(a, x), BESIDE(a, y), 0);
      if (x != a) add(builder, 3, PAIR(a, x), BESIDE(x, y), 0);
      add(builder, 4, PAIR(a, x), DENSITY(y), 0);
      add(builder, 4, DENSITY(a), DENSITY(x), DENSITY(y));
    }
  }
}

static void add_meeting_terms(Builder *builder, int a, int b) {
  add_varying(builder, 1, DENSITY(a), DENSITY(b), 0);
  for (int x = 0; x <= builder->context->learned->law.species; x++) {
    add(builder, 1, PAIR(a, x), BESIDE(x, b), 0);
    add(builder, 2, PAIR(a, b), BESIDE(a, x), 0);
    add(builder, 2, PAIR(a, b), BESIDE(b, x), 0);
    add(builder, 3, PAIR(a, b), DENSITY(x), 0);
    add(builder, 3, DENSITY(a), DENSITY(b), DENSITY(x));
    add(builder, 4, PAIR(a, x), DENSITY(b), 0);
    add(builder, 4, PAIR(b, x), DENSITY(a), 0);
  }
}

static void add_triple_terms(Builder *builder, const uint8_t *reactants) {
  add_varying(builder, 1, DENSITY(reactants[0]), DENSITY(reactants[1]), DENSITY(reactants[2]));
  for (int turn = 0; turn < 3; turn++) {
    const int a = reactants[turn], b = reactants[(turn + 1) % 3], c = reactants[(turn + 2) % 3];
    add(builder, 1, PAIR(a, b), BESIDE(a, c), 0);
    add(builder, 1, PAIR(a, b), DENSITY(c), 0);
    for (int x = 0; x <= builder->context->learned->law.species; x++) {
      add(builder, 2, PAIR(a, b), BESIDE(a, c), BESIDE(a, x));
      add(builder, 3, PAIR(a, b), DENSITY(c), DENSITY(x));
    }
  }
}

static bool takes_part(const LawEvent *event, int species) {
  return memchr(event->reactants, species, MAX_REACTANTS) != NULL;
}

// A reactant that is made within a step can react within it too.
static void add_chain_terms(Builder *builder, const LawEvent *event) {
  const LearnedLaw *learned = builder->context->learned;
  for (int turn = 0; turn < 2 && event->reactants[turn] && !event->reactants[2]; turn++) {
    const int made = event->reactants[turn], partner = event->reactants[1 - turn];
    for (const LawEvent *source = learned->events; source < learned->events + learned->law.events;
         source++) {
      if (source->change[made - 1] <= 0 || takes_part(source, made) || source->reactants[2])
        continue;
      add(builder, 1, contact_term(source->reactants).factors[0],
          partner ? DENSITY(partner) : FACTOR_ONE, source->scale);
    }
  }
}

// A catalyst beyond a face needs no room to act, which is how a predator enters a full patch.
static void add_facing_terms(Builder *builder, const LawEvent *event) {
  for (int turn = 0; builder->context->patches && turn < 2; turn++) {
    const int own = event->reactants[turn], beyond = event->reactants[1 - turn];
    if (own == beyond || event->change[beyond - 1] < 0) continue;
    add_product(builder, 1, DENSITY(own), DENSITY(own), DENSITY(own), FACTOR_NEAR + beyond);
    add(builder, 1, DENSITY(own), FACTOR_NEAR + beyond, FACTOR_NEAR + beyond);
  }
}

Status list_event_terms(Arena *arena, const TermContext *context, int event, int top_level,
                        TermList *list) {
  const LawEvent *own = &context->learned->events[event];
  const uint8_t *reactants = own->reactants;
  const LawTerm contact = contact_term(reactants);
  Builder builder = {arena, context, list, list->count, top_level, own->scale, SDBM_OK};
  add_varying(&builder, 0, contact.factors[0], contact.factors[1], 0);
  if (reactants[2])
    add_triple_terms(&builder, reactants);
  else if (reactants[1])
    add_meeting_terms(&builder, reactants[0], reactants[1]);
  else
    add_lone_terms(&builder, reactants[0]);
  if (reactants[1] && !reactants[2]) add_facing_terms(&builder, own);
  add_chain_terms(&builder, own);
  return builder.status;
}

Status list_crossing_terms(Arena *arena, const TermContext *context, int species, int top_level,
                           TermList *list) {
  Builder builder = {arena, context, list, list->count, top_level, FACTOR_ONE, SDBM_OK};
  const int own = DENSITY(species);
  if (!context->patches || !context->mobile[species - 1]) return SDBM_OK;
  const int lead = FACTOR_LEAD + species;
  add(&builder, 0, own, ACROSS(0), 0);
  add(&builder, 1, own, ACROSS(0), lead);
  add(&builder, 1, own, ACROSS(species), lead);
  add_product(&builder, 1, own, ACROSS(0), lead, lead);
  add_product(&builder, 1, own, ACROSS(0), lead, own);
  add_product(&builder, 1, own, lead, lead, lead);
  add_product(&builder, 1, own, ACROSS(0), lead, ROOT(species));
  add_product(&builder, 1, own, lead, lead, ROOT(species));
  for (int input = 0; input < 2 * context->ranges; input++)
    add(&builder, 1, own, ACROSS(0), FACTOR_INPUT + input);
  for (int x = 0; x <= context->learned->law.species; x++) {
    add(&builder, 1, own, ACROSS(x), 0);
    add(&builder, 1, own, DENSITY(x), ACROSS(0));
    add(&builder, 2, own, own, ACROSS(x));
    add_product(&builder, 3, own, own, DENSITY(x), ACROSS(0));
  }
  return builder.status;
}

// A pair's term must vanish with either of its species, unless the symbols in the term make it.
static bool supports(const LearnedLaw *learned, int wanted, int x, int y, int z) {
  const unsigned present = 1U << x | 1U << y | 1U << z | 1;
  bool found = present >> wanted & 1;
  for (const LawEvent *event = learned->events;
       !found && event < learned->events + learned->law.events; event++) {
    found = event->change[wanted - 1] > 0;
    for (int k = 0; k < MAX_REACTANTS; k++) found = found && present >> event->reactants[k] & 1;
  }
  return found;
}

static void add_closure_terms(Builder *builder, int a, int b) {
  const LearnedLaw *learned = builder->context->learned;
  const int species = learned->law.species;
#define SUPPORTED(x, y, z) (supports(learned, a, x, y, z) && supports(learned, b, x, y, z))
#define INVOLVED(x, y, z) (((1U << (x) | 1U << (y) | 1U << (z)) & (1U << a | 1U << b)) != 0)
  for (int x = 1; x <= species; x++) {
    if (SUPPORTED(x, 0, 0)) add_varying(builder, 0, DENSITY(x), 0, 0);
    for (int y = x; y <= species; y++) {
      if (SUPPORTED(x, y, 0)) add_varying(builder, 0, PAIR(x, y), 0, 0);
      if (SUPPORTED(x, y, 0)) add_varying(builder, 0, DENSITY(x), DENSITY(y), 0);
      for (int z = 0; z <= species; z++) {
        if (!SUPPORTED(x, y, z) || !INVOLVED(x, y, z)) continue;
        add_varying(builder, 0, PAIR(x, z), BESIDE(z, y), 0);
        if (z) add(builder, 1, PAIR(x, y), DENSITY(z), 0);
        if (z) add(builder, 2, DENSITY(x), DENSITY(y), DENSITY(z));
      }
    }
  }
#undef SUPPORTED
#undef INVOLVED
}

// What happens around a reaches the pair a-b through a's share of b neighbours.
static void add_terms_around(Builder *builder, int pair, int a, int b) {
  const Law *law = &builder->context->learned->law;
  add(builder, 0, CHANGE(a), BESIDE(a, b), 0);
  add(builder, 0, CHANGE(a), DENSITY(b), 0);
  // A lone cluster meets its surroundings only at its rim.
  add(builder, 0, ROOT(a), DENSITY(b), 0);
  add(builder, 0, ROOT(a), PAIR(a, b), 0);
  add(builder, 0, ROOT(a), BESIDE(a, b), 0);
  add(builder, 0, ROOT(a), BESIDE(a, a), DENSITY(b));
  for (int x = 1; x <= law->species; x++) add(builder, 1, CHANGE(x), BESIDE(x, a), BESIDE(a, b));
  for (int k = 0; k < law->pairs; k++) {
    const int other = symbol_pair(law->pair[k][0], law->pair[k][1]);
    if (k == pair || (law->pair[k][0] != a && law->pair[k][1] != a)) continue;
    add(builder, 0, FACTOR_MEMORY + other, BESIDE(a, b), 0);
    if (k < pair) add(builder, 0, FACTOR_SURPRISE + other, BESIDE(a, b), 0);
  }
  if (!builder->context->patches) return;
  add(builder, 0, FACTOR_NEAR + a, DENSITY(b), 0);
  add(builder, 0, FACTOR_NEAR + a, BESIDE(a, b), 0);
  add(builder, 1, FACTOR_NEAR + a, PAIR(a, b), 0);
}

Status list_pair_terms(Arena *arena, const TermContext *context, int pair, int top_level,
                       TermList *list) {
  const int a = context->learned->law.pair[pair][0], b = context->learned->law.pair[pair][1];
  Builder builder = {arena, context, list, list->count, top_level, FACTOR_ONE, SDBM_OK};
  add_closure_terms(&builder, a, b);
  add_terms_around(&builder, pair, a, b);
  add_terms_around(&builder, pair, b, a);
  add(&builder, 0, CHANGE(a), CHANGE(b), 0);
  if (a == b) add(&builder, 0, CHANGE(a), 0, 0);
  add(&builder, 0, FACTOR_MEMORY + symbol_pair(a, b), 0, 0);
  add(&builder, 0, FACTOR_MEMORY + symbol_pair(a, b), DENSITY(0), 0);
  return builder.status;
}

Status list_pair_spread_terms(Arena *arena, const Law *law, int pair, TermList *list) {
  const int a = law->pair[pair][0], b = law->pair[pair][1];
  const int factors[] = {FACTOR_ONE,   DENSITY(0),   BESIDE(a, 0),
                         BESIDE(b, 0), BESIDE(a, b), BESIDE(b, a)};
  Builder builder = {arena, NULL, list, list->count, 0, FACTOR_ONE, SDBM_OK};
  for (int i = 0; i < COUNT_OF(factors); i++) add(&builder, 0, factors[i], 0, 0);
  return builder.status;
}
