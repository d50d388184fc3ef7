// Preloaded into `blkcache setup` or `remove`, this kills it before the first step that it has not
// been killed at yet. So running the command again and again kills it once at each of its steps.
//
// A step is a call that changes the machine, in the phase that $RECORD has then. Those that have
// had their turn are the lines of $STEPS.
#include <dlfcn.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <fstream>
#include <string>

namespace {

std::string line_with(const char* variable, const std::string& text) {
  std::ifstream file(::secure_getenv(variable));
  for (std::string line; std::getline(file, line);)
    if (line.find(text) != std::string::npos) return line;
  return "";
}

void reach(const std::string& action, pid_t victim = ::getpid()) {
  const std::string step = line_with("RECORD", "\"phase\"") + ' ' + action + '.';
  if (!line_with("STEPS", '<' + step).empty()) return;
  std::ofstream(::secure_getenv("STEPS"), std::ios::app) << '<' << step << '\n';
  ::kill(victim, SIGKILL);
  ::_exit(1);
}

template <typename Function>
Function* real(const char* name) {
  return reinterpret_cast<Function*>(::dlsym(RTLD_NEXT, name));
}

}  // namespace

extern "C" {

int rename(const char* old, const char* to) {  // NOLINT(*-parameter-name)
  reach(std::string("write ") + to);
  return real<int(const char*, const char*)>("rename")(old, to);
}

int renameat2(int oldfd, const char* old, int newfd, const char* to, unsigned flags) {  // NOLINT
  reach("exchange");
  return real<int(int, const char*, int, const char*, unsigned)>("renameat2")(oldfd, old, newfd, to,
                                                                              flags);
}

// Of the files in a folder, one called "midway" stands for all.
int remove(const char* filename) {
  const std::string path = filename;
  const bool is_in_folder =
      path.find("/original/") != std::string::npos || path.find("/copy/") != std::string::npos;
  if (is_in_folder ? path.ends_with("/midway") : ::access(filename, F_OK) == 0)
    reach("delete " + path);
  return real<int(const char*)>("remove")(filename);
}

// This runs in the child.
int execve(const char* path, char* const argv[], char* const envp[]) {
  for (char* const* word = argv; *word != nullptr; ++word) {
    for (const std::string change :
         {"mkfs.ext4", "cp", "umount", "start", "stop", "daemon-reload", "enable", "disable"}) {
      if (change == *word) reach(change == "start" ? change + ' ' + word[1] : change, ::getppid());
    }
  }
  return real<int(const char*, char* const*, char* const*)>("execve")(path, argv, envp);
}
}
