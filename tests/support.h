// What the unit tests share.
#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <set>
#include <string>
#include <vector>

extern "C" {
#include "check/conformance.h"
#include "models/ode/ode_model.h"
#include "training/trainer.h"
}

#define ASSERT_OK(call) ASSERT_EQ((call), SDBM_OK) << sdbm_last_error()

// Statistical tests are seeded, and allow this many standard errors.
constexpr double ALLOWED_Z = 4.5;

using Vector = std::vector<double>;

// Throws, and so fails the test, where an ASSERT cannot stand.
void must(Status status);

class ProductTest : public testing::Test {
 protected:
  ~ProductTest() override { arena_release(&arena); }
  Config config(const std::string &text);
  OdeModel *ode_model(const std::string &text);
  // Null when this machine lacks it.
  Backend *backend(const std::string &name = "cpu", int threads = 2);
  Sampler sampler(const OdeModel *ode);
  DataMoments *simulate(OdeModel *ode);
  Vector uniform(size_t count, double low, double high);

  Arena arena{};
  Request options{};
  std::mt19937_64 random{20260101};
};

testing::AssertionResult error_mentions(const std::string &text);
