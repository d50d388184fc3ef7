#pragma once

#include <optional>
#include <string>

namespace blkcache {

struct ConsentOptions {
  bool dry_run = false;
  bool yes = false;
};

struct SetupOptions {
  std::optional<std::string> subject;  // a device or a folder
  std::optional<std::string> name;
  std::optional<std::string> mount;
  std::optional<std::string> size;
  std::optional<std::string> mode;
  std::optional<std::string> journal;
  bool resume = false;
  ConsentOptions consent;
};

struct RemoveOptions {
  std::string name;
  ConsentOptions consent;
};

struct ListOptions {
  bool json = false;
};

int run_setup(const SetupOptions& options);
int run_remove(const RemoveOptions& options);
int run_list(const ListOptions& options);

}  // namespace blkcache
