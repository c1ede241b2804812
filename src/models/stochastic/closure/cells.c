#include "models/stochastic/closure/cells.h"

#include "rules/closure/networks.h"

// An override may have added a region before those that training knew.
static Status find_today(const LearnedClosure *learned, const System *system, int region,
                         uint8_t *today) {
  return region ? region_find(&system->regions, learned->system.regions.names[region - 1], today)
                : SDBM_OK;
}

static Status place_rooms(const System *system, int64_t patch, Terrain *terrain) {
  const Closure *closure = &terrain->learned->closure;
  const PatchGrid *grid = &terrain->grid;
  const Point at = point_of(&grid->patches, patch);
  const Geometry own = patch_geometry(grid, at);
  PatchValue *fixed = terrain->fixed + patch;
  for (int k = 0; k < closure->rooms; k++) {
    uint8_t region = 1;
    TRY(find_today(terrain->learned, system, terrain->learned->room_regions[k], &region));
    fixed[(closure->rows.capacities + k) * grid->patches.sites].real =
        (float)zone_overlap(&system->regions.zones[region - 1], patch_corner(grid, at), &own);
    for (int axis = 0; axis < closure->dims; axis++)
      fixed[(closure->rows.openings + k * closure->dims + axis) * grid->patches.sites].real =
          open_face_share(system, region, grid, patch, axis);
  }
  return SDBM_OK;
}

Status terrain_create(Arena *arena, const LearnedClosure *learned, const System *system,
                      const PatchGrid *grid, Terrain *terrain) {
  const int64_t patches = grid->patches.sites;
  *terrain = (Terrain){.learned = learned, .grid = *grid};
  ALLOCATE(arena, terrain->fixed, learned->closure.rows.age * patches);
  ALLOCATE(arena, terrain->shares, learned->closure.settings * patches);
  for (int64_t patch = 0; patch < patches; patch++) {
    const float walls =
        place_patch(&learned->closure, grid, patch, terrain->fixed + patch, patches);
    TRY(place_rooms(system, patch, terrain));
    for (int i = 0; i < learned->closure.settings; i++) {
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
  *set = (PatchSet){.closure = terrain->learned->closure, .cells = patches, .stride = patches};
  set_shape(&terrain->grid, set);
  ALLOCATE(arena, set->rows, set->closure.rows.end * patches);
  return SDBM_OK;
}

void put_counts(const LearnedClosure *learned, const PatchValue *state, PatchSet *set) {
  memcpy(set->rows + (set->closure.rows.counts + 1) * set->cells, state,
         (size_t)(set->closure.species * set->cells) * sizeof *state);
  for (int64_t patch = 0; patch < set->cells; patch++) {
    Cells cells;
    open_cells(set, patch, &cells);
    count_free_sites(&cells, learned->rooms_of);
  }
}

// Gives the pairs of a patch, and those by chance. They are the same for a pair that is not kept.
static float count_pairs(const Cells *cells, int a, int b, const PatchValue *state,
                         float *by_chance) {
  const Closure *closure = cells->closure;
  const SpeciesPair pair = {MIN(a, b), MAX(a, b)};
  pairs_by_chance(cells, pair, by_chance);
  for (int k = 0; k < closure->pairs; k++)
    if (closure->pair[k].first == pair.first && closure->pair[k].second == pair.second)
      return state[(closure->species + k) * cells->set->cells].real;
  return *by_chance;
}

float contact_ratio(const LearnedClosure *learned, const PatchSet *set, int reaction,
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
  const Closure *closure = cells->closure;
  const float ends = 2 * *reals(cells, closure->rows.bonds) *
                     (float)*wholes(cells, closure->rows.counts + parent) * cells->per_site[0];
  float left = ends;
  for (int s = 1; s <= closure->species; s++)
    left -= count_pairs(cells, parent, s, state, &(float){0}) * (s == parent ? 2.0F : 1.0F);
  return (most_of(left, 0) + 1) /
         (ends * (float)*wholes(cells, closure->rows.counts) * cells->per_site[0] + 1);
}

void begin_run(const Terrain *terrain, const float *settings, const PatchValue *state,
               PatchSet *set) {
  const Closure *closure = &set->closure;
  const int64_t patches = set->cells;
  memset(set->rows, 0, (size_t)(closure->rows.end * patches) * sizeof *set->rows);
  memcpy(set->rows, terrain->fixed, (size_t)(closure->rows.age * patches) * sizeof *set->rows);
  for (int64_t i = 0; i < closure->settings * patches; i++)
    set->rows[closure->rows.settings * patches + i].real =
        settings[i / patches] * terrain->shares[i];
  memcpy(set->rows + closure->rows.tilts * patches,
         state + (closure->species + closure->pairs) * patches,
         (size_t)(closure->dims * closure->species * patches) * sizeof *state);
  put_counts(terrain->learned, state, set);
  for (int64_t patch = 0; patch < patches; patch++) {
    Cells cells;
    open_cells(set, patch, &cells);
    for (int s = 0; s < closure->species; s++)
      for (int k = 0; k < MEMORIES; k++)
        *reals(&cells, closure->rows.past_shares + s * MEMORIES + k) =
            (float)state[s * patches + patch].whole * cells.per_site[0];
    for (int r = 0; r < closure->reactions; r++) {
      if (closure->reaction[r].memory < 0) continue;
      const Reaction *reaction = &terrain->learned->system.reactions.items[r];
      const uint8_t *reactants = reaction->reactants;
      float action = 0, unused = 0;
      mass_action(&cells, &closure->reaction[r], &action, &unused);
      const float ratio = reactants[0] && !reactants[1] &&
                                  (closure->reaction[r].squarings || vacancy_count(reaction))
                              ? room_ratio(&cells, reactants[0], state + patch)
                              : contact_ratio(terrain->learned, set, r, state, patch);
      for (int k = 0; k < FIRING_MEMORIES; k++) {
        const int row =
            closure->rows.past_firings + (closure->reaction[r].memory * FIRING_MEMORIES + k) * 2;
        *reals(&cells, row) = action * ratio;
        *reals(&cells, row + 1) = action;
      }
    }
  }
}
