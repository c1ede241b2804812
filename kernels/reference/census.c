#include <string.h>

#include "reference/reference.h"

void reference_count_patterns(const Region *region, const uint8_t *lattice, const Pattern *patterns,
                              int pattern_count, int64_t *counts) {
  for (int p = 0; p < pattern_count; p++) {
    counts[p] = 0;
    for (int64_t site = region->begin; site < region->end; site++)
      counts[p] += pattern_matches(&region->held, lattice, &patterns[p], site,
                                   point_of(&region->held, site));
  }
}

static void add_classes(const CensusJob *job, const uint8_t *lattice, int64_t *histogram) {
  const Geometry *geometry = &job->region.held;
  const Machine machine = {.hidden_walls = job->hidden_walls};
  for (int64_t site = 0; site < geometry->sites; site++) {
    const Point point = point_of(geometry, site);
    if (site_colour(geometry, &machine, 1, point) == 0)
      histogram[class_index(cell_counts(geometry, lattice, site, point, true), job->species)]++;
  }
}

Status reference_census(UNUSED Backend *backend, const CensusJob *job) {
  const int64_t classes = class_count(job->species, job->region.held.dims);
  if (job->histograms)
    memset(job->histograms, 0, (size_t)(job->frames * classes) * sizeof(int64_t));
  for (int64_t index = 0; index < (int64_t)job->trajectories * job->frames; index++) {
    const uint8_t *lattice = job->lattices->bytes + index * job->region.held.sites;
    reference_count_patterns(&job->region, lattice, job->patterns, job->pattern_count,
                             job->counts + index * job->pattern_count);
    if (job->histograms) add_classes(job, lattice, job->histograms + index % job->frames * classes);
  }
  return SDBM_OK;
}
