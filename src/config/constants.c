#include "config/constants.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

Vocabulary constants_vocabulary(const Constants *constants) {
  return (Vocabulary){constants->names, constants->definitions, constants->count, false, NULL, 0};
}

Status bound_number(double low, double high, double *value) {
  char number[32];
  if (!isfinite(*value)) return BAD_INPUT("this is not a finite number");
  if (*value >= low && *value <= high) return SDBM_OK;
  snprintf(number, sizeof number, "%.15g", *value);
  return parse_real(number, low, high, value);
}

Status expression_value(const Constants *constants, const char *text, double low, double high,
                        double *value) {
  SCOPED_ARENA(arena);
  const Vocabulary vocabulary = constants_vocabulary(constants);
  Formula formula;
  TRY(formula_compile(&arena, text, &vocabulary, &formula));
  *value = formula_value(&formula, constants->values, 0, NULL);
  return isfinite(*value) ? bound_number(low, high, value)
                          : BAD_INPUT("'%.60s' is not a finite number", text);
}

int constant_index(const Constants *constants, const char *name) {
  for (int i = 0; i < constants->count; i++)
    if (!strcmp(constants->names[i], name)) return i;
  return -1;
}

double range_value(const Range *range, double place) {
  return range->logarithmic ? range->low * pow(range->high / range->low, place)
                            : range->low + (range->high - range->low) * place;
}

double range_place(const Range *range, double value) {
  return range->logarithmic ? log(value / range->low) / log(range->high / range->low)
                            : (value - range->low) / (range->high - range->low);
}

static Status read_range(char *text, Constants *constants) {
  char *scale = find_suffix(text, "log"), *high = strstr(text, "..");
  Range range = {.logarithmic = scale && !*trim(scale + 3), .constant = constants->count};
  if (range.logarithmic) *scale = '\0';
  *high = '\0';
  TRY(expression_value(constants, text, -1e300, 1e300, &range.low));
  TRY(expression_value(constants, high + 2, -1e300, 1e300, &range.high));
  if (range.high < range.low) return BAD_INPUT("the range runs backward");
  if (range.logarithmic && !(range.low > 0 && isfinite(range.high / range.low)))
    return BAD_INPUT("a range with 'log' must begin above 0");
  constants->values[range.constant] =
      range.logarithmic ? range_value(&range, 0.5) : (range.low + range.high) / 2;
  if (range.low == range.high) return SDBM_OK;
  if (constants->range_count == MAX_RANGES)
    return BAD_INPUT("at most %d constants can be ranges", MAX_RANGES);
  constants->ranges[constants->range_count++] = range;
  return SDBM_OK;
}

static Status evaluate(Constants *constants, int index) {
  const Formula *definition = &constants->definitions[index];
  constants->values[index] = formula_value(definition, constants->values, 0, NULL);
  return bound_number(-1e300, 1e300, &constants->values[index]);
}

static Status read_constant(Arena *arena, const Entry *entry, Constants *constants) {
  const int index = constants->count;
  Vocabulary vocabulary = constants_vocabulary(constants);
  char *text = NULL;
  if (index == MAX_CONSTANTS) return BAD_INPUT("at most %d constants are possible", MAX_CONSTANTS);
  if (strchr("0123456789.", *entry->key) || strpbrk(entry->key, "+-*/^() \t,") ||
      strlen(entry->key) > 63 || word_index(entry->key, "in radius") >= 0)
    return BAD_INPUT(
        "a constant's name starts with a letter, holds no space, comma or operator, and is not "
        "'in' or 'radius'");
  FORMAT(arena, text, "%s", entry->value);
  vocabulary.with_time = true;
  if (strstr(text, "..")) {
    TRY(read_range(text, constants));
  } else {
    TRY(formula_compile(arena, text, &vocabulary, &constants->definitions[index]));
    TRY(evaluate(constants, index));
  }
  constants->names[index] = entry->key;
  constants->entries[constants->count++] = entry;
  return SDBM_OK;
}

Status constants_read(Arena *arena, const Config *config, Constants *constants) {
  *constants = (Constants){0};
  ALLOCATE(arena, constants->entries, config->count);
  ALLOCATE(arena, constants->names, config->count);
  ALLOCATE(arena, constants->definitions, config->count);
  for (const Entry *entry = config->entries; entry && entry < config->entries + config->count;
       entry++)
    if (entry->id == KEY_CONSTANTS) TRY_ENTRY(read_constant(arena, entry, constants), entry);
  return SDBM_OK;
}

Status constants_assign(Constants *constants, const double *range_values) {
  for (int i = 0, range = 0; i < constants->count; i++) {
    if (range < constants->range_count && constants->ranges[range].constant == i)
      constants->values[i] = range_values[range++];
    else if (constants->definitions[i].count)
      TRY_ENTRY(evaluate(constants, i), constants->entries[i]);
  }
  return SDBM_OK;
}

void mark_dependents(const Constants *constants, bool *marked) {
  for (int i = 0; i < constants->count; i++)
    marked[i] = marked[i] || formula_uses(&constants->definitions[i], marked);
}
