// The [constants] section: named numbers and ranges, and arithmetic with them.
#pragma once

#include "config/config.h"

enum { MAX_CONSTANTS = 64, MAX_RANGES = 8 };

typedef struct {
  int count;
  const Entry *entries[MAX_CONSTANTS];  // The key is the name.
  double values[MAX_CONSTANTS];         // A range starts at its middle.
  double low[MAX_CONSTANTS], high[MAX_CONSTANTS];
  int range_count, ranges[MAX_RANGES];  // The constants that are ranges.
} Constants;

Status constants_read(const Config *config, Constants *constants);
// The constant's number, or -1.
int constant_index(const Constants *constants, const char *name);
// Gives each range a value, and works out the constants that depend on them.
Status constants_assign(Constants *constants, const double *range_values);
// Evaluates numbers and constants joined by + - * / ^ and brackets.
Status expression_value(const Constants *constants, const char *text, double low, double high,
                        double *value);
