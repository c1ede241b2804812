#include "enumeration.h"
#include "tiny_models.h"

namespace {

TEST(Philox, MatchesThePublishedVectors) {
  // The known answers of Random123: counter, key, result.
  const uint32_t vectors[3][10] = {
      {0, 0, 0, 0, 0, 0, 0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8},
      {~0U, ~0U, ~0U, ~0U, ~0U, ~0U, 0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd},
      {0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344, 0xa4093822, 0x299f31d0, 0xd16cfe09,
       0x94fdcceb, 0x5001e420, 0x24126ea1}};
  for (const auto &v : vectors) {
    const RandomBlock block = philox(Stream{uint64_t{v[5]} << 32 | v[4], v[2], v[3]}, v[0], v[1]);
    for (int i = 0; i < 4; i++) EXPECT_EQ(block.word[i], v[6 + i]);
  }
}

struct Sampled {
  Vector means, covariances;
};

Sampled sample(const Sampler &sampler, const Vector &parameters, MomentRequest request) {
  const size_t terms = sampler.model->term_count;
  Sampled sampled{Vector(terms), Vector(terms * terms)};
  request.points = 1;
  request.parameters = parameters.data();
  request.means = sampled.means.data();
  request.covariances = sampled.covariances.data();
  must(sampler_moments(&sampler, &request));
  return sampled;
}

MomentRequest chains_of(int chains, int sweeps) {
  MomentRequest request{};
  request.chains = chains;
  request.sweeps = sweeps;
  return request;
}

// Hidden statistics are rounded to 1/64 for each chain, so to half of that.
constexpr double ROUNDING = 0.5 / STATISTIC_ONE;

class Gibbs : public TinyModelTest {};
INSTANTIATE_TEST_SUITE_P(, Gibbs, testing::ValuesIn(TINY_MODELS), tiny_model_name);

TEST_P(Gibbs, MatchesExactEnumeration) {
  const OdeModel *tiny = ode_model(GetParam().config);
  const Boltzmann &model = tiny->lattice.machine;
  const Vector parameters = uniform(model.parameter_count, -0.6, 0.4);
  const auto exact = Enumeration(model, tiny->lattice.system.geometry).moments(parameters.data());
  const int chains = 8000;
  const Sampled sampled = sample(sampler(tiny), parameters, chains_of(chains, 15));
  for (int t = 0; t < model.term_count; t++) {
    const double rounding = t < model.visible_terms ? 0 : ROUNDING;
    EXPECT_NEAR(sampled.means[t], exact.means[t],
                ALLOWED_Z * std::sqrt(exact.variances[t] / chains) + rounding)
        << model.terms[t].name;
  }
  // A count's variance has a relative standard error near sqrt(2 / chains).
  EXPECT_NEAR(sampled.covariances[0] / exact.variances[0], 1, ALLOWED_Z * std::sqrt(2.0 / chains));
}

TEST_P(Gibbs, AwakeMomentsMatchExactEnumeration) {
  const OdeModel *tiny = ode_model(GetParam().config);
  const Boltzmann &model = tiny->lattice.machine;
  const Sampler own = sampler(tiny);
  const Vector parameters = uniform(model.parameter_count, -0.8, 0.8);
  std::vector<uint8_t> visible(own.geometry.sites);
  for (uint8_t &site : visible) site = random() % (model.layers[0].count + 1);
  const auto exact = Enumeration(model, own.geometry).moments(parameters.data(), &visible);

  Store *data = nullptr;
  ASSERT_OK(store_create(&arena, own.backend, own.geometry.sites, &data));
  ASSERT_OK(store_write(data, 0, visible.data(), own.geometry.sites));
  MomentRequest request = chains_of(4000, 10);
  const std::vector<uint32_t> indices(request.chains);
  request.start = START_DATA;
  request.clamped = true;
  request.data = data;
  request.data_index = indices.data();
  const Sampled sampled = sample(own, parameters, request);
  for (int t = 0; t < model.term_count; t++) {
    const double noise = model.layer_count > 2
                             ? ALLOWED_Z * std::sqrt(std::abs(exact.variances[t]) / request.chains)
                             : 0;
    EXPECT_NEAR(sampled.means[t], exact.means[t], noise + ROUNDING + 1e-3) << model.terms[t].name;
  }
  if (model.layer_count != 2) return;

  const int classes = class_count(model.layers[0].count, own.geometry.dims);
  std::vector<int64_t> histogram(classes), no_counts(1);
  const CensusJob census{whole_region(&own.geometry),
                         data,
                         1,
                         1,
                         nullptr,
                         0,
                         no_counts.data(),
                         model.layers[0].count,
                         model.hidden_walls,
                         histogram.data()};
  uint32_t *listed = nullptr;
  Vector terms(model.term_count);
  ASSERT_OK(own.backend->run->census(own.backend, &census));
  ASSERT_OK(list_cell_classes(&arena, model.layers[0].count, own.geometry.dims, &listed));
  ASSERT_OK(hidden_moments_of_classes(&model, parameters.data(), listed, histogram.data(), classes,
                                      1, terms.data()));
  for (int t = model.visible_terms; t < model.term_count; t++)
    EXPECT_NEAR(terms[t], exact.means[t], 1e-5) << model.terms[t].name;
}

// The log partition function of a line with walls, where weight(a, b, c) belongs to each site c
// that follows a and b. Sites before the line are empty.
template <class Weight>
double transfer(int sites, Weight weight) {
  double forward[2][2] = {{1, 0}, {0, 0}}, log_scale = 0;
  for (int site = 0; site < sites; site++) {
    double next[2][2] = {}, total = 0;
    for (int states = 0; states < 8; states++) {
      const int a = states & 1, b = states >> 1 & 1, c = states >> 2;
      const double flow = forward[a][b] * weight(site, a, b, c);
      next[b][c] += flow;
      total += flow;
    }
    for (int states = 0; states < 4; states++)
      forward[states & 1][states >> 1] = next[states & 1][states >> 1] / total;
    log_scale += std::log(total);
  }
  return log_scale;
}

class Line : public ProductTest {
 protected:
  template <class Weight>
  void expect_transfer_matrix(const std::string &model, const Vector &parameters, Weight weight) {
    const int sites = 1000, chains = 1000;
    const Sampled sampled =
        sample(sampler(ode_model("[lattice]\nsize = 1000\nspecies = A\n[model]\n" + model)),
               parameters, chains_of(chains, 40));
    for (size_t p = 0; p < 3; p++) {
      const auto log_partition = [&](double shift) {
        Vector shifted = parameters;
        shifted[p] += shift;
        return transfer(
            sites, [&](int site, int a, int b, int c) { return weight(shifted, site, a, b, c); });
      };
      const double exact = (log_partition(1e-5) - log_partition(-1e-5)) / 2e-5;
      EXPECT_NEAR(sampled.means[p], exact,
                  ALLOWED_Z * std::sqrt(sampled.covariances[4 * p] / chains))
          << p;
    }
  }
};

TEST_F(Line, VisibleModelMatchesItsTransferMatrix) {
  expect_transfer_matrix("couplings = A-A A-A-A\n", {0.3, 0.8, -0.5},
                         [](const Vector &p, int, int a, int b, int c) {
                           return std::exp(c * (p[0] + b * (p[1] + a * p[2])));
                         });
}

TEST_F(Line, HiddenModelMatchesItsTransferMatrix) {
  expect_transfer_matrix("hidden = X\nhidden_boundary = walls\n", {-1.2, 1.5, -1},
                         [](const Vector &p, int site, int, int b, int c) {
                           return std::exp(c * p[0]) *
                                  (site ? 1 + std::exp(p[2] + p[1] * (b + c)) : 1);
                         });
}

TEST_F(ProductTest, SpeciesRarerThanSixteenBitsKeepTheirOdds) {
  const OdeModel *large =
      ode_model("[lattice]\nsize = 1000 1000\nspecies = A B C\n[model]\nhidden = X\n");
  const double rare =
      4e-6;  // A quarter of one step of 16 bits; the second lies between common ones.
  const Vector parameters = {std::log(2 * rare), 0, std::log(2 * rare), 0, 0};
  const int chains = 40;
  const Sampled sampled = sample(sampler(large), parameters, chains_of(chains, 1));
  for (const int s : {0, 2})
    EXPECT_NEAR(sampled.means[s], 1e6 * rare, ALLOWED_Z * std::sqrt(1e6 * rare / chains));
}

TEST_F(ProductTest, OverflowingParametersAreRefused) {
  const OdeModel *small = ode_model(TINY_MODELS[0].config);
  float tables[2 * FACTOR_ENTRIES];
  for (const double bad : {50.0, std::nan(""), -HUGE_VAL}) {
    const double parameters[] = {0, bad, 0};
    EXPECT_EQ(machine_tables(&small->lattice.machine, parameters, tables), SDBM_FAILED);
    EXPECT_TRUE(error_mentions("diverged"));
  }
}

}  // namespace
