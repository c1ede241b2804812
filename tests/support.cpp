#include "support.h"

void must(Status status) {
  if (status != SDBM_OK) throw std::runtime_error(sdbm_last_error());
}

Config ProductTest::config(const std::string &text) {
  Config parsed;
  char *decoded = nullptr;
  must(decode_text(&arena, "test.cfg", 1, text.data(), text.size(), &decoded));
  must(config_parse(&arena, "test.cfg", decoded, Words{}, &parsed));
  return parsed;
}

OdeModel *ProductTest::ode_model(const std::string &text) {
  const Config parsed = config(text);
  Model *read = nullptr;
  must(model_read(&arena, &options, &parsed, nullptr, &read));
  return reinterpret_cast<OdeModel *>(read);
}

Backend *ProductTest::backend(const std::string &name, int threads) {
  const std::string count = std::to_string(threads);
  Request context{};
  context.options[OPTION_THREADS] = count.c_str();
  Backend *made = nullptr;
  return backend_by_name(&arena, &context, name.c_str(), &made) == SDBM_OK ? made : nullptr;
}

Sampler ProductTest::sampler(const OdeModel *ode) {
  return {backend(), &ode->lattice.machine, ode->lattice.system.geometry, 1};
}

DataMoments *ProductTest::simulate(OdeModel *ode) {
  options.backend = backend();
  must(lattice_open_data(&ode->lattice.base, nullptr, nullptr));
  must(lattice_gather(&ode->lattice, training_needs(&ode->lattice.machine, &ode->train)));
  return &ode->lattice.data;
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
