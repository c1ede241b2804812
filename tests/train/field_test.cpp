// Fitting the field to a path, and the solutions that descent keeps.
#include "support.h"

extern "C" {
#include "training/shooting.h"
}

namespace {

class Field : public ProductTest {
 protected:
  static constexpr int STEPS = 40, SIZE = 2;

  void prepare(const std::string &settings) {
    model = ode_model("[lattice]\nsize = 4\nspecies = A B\n[model]\nhidden = none\n[dynamics]\n" +
                      settings);
    trainer = {&arena, {&objective, &model->train, model->parameters}, &model->dynamics, 1, 1,
               STEPS};
    ASSERT_OK(trainer_prepare(&trainer));
  }

  // A circle of this many turns, measured to about 0.03.
  bool follows_circle(double turns, double last_speed) {
    Path &path = trainer.path;
    for (int64_t k = 0; k <= STEPS; k++) {
      const double share = static_cast<double>(k) / STEPS;
      const double angle = 2 * M_PI * turns * share * (1 + (last_speed - 1) * share / 2);
      path.values[SIZE * k] = std::cos(angle);
      path.values[SIZE * k + 1] = std::sin(angle);
      path.metrics[4 * k] = path.metrics[4 * k + 3] = 1000;
    }
    const FlowFit fit = {&model->dynamics, &path, 1, 1, trainer.preconditioner};
    bool follows = false;
    must(fit_by_shooting(&fit, &follows));
    return follows;
  }

  static int step_of(const Probe *probe, int value) { return probe->instants[value / SIZE].step; }

  // Pulls the parameters toward a straight line.
  static Status measure(void *, const Probe *probe) {
    for (int i = 0; i < probe->count * SIZE; i++)
      probe->gradients[i] = 100 * (probe->parameters[i] - 0.05 * step_of(probe, i));
    return SDBM_OK;
  }

  const Condition condition{false, 0, 1};
  const Objective objective{measure, nullptr, nullptr, SIZE, 0, &condition, 1, 0};
  OdeModel *model = nullptr;
  Trainer trainer{};
};

TEST_F(Field, ShootingPutsTheSolutionOnThePath) {
  prepare("cell = 0.4\n");
  ASSERT_TRUE(follows_circle(0.9, 1));
  Vector solution(static_cast<size_t>(SIZE) * (STEPS + 1));
  ASSERT_OK(ode_solve(&model->dynamics, trainer.path.values, STEPS, solution.data()));
  for (size_t i = 0; i < solution.size(); i++)
    EXPECT_NEAR(solution[i], trainer.path.values[i], 3e-3);
}

TEST_F(Field, ShootingGivesUpOnAPathThatRetracesItself) {
  prepare("cell = 0.2\n");
  ASSERT_FALSE(follows_circle(1.8, -1));
  const Flow *flow = model->dynamics.flow;
  ASSERT_TRUE(shooting_applies(flow, &trainer.path));
  for (int i = 0; i < flow->coefficient_count; i++) ASSERT_EQ(flow->coefficients[i], 0);
}

TEST_F(Field, KeptSolutionsChangeNoBitOfDescent) {
  std::vector<Vector> fields;
  int most_kept = 0;
  for (const bool keeping : {false, true}) {
    prepare("cell = 0.1\n[train]\noptimizer = sgd\nsteps = 2000\nwindow = 4\nrate = 2\n");
    while (!trainer_done(&trainer)) {
      ASSERT_OK(trainer_step(&trainer));
      if (!keeping) trainer.solved.valid = 0;
      most_kept = std::max(most_kept, trainer.solved.valid);
    }
    const Flow *flow = model->dynamics.flow;
    fields.emplace_back(flow->coefficients, flow->coefficients + flow->coefficient_count);
  }
  EXPECT_EQ(fields[0], fields[1]);
  EXPECT_GT(most_kept, STEPS / 2);
}

}  // namespace
