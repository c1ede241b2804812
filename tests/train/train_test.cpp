#include "enumeration.h"
#include "tiny_models.h"

extern "C" {
#include "numerics/lbfgs.h"
}

namespace {

// The data are one lattice at each step, and all moments are exact.
struct ExactProblem {
  const Boltzmann &model;
  Enumeration enumeration;
  std::vector<std::vector<uint8_t>> data;

  static Status measure(void *self, const Probe *probe) {
    const auto &problem = *static_cast<ExactProblem *>(self);
    const int64_t size = problem.model.parameter_count;
    std::fill_n(probe->gradients, probe->count * size, 0);
    for (int64_t i = 0; i < probe->count; i++) {
      const double *parameters = probe->parameters + i * size;
      const Vector asleep = problem.enumeration.moments(parameters).means;
      const Vector awake =
          problem.enumeration.moments(parameters, &problem.data[probe->instants[i].step]).means;
      for (int t = 0; t < problem.model.term_count; t++)
        probe->gradients[i * size + problem.model.terms[t].parameter] += asleep[t] - awake[t];
    }
    return SDBM_OK;
  }
};

class Adjoint : public TinyModelTest {
 protected:
  static constexpr int STEPS = 3;

  void expect_finite_differences(const std::string &dynamics) {
    OdeModel *tiny =
        ode_model(GetParam().config + dynamics +
                  "[simulation]\ndt = 0.1\n[parameter.b_A]\npenalty = 1.5\ntarget = 0.2 -0.4\n");
    const int size = tiny->lattice.machine.parameter_count;
    ExactProblem exact{tiny->lattice.machine,
                       Enumeration(tiny->lattice.machine, tiny->lattice.system.geometry),
                       {STEPS + 1, std::vector<uint8_t>(tiny->lattice.system.geometry.sites)}};
    for (auto &lattice : exact.data)
      for (uint8_t &site : lattice) site = random() % (tiny->lattice.system.species.count + 1);
    const Condition condition{false, 0, 1};
    const Objective objective{ExactProblem::measure, nullptr, &exact, size, 0, &condition, 1, 0};
    tiny->train.optimizer = OPTIMIZER_SGD;
    Trainer trainer{&arena, {&objective, &tiny->train, tiny->parameters}, &tiny->dynamics, 1, 1,
                    STEPS};
    ASSERT_OK(trainer_prepare(&trainer));
    const Vector start = uniform(size, -0.5, 0.5);
    std::copy(start.begin(), start.end(), trainer.starts);

    // Each round adds the cells that the path now reaches, and gives them random coefficients.
    Flow *flow = tiny->dynamics.flow;
    double mismatch = 0;
    for (int filled = -1; filled < flow->coefficient_count;) {
      for (int i = std::max(filled, 0); i < flow->coefficient_count; i++)
        flow->coefficients[i] = uniform(1, -1, 1)[0];
      filled = flow->coefficient_count;
      std::fill_n(trainer.gradient, trainer.capacity, 0);
      ASSERT_OK(descent_gradient(&trainer, 0, STEPS, &mismatch));
    }

    const auto action_along = [&](const Vector &direction, double distance) {
      for (size_t i = 0; i < direction.size(); i++)
        flow->coefficients[i] += distance * direction[i];
      Vector path(static_cast<size_t>(STEPS + 1) * size);
      must(ode_solve(&tiny->dynamics, start.data(), STEPS, path.data()));
      for (size_t i = 0; i < direction.size(); i++)
        flow->coefficients[i] -= distance * direction[i];
      double action = 0;
      for (size_t step = 1; step <= STEPS; step++) {
        const double *at = &path[step * size];
        action += exact.enumeration.moments(at).log_partition -
                  exact.enumeration.moments(at, &exact.data[step]).log_partition +
                  1.5 * std::pow(at[0] - (0.2 - 0.6 * static_cast<double>(step) / STEPS), 2);
        for (int p = 1; p < size; p++)  // Deep layers have a penalty by default.
          action += tiny->parameters[p].penalty * std::pow(at[p] - tiny->parameters[p].start, 2);
      }
      return 0.1 * action;
    };
    for (int trial = 0; trial < 2; trial++) {
      const Vector direction = uniform(flow->coefficient_count, -1, 1);
      const double adjoint =
          std::inner_product(direction.begin(), direction.end(), trainer.gradient, 0.0);
      const double differences =
          (action_along(direction, 1e-5) - action_along(direction, -1e-5)) / 2e-5;
      EXPECT_NEAR(adjoint / differences, 1, 1e-6);
    }
  }
};
INSTANTIATE_TEST_SUITE_P(, Adjoint, testing::ValuesIn(TINY_MODELS), tiny_model_name);

TEST_P(Adjoint, MatchesFiniteDifferencesWithQ3) {
  expect_finite_differences(
      "[dynamics]\ncell = 0.15\nsubsteps = 3\n[parameter.b_*]\narguments = b_A\ncell = 0.2\n");
}

TEST_P(Adjoint, MatchesFiniteDifferencesWithPolynomials) {
  expect_finite_differences("[dynamics]\nbasis = polynomial\narguments = all\nsubsteps = 2\n");
}

TEST(Lbfgs, FindsTheMinimumOfRosenbrocksValley) {
  const auto valley = [](void *, const double *x, double *gradient) {
    const double across = x[1] - x[0] * x[0];
    gradient[0] = -400 * across * x[0] - 2 * (1 - x[0]);
    gradient[1] = 200 * across;
    return 100 * across * across + (1 - x[0]) * (1 - x[0]);
  };
  const Minimization problem{2, valley, nullptr, nullptr};
  double x[] = {-1.2, 1}, loss = 0;
  ASSERT_OK(lbfgs_minimize(&problem, 1000, x, &loss));
  EXPECT_NEAR(x[0], 1, 1e-6);
  EXPECT_NEAR(x[1], 1, 1e-6);
}

TEST_F(ProductTest, FitRecoversKnownParameters) {
  OdeModel *known = ode_model(
      "[lattice]\nsize = 1000\nspecies = A\n[simulation]\nsteps = 0\ntrajectories = 1000\n"
      "[initial]\nboltzmann = A 0.3, A-A 0.8, A-A-A -0.5\nsweeps = 40\n"
      "[model]\ncouplings = A-A A-A-A\nsweeps = 20\n[train]\nanchor = 0\n");
  simulate(known);
  Vector found(3);
  ASSERT_OK(ode_fit_static(known, 0, found.data()));
  // A million sites leave a standard error of about 0.01.
  EXPECT_NEAR(found[0], 0.3, 0.01 * ALLOWED_Z);
  EXPECT_NEAR(found[1], 0.8, 0.01 * ALLOWED_Z);
  EXPECT_NEAR(found[2], -0.5, 0.01 * ALLOWED_Z);
}

TEST(Schedules, FallAsDocumented) {
  TrainSettings settings{};
  settings.steps = 100;
  const std::pair<RateSchedule, double> quarter_way[] = {{SCHEDULE_CONSTANT, 1},
                                                         {SCHEDULE_LINEAR, 0.75},
                                                         {SCHEDULE_COSINE, 0.5 + std::sqrt(0.125)},
                                                         {SCHEDULE_INVERSE, 1 / 3.25}};
  for (const auto &[schedule, factor] : quarter_way) {
    settings.schedule = schedule;
    EXPECT_DOUBLE_EQ(schedule_factor(&settings, 0), 1);
    EXPECT_DOUBLE_EQ(schedule_factor(&settings, 25), factor);
  }
}

}  // namespace
