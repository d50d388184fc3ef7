#include "daemon/os/listening_socket.hpp"

#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <filesystem>
#include <memory>

#include "daemon/log/log.hpp"

namespace blkcache {
namespace {

constexpr int kSocketType = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC;

[[noreturn]] void cannot_listen(const std::string& where, const std::string& cause) {
  throw std::runtime_error("cannot listen on " + where + ": " + cause);
}

bool fits_socket_address(const std::string& path) {
  return path.size() < sizeof(sockaddr_un::sun_path);
}

// Calls bind() or connect().
template <typename Call>
int with_unix_address(Call call, int fd, const std::string& path) {
  if (!fits_socket_address(path)) cannot_listen(path, "the path is too long for a socket");
  sockaddr_un address{.sun_family = AF_UNIX};
  path.copy(static_cast<char*>(address.sun_path), path.size());
  return call(fd, reinterpret_cast<const sockaddr*>(&address), sizeof(address));
}

UniqueFd listen_unix(const std::string& path) {
  std::error_code ignored;  // bind() reports what matters
  std::filesystem::create_directories(std::filesystem::path(path).parent_path(), ignored);
  ListeningSocket::clear_path(path);

  // Scripts connect as soon as they see the path, so listen under another name first.
  std::string bound = path + "~" + std::to_string(::getpid());
  if (!fits_socket_address(bound)) bound = path;
  UniqueFd fd(or_throw(::socket(AF_UNIX, kSocketType, 0), "socket"));
  or_throw(::fchmod(fd.get(), 0600), "fchmod");  // bind() gives the path this mode
  if (with_unix_address(::bind, fd.get(), bound) != 0) cannot_listen(path, error_text(errno));
  or_throw(::listen(fd.get(), SOMAXCONN), "listen");
  if (bound != path) {
    const int error = ::link(bound.c_str(), path.c_str()) == 0 ? 0 : errno;
    ::unlink(bound.c_str());
    if (error != 0) cannot_listen(path, error_text(error));
  }
  return fd;
}

// At boot the network may come up after us, and the disk must not wait for it.
bool bind_even_if_down(int fd, const addrinfo& where, const Address& address) {
  if (::bind(fd, where.ai_addr, where.ai_addrlen) == 0) return true;
  const int on = 1;
  if (errno != EADDRNOTAVAIL || ::setsockopt(fd, IPPROTO_IP, IP_FREEBIND, &on, sizeof(on)) != 0 ||
      ::bind(fd, where.ai_addr, where.ai_addrlen) != 0) {
    return false;
  }
  log::warn("{} is not an address of this machine yet; it will be served once it is",
            to_string(address));
  return true;
}

UniqueFd listen_tcp(const Address& address) {
  const addrinfo hints{.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const std::string port = std::to_string(address.port);
  const int status = ::getaddrinfo(address.host.c_str(), port.c_str(), &hints, &found);
  if (status != 0) cannot_listen(to_string(address), ::gai_strerror(status));
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, ::freeaddrinfo);

  UniqueFd fd(::socket(found->ai_family, kSocketType, 0));
  const int on = 1;
  if (!fd || ::setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) != 0 ||
      !bind_even_if_down(fd.get(), *found, address) || ::listen(fd.get(), SOMAXCONN) != 0) {
    const int error = errno;
    cannot_listen(to_string(address), error_text(error));
  }
  return fd;
}

}  // namespace

ListeningSocket::ListeningSocket(const Address& address)
    : fd_(address.is_unix() ? listen_unix(address.path) : listen_tcp(address)),
      path_(address.path) {}

ListeningSocket::~ListeningSocket() {
  if (!path_.empty()) ::unlink(path_.c_str());
}

void ListeningSocket::clear_path(const std::string& path) {
  struct stat status{};
  if (::lstat(path.c_str(), &status) != 0) return;
  if (!S_ISSOCK(status.st_mode)) {
    cannot_listen(path, "it exists and is not a socket (choose another path)");
  }
  const UniqueFd probe(or_throw(::socket(AF_UNIX, kSocketType, 0), "socket"));
  if (with_unix_address(::connect, probe.get(), path) == 0 || errno == EAGAIN) {
    cannot_listen(path, "in use by another process (stop it, or choose another path)");
  }
  if (errno != ECONNREFUSED || ::unlink(path.c_str()) != 0) cannot_listen(path, error_text(errno));
}

}  // namespace blkcache
