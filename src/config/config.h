// A config as a list of entries, each of which remembers where it was written.
#pragma once

#include "base/words.h"

enum { LARGEST_CONFIG = 4 << 20, MAX_ENTRIES = 10000 };

typedef struct {
  const char *section;  // In lower case.
  const char *label;    // What follows the dot in [section.label], or "".
  const char *key, *value;
  const char *place;   // "file:line" or the --set option.
  bool glued_comment;  // A semicolon follows the value with no space, as it would in a list.
} Entry;

typedef struct {
  const char *name, *text;
  Words overrides;
  Entry *entries;
  int count;
} Config;

// Parses decoded text, applies SECTION.KEY=VALUE overrides, and refuses unknown sections and keys.
Status config_parse(Arena *arena, const char *name, const char *text, Words overrides,
                    Config *config);

const Entry *config_find_labelled(const Config *config, const char *section, const char *label,
                                  const char *key);
const Entry *config_find(const Config *config, const char *section, const char *key);
bool config_has_section(const Config *config, const char *section);
Status config_require(const Config *config, const char *section, const char *key,
                      const Entry **entry);
// Tells configs apart by their entries, whatever their comments and layout.
uint64_t config_digest(const Config *config);

// Each of these leaves `value` as it is when the entry is NULL.
Status entry_int(const Entry *entry, int low, int high, int *value);
Status entry_real(const Entry *entry, double low, double high, double *value);
Status entry_choice(const Entry *entry, const char *choices, int *index);
Status entry_switch(const Entry *entry, bool *value);
// A NULL entry gives no words.
Status entry_words(Arena *arena, const Entry *entry, const char *separators, Words *words);
Status entry_reals(Arena *arena, const Entry *entry, double low, double high, double **values,
                   int *count);

#define LIST_SEPARATORS " \t,"
#define TRY_ENTRY(call, entry) TRY_AT(call, "%s: %.80s", (entry)->place, (entry)->key)
#define BAD_ENTRY(entry, ...) \
  (set_error(__VA_ARGS__), prefix_error("%s: %.80s", (entry)->place, (entry)->key), SDBM_BAD_INPUT)
