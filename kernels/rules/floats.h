// Arithmetic that gives the same bits everywhere.
#pragma once

#include <math.h>
#include <string.h>

#include "rules/philox.h"

RULE float least_of(float a, float b) {
  return a < b ? a : b;
}
RULE float most_of(float a, float b) {
  return a > b ? a : b;
}
RULE int32_t fewest_of(int32_t a, int32_t b) {
  return a < b ? a : b;
}
RULE float clamped(float value, float low, float high) {
  return least_of(most_of(value, low), high);
}

RULE float float_of_bits(int32_t bits) {
  float value;
  memcpy(&value, &bits, sizeof value);
  return value;
}

RULE int32_t bits_of_float(float value) {
  int32_t bits;
  memcpy(&bits, &value, sizeof bits);
  return bits;
}

// To five digits, for x from -80 to 80.
RULE float exp_of(float x) {
  const float twos = x * 1.44269504F, shifted = twos + 12582912.0F,
              t = twos - (shifted - 12582912.0F);
  const float power =
      1 + t * (0.69312420F + t * (0.24022349F + t * (0.05590642F + t * 0.00966637F)));
  return power * float_of_bits((bits_of_float(shifted) - 0x4B400000 + 127) * (1 << 23));
}

// Continuous, rising, and within 0.001 of the logarithm to base 2.
RULE float rough_log_of(float x) {
  const int32_t bits = bits_of_float(x);
  const float t = (float)(bits & 0x7FFFFF) * (1.0F / 8388608);
  return (float)((bits >> 23) - 127) + t * (1.4208645F + t * (-0.5772507F + t * 0.1563862F));
}

// From -1 to 1: how far a exceeds b. Amounts well below `small` hardly count.
RULE float contrast_of(float a, float b, float small) {
  return (a - b) / (a + b + small);
}
