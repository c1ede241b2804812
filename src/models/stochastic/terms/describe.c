// A law of format 2, in words.
#include "models/stochastic/terms/terms.h"

typedef struct {
  const StoredTerms *stored;
  const System *trained;
  bool patches;
} Described;

enum { LINE_WIDTH = 92 };

static const char *symbol_name(const Described *model, int symbol) {
  return symbol && symbol <= model->trained->species.count
             ? model->trained->species.names[symbol - 1]
             : "_";
}

static void describe_input(const Described *model, int factor, Text *text) {
  const Constants *constants = &model->trained->constants;
  const int input = factor - FACTOR_INPUT;
  if (input < 2 * constants->range_count)
    text_printf(text, " %s(%s)", input % 2 ? "low" : "high", range_name(constants, input / 2));
  for (int r = 0; r < model->trained->reactions.count; r++)
    if (model->stored->scale_input[r] == factor)
      text_printf(text, " scale(%s)", model->trained->reactions.items[r].entry->key);
}

static void describe_factor(const Described *model, int factor, Text *text) {
  static const struct {
    int first, symbols;
    const char *form;
  } kinds[] = {{FACTOR_WALLS, 0, " walls"},       {FACTOR_ROOT, 1, " sqrt[%s]"},
               {FACTOR_LEAD, 1, " lead[%s]"},     {FACTOR_ACROSS, 1, " across[%s]"},
               {FACTOR_NEAR, 1, " around[%s]"},   {FACTOR_SURPRISE, 2, " surprise[%s-%s]"},
               {FACTOR_CHANGE, 1, " change[%s]"}, {FACTOR_MEMORY, 2, " past[%s-%s]"},
               {FACTOR_BESIDE, 3, " (%s|%s)"},    {FACTOR_PAIR, 2, " [%s-%s]"},
               {FACTOR_DENSITY, 1, " [%s]"},      {FACTOR_ONE, 0, ""}};
  if (factor >= FACTOR_INPUT) {
    describe_input(model, factor, text);
    return;
  }
  int kind = 0, second = 0;
  while (factor < kinds[kind].first) kind++;
  int first = factor - kinds[kind].first;
  if (kinds[kind].symbols == 3) {
    second = first / FEW_SYMBOLS;
    first %= FEW_SYMBOLS;
  }
  while (kinds[kind].symbols == 2 && first > second) first -= ++second;
  text_printf(text, kinds[kind].form, symbol_name(model, first), symbol_name(model, second));
}

static void describe_terms(const Described *model, const Channel *channel, Text *text) {
  size_t line = text->length;
  text_printf(text, channel->first < channel->middle ? "   " : "    0");
  for (int t = channel->first; t < channel->middle; t++) {
    const LawTerm *term = &model->stored->terms[t];
    if (text->length - line > LINE_WIDTH - 24) {
      text_printf(text, "\n   ");
      line = text->length;
    }
    text_printf(text, " %s%.3g",
                term->coefficient < 0 ? "- "
                : t > channel->first  ? "+ "
                                      : "",
                fabs((double)term->coefficient));
    for (int i = TERM_FACTORS - 1; i >= 0; i--) describe_factor(model, term->factors[i], text);
  }
  text_printf(text, "\n");
}

static void describe_equation(const Described *model, const LawEvent *event, Text *text) {
  int sides[2][FEW_SPECIES] = {{0}}, order = 0;
  for (; order < MAX_REACTANTS && event->reactants[order]; order++)
    sides[0][event->reactants[order] - 1]++;
  for (int s = 0; s < FEW_SPECIES; s++) sides[1][s] = sides[0][s] + event->change[s];
  for (int side = 0; side < 2; side++) {
    bool empty = true;
    for (int s = 0; s < FEW_SPECIES; s++) {
      if (sides[side][s] <= 0) continue;
      if (!empty) text_printf(text, " + ");
      if (sides[side][s] > 1) text_printf(text, "%d ", sides[side][s]);
      text_printf(text, "%s", symbol_name(model, s + 1));
      empty = false;
    }
    text_printf(text, "%s%s", empty ? "0" : "", side ? "" : " -> ");
  }
}

static void describe_event(const Described *model, const LawEvent *event, Text *text) {
  describe_equation(model, event, text);
  const double constant = event->by_chance > 0 ? event->firings / event->by_chance : 0;
  if (event->reactants[1] && !event->reactants[2])
    text_printf(text, " : acts like probability %.3g",
                event->reactants[0] == event->reactants[1] ? constant : constant / 2);
  else
    text_printf(text, " : acts like rate %.3g", constant / model->trained->schedule.dt);
  text_printf(text, ", and fired %.3g times a step\n",
              event->firings * (double)model->trained->geometry.sites);
}

void terms_describe(const StoredTerms *stored, const System *trained, bool patches, Text *text) {
  const Described *model = &(Described){stored, trained, patches};
  const TermLaw *law = &model->stored->law;
  text_printf(text, "The events, as mass action would have them on average:\n");
  for (int e = 0; e < law->events; e++) {
    text_printf(text, "  ");
    describe_event(model, &model->stored->events[e], text);
  }
  text_printf(text,
              "\n[A] is the share of sites that hold A, and _ an empty site. [A-B] is the chance "
              "that a bond leads\nfrom A to B, and (B|A) the share of B among the neighbours of "
              "A.\n\nMean firings for each site and step:\n");
  for (int c = 0; c < channel_count(law); c++) {
    const int s = c - law->events, k = s - law->species;
    if (s >= 0 && k < 0 && !model->patches) continue;
    if (s == 0 && model->patches)
      text_printf(text, "\nMean crossings for each site of a patch's face and step:\n");
    if (k == 0) text_printf(text, "\nMean pairs for each bond, after the step:\n");
    text_printf(text, "  ");
    if (s < 0)
      describe_equation(model, &model->stored->events[c], text);
    else
      text_printf(text, k < 0 ? "%s" : "%s-%s", symbol_name(model, k < 0 ? s + 1 : law->pair[k][0]),
                  symbol_name(model, k < 0 ? 0 : law->pair[k][1]));
    text_printf(text, "\n");
    describe_terms(model, &law->channels[c], text);
  }
}
