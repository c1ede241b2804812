// What a law does on the frames of an archive: its factors, and its firings beside the tallies.
#include "models/stochastic/training/fitting.h"
#include "models/stochastic/training/gathering.h"
#include "rules/law_lesson.h"

typedef struct {
  const LearnedLaw *learned;
  double (*sums)[2];  // Of mass action, with and without the factor: each mean, and then each bin.
} FactorSums;

static double sequel_firings(const Cells *cells, int r) {
  const Law *law = cells->law;
  double firings = 0;
  for (int first = 0; first < law->reactions; first++)
    if (law->reaction[first].sequel == r + 1)
      firings -= *reals(cells, law->rows.mass_action + first) *
                 *reals(cells, law->rows.factors + first) *
                 expm1(-(double)*sequel_hazard(cells, &law->reaction[first]));
  return firings;
}

static void add_factors(void *self, const PatchSet *set, int64_t cell) {
  const FactorSums *found = self;
  const Law *law = &set->law;
  Cells opened, *cells = &opened;
  open_cells(set, cell, cells);
  double room = 1;
  for (int s = 1; s <= law->species; s++)
    room -= *reals(cells, described_row(law, s, DESCRIBED_SHARE));
  for (int r = 0; r < law->reactions; r++) {
    // Users state a rate without the chance of room, so that chance counts as part of the factor.
    const double chance = law->reaction[r].squarings
                              ? 1 - pow(1 - room, 1 << law->reaction[r].squarings)
                              : 1,
                 action = *reals(cells, law->rows.mass_action + r),
                 firings = action * *reals(cells, law->rows.factors + r) + sequel_firings(cells, r);
    for (int s = -1; chance > 1e-6 && s < law->species; s++) {
      const float place = s < 0 ? 0
                                : *reals(cells, described_row(law, s + 1, DESCRIBED_SHARE)) /
                                      most_of(share_range(found->learned, s).high, 1e-20F);
      double *sums = found->sums[s < 0 ? r
                                       : law->reactions + (r * law->species + s) * FACTOR_BINS +
                                             (int)least_of(place * FACTOR_BINS, FACTOR_BINS - 1)];
      sums[0] += firings;
      sums[1] += action / chance;
    }
  }
}

Status summarise_factors(const Workshop *workshop, const Archive *archive, LearnedLaw *learned) {
  SCOPED_ARENA(arena);
  const int reactions = learned->law.reactions,
            count = reactions * (1 + learned->law.species * FACTOR_BINS);
  FactorSums found = {learned, NULL};
  ALLOCATE(&arena, found.sums, count);
  TRY(probe_archive(workshop, archive, &learned->law, 0, add_factors, &found));
  for (int i = 0; i < count; i++)
    *(i < reactions ? &learned->mean_factors[i] : &learned->binned_factors[i - reactions]) =
        found.sums[i][1] > 0 ? (float)(found.sums[i][0] / found.sums[i][1]) : 0;
  return SDBM_OK;
}

// Only busy patches measure the calm, since rounding hides part of it in small draws.
static const double BUSY_VARIANCE = 20, MOST_CALM = 0.5;

enum { NOISE_CELLS = 1 << 16 };

// Two throws from the same frames give the law's own scatter, without knowing its mean.
typedef struct {
  float *changes;  // [cell][species], of the first throw.
  int64_t seen;
  bool again;
  double tallied[MAX_SPECIES], drawn[MAX_SPECIES];  // Squared distances from the first throw.
} NoiseSums;

static void add_noise(void *self, const PatchSet *set, int64_t cell) {
  NoiseSums *sums = self;
  const Law *law = &set->law;
  double drawn[SYMBOLS] = {0}, tallied[SYMBOLS] = {0}, variance[SYMBOLS] = {0};
  Cells cells;
  if (sums->seen == NOISE_CELLS) return;
  float *first = sums->changes + sums->seen++ * law->species;
  open_cells(set, cell, &cells);
  for (int r = 0; r < law->reactions; r++) {
    const LawReaction *reaction = &law->reaction[r];
    for (const Party *party = reaction->party; party < reaction->party + reaction->parties;
         party++) {
      const double change = party->change;
      if (!changes_species(law, *party)) continue;
      drawn[party->symbol] += change * *wholes(&cells, law->rows.totals + r);
      tallied[party->symbol] += change * *seen(&cells, law->rows.fired + r);
      variance[party->symbol] += change * change * *reals(&cells, law->rows.mass_action + r) *
                                 *reals(&cells, law->rows.factors + r);
    }
  }
  for (int s = 0; s < law->species; s++) {
    if (!sums->again) first[s] = (float)drawn[s + 1];
    if (!sums->again || variance[s + 1] < BUSY_VARIANCE) continue;
    sums->tallied[s] += (tallied[s + 1] - first[s]) * (tallied[s + 1] - first[s]) / variance[s + 1];
    sums->drawn[s] += (drawn[s + 1] - first[s]) * (drawn[s + 1] - first[s]) / variance[s + 1];
  }
}

Status match_noise(const Workshop *workshop, const Archive *archive, LearnedLaw *learned) {
  SCOPED_ARENA(arena);
  NoiseSums sums = {0};
  ALLOCATE(&arena, sums.changes, (int64_t)NOISE_CELLS * learned->law.species);
  for (uint32_t throw_of_dice = 0; throw_of_dice < 2; throw_of_dice++) {
    sums.seen = 0;
    sums.again = throw_of_dice;
    TRY(probe_archive(workshop, archive, &learned->law, throw_of_dice, add_noise, &sums));
  }
  for (LawReaction *reaction = learned->reactions;
       reaction < learned->reactions + learned->law.reactions; reaction++) {
    double excess = 0, drawn = 1000;  // So that a few busy patches change little.
    for (const Party *party = reaction->party; party < reaction->party + reaction->parties;
         party++) {
      if (!changes_species(&learned->law, *party)) continue;
      excess += sums.drawn[party->symbol - 1] - sums.tallied[party->symbol - 1];
      drawn += sums.drawn[party->symbol - 1];
    }
    reaction->calm = (float)fmin(fmax(2 * excess / drawn, 0), MOST_CALM);
  }
  return SDBM_OK;
}

enum { DENSITY_BINS = 4 };
static const double AUDITED_WORK = 0.05, LEAST_AUDITED_SHARE = 0.05, AUDIT_Z = 4;

typedef struct {
  double tallied, expected, squares, density;
} FiringSums;

typedef struct {
  const LearnedLaw *learned;
  FiringSums *sums;  // [reaction][bin]
  double cells;
} Auditor;

// By the density of the reaction's first party, in steps of three down from the largest.
static void add_firings(void *self, const PatchSet *set, int64_t cell) {
  Auditor *auditor = self;
  const Law *law = &set->law;
  Cells cells;
  open_cells(set, cell, &cells);
  auditor->cells++;
  for (int r = 0; r < law->reactions; r++) {
    const int symbol = MIN(MAX(law->reaction[r].party->symbol, 1), law->species);
    const double density = *reals(&cells, described_row(law, symbol, DESCRIBED_SHARE)),
                 tallied = *seen(&cells, law->rows.fired + r),
                 expected = *reals(&cells, law->rows.expected + r),
                 steps =
                     log(share_range(auditor->learned, symbol - 1).high / (density + 1e-20) + 1) /
                     log(3);
    FiringSums *sums = &auditor->sums[r * DENSITY_BINS + (int)fmin(steps, DENSITY_BINS - 1)];
    sums->tallied += tallied;
    sums->expected += expected;
    sums->squares += (tallied - expected) * (tallied - expected);
    sums->density += density * tallied;
  }
}

Status audit_firings(const Training *training, const LearnedLaw *learned, FiringAudit *audit) {
  SCOPED_ARENA(arena);
  Gatherer gatherer = gatherer_for(training);
  Auditor auditor = {learned, NULL, 0};
  Archive archive = {0};
  RunSet set;
  gatherer.next_run = FIRST_FRESH_RUN - FIRST_FRESH_RUN / 8;
  ALLOCATE(&arena, auditor.sums, learned->law.reactions * DENSITY_BINS);
  TRY(gather_starts(&arena, &gatherer, STARTS_OWN, AUDITED_WORK * gatherer.work,
                    3 * training->steps, 1, &set));
  TRY(shelve_runs(&arena, &training->workshop, learned, &set, training->most_bytes / 8, 1, NULL,
                  &archive));
  if (!archive.count) return SDBM_OK;
  TRY(probe_archive(&training->workshop, &archive, &learned->law, 0, add_firings, &auditor));
  // Frames are drawn with replacement, and the lively ones more often.
  const double repeats = 1 + 3 * auditor.cells / archive_cells(&archive);
  for (int i = 0; i < learned->law.reactions * DENSITY_BINS; i++) {
    const FiringSums *sums = &auditor.sums[i];
    double all = 0;
    for (int bin = 0; bin < DENSITY_BINS; bin++) all += sums[bin - i % DENSITY_BINS].tallied;
    if (sums->tallied < LEAST_AUDITED_SHARE * all + 1) continue;
    const double excess =
        (fabs(sums->expected - sums->tallied) - AUDIT_Z * sqrt(repeats * sums->squares)) /
        sums->tallied;
    if (excess > audit->excess)
      *audit = (FiringAudit){i / DENSITY_BINS, sums->density / sums->tallied,
                             sums->expected / sums->tallied, excess};
  }
  return SDBM_OK;
}
