#include "config/keys.h"

#include <string.h>

#include "base/words.h"

#define TEXT TYPE_TEXT, 0, 0, ""
#define WHOLE(low, high) TYPE_WHOLE, low, high, ""
#define WORD_OR_WHOLE(word, low, high) TYPE_WHOLE, low, high, word
#define REAL(low, high) TYPE_REAL, low, high, ""
#define CHOICE(words) TYPE_CHOICE, 0, 0, words
#define SWITCH TYPE_SWITCH, 0, 0, "no yes false true off on 0 1"
#define KEY(identifier, section, name, type, fallback, kinds, change) \
  {section, name, CHANGE_##change, type, fallback, kinds},

const KeyRule KEYS[KEY_COUNT] = {
#include "config/keys.def"
};

static const char LABELLED_SECTIONS[] = "region initial parameter";

Status section_check(const char *section, const char *label) {
  if (*label && word_index(section, LABELLED_SECTIONS) >= 0) return SDBM_OK;
  SCOPED_TEXT(known);
  for (const KeyRule *rule = KEYS; rule < KEYS + KEY_COUNT; rule++) {
    if (!strcmp(rule->section, section))
      return *label ? BAD_INPUT("the section [%s] takes no name, and has '%.60s'", section, label)
                    : SDBM_OK;
    text_printf(&known, "%s ", rule->section);
  }
  return BAD_INPUT("unknown section [%.60s]%s", section, suggestion(section, text_string(&known)));
}

Status key_find(const char *section, const char *name, KeyId *id) {
  SCOPED_TEXT(known);
  const char *home = NULL;
  for (int k = 0; k < KEY_COUNT; k++) {
    const bool named = word_index(name, KEYS[k].name) == 0,
               here = !strcmp(KEYS[k].section, section);
    *id = (KeyId)k;
    if (here && (named || *KEYS[k].name == '*')) return SDBM_OK;
    if (here) text_printf(&known, "%s ", KEYS[k].name);
    if (named && !home) home = KEYS[k].section;
  }
  const char *hint = suggestion(name, text_string(&known));
  if (home && !*hint)
    return BAD_INPUT("unknown key '%s' in [%s]; it belongs in [%s]", name, section, home);
  return BAD_INPUT("unknown key '%.60s' in [%s]%s", name, section, hint);
}

Status key_parse(KeyId id, const char *text, double *number) {
  const KeyRule *rule = &KEYS[id];
  int whole = 0;
  if (rule->type == TYPE_REAL) return parse_real(text, rule->low, rule->high, number);
  if (rule->type == TYPE_WHOLE && word_index(text, rule->words) < 0)
    TRY(parse_int(text, (int)rule->low, (int)rule->high, &whole));
  if (rule->type >= TYPE_CHOICE) TRY(parse_choice(text, rule->words, &whole));
  *number = rule->type == TYPE_SWITCH ? whole & 1 : whole;
  return SDBM_OK;
}
