#include "support.h"

namespace {

class Q3 : public ProductTest, public testing::WithParamInterface<int> {
 protected:
  void SetUp() override {
    Basis basis{};
    const int arguments[] = {0, 1, 2, 3};
    basis.arguments = dims;
    std::copy(cell.begin(), cell.end(), basis.cell);
    ASSERT_OK(flow_create(&arena, dims, &flow));
    ASSERT_OK(flow_add_function(flow, 0, &basis, arguments));
    flow_set_origin(flow, origin.data());
  }

  void touch(const Vector &state) {
    Cursor cursor;
    cursor_reset(flow, &cursor);
    must(flow_touch(flow, &cursor, state.data()));
  }

  // The value, followed by the gradient.
  Vector evaluate(const Vector &state) {
    Cursor cursor;
    Vector velocity(dims), seed(dims), unused(flow->coefficient_count), result(1 + dims);
    cursor_reset(flow, &cursor);
    EXPECT_TRUE(flow_velocity(flow, &cursor, state.data(), velocity.data()));
    seed[0] = 1;
    result[0] = velocity[0];
    flow_pullback(flow, &cursor, state.data(), seed.data(), unused.data(), &result[1]);
    return result;
  }

  const int dims = GetParam();
  const Vector cell = uniform(dims, 0.2, 0.9), origin = uniform(dims, -1, 1);
  Flow *flow = nullptr;
};
INSTANTIATE_TEST_SUITE_P(Arguments, Q3, testing::Range(1, 5));

TEST_P(Q3, ReproducesCubics) {
  // A product of cubics in each argument, differentiated along the axes in `mask`.
  const Vector c = uniform(4 * static_cast<size_t>(dims), -1, 1);
  const auto cubic = [&](const Vector &x, int mask) {
    double product = 1;
    for (int a = 0; a < dims; a++) {
      const double *k = &c[4 * static_cast<size_t>(a)];
      product *= mask >> a & 1 ? k[1] + x[a] * (2 * k[2] + x[a] * 3 * k[3])
                               : k[0] + x[a] * (k[1] + x[a] * (k[2] + x[a] * k[3]));
    }
    return product;
  };
  for (int trial = 0; trial < 20; trial++) {
    const Vector state = uniform(dims, -2, 2);
    touch(state);
    for (const Node *node = flow->nodes; node < flow->nodes + flow->node_count; node++) {
      Vector vertex(dims);
      for (int a = 0; a < dims; a++) vertex[a] = origin[a] + (node->vertex[a] - 0.5) * cell[a];
      for (int mask = 0; mask < 1 << dims; mask++) {
        double value = cubic(vertex, mask);
        for (int a = 0; a < dims; a++)
          value *= mask >> a & 1 ? cell[a] : 1;  // Slopes are in cell units.
        flow->coefficients[node->offset + mask] = value;
      }
    }
    const Vector found = evaluate(state);
    EXPECT_NEAR(found[0], cubic(state, 0), 1e-10);
    for (int a = 0; a < dims; a++) EXPECT_NEAR(found[1 + a], cubic(state, 1 << a), 1e-9);
  }
}

TEST_P(Q3, IsC1AcrossFaces) {
  for (int trial = 0; trial < 20; trial++) {
    const int axis = trial % dims;
    Vector below = uniform(dims, -2, 2);
    below[axis] = origin[axis] + (trial % 5 - 2.5) * cell[axis] - 1e-10;
    Vector above = below;
    above[axis] += 2e-10;
    const int nodes = flow->node_count;
    touch(below);
    touch(above);
    if (nodes == 0) {
      EXPECT_EQ(flow->node_count, 3 << (dims - 1));  // Two cells, which share a face.
    }
    const Vector values = uniform(flow->coefficient_count, -1, 1);
    std::copy(values.begin(), values.end(), flow->coefficients);
    const Vector left = evaluate(below), right = evaluate(above);
    for (int i = 0; i <= dims; i++) EXPECT_NEAR(left[i], right[i], 1e-6);
  }
}

TEST_F(ProductTest, PolynomialsAreSolvedAndPrinted) {
  OdeModel *read = ode_model(
      "[lattice]\nsize = 9\nspecies = A\n[model]\ncouplings = A-A\n[dynamics]\nbasis = "
      "polynomial\nsubsteps = 1000\n");
  Flow *flow = read->dynamics.flow;
  const Node *node = nullptr;
  const int32_t vertex[MAX_Q3_ARGUMENTS] = {};
  ASSERT_OK(flow_node(flow, 0, vertex, &node));
  flow->coefficients[3] = -2;  // 1, x1, x2, x1^2, x1 x2, x2^2
  flow->coefficients[flow->blocks[0].basis.stride + 2] = 3;
  const double start[] = {1, 0.5};
  Vector path(22);
  ASSERT_OK(ode_solve(&read->dynamics, start, 10, path.data()));
  EXPECT_NEAR(path[20], 1 / (1 + 2 * 0.1), 1e-5);
  EXPECT_NEAR(path[21], 0.5 * std::exp(0.3), 1e-5);
  SCOPED_TEXT(text);
  describe_dynamics(flow, read->parameters, &text);
  EXPECT_NE(std::string(text.bytes).find("db_A/dt = 0 + 0 x1 + 0 x2 - 2 x1^2 + 0 x1 x2 + 0 x2^2"),
            std::string::npos)
      << text.bytes;

  flow->coefficients[3] = 1000;
  EXPECT_EQ(ode_solve(&read->dynamics, start, 10, path.data()), SDBM_FAILED);
  // Enclosed, the same field is constant from 0.6 on, and has no slope there.
  const double seen[] = {-0.5, -9, 0.5, 9}, seed[] = {1, 0};
  Vector unused(flow->coefficient_count), slope(2);
  Cursor cursor;
  cursor_reset(flow, &cursor);
  flow_enclose(flow, seen, 2);
  ASSERT_OK(ode_solve(&read->dynamics, start, 10, path.data()));
  EXPECT_NEAR(path[20], 1 + 1000 * 0.6 * 0.6 * 0.1, 1e-9);
  flow_pullback(flow, &cursor, start, seed, unused.data(), slope.data());
  EXPECT_EQ(slope[0], 0);
}

}  // namespace
