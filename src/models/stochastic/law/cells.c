#include "models/stochastic/law/cells.h"

#include "rules/closure.h"

// An override may have added a region before those that training knew.
static Status find_today(const LearnedLaw *learned, const System *system, int region,
                         uint8_t *today) {
  return region ? region_find(&system->regions, learned->system.regions.names[region - 1], today)
                : SDBM_OK;
}

static Status place_rooms(const System *system, int64_t patch, Terrain *terrain) {
  const Law *law = &terrain->learned->law;
  const PatchGrid *grid = &terrain->grid;
  const Point at = point_of(&grid->patches, patch);
  const Geometry own = patch_geometry(grid, at);
  PatchValue *fixed = terrain->fixed + patch;
  for (int k = 0; k < law->rooms; k++) {
    uint8_t region = 1;
    TRY(find_today(terrain->learned, system, terrain->learned->room_regions[k], &region));
    fixed[(law->rows.capacities + k) * grid->patches.sites].real =
        (float)zone_overlap(&system->regions.zones[region - 1], patch_corner(grid, at), &own);
    for (int axis = 0; axis < law->dims; axis++)
      fixed[(law->rows.openings + k * law->dims + axis) * grid->patches.sites].real =
          open_face_share(system, region, grid, patch, axis);
  }
  return SDBM_OK;
}

Status terrain_create(Arena *arena, const LearnedLaw *learned, const System *system,
                      const PatchGrid *grid, Terrain *terrain) {
  const int64_t patches = grid->patches.sites;
  *terrain = (Terrain){.learned = learned, .grid = *grid};
  ALLOCATE(arena, terrain->fixed, learned->law.rows.age * patches);
  ALLOCATE(arena, terrain->shares, learned->law.settings * patches);
  for (int64_t patch = 0; patch < patches; patch++) {
    const float walls = place_patch(&learned->law, grid, patch, terrain->fixed + patch, patches);
    TRY(place_rooms(system, patch, terrain));
    for (int i = 0; i < learned->law.settings; i++) {
      const Setting setting = learned->settings[i];
      const int region = setting.kind == SETTING_REGION ? setting.index
                         : setting.kind == SETTING_RATE
                             ? learned->system.reactions.items[setting.index].region
                             : 0;
      uint8_t today = 0;
      TRY(find_today(learned, system, region, &today));
      terrain->shares[i * patches + patch] =
          setting.kind == SETTING_WALLS ? walls
          : setting.kind == SETTING_RATE
              ? reaction_share(system, &learned->system.reactions.items[setting.index], today, grid,
                               patch)
              : region_share(system, today, grid, patch);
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

void put_counts(const LearnedLaw *learned, const PatchValue *state, PatchSet *set) {
  PatchValue *room = set->rows + set->law.rows.counts * set->stride;
  for (int64_t patch = 0; patch < set->cells; patch++) {
    int32_t total = 0;
    for (int s = 0; s < set->law.species; s++)
      total += room[(s + 1) * set->stride + patch].whole = state[s * set->cells + patch].whole;
    room[patch].whole =
        MAX((int32_t)set->rows[set->law.rows.sites * set->stride + patch].real - total, 0);
    for (int k = 0; k < set->law.rooms; k++) {
      int32_t left = (int32_t)set->rows[(set->law.rows.capacities + k) * set->stride + patch].real;
      for (int s = 1; s <= set->law.species; s++)
        left -= learned->rooms_of[s] >> k & 1 ? room[s * set->stride + patch].whole : 0;
      room[(set->law.species + 1 + k) * set->stride + patch].whole = MAX(left, 0);
    }
  }
}

// Gives the pairs of a patch, and those by chance. They are the same for a pair that is not kept.
static float count_pairs(const Cells *cells, int a, int b, const PatchValue *state,
                         float *by_chance) {
  const Law *law = cells->law;
  const SpeciesPair pair = {MIN(a, b), MAX(a, b)};
  pairs_by_chance(cells, pair, by_chance);
  for (int k = 0; k < law->pairs; k++)
    if (law->pair[k].first == pair.first && law->pair[k].second == pair.second)
      return state[(law->species + k) * cells->set->cells].real;
  return *by_chance;
}

float contact_ratio(const LearnedLaw *learned, const PatchSet *set, int reaction,
                    const PatchValue *state, int64_t patch) {
  const Reaction *own = &learned->system.reactions.items[reaction];
  const uint8_t partners[] = {own->reactants[1], own->reactants[2],
                              own->reactants[0] ? own->beside : 0};
  Cells cells;
  float ratio = 1;
  open_cells(set, patch, &cells);
  for (int i = 0; i < COUNT_OF(partners); i++) {
    float by_chance = 0;
    if (!partners[i]) continue;
    const float pairs =
        count_pairs(&cells, own->reactants[0], partners[i], state + patch, &by_chance);
    ratio *= (pairs + 0.1F) / (by_chance + 0.1F);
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
    left -= count_pairs(cells, parent, s, state, &(float){0}) * (s == parent ? 2.0F : 1.0F);
  return (most_of(left, 0) + 1) /
         (ends * (float)*wholes(cells, law->rows.counts) * cells->per_site[0] + 1);
}

void put_settings(const Terrain *terrain, const float *settings, PatchSet *set) {
  for (int64_t i = 0; i < set->law.settings * set->cells; i++)
    set->rows[set->law.rows.settings * set->cells + i].real =
        settings[i / set->cells] * terrain->shares[i];
}

void begin_run(const Terrain *terrain, const float *settings, const PatchValue *state,
               PatchSet *set) {
  const Law *law = &set->law;
  const int64_t patches = set->cells;
  memset(set->rows, 0, (size_t)(law->rows.end * patches) * sizeof *set->rows);
  memcpy(set->rows, terrain->fixed, (size_t)(law->rows.age * patches) * sizeof *set->rows);
  put_settings(terrain, settings, set);
  memcpy(set->rows + law->rows.tilts * patches, state + (law->species + law->pairs) * patches,
         (size_t)(law->dims * law->species * patches) * sizeof *state);
  put_counts(terrain->learned, state, set);
  for (int64_t patch = 0; patch < patches; patch++) {
    Cells cells;
    open_cells(set, patch, &cells);
    for (int s = 0; s < law->species; s++)
      for (int k = 0; k < MEMORIES; k++)
        *reals(&cells, law->rows.past_shares + s * MEMORIES + k) =
            (float)state[s * patches + patch].whole * cells.per_site[0];
    for (int r = 0; r < law->reactions; r++) {
      if (law->reaction[r].memory < 0) continue;
      const Reaction *reaction = &terrain->learned->system.reactions.items[r];
      const uint8_t *reactants = reaction->reactants;
      float action = 0, unused = 0;
      mass_action(&cells, &law->reaction[r], &action, &unused);
      const float ratio =
          reactants[0] && !reactants[1] && (law->reaction[r].squarings || vacancy_count(reaction))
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
