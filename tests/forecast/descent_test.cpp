// The descent of the law's weights, on a problem whose solution is known.
#include "support.h"

extern "C" {
#include "models/stochastic/training/axes.h"
}

namespace {

// Least squares for a law's input weights, with strongly correlated inputs.
class Descent : public ProductTest {
 protected:
  Descent() {
    law.species = 12;
    law.reactions = law.pairs = 1;
    law.rows = law_rows(&law);
    gradient.resize(static_cast<size_t>(weight_count(&law)));
    learner.resize(static_cast<size_t>(learner_values(&law)));
    law.weights = gradient.data();
    begin_learner(&law, learner.data());
    solution = uniform(static_cast<size_t>(inside_inputs(&law)) * UNITS, -0.3, 0.3);
  }

  void find_gradient() {
    for (size_t u = 0; u < UNITS; u++) {
      double shared = 0;
      for (size_t i = u; i < solution.size(); i += UNITS) shared += solution[i] - learner[i];
      for (size_t i = u; i < solution.size(); i += UNITS)
        gradient[i] = static_cast<float>(3 * shared + solution[i] - learner[i]);
    }
  }

  void descend(int batches) {
    Lesson lesson{};
    lesson.law = law;
    lesson.parts = 1;
    lesson.learner = learner.data();
    lesson.gradients = gradient.data();
    lesson.total_batches = BATCHES;
    lesson.pace = 0.05F;
    for (int batch = 0; batch < batches; batch++) {
      find_gradient();
      for (int panel = 0; panel < panel_count(&law); panel++)
        move_panel(&lesson, static_cast<uint32_t>(batch), panel);
      if (batch + 1 == next_renewal(batch)) must(renew_axes(&law, learner.data()));
    }
  }

  static constexpr int BATCHES = 400;
  Law law{};
  std::vector<float> gradient, learner;
  Vector solution;
};

TEST_F(Descent, ItReachesTheSolution) {
  ASSERT_GT(inside_inputs(&law), PANEL_ROWS);  // So that the block is cut.
  descend(BATCHES);
  for (size_t i = 0; i < solution.size(); i++) ASSERT_NEAR(learner[i], solution[i], 0.01);
}

// The running slope of one weight.
double momentum(const Panel &panel, int rows, int row, int unit) {
  double sum = 0;
  for (int i = 0; i < rows; i++)
    for (int u = 0; u < UNITS; u++)
      sum += panel.row_axes[row][i] * panel.mean[i][u] * panel.unit_axes[unit][u];
  return sum;
}

TEST_F(Descent, ARenewalFindsThePrincipalAxesAndKeepsTheMomentum) {
  descend(15);
  const Panel *panel = panels_of(&law, learner.data());
  const std::vector<Panel> before(1, *panel);
  const int rows = panel_rows(&law, 0).count;
  ASSERT_OK(renew_axes(&law, learner.data()));
  for (int a = 0; a < rows; a++) {
    EXPECT_NEAR(momentum(*panel, rows, a, a % UNITS), momentum(before[0], rows, a, a % UNITS),
                1e-4);
    for (int b = 0; b < a; b++) {
      double covariance = 0;
      for (int i = 0; i < rows * rows; i++)
        covariance += panel->row_axes[i / rows][a] * panel->row_spread[i / rows][i % rows] *
                      panel->row_axes[i % rows][b];
      ASSERT_NEAR(covariance / panel->row_spread[0][0], 0, 1e-4);
    }
  }
}

TEST_F(Descent, ThePanelsHoldEveryRowOnce) {
  for (law.species = 1; law.species <= MAX_SPECIES; law.species += 7) {
    law.dims = law.species % 4;
    law.movers = law.dims ? law.species : 0;
    law.rows = law_rows(&law);
    int next = 0;
    for (int panel = 0; panel < panel_count(&law); panel++) {
      const RowSpan span = panel_rows(&law, panel);
      ASSERT_EQ(span.first, next);
      ASSERT_LE(span.count, PANEL_ROWS);
      next += span.count;
    }
    EXPECT_EQ(next, weight_rows(&law));
  }
}

}  // namespace
