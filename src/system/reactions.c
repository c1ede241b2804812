#include "system/reactions.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "rules/particles.h"

static Status parse_side(char *text, const SpeciesList *species, uint8_t side[2]) {
  int count = 0;
  text = trim(text);
  if (!strcmp(text, "0") || (!strcmp(text, "\u00D8") && !species_number(species, text)))
    return SDBM_OK;
  while (text) {
    char *term = trim(strsep(&text, "+"));
    const long copies = isdigit((unsigned char)*term) ? strtol(term, &term, 10) : 1;
    term = trim(term + strspn(term, " \t*"));
    if (!*term || copies < 1) return BAD_INPUT("a species is missing; write 0 for nothing");
    if (copies > 2 - count) return BAD_INPUT("each side of a reaction has at most two particles");
    uint8_t number = 0;
    TRY(species_find(species, term, &number));
    for (long i = 0; i < copies; i++) side[count++] = number;
  }
  return SDBM_OK;
}

static Status parse_equation(Arena *arena, const char *equation, const SpeciesList *species,
                             Reaction *reaction) {
  char *left = NULL;
  FORMAT(arena, left, "%s", equation);
  char *arrow = strstr(left, "->");
  if (!arrow || strstr(left, "<->") || strstr(arrow + 2, "->"))
    return BAD_INPUT("write a reaction with one arrow, as in 'A + B -> 2 B : probability 0.4'");
  *arrow = '\0';
  TRY(parse_side(left, species, reaction->reactants));
  TRY(parse_side(arrow + 2, species, reaction->products));
  if (!reaction->reactants[0] && (!reaction->products[0] || reaction->products[1]))
    return BAD_INPUT("creation makes exactly one particle");
  return SDBM_OK;
}

// Cuts the text at a word of its own, and gives what follows that word, or NULL.
static char *cut_at_word(char *text, const char *word) {
  const size_t length = strlen(word);
  for (char *at = text; (at = strcasestr(at, word)); at++) {
    if ((at > text && !isblank((unsigned char)at[-1])) || !strchr(" \t=", at[length])) continue;
    *at = '\0';
    return at + length + strspn(at + length, " \t=");
  }
  return NULL;
}

static Status parse_strength(Arena *arena, const char *value, const Constants *constants,
                             bool continuous, Reaction *reaction) {
  const bool pair = reaction->reactants[1] != 0, by_chance = pair && !continuous;
  const char *usage = !pair        ? "a reaction of one particle, or creation, takes 'rate K'"
                      : continuous ? "a reaction of two particles takes 'rate K radius R'"
                                   : "a reaction of two particles takes 'probability P'";
  char *text = NULL;
  FORMAT(arena, text, "%s", value);
  const char *radius = cut_at_word(text, "radius"), *word = by_chance ? "probability" : "rate",
             *strength = cut_at_word(text, word);
  if (!strength || *text || !radius == (pair && continuous)) return BAD_INPUT("%s", usage);
  TRY_AT(expression_value(constants, strength, 0, by_chance ? 1 : 1e12,
                          by_chance ? &reaction->probability : &reaction->rate),
         "%s", word);
  if (radius) TRY_AT(expression_value(constants, radius, 1e-12, 1e12, &reaction->radius), "radius");
  return SDBM_OK;
}

static bool same_reactants(const Reaction *a, const Reaction *b) {
  return (a->reactants[0] == b->reactants[0] && a->reactants[1] == b->reactants[1]) ||
         (a->reactants[0] == b->reactants[1] && a->reactants[1] == b->reactants[0]);
}

static Status check_against_earlier(const Reactions *earlier, const Reaction *reaction) {
  double total = reaction->probability;
  for (int r = 0; r < earlier->count; r++) {
    const Reaction *other = &earlier->items[r];
    if (!same_reactants(other, reaction)) continue;
    if (!memcmp(other->products, reaction->products, 2))
      return BAD_INPUT("this reaction is given twice; the first is at %s", other->entry->place);
    total += other->probability;
  }
  if (total > 1 + 1e-12)
    return BAD_INPUT("the probabilities of this pair's reactions add up to %g, above 1", total);
  if (earlier->count == MAX_REACTIONS)
    return BAD_INPUT("at most %d reactions are possible", MAX_REACTIONS);
  return SDBM_OK;
}

Status reactions_read(Arena *arena, const Config *config, const SpeciesList *species,
                      const Constants *constants, bool continuous, Reactions *reactions) {
  *reactions = (Reactions){NULL, 0};
  for (int i = 0; i < config->count; i++) {
    Reaction reaction = {.entry = &config->entries[i]};
    if (reaction.entry->id != KEY_REACTIONS) continue;
    TRY_ENTRY(parse_equation(arena, reaction.entry->key, species, &reaction), reaction.entry);
    TRY_ENTRY(parse_strength(arena, reaction.entry->value, constants, continuous, &reaction),
              reaction.entry);
    TRY_ENTRY(check_against_earlier(reactions, &reaction), reaction.entry);
    GROW(arena, reactions->items, reactions->count);
    reactions->items[reactions->count++] = reaction;
  }
  return SDBM_OK;
}

static int64_t weighted_change(const int64_t *change, const int64_t *weights) {
  int64_t sum = 0;
  for (int s = 0; s < MAX_SPECIES; s++) sum += weights[s] * change[s];
  return sum;
}

void reaction_change(const Reaction *reaction, int64_t *change) {
  memset(change, 0, MAX_SPECIES * sizeof *change);
  for (int k = 0; k < 2; k++) {
    if (reaction->products[k]) change[reaction->products[k] - 1]++;
    if (reaction->reactants[k]) change[reaction->reactants[k] - 1]--;
  }
}

// Divides by the common factor and makes the first weight positive.
static void reduce_law(int64_t *weights) {
  int64_t divisor = 0, sign = 0;
  for (int s = 0; s < MAX_SPECIES; s++) {
    if (!sign) sign = (weights[s] > 0) - (weights[s] < 0);
    for (int64_t other = llabs(weights[s]); other;) {
      const int64_t remainder = divisor % other;
      divisor = other;
      other = remainder;
    }
  }
  for (int s = 0; divisor && s < MAX_SPECIES; s++) weights[s] = weights[s] / divisor * sign;
}

ConservationLaws every_count_conserved(int species) {
  ConservationLaws laws = {species, {{0}}};
  for (int s = 0; s < species; s++) laws.weights[s][s] = 1;
  return laws;
}

// Eliminates one combination, in exact integers.
void break_laws(ConservationLaws *laws, const int64_t *change) {
  int pivot = laws->count - 1;
  while (pivot >= 0 && !weighted_change(change, laws->weights[pivot])) pivot--;
  if (pivot < 0) return;
  const int64_t pivot_change = weighted_change(change, laws->weights[pivot]);
  for (int law = 0; law < pivot; law++) {
    const int64_t own_change = weighted_change(change, laws->weights[law]);
    for (int s = 0; s < MAX_SPECIES; s++)
      laws->weights[law][s] =
          laws->weights[law][s] * pivot_change - laws->weights[pivot][s] * own_change;
    reduce_law(laws->weights[law]);
  }
  laws->count--;
  for (int law = pivot; law < laws->count; law++)
    memcpy(laws->weights[law], laws->weights[law + 1], sizeof laws->weights[0]);
}

ConservationLaws find_conservation_laws(const Reactions *reactions, int species) {
  ConservationLaws laws = every_count_conserved(species);
  for (int r = 0; r < reactions->count; r++) {
    int64_t change[MAX_SPECIES];
    reaction_change(&reactions->items[r], change);
    if (reactions->items[r].rate + reactions->items[r].probability > 0) break_laws(&laws, change);
  }
  return laws;
}

void describe_law(const int64_t *weights, const SpeciesList *species, Text *text) {
  bool first = true;
  for (int s = 0; s < species->count; s++) {
    if (!weights[s]) continue;
    if (!first) text_printf(text, weights[s] > 0 ? " + " : " - ");
    if (llabs(weights[s]) != 1) text_printf(text, "%lld ", llabs(weights[s]));
    text_printf(text, "%s", species->names[s]);
    first = false;
  }
}
