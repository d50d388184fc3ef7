#pragma once

#include <string>

#include "backends/unique_fd.hpp"
#include "config/settings.hpp"

namespace blkcache {

// A non-blocking socket that listens on an address.
//
// A Unix socket has mode 0600 and takes connections from the moment its path exists. Missing
// folders are made, a dead process's socket is replaced, and the path is removed on destruction.
// A TCP address need not be up yet.
class ListeningSocket {
 public:
  // Throws std::runtime_error, naming the address and the cause.
  explicit ListeningSocket(const Address& address);
  ListeningSocket(const ListeningSocket&) = delete;
  ListeningSocket& operator=(const ListeningSocket&) = delete;
  ~ListeningSocket();

  int fd() const { return fd_.get(); }

  // Removes a dead process's socket. Throws if the path is in use or is no socket.
  static void clear_path(const std::string& path);

 private:
  UniqueFd fd_;
  std::string path_;
};

}  // namespace blkcache
