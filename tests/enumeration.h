// Exact moments of a tiny model, by visiting every state. It reads only the model's list of terms,
// and shares no code with the kernels.
#pragma once

#include <map>

#include "support.h"

class Enumeration {
 public:
  Enumeration(const Boltzmann &model, const Geometry &geometry);

  struct Moments {
    double log_partition;
    Vector means, variances;  // For each term.
  };
  // With `visible`, only the states that have that visible layer.
  Moments moments(const double *parameters, const std::vector<uint8_t> *visible = nullptr) const;

 private:
  struct Unit {
    int layer, site;
  };
  using Clique = std::vector<std::pair<int, int>>;  // Units, each with the species it must hold.
  int unit_at(int layer, int site, const int *shift, bool wrap) const;
  void add_cliques(const Term &term, int site, std::vector<Clique> &cliques) const;

  const Boltzmann &model_;
  Geometry geometry_;
  std::vector<Unit> units_;
  std::map<std::vector<uint8_t>, std::map<Vector, double>>
      states_;  // Visible layer, statistics, how many.
};
