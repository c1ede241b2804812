// The terms that a law may be built from. Higher levels are more flexible.
#pragma once

#include "models/stochastic/law.h"

enum { TOP_EVENT_LEVEL = 4, TOP_PAIR_LEVEL = 2 };

typedef struct {
  LawTerm *terms;  // Each with the coefficient 1.
  int *levels;
  int count;
} TermList;

// What the lists depend on beside the law's species and events.
typedef struct {
  const LearnedLaw *learned;
  int ranges;  // The first inputs are each range's place from 0 to 1, and 1 less that.
  bool patches, walls;
  bool mobile[MAX_SPECIES];
} TermContext;

// These append to the list. The terms of events and crossings are never negative, and vanish with
// their reactants, so any sum of them with positive coefficients does too.
Status list_event_terms(Arena *arena, const TermContext *context, int event, int top_level,
                        TermList *list);
Status list_crossing_terms(Arena *arena, const TermContext *context, int species, int top_level,
                           TermList *list);
Status list_pair_terms(Arena *arena, const TermContext *context, int pair, int top_level,
                       TermList *list);
Status list_pair_spread_terms(Arena *arena, const Law *law, int pair, TermList *list);
// Up to three reactants side by side, as a pair approximation has them.
LawTerm contact_term(const uint8_t *reactants);
