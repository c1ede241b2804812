// The pieces of a forecast, against distributions and solutions that are known.
#include "support.h"

extern "C" {
#include "check/patch_jobs.h"
#include "numerics/least_squares.h"
#include "rules/draws.h"
}

namespace {

using Forecast = ProductTest;

TEST_F(Forecast, WholeNumbersHaveTheirMeanAndSpread) {
  constexpr int DRAWS = 40000;
  for (const float mean : {0.002F, 0.7F, 3.9F, 4.1F, 30.0F, 5000.0F}) {
    for (const float spread : {0.6F, 1.0F}) {
      const int32_t most = 1 << 20;
      double sum = 0, square = 0;
      for (int i = 0; i < DRAWS; i++) {
        const auto word = static_cast<uint32_t>(random());
        int32_t drawn = 0;
        draw_whole(&mean, &spread, &most, &word, &drawn);
        sum += drawn;
        square += std::pow(static_cast<double>(drawn) - mean, 2);
      }
      EXPECT_NEAR(sum / DRAWS, mean, ALLOWED_Z * std::sqrt(mean / DRAWS));
      // A whole number below 1 on average cannot spread much less than a Poisson one.
      if (mean > 1) {
        EXPECT_NEAR(square / DRAWS / mean, spread, 0.07) << mean;
      }
    }
  }
}

TEST_F(Forecast, WholeNumbersStayWithinTheirStock) {
  for (int i = 0; i < 20000; i++) {
    const Vector given = uniform(2, -1, 12);
    const auto mean = static_cast<float>(given[0]), spread = static_cast<float>(given[1]);
    const auto most = static_cast<int32_t>(random() % 10);
    const auto word = static_cast<uint32_t>(random());
    int32_t drawn = -1;
    draw_whole(&mean, &spread, &most, &word, &drawn);
    ASSERT_TRUE(drawn >= 0 && drawn <= (mean > 0 ? most : 0)) << mean << " " << most;
  }
}

// The conditions of Karush, Kuhn and Tucker single out the solution.
TEST_F(Forecast, BoundedLeastSquaresAreOptimal) {
  constexpr int SIZE = 12, BOUNDED = 8;
  for (int trial = 0; trial < 20; trial++) {
    NormalEquations equations;
    ASSERT_OK(normal_create(&arena, SIZE, &equations));
    const Vector features = uniform(size_t{SIZE} * ROW_BLOCK, -0.3, 1),
                 targets = uniform(ROW_BLOCK, -1, 1), weights(ROW_BLOCK, 1), prices(SIZE, 0);
    Vector solution(SIZE);
    normal_add_products(&equations, features.data(), weights.data(), 0, SIZE, 0, SIZE);
    normal_add_targets(&equations, features.data(), targets.data(), 0, SIZE);
    ASSERT_OK(sparse_solve(&equations, prices.data(), BOUNDED, solution.data()));
    for (size_t t = 0; t < SIZE; t++) {
      double pull = 0;
      for (size_t row = 0; row < ROW_BLOCK; row++) {
        double miss = targets[row];
        for (size_t u = 0; u < SIZE; u++) miss -= solution[u] * features[u * ROW_BLOCK + row];
        pull += miss * features[t * ROW_BLOCK + row];
      }
      EXPECT_TRUE(t >= BOUNDED || solution[t] >= 0);
      EXPECT_LT(t < BOUNDED && solution[t] == 0 ? pull : std::abs(pull), 1e-9);
    }
  }
}

TEST_F(Forecast, TransportConservesParticlesAndNeverOverfills) {
  for (int dims = 1; dims <= 3; dims++) {
    const int32_t sides[3] = {13, 10, 7};
    const Geometry lattice = make_geometry(dims, sides, dims != 2);
    const PatchGrid grid = make_patch_grid(&lattice, 3);
    PatchJob job;
    ASSERT_OK(random_patch_job(&arena, backend(), &grid, 2, 0, 1, 5, &job));
    const Law *law = job.set.law;
    std::vector<LawTerm> terms(job.set.terms, job.set.terms + law->terms);
    for (int c = 0; c < law->events + law->species; c++)
      for (int t = law->channels[c].first; t < law->channels[c].middle; t++)
        terms[static_cast<size_t>(t)] = {c < law->events ? 0.0F : 2.0F, {FACTOR_ONE}};
    job.set.terms = terms.data();
    const auto stride = static_cast<size_t>(patch_stride(&job.set));
    std::vector<int32_t> first(2 * stride), counts(2 * stride);
    ASSERT_OK(store_read(job.state, 0, first.data(), static_cast<int64_t>(8 * stride)));
    for (; job.first_step < 30; job.first_step++) {
      ASSERT_OK(job.state->backend->run->step_patches(job.state->backend, &job));
      ASSERT_OK(store_read(job.state, 0, counts.data(), static_cast<int64_t>(8 * stride)));
      int64_t gained[2] = {0, 0};
      for (int64_t patch = 0; patch < grid.patches.sites; patch++) {
        const auto a = static_cast<size_t>(patch), b = a + stride;
        ASSERT_GE(std::min(counts[a], counts[b]), 0);
        ASSERT_LE(counts[a] + counts[b],
                  patch_geometry(&grid, point_of(&grid.patches, patch)).sites);
        gained[0] += counts[a] - first[a];
        gained[1] += counts[b] - first[b];
      }
      ASSERT_TRUE(gained[0] == 0 && gained[1] == 0);
    }
    EXPECT_NE(counts, first);
  }
}

}  // namespace
