#include "config/policy_value.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <sstream>

#include "config/text.hpp"
#include "policies/did_you_mean.hpp"

namespace blkcache {
namespace {

// `2q:kin=0.25` as the entries of `{name: 2q, kin: 0.25}`.
std::vector<Node> split_policy_text(std::string_view text, int line) {
  std::vector<Node> entries;
  const auto add = [&](std::string_view key, std::string_view value) {
    entries.push_back({.kind = Node::Kind::Scalar,
                       .key = lower_case(trim_blanks(key)),
                       .line = line,
                       .text = std::string(value)});
  };
  std::istringstream parts{std::string(text)};
  for (std::string part; std::getline(parts, part, ':');) {
    const std::size_t equals = part.find('=');
    if (entries.empty())
      add("name", part);
    else if (equals == std::string::npos)
      throw ValueError(in_quotes(part) + " has no value (write it like 2q:kin=0.25)");
    else
      add(part.substr(0, equals), part.substr(equals + 1));
  }
  return entries;
}

double read_parameter(const Node& entry) {
  try {
    const std::string_view text = KeyInput{entry}.text();
    return text.ends_with('%') ? parse_share(text) : parse_number(text);
  } catch (const ValueError& error) {
    throw EntryError(entry, fmt::format("{}: {}", printable(entry.key), error.what()));
  }
}

std::vector<Node> entries_of(const KeyInput& input) {
  return input.node.kind == Node::Kind::Map ? input.node.children
                                            : split_policy_text(input.text(), input.node.line);
}

}  // namespace

bool sets_parameter(const KeyInput& input, std::string_view name) {
  return std::ranges::any_of(entries_of(input), [&](const Node& entry) {
    return fold_name(entry.key) == fold_name(name);
  });
}

PolicySpec read_policy(const KeyInput& input) {
  const std::vector<Node> entries = entries_of(input);
  const auto name = std::ranges::find(entries, "name", &Node::key);
  if (name == entries.end())
    throw ValueError("the name is missing (write it like {name: 2q, kin: 0.25})");
  PolicyParams params;
  for (const Node& entry : entries) {
    if (&entry != &*name && !params.emplace(entry.key, read_parameter(entry)).second)
      throw EntryError(entry, printable(entry.key) + " is given twice (keep one of the two)");
  }
  try {
    return make_policy_spec(KeyInput{*name}.text(), params);
  } catch (const PolicyError& error) {
    const auto at_fault = std::ranges::find(entries, error.parameter(), &Node::key);
    throw EntryError(at_fault == entries.end() ? *name : *at_fault, printable(error.what(), 1000));
  }
}

std::string to_string(const PolicySpec& policy) {
  std::string text = policy.name;
  for (const auto& [name, value] : policy.params) text += fmt::format(":{}={}", name, value);
  return text;
}

}  // namespace blkcache
