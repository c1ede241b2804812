#include "support.h"

void must(Status status) {
  if (status != SDBM_OK) throw std::runtime_error(sdbm_last_error());
}

Config ProductTest::config(const std::string &text) {
  Config parsed;
  char *decoded = nullptr;
  must(decode_text(&arena, "test.cfg", text.data(), text.size(), &decoded));
  must(config_parse(&arena, "test.cfg", decoded, Words{}, &parsed));
  return parsed;
}

Experiment *ProductTest::experiment(const std::string &text) {
  const Config parsed = config(text);
  Experiment *read = nullptr;
  must(experiment_read(&arena, &parsed, &read));
  return read;
}

Backend *ProductTest::backend(const std::string &name, int threads) {
  const std::string count = std::to_string(threads);
  Request context{};
  context.options[OPTION_THREADS] = count.c_str();
  Backend *made = nullptr;
  return backend_by_name(&arena, &context, name.c_str(), &made) == SDBM_OK ? made : nullptr;
}

Sampler ProductTest::sampler(const Experiment *experiment) {
  return {backend(), &experiment->model, experiment->system.geometry, 1};
}

DataMoments *ProductTest::simulate(const Experiment *experiment) {
  const Request context{};
  const Sampler own = sampler(experiment);
  DataSource source;
  auto *moments = static_cast<DataMoments *>(arena_take(&arena, 1, sizeof(DataMoments)));
  must(experiment_simulator(&arena, &context, experiment, &source));
  must(gather_moments(&arena, &source, &own, training_needs(&experiment->model, &experiment->train),
                      nullptr, moments));
  return moments;
}

Vector ProductTest::uniform(size_t count, double low, double high) {
  Vector values(count);
  for (double &value : values)
    value = low + (high - low) * static_cast<double>(random() >> 11) * 0x1p-53;
  return values;
}

testing::AssertionResult error_mentions(const std::string &text) {
  if (std::string(sdbm_last_error()).find(text) != std::string::npos)
    return testing::AssertionSuccess();
  return testing::AssertionFailure() << "'" << sdbm_last_error() << "' lacks '" << text << "'";
}
