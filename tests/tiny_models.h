// One model of each kind, small enough to enumerate.
#pragma once

#include "support.h"

struct TinyModel {
  const char *name, *config;
};

inline const TinyModel TINY_MODELS[] = {
    {"Cube", "[lattice]\nsize = 2 2 2\nspecies = A\n[model]\nhidden = X\n"},
    {"ThreeSpecies", "[lattice]\nsize = 2 2\nspecies = A B C\n[model]\nhidden = X Y Z\n"},
    {"DenseWithWalls",
     "[lattice]\nsize = 3 2\nspecies = A B\n[model]\nhidden = X Y\nweights = all\nhidden_boundary "
     "= walls\n"},
    {"OddRing",
     "[lattice]\nsize = 7\nboundary = periodic\nspecies = A B\n[model]\ncouplings = pairs A-A-A\n"},
    {"OddTorus",
     "[lattice]\nsize = 3 5\nboundary = periodic\nspecies = A\n[model]\ncouplings = A-A\n"},
    {"TriplesInAPlane", "[lattice]\nsize = 4 3\nspecies = A\n[model]\ncouplings = A-A A-A-A\n"},
    {"CouplingsHiddenAndTies",
     "[lattice]\nsize = 5\nboundary = periodic\nspecies = A B\n[model]\ncouplings = pairs\n"
     "hidden = X\nweights = all\ntie = J_AA J_BB\n[parameter.b_X]\nfixed = yes\n"},
    {"TwoHiddenLayers",
     "[lattice]\nsize = 2 2\nspecies = A\n[model]\nhidden = X Y | U\nweights = all\n"},
    {"ThreeHiddenLayers",
     "[lattice]\nsize = 4\nspecies = A\n[model]\nhidden = X | U | S\nhidden_boundary = walls\n"}};

class TinyModelTest : public ProductTest, public testing::WithParamInterface<TinyModel> {};

inline std::string tiny_model_name(const testing::TestParamInfo<TinyModel> &info) {
  return info.param.name;
}
