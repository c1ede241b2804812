#include "system/conditions.h"

#include <string.h>

#include "host_random.h"

typedef struct {
  int count;
  Pattern patterns[MAX_PARAMETERS];
  double low[MAX_PARAMETERS], high[MAX_PARAMETERS];
} Ranges;

static Status parse_bound(char *text, bool is_count, int64_t capacity, double *value) {
  if (!is_count) return parse_real(text, -50, 50, value);
  const size_t length = strlen(text);
  if (capacity && length && text[length - 1] == '%') {
    text[length - 1] = '\0';
    TRY(parse_real(text, 0, 100, value));
    *value = floor(*value * (double)capacity / 100 + 1e-6);
    return SDBM_OK;
  }
  int64_t count = 0;
  TRY(parse_whole(text, 0, MOST_SAMPLED_SITES, &count));
  *value = (double)count;
  return SDBM_OK;
}

// Reads "A 200, B 100..300": each name with a value or a range.
static Status parse_ranges(const char *text, const SpeciesList *species, bool are_counts,
                           int64_t capacity, Ranges *ranges) {
  SCOPED_ARENA(arena);
  Words words;
  TRY(split_words(&arena, text, LIST_SEPARATORS "=", &words));
  if (words.count % 2 || words.count > 2 * MAX_PARAMETERS)
    return BAD_INPUT(
        "write names with values or ranges, as in 'A 200, B 100..300', with decimal points");
  double most = 0;
  ranges->count = words.count / 2;
  for (int i = 0; i < ranges->count; i++) {
    const char *name = words.items[2 * i];
    char *low = words.items[2 * i + 1], *high = strstr(low, "..");
    TRY(pattern_parse(name, species, &ranges->patterns[i]));
    if (are_counts && ranges->patterns[i].length > 1)
      return BAD_INPUT("'%.60s' is not a species", name);
    for (int j = 0; j < i; j++)
      if (same_pattern(&ranges->patterns[j], &ranges->patterns[i]))
        return BAD_INPUT("'%.60s' is given twice", name);
    if (high) *high = '\0';
    TRY(parse_bound(low, are_counts, capacity, &ranges->low[i]));
    ranges->high[i] = ranges->low[i];
    if (high) TRY(parse_bound(high + 2, are_counts, capacity, &ranges->high[i]));
    if (ranges->high[i] < ranges->low[i])
      return BAD_INPUT("the range of '%.60s' runs backward", name);
    most += ranges->high[i];
  }
  if (are_counts && capacity && most > (double)capacity)
    return BAD_INPUT("%.0f particles do not fit on %lld sites", most, (long long)capacity);
  return SDBM_OK;
}

Status counts_parse(const char *text, const SpeciesList *species, int64_t capacity,
                    double *counts) {
  Ranges ranges;
  TRY(parse_ranges(text, species, true, capacity, &ranges));
  memset(counts, 0, (size_t)species->count * sizeof *counts);
  for (int i = 0; i < ranges.count; i++) {
    if (ranges.low[i] != ranges.high[i]) return BAD_INPUT("give counts here, not ranges");
    counts[ranges.patterns[i].species[0] - 1] = ranges.low[i];
  }
  return SDBM_OK;
}

// The bits of `corner` pick an end of each range; -1 draws from within them.
static Status draw_condition(Arena *arena, const Ranges *ranges, int corner,
                             InitialCondition condition, uint64_t seed,
                             InitialConditions *conditions) {
  const Boltzmann *model = condition.model;
  Random random =
      random_sequence((Stream){seed, (uint32_t)conditions->count, 0}, PURPOSE_CONDITIONS);
  ALLOCATE(arena, condition.values, model ? model->parameter_count : MAX_SPECIES);
  for (int i = 0; i < ranges->count; i++) {
    const double width = ranges->high[i] - ranges->low[i], fraction = random_uniform(&random);
    int index = model ? 0 : ranges->patterns[i].species[0] - 1;
    while (model && !same_pattern(&model->patterns[index], &ranges->patterns[i])) index++;
    condition.values[index] =
        ranges->low[i] + (model ? width * fraction : floor((width + 1) * fraction));
    if (corner < 0 || width == 0) continue;
    condition.values[index] = corner & 1 ? ranges->high[i] : ranges->low[i];
    corner /= 2;
  }
  GROW(arena, conditions->items, conditions->count);
  conditions->items[conditions->count++] = condition;
  return SDBM_OK;
}

static Status read_section(Arena *arena, const Config *config, const Entry *first,
                           const SpeciesList *species, int64_t capacity, uint64_t seed,
                           InitialConditions *conditions) {
  const char *label = first->label;
  const Entry *counts = config_find_labelled(config, KEY_INITIAL_COUNTS, label);
  const Entry *boltzmann = config_find_labelled(config, KEY_INITIAL_BOLTZMANN, label);
  const Entry *bumps = config_find_labelled(config, KEY_INITIAL_BUMPS, label);
  const Entry *test_entry = config_find_labelled(config, KEY_INITIAL_TEST, label);
  if (capacity ? bumps != NULL : boltzmann != NULL)
    return BAD_ENTRY(capacity ? bumps : boltzmann, "this key is only for %s",
                     capacity ? "continuous space" : "lattices");
  if (!counts == !boltzmann)
    return BAD_INPUT("%s: give either 'counts' or 'boltzmann' in this section", first->place);
  const Entry *entry = counts ? counts : boltzmann;
  const int test = (int)entry_number(test_entry, 0),
            train = (int)entry_number(config_find_labelled(config, KEY_INITIAL_TRAIN, label),
                                      !test_entry);
  if (conditions->count + train + test > MOST_CONDITIONS)
    return BAD_ENTRY(entry, "at most %d conditions are possible", MOST_CONDITIONS);
  Ranges ranges;
  TRY_ENTRY(parse_ranges(entry->value, species, counts != NULL, capacity, &ranges), entry);
  Boltzmann *model = NULL;
  if (boltzmann) {
    ALLOCATE(arena, model, 1);
    TRY_ENTRY(boltzmann_from_patterns(arena, species, ranges.patterns, ranges.count, model), entry);
    model->sweeps = (int)entry_number(config_find_labelled(config, KEY_INITIAL_SWEEPS, label),
                                      config_real(&(Config){0}, KEY_INITIAL_SWEEPS));
  }
  const Entry *corners_entry = config_find_labelled(config, KEY_INITIAL_CORNERS, label);
  int corners = (int)entry_number(corners_entry, 0);
  for (int i = 0; i < ranges.count && corners <= train; i++)
    corners *= ranges.low[i] < ranges.high[i] ? 2 : 1;
  if (corners_entry && corners > train)
    return BAD_ENTRY(corners_entry, "the ranges have more corners than 'train' has conditions");
  for (int i = 0; i < train + test; i++)
    TRY(draw_condition(arena, &ranges, i < corners ? i : -1,
                       (InitialCondition){i >= train, label, model, NULL}, seed, conditions));
  return SDBM_OK;
}

Status conditions_read(Arena *arena, const Config *config, const SpeciesList *species,
                       int64_t capacity, uint64_t seed, InitialConditions *conditions) {
  *conditions = (InitialConditions){NULL, 0};
  for (const Entry *entry = config->entries; entry && entry < config->entries + config->count;
       entry++) {
    bool opens_section = !strcmp(entry->section, "initial");
    for (const Entry *earlier = config->entries; opens_section && earlier < entry; earlier++)
      opens_section =
          strcmp(earlier->label, entry->label) != 0 || strcmp(earlier->section, "initial") != 0;
    if (opens_section) TRY(read_section(arena, config, entry, species, capacity, seed, conditions));
  }
  if (config_has_section(config, "initial"))
    return conditions->count ? SDBM_OK
                             : BAD_INPUT("%s: [initial] asks for no conditions", config->name);
  // With no [initial], the species are equally common and twice as many sites stay empty.
  Ranges ranges = {.count = species->count};
  for (int s = 0; s < species->count; s++) {
    ranges.patterns[s] = (Pattern){1, 1, {(uint8_t)(s + 1)}};
    ranges.low[s] = ranges.high[s] = floor((double)capacity / (species->count + 2));
  }
  return draw_condition(arena, &ranges, -1, (InitialCondition){.label = ""}, seed, conditions);
}

void conditions_scale(InitialConditions *conditions, const Geometry *from, const Geometry *to) {
  for (InitialCondition *condition = conditions->items;
       condition < conditions->items + conditions->count; condition++)
    for (int s = 0; !condition->model && s < MAX_SPECIES; s++)
      condition->values[s] =
          floor(condition->values[s] * (double)to->sites / (double)from->sites + 1e-6);
}

// Each site takes a species in proportion to what is left, which makes all arrangements equally
// likely.
static void scatter(const double *counts, int64_t sites, Stream stream, uint8_t *lattice) {
  Random random = random_sequence(stream, PURPOSE_PLACEMENT);
  uint32_t left_up_to[MAX_SPECIES], total = 0;
  for (int s = 0; s < MAX_SPECIES; s++) left_up_to[s] = total += (uint32_t)counts[s];
  for (int64_t site = 0; site < sites; site++) {
    const uint32_t mark = random_index(&random, (uint32_t)(sites - site));
    uint32_t passed = 0;
    for (int s = 0; s < MAX_SPECIES; s++) {
      const uint32_t beyond = mark >= left_up_to[s];
      passed += beyond;
      left_up_to[s] -= 1 - beyond;
    }
    lattice[site] = (uint8_t)(passed == MAX_SPECIES ? 0 : passed + 1);
  }
}

Status conditions_place(const InitialCondition *condition, const Sampler *sampler,
                        uint32_t first_trajectory, int trajectories, Store *lattices,
                        int64_t spacing) {
  SCOPED_ARENA(arena);
  const int64_t sites = sampler->geometry.sites;
  uint8_t *starts = NULL;
  ALLOCATE(&arena, starts, sites * trajectories);
  if (condition->model) {
    const Sampler own = {sampler->backend, condition->model, sampler->geometry, sampler->seed};
    GibbsJob job;
    TRY(boltzmann_check_lattice(own.model, &own.geometry));
    TRY(sampler_job(&arena, &own, condition->values, epoch_of(USE_INITIAL, 0), first_trajectory,
                    trajectories, &job));
    TRY(store_create(&arena, own.backend, sites * trajectories, &job.states));
    TRY(own.backend->run->gibbs(own.backend, &job));
    TRY(store_read(job.states, 0, starts, sites * trajectories));
  } else {
#pragma omp parallel for num_threads(sampler->backend->threads)
    for (int t = 0; t < trajectories; t++)
      scatter(condition->values, sites, (Stream){sampler->seed, first_trajectory + (uint32_t)t, 0},
              starts + t * sites);
  }
  for (int t = 0; t < trajectories; t++)
    TRY(store_write(lattices, t * spacing, starts + t * sites, sites));
  return SDBM_OK;
}
