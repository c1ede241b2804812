// The grades and first sentences of docs/commands.md, from findings or runs that are given.
#include <random>

#include "support.h"

extern "C" {
#include "models/stochastic/judging/findings.h"
#include "report/verdict.h"
}

namespace {

struct Case {
  double miss, excess, bound, blur;
  int lively;
  const char *opening;
};

std::string described(const Case &given) {
  const Condition condition{true, 0, 40};
  Trial trial{};
  trial.table.conditions = &condition;
  trial.table.condition_count = 1;
  trial.basis = "fresh runs";
  trial.scrutiny = {true, given.lively, given.excess, given.bound, given.blur, given.miss, "A"};
  const Verdict verdict = verdict_reach(&trial);
  Text text{};
  verdict_describe(&trial, &verdict, &text);
  std::string words = text_string(&text);
  text_free(&text);
  return words;
}

TEST(Verdicts, TheFirstSentenceExplainsTheGrade) {
  const Case cases[] = {
      {0.02, 0, 0.045, 0.02, 1, "good. No count is likely to be off by more than 5%."},
      {0.02, 0, 0.195, 0.17, 1, "fair. A count could be off by 20% unseen"},
      {0, 0, 0, 0, 0, "fair. Nothing happens in these runs"},
      {0.12, 0.07, 0.2, 0.02, 1, "fair. The model may be off by more than 15%."},
      {0.19, 0.17, 0.21, 0.02, 1, "fair. The model is off by 19%."},
      {0.6, 0.1, 1.1, 0.5, 1,
       "fair. The model is off by 60%, though noise could explain all but 10%."},
      {0.25, 0.21, 0.29, 0.04, 1, "poor. The model is off by 25%."}};
  for (const Case &given : cases) {
    const std::string opening = std::string("Verdict: ") + given.opening;
    EXPECT_EQ(described(given).substr(0, opening.size()), opening);
  }
}

// Of 40 runs with a deviation of 30 beside 400 forecasts. The first run lies `outlier` higher.
double spread_excess(double model_deviation, double outlier) {
  const int first_run[] = {0, 40};
  const Condition condition{true, 0, 40};
  const char *const name = "A";
  const int32_t sides[3] = {4, 1, 1};
  const Geometry lattice = make_geometry(1, sides, false);
  const PatchGrid grid = make_patch_grid(&lattice, 0);
  const Readings readings = plan_readings(&grid, 1, 6);
  Comparison comparison{{readings, readings}, first_run, 400, false};
  std::mt19937 random(1);
  std::vector<float> values[SIDES];
  for (const int side : {SIDE_RUNS, SIDE_MODEL}) {
    std::normal_distribution<double> count(1000, side == SIDE_RUNS ? 30 : model_deviation);
    for (int i = 0; i < (side == SIDE_RUNS ? 40 : 400) * readings.instants; i++)
      values[side].push_back(static_cast<float>(
          count(random) + (side == SIDE_RUNS && i < readings.instants ? outlier : 0)));
    comparison.sides[side].values = values[side].data();
  }
  Trial trial{};
  trial.table.conditions = &condition;
  trial.table.condition_count = 1;
  trial.table.until = 6;
  trial.table.observable_names = &name;
  std::vector<double> means(7, 1000);
  trial.table.frames = 7;
  trial.table.data = trial.table.model = trial.table.data_error = means.data();
  Finding worst;
  scrutinise(&comparison, &trial, &worst);
  return trial.scrutiny.excess;
}

TEST(Verdicts, AWrongSpreadIsNotGood) {
  EXPECT_LT(spread_excess(30, 0), GOOD_ERROR);
  EXPECT_GT(spread_excess(13, 0), GOOD_ERROR);
  EXPECT_GT(spread_excess(48, 0), GOOD_ERROR);
  EXPECT_LT(spread_excess(30, 350), GOOD_ERROR) << "one rare run doubles the runs' deviation";
}

}  // namespace
