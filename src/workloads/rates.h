// The rates that `bench` measures.
#pragma once

#include "backend.h"

typedef enum {
  RATE_SAMPLING,
  RATE_RANDOM,
  RATE_BANDWIDTH,
  RATE_SIMULATION,
  RATE_PATCHES,
  RATE_SWAPS,
  RATE_TRAINING
} RateKind;

typedef struct {
  RateKind kind;
  int side;
  const char *key, *label, *unit;
  double scale;
  // The least random numbers for one unit of work, in sites' worth, which gives a ceiling; or 0.
  double randoms;
} Rate;

enum { RATE_COUNT = 13 };
extern const Rate RATES[RATE_COUNT];

// The reference and the emulation are only worth timing on small work.
bool is_slow_backend(const Backend *backend);
bool rate_is_skipped(const Rate *rate, bool small);
// Gives SDBM_BAD_INPUT when the work does not fit.
Status rate_measure(Backend *backend, const Rate *rate, bool small, double *value);
