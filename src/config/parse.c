// From INI text and --set options to entries.
#include <ctype.h>
#include <ini.h>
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
  char *rest;
  int line;
  const char *header;  // The current section. inih would cut a long one short.
  bool glued_comment;
  Status status;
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

static void fail_at_line(Parser *parser, Status status) {
  if (status == SDBM_OK) return;
  prefix_error("%s:%d", parser->config->name, parser->line);
  parser->status = status;
}

static int take_entry(void *user, const char *section, const char *key, const char *value) {
  (void)section;
  Parser *parser = user;
  const Entry entry = {
      .place = arena_format(parser->arena, "%s:%d", parser->config->name, parser->line),
      .glued_comment = parser->glued_comment};
  fail_at_line(parser, entry.place ? add_entry(parser->arena, parser->config, parser->header, key,
                                               value ? value : "", entry, false)
                                   : SDBM_FAILED);
  return 1;
}

static Status enter_section(Parser *parser, char *line) {
  char *close = strchr(line, ']');
  if (!close || close[1]) return BAD_INPUT("a section's line must be just [name]");
  *close = '\0';
  parser->header = line + 1;
  Entry entry;
  int row = 0;
  return read_header(parser->arena, parser->header, &entry, &row);
}

// Hands inih one tidy line at a time, and counts them.
static char *give_line(char *buffer, int capacity, void *user) {
  Parser *parser = user;
  char *line = parser->status == SDBM_OK ? next_line(&parser->rest) : NULL;
  if (!line) return NULL;
  parser->line++;
  char *comment = line + strcspn(line, ";#");
  parser->glued_comment = *comment == ';' && comment > line &&
                          !isspace((unsigned char)comment[-1]) && *trim(comment + 1);
  *comment = '\0';
  line = trim(line);
  buffer[0] = '\0';
  if (*line == '[')
    fail_at_line(parser, enter_section(parser, line));
  else if (!parser->header && strchr(line, '='))
    fail_at_line(parser, BAD_INPUT("'%.60s' comes before any [section]", line));
  else if (parser->header && *line && !strpbrk(line, "=:"))
    fail_at_line(parser,
                 BAD_INPUT("expected 'key = value' or 'reaction : rate', not '%.60s'", line));
  else if (parser->header)  // Other text above the first section is a title.
    snprintf(buffer, (size_t)capacity, "%s", line);
  return buffer;
}

// Debian's inih takes its line limit at run time, in globals that other users may rely on.
static Status run_inih(Parser *parser) {
  const int max_line = ini_max_line, initial_alloc = ini_initial_alloc;
  const bool use_stack = ini_use_stack;
  ini_max_line = ini_initial_alloc = (int)strlen(parser->rest) + 8;
  ini_use_stack = false;
  const int result = ini_parse_stream(give_line, parser, take_entry, parser);
  ini_max_line = max_line;
  ini_initial_alloc = initial_alloc;
  ini_use_stack = use_stack;
  TRY(parser->status);
  return result ? BAD_INPUT("%s:%d: this line cannot be read", parser->config->name, result)
                : SDBM_OK;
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
  FORMAT(arena, parser.rest, "%s", text);
  simplify_symbols(parser.rest);
  TRY(run_inih(&parser));
  for (int i = 0; i < overrides.count; i++) TRY(apply_override(arena, config, overrides.items[i]));
  return SDBM_OK;
}
