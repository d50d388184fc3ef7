#pragma once

#include <string>
#include <vector>

// Runs the distribution's tools: never through a shell, and never for longer than we live.
namespace blkcache::setup {

using Arguments = std::vector<std::string>;

struct ProgramResult {
  bool succeeded = false;
  std::string output;  // without its last line end
  std::string errors;
};

// The program is looked up in the system's folders, whatever $PATH says.
ProgramResult try_program(const Arguments& arguments);
// Returns the output. Throws with the program's own message if it fails.
std::string run_program(const Arguments& arguments);
bool has_program(const std::string& name);

}  // namespace blkcache::setup
