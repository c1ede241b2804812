#include "support.h"

namespace {

TEST_F(ProductTest, ConstantsFollowTheRulesOfArithmetic) {
  const Config parsed = config("[constants]\nk = 2\nk_on = 1e-1 * k\nb = 1..k + 3\nc = 2 * b\n");
  Constants constants;
  ASSERT_OK(constants_read(&arena, &parsed, &constants));
  const double chosen = 4;
  ASSERT_OK(constants_assign(&constants, &chosen));
  const std::pair<const char *, double> cases[] = {
      {"1 + k * 3", 7}, {"(1+k)*3", 9}, {"-k^2", -4},   {"k^3^2", 512}, {"8/k/2", 2},
      {"5 - k - 1", 2}, {"k_on", 0.2},  {"2e+1-k", 18}, {"c", 8},       {"k^-1", 0.5}};
  double value = 0;
  for (const auto &[text, expected] : cases) {
    ASSERT_OK(expression_value(&constants, text, -1e3, 1e3, &value));
    EXPECT_DOUBLE_EQ(value, expected) << text;
  }
  const std::pair<std::string, const char *> faults[] = {
      {"2 k", "not expected"}, {"(k", "not closed"},
      {"q", "nor a name"},     {"1/0", "finite"},
      {"k *", "missing"},      {"0,5", "decimal point"},
      {"1e9", "above"},        {std::string(999, '('), "deeply"}};
  for (const auto &[text, message] : faults) {
    EXPECT_EQ(expression_value(&constants, text.c_str(), 0, 1e3, &value), SDBM_BAD_INPUT);
    EXPECT_TRUE(error_mentions(message));
  }
}

TEST_F(ProductTest, EachRunDrawsItsOwnConstants) {
  const std::string lattice =
      "[lattice]\nsize = 400\nspecies = A\n[constants]\nk = 0..50\n[reactions]\n";
  const DataMoments *data =
      simulate(ode_model(lattice + "A -> 0 : rate 2 * k\n[simulation]\nsteps = 2\ntrajectories = "
                                   "2000\n[initial]\ncounts = A 200\n"));
  // The mean of exp(-r) for r uniform on 0 to 2.
  const int last = 2 * data->observables;
  EXPECT_NEAR(data->means[last], 100 * (1 - std::exp(-2.0)), ALLOWED_Z * data->errors[last]);
  EXPECT_THROW(ode_model(lattice + "2 A -> 0 : probability k / 40\n"), std::runtime_error);
  EXPECT_TRUE(error_mentions("1.25 is above"));
}

}  // namespace
