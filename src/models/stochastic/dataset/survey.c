#include "models/stochastic/dataset/survey.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/ranks.h"
#include "host_random.h"

typedef struct {
  const RunSet *set;
  PatchGrid whole;
  double *sums;  // [run][each reaction's firings, and then each species' count]
  uint8_t *lattices;
} Surveyor;

// Closer together at first, when a start changes fastest.
static int surveyed_step(const RunSet *set, int instant) {
  return (int)((int64_t)set->steps * instant * instant /
               ((SURVEYED_INSTANTS - 1) * (SURVEYED_INSTANTS - 1)));
}

// Without tallies, mass action stands in for them.
static void see(void *self, int run, int frame, const uint8_t *lattice, const int32_t *tallies) {
  const Surveyor *surveyor = self;
  const System *system = &surveyor->set->system;
  const int64_t sites = system->geometry.sites;
  double *firings =
      surveyor->sums + (int64_t)run * (system->reactions.count + system->species.count);
  int64_t counts[SYMBOLS] = {0};
  for (int instant = 0; instant < SURVEYED_INSTANTS; instant++)
    if (frame == surveyed_step(surveyor->set, instant))
      memcpy(surveyor->lattices + ((int64_t)run * SURVEYED_INSTANTS + instant) * sites, lattice,
             (size_t)sites);
  if (!frame) return;
  for (int64_t site = 0; site < sites; site++) counts[lattice[site]]++;
  for (int s = 0; s < system->species.count; s++)
    firings[system->reactions.count + s] += (double)counts[s + 1];
  for (int r = 0; r < system->reactions.count; r++) {
    const Reaction *reaction = &system->reactions.items[r];
    double action = mass_action_rate(system, reaction) * (double)sites;
    for (int k = 0; k < place_count(reaction); k++)
      action *= (double)counts[reactant_at(reaction, k)] / (double)sites;
    firings[r] +=
        tallies ? tallies[r] : action * region_share(system, reaction->region, &surveyor->whole, 0);
  }
}

static void find_turnover(const Surveyor *surveyor, Survey *survey) {
  const System *system = &surveyor->set->system;
  const int reactions = system->reactions.count, width = reactions + system->species.count;
  double made[MAX_SPECIES] = {0}, lost[MAX_SPECIES] = {0};
  for (int r = 0; r < reactions; r++) {
    double fired = 0;
    for (int64_t run = 0; run < surveyor->set->runs; run++)
      fired += surveyor->sums[run * width + r];
    int64_t change[MAX_SPECIES];
    reaction_change(&system->reactions.items[r], change);
    for (int s = 0; s < system->species.count; s++)
      (change[s] > 0 ? made : lost)[s] += fired * (double)llabs(change[s]);
  }
  for (int s = 0; s < system->species.count; s++) {
    double present = 0;
    for (int64_t run = 0; run < surveyor->set->runs; run++)
      present += surveyor->sums[run * width + reactions + s];
    survey->turnover[s] = fmax(made[s], lost[s]) / (present + 1);
  }
}

static void list_mixtures(const TrainingContext *context, const System *system, int side,
                          Survey *survey) {
  const PatchGrid grid = make_patch_grid(&system->geometry, side);
  Random random = random_sequence((Stream){context->seed, 0, 2}, PURPOSE_CONDITIONS);
  const int64_t runs = survey->lattice_count / SURVEYED_INSTANTS;
  for (int64_t turn = 0; turn < survey->lattice_count; turn++) {
    const int64_t i = turn % runs * SURVEYED_INSTANTS + turn / runs;
    if (turn == runs) survey->first_count = survey->mixture_count;
    for (int tries = 0, found = 0; found < MIN(SAMPLED_PATCHES, grid.patches.sites) &&
                                   tries < MIN(8 * grid.patches.sites, 256);
         tries++) {
      const Point at = point_of(&grid.patches, random_index(&random, (uint32_t)grid.patches.sites));
      const int64_t sites = patch_geometry(&grid, at).sites;
      int32_t counts[SYMBOLS] = {0};
      count_patch(&grid, at, survey->lattices + i * grid.lattice.sites, system->species.count + 1,
                  counts, NULL);
      if (counts[0] == sites) continue;
      float *mixture = survey->mixtures[survey->mixture_count++];
      found++;
      for (int s = 0; s < system->species.count; s++) {
        mixture[s] = (float)counts[s + 1] /
                     fmaxf((float)sites * region_share(system, system->regions.homes[s + 1], &grid,
                                                       site_at(&grid.patches, at)),
                           1);
        survey->peaks[s] = fmaxf(survey->peaks[s], mixture[s]);
      }
    }
  }
}

Status survey_runs(Arena *arena, const TrainingContext *context, const RunSet *set, int side,
                   Survey *survey) {
  SCOPED_ARENA(scratch);
  const System *system = &set->system;
  const int64_t sums = (int64_t)set->runs * (system->reactions.count + system->species.count);
  *survey = (Survey){.lattice_count = set->runs * SURVEYED_INSTANTS};
  ALLOCATE(arena, survey->lattices, survey->lattice_count * system->geometry.sites);
  ALLOCATE(arena, survey->mixtures, survey->lattice_count * SAMPLED_PATCHES);
  Surveyor surveyor = {set, make_patch_grid(&system->geometry, 0), NULL, survey->lattices};
  ALLOCATE(&scratch, surveyor.sums, sums);
  Tally tally;
  TRY(simulation_tally(&scratch, system, &surveyor.whole, &tally));
  TRY(visit_runs(context, set, &(RunVisitor){see, &surveyor, &tally, "surveying", 1}));
  ranks_merge(surveyor.sums, (size_t)sums * sizeof *surveyor.sums);
  ranks_merge(survey->lattices, (size_t)(survey->lattice_count * system->geometry.sites));
  find_turnover(&surveyor, survey);
  list_mixtures(context, system, side, survey);
  return SDBM_OK;
}
