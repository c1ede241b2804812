// From INI text and --set options to entries.
#include <ctype.h>

#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "config/config.h"

static const struct {
  const char *section;
  bool labelled;
  const char *keys;  // NULL allows any key.
} SCHEMA[] = {
    {"lattice", false, "size boundary species"},
    {"reactions", false, NULL},
    {"simulation", false, "dt steps trajectories crowded"},
    {"initial", true, "counts boltzmann sweeps bumps train test corners"},
    {"model", false, "hidden hidden_boundary weights couplings tie sweeps observables"},
    {"dynamics", false, "basis degree arguments cell substeps"},
    {"parameter", true, "start fixed arguments cell rate penalty target"},
    {"train", false,
     "optimizer steps until chains batch asleep asleep_sweeps fit_start rate schedule window "
     "slide_every smoothing anchor attraction kick ridge stride refinements polish_iterations "
     "conservation memory checkpoint_seconds"},
    {"evaluate", false, "chains until"},
    {"continuum", false,
     "size boundary species diffusion decay model substeps grid coefficients cell pair_range "
     "pair_basis"}};

static const char SECTIONS[] =
    "lattice reactions simulation initial model dynamics parameter train evaluate continuum";

typedef struct {
  Arena *arena;
  Config *config;
  const char *header;  // Of the current section.
} Parser;

static char *lower_case(char *text) {
  for (char *c = text; *c; c++) *c = (char)tolower((unsigned char)*c);
  return text;
}

static bool same_but_for_spaces(const char *a, const char *b) {
  for (;; a++, b++) {
    a += strspn(a, " \t");
    b += strspn(b, " \t");
    if (*a != *b || !*a) return *a == *b;
  }
}

// Fills in the entry's section and label, and finds the section's row in the schema.
static Status read_header(Arena *arena, const char *header, Entry *entry, int *row) {
  char *section = NULL;
  FORMAT(arena, section, "%s", header);
  section = trim(section);
  char *label = section + strcspn(section, ". \t");
  if (*label) *label++ = '\0';
  entry->section = lower_case(section);
  entry->label = trim(label);
  *row = word_index(section, SECTIONS);
  if (*row < 0)
    return BAD_INPUT("unknown section [%.60s]%s", section, suggestion(section, SECTIONS));
  if (*entry->label && !SCHEMA[*row].labelled)
    return BAD_INPUT("the section [%s] takes no name, and has '%.60s'", section, entry->label);
  return SDBM_OK;
}

static Status check_key(int row, const char *key) {
  if (!SCHEMA[row].keys || word_index(key, SCHEMA[row].keys) >= 0) return SDBM_OK;
  const char *hint = suggestion(key, SCHEMA[row].keys);
  for (int other = 0; !*hint && other < COUNT_OF(SCHEMA); other++)
    if (SCHEMA[other].keys && word_index(key, SCHEMA[other].keys) >= 0)
      return BAD_INPUT("unknown key '%s' in [%s]; it belongs in [%s]", key, SCHEMA[row].section,
                       SCHEMA[other].section);
  return BAD_INPUT("unknown key '%.60s' in [%s]%s", key, SCHEMA[row].section, hint);
}

static Status add_entry(Arena *arena, Config *config, const char *header, const char *key,
                        const char *value, Entry entry, bool replaces) {
  int row = 0;
  char *own_key = NULL, *own_value = NULL;
  TRY(read_header(arena, header, &entry, &row));
  FORMAT(arena, own_key, "%s", key);
  FORMAT(arena, own_value, "%s", value);
  entry.key = trim(SCHEMA[row].keys ? lower_case(own_key) : own_key);
  own_value = trim(own_value);
  const size_t length = strlen(own_value);
  if (length > 1 && own_value[0] == '"' && strchr(own_value + 1, '"') == own_value + length - 1) {
    own_value[length - 1] = '\0';
    own_value++;
  }
  entry.value = own_value;
  TRY(check_key(row, entry.key));
  if (!*entry.value) return BAD_INPUT("'%.60s' has no value", entry.key);
  for (Entry *old = config->entries; old && old < config->entries + config->count; old++) {
    if (!same_but_for_spaces(old->key, entry.key) || strcmp(old->section, entry.section) != 0 ||
        strcmp(old->label, entry.label) != 0)
      continue;
    if (!replaces)
      return BAD_INPUT("'%.60s' is given twice; the first is at %s", entry.key, old->place);
    *old = entry;
    return SDBM_OK;
  }
  if (config->count == MAX_ENTRIES) return BAD_INPUT("a config holds at most %d keys", MAX_ENTRIES);
  GROW(arena, config->entries, config->count);
  config->entries[config->count++] = entry;
  return SDBM_OK;
}

static Status read_line(Parser *parser, char *line, const char *place) {
  char *comment = line + strcspn(line, ";#");
  const bool glued = *comment == ';' && comment > line && !isspace((unsigned char)comment[-1]) &&
                     *trim(comment + 1);
  *comment = '\0';
  line = trim(line);
  Entry entry = {.place = place, .glued_comment = glued};
  if (*line == '[') {
    char *close = strchr(line, ']');
    if (!close || close[1]) return BAD_INPUT("a section's line must be just [name]");
    *close = '\0';
    parser->header = line + 1;
    int row = 0;
    return read_header(parser->arena, parser->header, &entry, &row);
  }
  if (!parser->header && strchr(line, '='))
    return BAD_INPUT("'%.60s' comes before any [section]", line);
  if (!parser->header || !*line) return SDBM_OK;  // Other text above the first section is a title.
  char *value = strpbrk(line, "=:");
  if (!value) return BAD_INPUT("expected 'key = value' or 'reaction : rate', not '%.60s'", line);
  *value++ = '\0';
  return add_entry(parser->arena, parser->config, parser->header, line, value, entry, false);
}

static Status apply_override(Arena *arena, Config *config, const char *setting) {
  char *name = NULL, *place = NULL;
  FORMAT(arena, name, "%s", setting);
  FORMAT(arena, place, "--set %.100s", setting);
  simplify_symbols(name);
  char *value = strchr(name, '=');
  if (value) *value++ = '\0';
  char *key = strrchr(name, '.');
  if (!value || !key) return BAD_INPUT("%s: write SECTION.KEY=VALUE", place);
  *key++ = '\0';
  TRY_AT(add_entry(arena, config, name, key, value, (Entry){.place = place}, true), "%s", place);
  return SDBM_OK;
}

Status config_parse(Arena *arena, const char *name, const char *text, Words overrides,
                    Config *config) {
  *config = (Config){name, text, overrides, NULL, 0};
  if (strlen(text) > LARGEST_CONFIG)
    return BAD_INPUT("%s: a config is at most %d MB", name, LARGEST_CONFIG >> 20);
  Parser parser = {.arena = arena, .config = config};
  char *rest = NULL, *place = NULL;
  FORMAT(arena, rest, "%s", text);
  simplify_symbols(rest);
  int number = 0;
  for (char *line = NULL; (line = next_line(&rest));) {
    number++;
    if (!line[strspn(line, " \t")]) continue;
    FORMAT(arena, place, "%s:%d", name, number);
    TRY_AT(read_line(&parser, line, place), "%s", place);
  }
  for (int i = 0; i < overrides.count; i++) TRY(apply_override(arena, config, overrides.items[i]));
  return SDBM_OK;
}
