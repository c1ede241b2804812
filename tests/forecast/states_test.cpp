// The measuring of patches, against a walk over all sites and bonds.
#include "support.h"

extern "C" {
#include "models/stochastic/states.h"
}

namespace {

using States = ProductTest;

// [variable][patch], with each pair of species in both orders.
std::vector<int> walk(const PatchGrid &grid, const std::vector<uint8_t> &lattice, int species) {
  const int64_t patches = grid.patches.sites;
  std::vector<int> found(static_cast<size_t>((species + species * species) * patches));
  for (int64_t patch = 0; patch < patches; patch++) {
    const Point at = point_of(&grid.patches, patch), corner = patch_corner(&grid, at);
    const Geometry own = patch_geometry(&grid, at);
    const auto symbol = [&](Point point) {
      for (int axis = 0; axis < 3; axis++) point.at[axis] += corner.at[axis];
      return lattice[site_at(&grid.lattice, point)];
    };
    for (int64_t site = 0; site < own.sites; site++) {
      const int a = symbol(point_of(&own, site));
      if (a) found[(a - 1) * patches + patch]++;
      for (int way = 1; a && way < way_count(&own); way += 2) {
        Point next = point_of(&own, site);
        const int b = step_along(&own, way, &next) ? symbol(next) : 0;
        if (b) found[(a * species + b - 1) * patches + patch]++;
        if (b && b != a) found[(b * species + a - 1) * patches + patch]++;
      }
    }
  }
  return found;
}

TEST_F(States, PatchesOfAnyShapeHaveTheirCountsAndPairs) {
  for (int trial = 0; trial < 300; trial++) {
    const int dims = 1 + trial % 3, species = 1 + static_cast<int>(random() % 10);
    const uint32_t longest = trial % 10 ? 12 : dims == 1 ? 90000 : dims == 2 ? 350 : 50;
    int32_t sides[3] = {1, 1, 1};
    for (int axis = 0; axis < dims; axis++) sides[axis] += static_cast<int>(random() % longest);
    const Geometry geometry = make_geometry(dims, sides, random() % 8);
    const PatchGrid grid = make_patch_grid(&geometry, trial % 4 ? 0 : 2 + trial % 7);
    std::vector<uint8_t> lattice(static_cast<size_t>(geometry.sites));
    for (uint8_t &site : lattice) site = trial % 7 ? random() % (species + 1) : 1;
    std::vector<Pattern> pairs(static_cast<size_t>(species) * species);
    for (int k = 0; k < species * species; k++) {
      pairs[k].species[0] = static_cast<uint8_t>(1 + k / species);
      pairs[k].species[1] = static_cast<uint8_t>(1 + k % species);
    }
    const StateShape shape = {species, species * species, 0, pairs.data()};
    const std::vector<int> wanted = walk(grid, lattice, species);
    std::vector<PatchValue> state(wanted.size());
    measure_lattice(&shape, &grid, false, lattice.data(), state.data());
    for (int64_t i = 0; i < static_cast<int64_t>(state.size()); i++)
      ASSERT_EQ(i < species * grid.patches.sites ? state[i].whole : state[i].real, wanted[i])
          << "trial " << trial << ", value " << i;
  }
}

}  // namespace
