#include "system/equation.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

static const char *const ARROWS[] = {"->", "-->", "=>", "==>", "<->", "<-->", "<=>", "<==>"};

typedef struct {
  const SpeciesList *species;
  Equation *found;
  int ways;
} Reading;

static const char *skip_blanks(const char *text) {
  return text + strspn(text, " \t");
}

static size_t nothing_at(const char *text, const SpeciesList *species) {
  if (*text == '0') return 1;
  return species_number(species, "\u00D8") ? 0 : name_length_at(text, "\u00D8");
}

// A species of that name keeps it.
static size_t vacancy_at(const char *text, const SpeciesList *species) {
  return *text == '_' && !species_number(species, "_");
}

// NOLINTBEGIN(misc-no-recursion): no deeper than an equation has particles.
static void read_side(Reading *reading, const char *text, int side, Equation equation);

static void end_side(Reading *reading, const char *text, int side, Equation equation) {
  if (side && !*text) {
    reading->ways += !reading->ways || memcmp(reading->found, &equation, sizeof equation) != 0;
    *reading->found = equation;
  }
  for (int a = 0; !side && a < COUNT_OF(ARROWS); a++) {
    equation.reversible = ARROWS[a][0] == '<';
    if (!strncmp(text, ARROWS[a], strlen(ARROWS[a])))
      read_side(reading, text + strlen(ARROWS[a]), 1, equation);
  }
}

static void read_side(Reading *reading, const char *text, int side, Equation equation) {
  const int count = particle_count(equation.sides[side]);
  char *name = (char *)skip_blanks(text);
  const size_t nothing = count ? 0 : nothing_at(name, reading->species);
  if (nothing) end_side(reading, skip_blanks(name + nothing), side, equation);
  const long copies = isdigit((unsigned char)*name) ? strtol(name, &name, 10) : 1;
  name += strspn(name, " \t*");
  for (int s = 0; copies > 0 && copies <= MAX_PRODUCTS - count && s <= reading->species->count;
       s++) {
    const bool vacancy = s == reading->species->count;
    const size_t length = vacancy ? vacancy_at(name, reading->species)
                                  : name_length_at(name, reading->species->names[s]);
    if (!length) continue;
    const char *rest = skip_blanks(name + length);
    memset(equation.sides[side] + count, vacancy ? VACANCY : s + 1, (size_t)copies);
    if (*rest == '+') read_side(reading, rest + 1, side, equation);
    end_side(reading, rest, side, equation);
  }
}
// NOLINTEND(misc-no-recursion)

static Status explain_side(char *text, const SpeciesList *species) {
  long total = 0;
  text = trim(text);
  if (*text && nothing_at(text, species) == strlen(text)) return SDBM_OK;
  const char *plus = strstr(text, " + ") ? " + " : "+";
  for (char *next = NULL; text; text = next) {
    next = species_number(species, trim(text + strspn(text, "0123456789 *"))) ? NULL
                                                                              : strstr(text, plus);
    if (next) *next = '\0';
    if (next) next += strlen(plus);
    text = trim(text);
    const long copies = isdigit((unsigned char)*text) ? strtol(text, &text, 10) : 1;
    text += strspn(text, " \t*");
    if (!*text || copies < 1) return BAD_INPUT("a species is missing; write 0 for nothing");
    uint8_t number = 0;
    if (text[vacancy_at(text, species)]) TRY(species_find(species, text, &number));
    total += MIN(copies, MAX_PRODUCTS + 1);
  }
  return total > MAX_PRODUCTS
             ? BAD_INPUT("each side of a reaction has at most %d particles", MAX_PRODUCTS)
             : SDBM_OK;
}

// Finds the likeliest fault in an equation that has no reading.
static Status explain(const char *equation, const SpeciesList *species) {
  SCOPED_ARENA(arena);
  char *left = NULL;
  FORMAT(&arena, left, "%s", equation);
  char *head = strchr(left, '>'), *tail = head;
  while (tail && tail > left && strchr("<-=", tail[-1])) tail--;
  if (tail != head && !strchr(head + 1, '>')) {
    *tail = '\0';
    TRY(explain_side(left, species));
    TRY(explain_side(head + 1, species));
  }
  return BAD_INPUT("write a reaction with one arrow, -> or <->, as in 'A + B -> 2 B : rate 0.4'");
}

Status equation_parse(const char *text, const SpeciesList *species, Equation *equation) {
  Reading reading = {species, equation, 0};
  read_side(&reading, text, 0, (Equation){{{0}}, false});
  if (reading.ways > 1)
    return BAD_INPUT(
        "this can be read in more than one way; put the names in quotes, as in '\"A+\" + \"B\" -> "
        "C'");
  return reading.ways ? SDBM_OK : explain(text, species);
}
