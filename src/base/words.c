#include "base/words.h"

#include <errno.h>
#include <iconv.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char *detect_encoding(const uint8_t *bytes, size_t count) {
  if (count >= 4 && (!memcmp(bytes, "\xFF\xFE\0\0", 4) || !memcmp(bytes, "\0\0\xFE\xFF", 4)))
    return "UTF-32";
  if (count < 2) return "UTF-8";
  if (!memcmp(bytes, "\xFF\xFE", 2) || !memcmp(bytes, "\xFE\xFF", 2)) return "UTF-16";
  // Without a mark, the zero half of the first character gives UTF-16 away.
  if (!bytes[0] != !bytes[1]) return bytes[0] ? "UTF-16LE" : "UTF-16BE";
  return "UTF-8";
}

// Unifies line ends and drops byte-order marks. Returns the number of the last line.
static long tidy_lines(char *text) {
  long line = 1;
  char *to = text;
  for (const char *from = text; *from; from++) {
    if (*from == '\xEF' && !strncmp(from, "\xEF\xBB\xBF", 3)) {
      from += 2;
    } else if (*from == '\r') {
      from += from[1] == '\r' && from[2] == '\n';
      from += from[1] == '\n';
      *to++ = '\n';
      line++;
    } else if (*from != '\x1A' || from[1]) {  // DOS tools end a file with this byte.
      line += *from == '\n';
      *to++ = *from;
    }
  }
  *to = '\0';
  return line;
}

bool is_wide_text(const void *bytes, size_t count) {
  return strcmp(detect_encoding(bytes, count), "UTF-8") != 0;
}

static bool ends_in_comment(const char *text, const char *end) {
  for (; end > text && end[-1] != '\n' && end[-1] != '\r'; end--) {
    const bool begins_word = end - 1 == text || strchr(" \t\r\n", end[-2]);
    if (end[-1] == '#' || (end[-1] == ';' && begins_word)) return true;
  }
  return false;
}

// As in a heading like "x (µm)".
static bool ends_in_unit(const char *text, const char *end) {
  for (const char *c = end; c > text + 1 && end - c < 16 && !strchr(")\r\n", c[-1]); c--)
    if (c[-1] == '(') return strchr(" \t,;\"", c[-2]);
  return false;
}

Status decode_text(Arena *arena, const char *name, int first_line, const void *bytes, size_t count,
                   char **text) {
  const char *encoding = detect_encoding(bytes, count);
  const bool wide = is_wide_text(bytes, count);
  size_t room = wide ? 2 * count : count;
  ALLOCATE(arena, *text, room + 1);
  iconv_t converter = iconv_open("UTF-8", encoding);
  if ((intptr_t)converter == -1) return FAILED("%s: this system cannot decode %s", name, encoding);
  char *from = (char *)(uintptr_t)bytes, *to = *text;  // iconv's prototype lacks the const.
  // A legacy code page cannot be told from another, which matters everywhere but in a comment or
  // a unit.
  while (count && iconv(converter, &from, &count, &to, &room) == (size_t)-1 && !wide &&
         (ends_in_comment(*text, to) || ends_in_unit(*text, to)))
    for (; count && *from & 0x80; from++, count--, room--) *to++ = '?';
  iconv_close(converter);
  const bool binary = strlen(*text) != (size_t)(to - *text);
  const long line = first_line - 1 + tidy_lines(*text);
  if (binary) return BAD_INPUT("%s:%ld: a zero byte; this is not a text file", name, line);
  if (count)
    return BAD_INPUT("%s:%ld: the text is not valid %s; save the file with the UTF-8 encoding",
                     name, line, encoding);
  return SDBM_OK;
}

void simplify_symbols(char *text) {
  static const char *const forms[][2] = {
      {"\u2192", "->"},  {"\u27F6", "->"},  {"\u2205", "0"},   {"\u2300", "0"},   {"\u2212", "-"},
      {"\u2013", "-"},   {"\u2011", "-"},   {"\u2010", "-"},   {"\u00D7", "x"},   {"\u00A0", " "},
      {"\u202F", " "},   {"\u2009", " "},   {"\u200B", ""},    {"\u2026", ".."},  {"\u21CC", "<->"},
      {"\u21CB", "<->"}, {"\u21C4", "<->"}, {"\u2194", "<->"}, {"\u27F7", "<->"}, {"\u21D2", "->"}};
  char *to = text;
  while (*text) {
    int form = (unsigned char)*text < 0x80 ? COUNT_OF(forms) : 0;
    while (form < COUNT_OF(forms) && strncmp(text, forms[form][0], strlen(forms[form][0])) != 0)
      form++;
    if (form == COUNT_OF(forms)) {
      *to++ = *text++;
      continue;
    }
    text += strlen(forms[form][0]);
    for (const char *plain = forms[form][1]; *plain; plain++) *to++ = *plain;
  }
  *to = '\0';
}

char *next_line(char **rest) {
  return *rest && **rest ? strsep(rest, "\n") : NULL;
}

char *trim(char *text) {
  static const char blanks[] = " \t\n\v\f";
  text += strspn(text, blanks);
  for (size_t end = strlen(text); end && strchr(blanks, text[end - 1]); end--) text[end - 1] = '\0';
  return text;
}

Status words_add(Arena *arena, Words *words, const char *word) {
  GROW(arena, words->items, words->count);
  FORMAT(arena, words->items[words->count], "%s", word);
  words->count++;
  return SDBM_OK;
}

Status split_words(Arena *arena, const char *text, const char *separators, Words *words) {
  char *rest = NULL;
  FORMAT(arena, rest, "%s", text);
  *words = (Words){NULL, 0};
  while (rest) {
    char *word = trim(strsep(&rest, separators));
    if (!*word) continue;
    GROW(arena, words->items, words->count);
    words->items[words->count++] = word;
  }
  return SDBM_OK;
}

Status parse_real(const char *text, double low, double high, double *value) {
  char *end = NULL;
  const double number = strtod(text, &end);
  if (end == text || *end || !isfinite(number) || strpbrk(text, "xX"))
    return BAD_INPUT(
        "'%.60s' is not a number%s", text,
        strchr(text, ',') ? "; write a decimal point, and no thousands separators" : "");
  if (number < low) return BAD_INPUT("%.60s is below the smallest allowed value, %.10g", text, low);
  if (number > high)
    return BAD_INPUT("%.60s is above the largest allowed value, %.10g", text, high);
  *value = number;
  return SDBM_OK;
}

Status parse_whole(const char *text, int64_t low, int64_t high, int64_t *value) {
  double number = 0;
  TRY(parse_real(text, (double)low, (double)high, &number));
  if (number != floor(number)) return BAD_INPUT("%.60s is not a whole number", text);
  const char *point = strchr(text, '.');
  if (point && number != 0 && !strcmp(point, ".000"))
    return BAD_INPUT("%.60s could have a decimal point or a thousands separator; write digits only",
                     text);
  *value = (int64_t)number;
  return SDBM_OK;
}

Status parse_int(const char *text, int low, int high, int *value) {
  int64_t number = 0;
  TRY(parse_whole(text, low, high, &number));
  *value = (int)number;
  return SDBM_OK;
}

int word_index(const char *word, const char *list) {
  for (int index = 0; *list; index++) {
    const size_t length = strcspn(list, " ");
    if (strlen(word) == length && !strncasecmp(word, list, length)) return index;
    list += length + (list[length] == ' ');
  }
  return -1;
}

Status parse_choice(const char *text, const char *choices, int *index) {
  const int found = word_index(text, choices);
  if (found < 0) return BAD_INPUT("'%.60s' is not one of: %s", text, choices);
  *index = found;
  return SDBM_OK;
}

enum { LONGEST_COMPARED = 40 };

// Counts insertions, deletions, substitutions and swaps of neighbours.
static int edit_distance(const char *a, int a_length, const char *b, int b_length) {
  int cost[LONGEST_COMPARED + 1][LONGEST_COMPARED + 1] = {{0}};
  for (int i = 0; i <= a_length; i++) {
    for (int j = 0; j <= b_length; j++) {
      cost[i][j] = i + j;
      if (!i || !j) continue;
      const int changed = cost[i - 1][j - 1] + (strncasecmp(a + i - 1, b + j - 1, 1) != 0);
      cost[i][j] = MIN(changed, MIN(cost[i - 1][j], cost[i][j - 1]) + 1);
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
        cost[i][j] = MIN(cost[i][j], cost[i - 2][j - 2] + 1);
    }
  }
  return cost[a_length][b_length];
}

const char *suggestion(const char *word, const char *list) {
  static _Thread_local char hint[LONGEST_COMPARED + 32];
  const int length = (int)strnlen(word, LONGEST_COMPARED);
  int best = MIN(3, (length + 1) / 2) + (length > 1);
  hint[0] = '\0';
  while (*list) {
    const size_t span = strcspn(list, " ");
    const int compared = (int)MIN(span, (size_t)LONGEST_COMPARED);
    const int distance = edit_distance(word, length, list, compared);
    if (distance < best) {
      best = distance;
      snprintf(hint, sizeof hint, "; did you mean '%.*s'?", compared, list);
    }
    list += span + (list[span] == ' ');
  }
  return hint;
}

Status name_find(const char *const *names, int count, const char *what, const char *name,
                 int *index) {
  SCOPED_TEXT(known);
  for (*index = 0; *index < count; ++*index) {
    if (!strcmp(name, names[*index])) return SDBM_OK;
    text_printf(&known, " %s", names[*index]);
  }
  return BAD_INPUT("unknown %s '%.60s'; the %s%s are%s", what, name, what,
                   strcmp(what, "species") ? "s" : "", text_string(&known));
}

char *cut_range(char *text) {
  char *dots = strstr(text, "..");
  if (!dots) return text;
  *dots = '\0';
  return dots + 2;
}
