// The table of config keys, which keys.def lists.
#pragma once

#include "base/status.h"

typedef enum {
#define KEY(identifier, ...) KEY_##identifier,
#include "config/keys.def"
#undef KEY
  KEY_COUNT
} KeyId;

typedef enum { TYPE_TEXT, TYPE_WHOLE, TYPE_REAL, TYPE_CHOICE, TYPE_SWITCH } KeyType;
// What becomes of a --set that changes the key of a stored model. An unused one gets a warning.
typedef enum { CHANGE_APPLIED, CHANGE_REFUSED, CHANGE_UNUSED } KeyChange;

typedef struct {
  const char *section, *name;  // The name "*" stands for any.
  KeyChange change;
  KeyType type;
  double low, high;
  const char *words;  // The choices, or the word that a whole number takes for 0.
  const char *fallback, *kinds;
} KeyRule;

extern const KeyRule KEYS[KEY_COUNT];

// Refuse an unknown name, with a hint.
Status section_check(const char *section, const char *label);
Status key_find(const char *section, const char *name, KeyId *id);
// The value of a number, a switch or a choice, which gives its place in the list.
Status key_parse(KeyId id, const char *text, double *number);
