#include "tools/cli/setup/host/program.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <array>
#include <csignal>

#include "backends/unique_fd.hpp"

namespace blkcache::setup {
namespace {

constexpr int kCannotRun = 127;

std::string path_of_program(const std::string& name) {
  for (const char* folder :
       {"/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"}) {
    std::string path = fmt::format("{}/{}", folder, name);
    if (::access(path.c_str(), X_OK) == 0) return path;
  }
  return "";
}

// A file in RAM, unlike a pipe, needs no reader while the program runs.
UniqueFd make_capture() {
  return UniqueFd(or_throw(::memfd_create("output", MFD_CLOEXEC), "memfd"));
}

std::string captured(const UniqueFd& file) {
  std::string text(static_cast<std::size_t>(::lseek(file.get(), 0, SEEK_END)), '\0');
  text.resize(or_throw(::pread(file.get(), text.data(), text.size(), 0), "read"));
  if (text.ends_with('\n')) text.pop_back();
  return text;
}

}  // namespace

ProgramResult try_program(const Arguments& arguments) {
  const std::string path = path_of_program(arguments.at(0));
  if (path.empty()) return {.errors = "it is not installed"};
  std::vector<char*> words;
  for (const std::string& word : arguments) words.push_back(const_cast<char*>(word.c_str()));
  words.push_back(nullptr);
  const std::array<const char*, 3> environment{"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "LC_ALL=C"};

  const UniqueFd nothing(or_throw(::open("/dev/null", O_RDONLY | O_CLOEXEC), "/dev/null"));
  const UniqueFd output = make_capture();
  const UniqueFd errors = make_capture();
  const pid_t parent = ::getpid();
  const pid_t child = or_throw(::fork(), "fork");
  if (child == 0) {
    ::dup2(nothing.get(), STDIN_FILENO);
    ::dup2(output.get(), STDOUT_FILENO);
    ::dup2(errors.get(), STDERR_FILENO);
    if (::prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && ::getppid() == parent)
      ::execve(path.c_str(), words.data(), const_cast<char**>(environment.data()));
    ::_exit(kCannotRun);
  }
  int status = 0;
  or_throw(TEMP_FAILURE_RETRY(::waitpid(child, &status, 0)), "waitpid");
  return {.succeeded = status == 0, .output = captured(output), .errors = captured(errors)};
}

std::string run_program(const Arguments& arguments) {
  constexpr std::size_t kMaxMessageBytes = 600;
  ProgramResult result = try_program(arguments);
  if (!result.succeeded) {
    throw std::runtime_error(fmt::format("`{}` failed: {}", fmt::join(arguments, " "),
                                         result.errors.substr(0, kMaxMessageBytes)));
  }
  return std::move(result.output);
}

bool has_program(const std::string& name) { return !path_of_program(name).empty(); }

}  // namespace blkcache::setup
