#include "models/stochastic/law/cells.h"

#include "rules/closure.h"

Status terrain_create(Arena *arena, const LearnedLaw *learned, const System *system,
                      const PatchGrid *grid, Terrain *terrain) {
  const int64_t patches = grid->patches.sites;
  *terrain = (Terrain){.learned = learned, .grid = *grid};
  ALLOCATE(arena, terrain->fixed, learned->law.rows.age * patches);
  ALLOCATE(arena, terrain->shares, learned->law.settings * patches);
  for (int64_t patch = 0; patch < patches; patch++) {
    const float walls = place_patch(&learned->law, grid, patch, terrain->fixed + patch, patches);
    for (int i = 0; i < learned->law.settings; i++) {
      const Setting setting = learned->settings[i];
      const int region = setting.kind == SETTING_REGION ? setting.index
                         : setting.kind == SETTING_RATE
                             ? learned->system.reactions.items[setting.index].region
                             : 0;
      // An override may have added a region before those that training knew.
      uint8_t today = 0;
      if (region)
        TRY(region_find(&system->regions, learned->system.regions.names[region - 1], &today));
      terrain->shares[i * patches + patch] =
          setting.kind == SETTING_WALLS ? walls : region_share(system, today, grid, patch);
    }
  }
  return SDBM_OK;
}

Status single_run_set(Arena *arena, const Terrain *terrain, PatchSet *set) {
  const int64_t patches = terrain->grid.patches.sites;
  *set = (PatchSet){.law = terrain->learned->law, .cells = patches, .stride = patches};
  set_shape(&terrain->grid, set);
  ALLOCATE(arena, set->rows, set->law.rows.end * patches);
  return SDBM_OK;
}

void put_counts(const PatchValue *state, PatchSet *set) {
  PatchValue *room = set->rows + set->law.rows.counts * set->stride;
  for (int64_t patch = 0; patch < set->cells; patch++) {
    int32_t total = 0;
    for (int s = 0; s < set->law.species; s++)
      total += room[(s + 1) * set->stride + patch].whole = state[s * set->cells + patch].whole;
    room[patch].whole =
        MAX((int32_t)set->rows[set->law.rows.sites * set->stride + patch].real - total, 0);
  }
}

static int pair_index(const Law *law, int a, int b) {
  int k = 0;
  while (law->pair[k].first != MIN(a, b) || law->pair[k].second != MAX(a, b)) k++;
  return k;
}

float contact_ratio(const LearnedLaw *learned, const PatchSet *set, int reaction,
                    const PatchValue *state, int64_t patch) {
  const uint8_t *reactants = learned->system.reactions.items[reaction].reactants;
  Cells cells;
  float ratio = 1;
  open_cells(set, patch, &cells);
  for (int i = 1; i < MAX_REACTANTS && reactants[i]; i++) {
    const int k = pair_index(&set->law, reactants[0], reactants[i]);
    float by_chance = 0;
    pairs_by_chance(&cells, set->law.pair[k], &by_chance);
    ratio *= (state[(set->law.species + k) * set->cells + patch].real + 0.1F) / (by_chance + 0.1F);
  }
  return ratio;
}

// The same for a birth: how much room its parents have beside them.
static float room_ratio(const Cells *cells, int parent, const PatchValue *state) {
  const Law *law = cells->law;
  const float ends = 2 * *reals(cells, law->rows.bonds) *
                     (float)*wholes(cells, law->rows.counts + parent) * cells->per_site[0];
  float left = ends;
  for (int s = 1; s <= law->species; s++)
    left -= state[(law->species + pair_index(law, parent, s)) * cells->set->cells].real *
            (s == parent ? 2.0F : 1.0F);
  return (most_of(left, 0) + 1) /
         (ends * (float)*wholes(cells, law->rows.counts) * cells->per_site[0] + 1);
}

void begin_run(const Terrain *terrain, const float *settings, const PatchValue *state,
               PatchSet *set) {
  const Law *law = &set->law;
  const int64_t patches = set->cells;
  memset(set->rows, 0, (size_t)(law->rows.end * patches) * sizeof *set->rows);
  memcpy(set->rows, terrain->fixed, (size_t)(law->rows.age * patches) * sizeof *set->rows);
  for (int64_t i = 0; i < law->settings * patches; i++)
    set->rows[law->rows.settings * patches + i].real = settings[i / patches] * terrain->shares[i];
  memcpy(set->rows + law->rows.tilts * patches, state + (law->species + law->pairs) * patches,
         (size_t)(law->dims * law->species * patches) * sizeof *state);
  put_counts(state, set);
  for (int64_t patch = 0; patch < patches; patch++) {
    Cells cells;
    open_cells(set, patch, &cells);
    for (int s = 0; s < law->species; s++)
      for (int k = 0; k < MEMORIES; k++)
        *reals(&cells, law->rows.past_shares + s * MEMORIES + k) =
            (float)state[s * patches + patch].whole * cells.per_site[0];
    for (int r = 0; r < law->reactions; r++) {
      if (law->reaction[r].memory < 0) continue;
      const uint8_t *reactants = terrain->learned->system.reactions.items[r].reactants;
      float action = 0, unused = 0;
      mass_action(&cells, &law->reaction[r], &action, &unused);
      const float ratio = reactants[0] && !reactants[1] && law->reaction[r].squarings
                              ? room_ratio(&cells, reactants[0], state + patch)
                              : contact_ratio(terrain->learned, set, r, state, patch);
      for (int k = 0; k < FIRING_MEMORIES; k++) {
        const int row =
            law->rows.past_firings + (law->reaction[r].memory * FIRING_MEMORIES + k) * 2;
        *reals(&cells, row) = action * ratio;
        *reals(&cells, row + 1) = action;
      }
    }
  }
}
