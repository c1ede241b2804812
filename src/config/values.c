// Finding entries and reading their values.
#include <string.h>

#include "base/host.h"
#include "config/config.h"

const Entry *config_find_labelled(const Config *config, const char *section, const char *label,
                                  const char *key) {
  for (int i = 0; i < config->count; i++) {
    const Entry *entry = &config->entries[i];
    if (!strcmp(entry->key, key) && !strcmp(entry->section, section) &&
        !strcmp(entry->label, label))
      return entry;
  }
  return NULL;
}

const Entry *config_find(const Config *config, const char *section, const char *key) {
  return config_find_labelled(config, section, "", key);
}

bool config_has_section(const Config *config, const char *section) {
  for (int i = 0; i < config->count; i++)
    if (!strcmp(config->entries[i].section, section)) return true;
  return false;
}

Status config_require(const Config *config, const char *section, const char *key,
                      const Entry **entry) {
  *entry = config_find(config, section, key);
  return *entry ? SDBM_OK : BAD_INPUT("%s: [%s] needs the key '%s'", config->name, section, key);
}

uint64_t config_digest(const Config *config) {
  uint64_t digest = DIGEST_START;
  for (int i = 0; i < config->count; i++) {
    const Entry *entry = &config->entries[i];
    if (!strcmp(entry->key, "checkpoint_seconds")) continue;  // It has no bearing on results.
    const char *parts[] = {entry->section, entry->label, entry->key, entry->value};
    for (int p = 0; p < COUNT_OF(parts); p++)
      digest = digest_bytes(digest, parts[p], strlen(parts[p]) + 1);
  }
  return digest;
}

Status entry_int(const Entry *entry, int low, int high, int *value) {
  if (entry) TRY_ENTRY(parse_int(entry->value, low, high, value), entry);
  return SDBM_OK;
}

Status entry_real(const Entry *entry, double low, double high, double *value) {
  if (entry) TRY_ENTRY(parse_real(entry->value, low, high, value), entry);
  return SDBM_OK;
}

Status entry_choice(const Entry *entry, const char *choices, int *index) {
  if (entry) TRY_ENTRY(parse_choice(entry->value, choices, index), entry);
  return SDBM_OK;
}

Status entry_switch(const Entry *entry, bool *value) {
  int index = *value;
  TRY(entry_choice(entry, "no yes false true off on 0 1", &index));
  *value = index & 1;
  return SDBM_OK;
}

Status entry_words(Arena *arena, const Entry *entry, const char *separators, Words *words) {
  *words = (Words){NULL, 0};
  if (!entry) return SDBM_OK;
  if (entry->glued_comment)
    return BAD_ENTRY(entry,
                     "the semicolon could continue the list or start a comment; separate "
                     "items with spaces or commas, and put a space before a comment");
  return split_words(arena, entry->value, separators, words);
}

Status entry_reals(Arena *arena, const Entry *entry, double low, double high, double **values,
                   int *count) {
  if (!entry) return SDBM_OK;
  Words words;
  TRY(entry_words(arena, entry, " \t", &words));
  if (!words.count) return BAD_ENTRY(entry, "give at least one number");
  ALLOCATE(arena, *values, words.count);
  *count = words.count;
  for (int i = 0; i < words.count; i++) {
    // A comma inside a word may be a decimal comma, and is refused; one after it separates.
    char *last = words.items[i] + strlen(words.items[i]) - 1;
    if (*last == ',') *last = '\0';
    TRY_ENTRY(parse_real(words.items[i], low, high, &(*values)[i]), entry);
  }
  return SDBM_OK;
}
