#include "config/constants.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { DEEPEST = 64 };
static const char OPERATORS[] = "+-*/^() \t";

typedef struct {
  const Constants *constants;
  const char *next;
  int depth;
} Scanner;

static char peek(Scanner *scanner) {
  scanner->next += strspn(scanner->next, " \t");
  return *scanner->next;
}

static Status read_sum(Scanner *scanner, double *value);

static Status read_atom(Scanner *scanner, double *value) {
  if (peek(scanner) == '(') {
    scanner->next++;
    TRY(read_sum(scanner, value));
    if (peek(scanner) != ')') return BAD_INPUT("a bracket is not closed");
    scanner->next++;
    return SDBM_OK;
  }
  const char *begin = scanner->next;
  const bool numeric = isdigit((unsigned char)*begin) || *begin == '.';
  char *end = NULL, word[80];
  if (numeric) *value = strtod(begin, &end);  // Steps over an exponent's sign.
  scanner->next = (end ? end : begin) + strcspn(end ? end : begin, OPERATORS);
  snprintf(word, sizeof word, "%.*s", (int)MIN(scanner->next - begin, 79), begin);
  if (!*word) return BAD_INPUT("a number or a constant is missing");
  if (numeric) return parse_real(word, -INFINITY, INFINITY, value);
  const int index = constant_index(scanner->constants, word);
  if (index < 0)
    return BAD_INPUT("'%.60s' is not a number, nor a name given earlier in [constants]", word);
  *value = scanner->constants->values[index];
  return SDBM_OK;
}

static Status read_power(Scanner *scanner, double *value) {
  if (++scanner->depth > DEEPEST) return BAD_INPUT("the expression is nested too deeply");
  const char sign = peek(scanner);
  if (sign == '-' || sign == '+') {
    scanner->next++;
    TRY(read_power(scanner, value));
    if (sign == '-') *value = -*value;
  } else {
    TRY(read_atom(scanner, value));
    if (peek(scanner) == '^') {
      double exponent = 0;
      scanner->next++;
      TRY(read_power(scanner, &exponent));
      *value = pow(*value, exponent);
    }
  }
  scanner->depth--;
  return SDBM_OK;
}

static Status read_product(Scanner *scanner, double *value) {
  TRY(read_power(scanner, value));
  while (peek(scanner) == '*' || peek(scanner) == '/') {
    const bool times = *scanner->next++ == '*';
    double other = 1;
    TRY(read_power(scanner, &other));
    *value = times ? *value * other : *value / other;
  }
  return SDBM_OK;
}

static Status read_sum(Scanner *scanner, double *value) {
  TRY(read_product(scanner, value));
  while (peek(scanner) == '+' || peek(scanner) == '-') {
    double other = 0;
    TRY(read_product(scanner, &other));  // It takes the sign along.
    *value += other;
  }
  return SDBM_OK;
}

Status expression_value(const Constants *constants, const char *text, double low, double high,
                        double *value) {
  Scanner scanner = {constants, text, 0};
  char number[32];
  TRY(read_sum(&scanner, value));
  if (peek(&scanner))
    return BAD_INPUT("'%.60s' was not expected; join terms with + - * / or ^", scanner.next);
  if (!isfinite(*value)) return BAD_INPUT("'%.60s' is not a finite number", text);
  if (*value >= low && *value <= high) return SDBM_OK;
  snprintf(number, sizeof number, "%.15g", *value);
  TRY(parse_real(number, low, high, value));  // Gives the message, or forgives a rounding error.
  return SDBM_OK;
}

int constant_index(const Constants *constants, const char *name) {
  for (int i = 0; i < constants->count; i++)
    if (!strcmp(constants->entries[i]->key, name)) return i;
  return -1;
}

static Status read_constant(const Entry *entry, Constants *constants) {
  SCOPED_ARENA(arena);
  const int index = constants->count;
  char *text = NULL;
  if (index == MAX_CONSTANTS) return BAD_INPUT("at most %d constants are possible", MAX_CONSTANTS);
  if (strchr("0123456789.", *entry->key) || strpbrk(entry->key, OPERATORS) ||
      strchr(entry->key, ',') || strlen(entry->key) > 63 ||
      word_index(entry->key, "in radius") >= 0)
    return BAD_INPUT(
        "a constant's name starts with a letter, holds no space, comma or operator, and is not "
        "'in' or 'radius'");
  FORMAT(&arena, text, "%s", entry->value);
  char *high = strstr(text, "..");
  if (high) *high = '\0';
  TRY(expression_value(constants, text, -1e300, 1e300, &constants->low[index]));
  TRY(expression_value(constants, high ? high + 2 : text, -1e300, 1e300, &constants->high[index]));
  if (constants->high[index] < constants->low[index]) return BAD_INPUT("the range runs backward");
  constants->values[index] = (constants->low[index] + constants->high[index]) / 2;
  constants->entries[constants->count++] = entry;
  if (constants->low[index] == constants->high[index]) return SDBM_OK;
  if (constants->range_count == MAX_RANGES)
    return BAD_INPUT("at most %d constants can be ranges", MAX_RANGES);
  constants->ranges[constants->range_count++] = index;
  return SDBM_OK;
}

Status constants_read(const Config *config, Constants *constants) {
  *constants = (Constants){0};
  for (const Entry *entry = config->entries; entry && entry < config->entries + config->count;
       entry++)
    if (entry->id == KEY_CONSTANTS) TRY_ENTRY(read_constant(entry, constants), entry);
  return SDBM_OK;
}

Status constants_assign(Constants *constants, const double *range_values) {
  for (int i = 0, range = 0; i < constants->count; i++) {
    const Entry *entry = constants->entries[i];
    if (range < constants->range_count && constants->ranges[range] == i)
      constants->values[i] = range_values[range++];
    else if (!strstr(entry->value, ".."))
      TRY_ENTRY(expression_value(constants, entry->value, -1e300, 1e300, &constants->values[i]),
                entry);
  }
  return SDBM_OK;
}
