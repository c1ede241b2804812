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
#include "commands/experiment.h"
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
  Experiment *experiment(const std::string &text);
  // Null when this machine lacks it.
  Backend *backend(const std::string &name = "cpu", int threads = 2);
  Sampler sampler(const Experiment *experiment);
  DataMoments *simulate(const Experiment *experiment);
  Vector uniform(size_t count, double low, double high);

  Arena arena{};
  std::mt19937_64 random{20260101};
};

testing::AssertionResult error_mentions(const std::string &text);
