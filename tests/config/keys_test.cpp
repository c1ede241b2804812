#include <fstream>

#include "support.h"

namespace {

std::string values_of(const KeyRule &rule) {
  char range[64];
  std::snprintf(range, sizeof range, "%g to %g", rule.low, rule.high);
  std::string words = rule.words;
  if (rule.type == TYPE_TEXT) return "text";
  if (rule.type == TYPE_SWITCH) return "yes no";
  if (rule.type == TYPE_CHOICE) return words;
  return (rule.type == TYPE_WHOLE ? "whole, " : "") + std::string(range) +
         (words.empty() ? "" : ", " + words);
}

TEST(Keys, TheManualListsExactlyTheTable) {
  std::ifstream manual(FIXTURES "/../../docs/config.md");
  std::set<std::string> listed, expected;
  for (std::string line; std::getline(manual, line);) {
    if (line.rfind("| `", 0) != 0 || std::count(line.begin(), line.end(), '|') < 7) continue;
    size_t end = 0;
    for (int column = 0; column < 5; column++) end = line.find('|', end + 1);
    listed.insert(line.substr(0, end));
  }
  const char *changes[] = {"applied", "refused", "unused"};
  for (const KeyRule &rule : KEYS)
    expected.insert(std::string("| `") + rule.section + "." + rule.name + "` | " + values_of(rule) +
                    " | " + rule.fallback + " | " + rule.kinds + " | " + changes[rule.change] +
                    " ");
  EXPECT_EQ(listed, expected);
}

TEST(Keys, DefaultsAreValid) {
  for (int id = 0; id < KEY_COUNT; id++) {
    double number = 0;
    if (*KEYS[id].fallback && std::string(KEYS[id].fallback) != "required") {
      EXPECT_EQ(key_parse(static_cast<KeyId>(id), KEYS[id].fallback, &number), SDBM_OK)
          << KEYS[id].name;
    }
  }
}

}  // namespace
