#pragma once

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <boost/endian/arithmetic.hpp>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>
#include <system_error>

// The least of NBD that the benchmark's own programs need. It shares no code with the daemon, so
// that the two cannot agree on a mistake.
namespace wire {

using Big16 = boost::endian::big_uint16_t;
using Big32 = boost::endian::big_uint32_t;
using Big64 = boost::endian::big_uint64_t;

inline constexpr std::uint64_t kOptionMagic = 0x49484156454F5054;
inline constexpr std::uint32_t kOptionExportName = 1;
inline constexpr std::uint32_t kOptionGo = 7;
inline constexpr std::uint32_t kOptionStructuredReplies = 8;

struct Greeting {
  Big64 magic = 0x4E42444D41474943;
  Big64 option_magic = kOptionMagic;
  Big16 flags = 3;  // fixed newstyle, no zeroes
};

struct Option {
  Big64 magic = kOptionMagic;
  Big32 type = 0;
  Big32 length = 0;
};

struct Export {
  Big64 size = 0;
  Big16 flags = 5;  // it takes FLUSH
};

enum class Command : std::uint8_t { Read = 0, Write = 1, Disconnect = 2, Flush = 3 };

struct Request {
  Big32 magic = 0x25609513;
  Big16 flags = 0;
  Big16 command = 0;
  Big64 cookie = 0;
  Big64 offset = 0;
  Big32 length = 0;
};

struct Reply {
  Big32 magic = 0x67446698;
  Big32 error = 0;
  Big64 cookie = 0;
};

// A structured reply that holds all of a read's data.
struct DataChunk {
  Big32 magic = 0x668E33EF;
  Big16 flags = 1;  // the last chunk
  Big16 type = 1;
  Big64 cookie = 0;
  Big32 length = 0;  // of the offset and the data
  Big64 offset = 0;
};

template <typename T>
T load(const char* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <typename T>
void store(char* to, const T& value) {
  std::memcpy(to, &value, sizeof value);
}

inline void require(bool holds, const char* complaint) {
  if (!holds) throw std::runtime_error(complaint);
}

inline sockaddr_un unix_address(const std::string& path) {
  sockaddr_un address{.sun_family = AF_UNIX};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  return address;
}

// Its calls block, and throw on any failure.
class Socket {
 public:
  explicit Socket(int fd) : fd_(fd) {
    if (fd < 0) throw std::system_error(errno, std::generic_category(), "socket");
  }
  Socket(const Socket&) = delete;
  Socket& operator=(const Socket&) = delete;
  ~Socket() { ::close(fd_); }

  int fd() const { return fd_; }

  void send(const void* data, std::size_t length) const {
    const auto* next = static_cast<const char*>(data);
    while (length > 0) {
      const ssize_t sent = ::send(fd_, next, length, MSG_NOSIGNAL);
      if (sent < 0) throw std::system_error(errno, std::generic_category(), "send");
      next += sent;
      length -= sent;
    }
  }

  // 0 only with MSG_DONTWAIT, if there is nothing yet.
  std::size_t receive(void* data, std::size_t room, int flags = 0) const {
    const ssize_t received = ::recv(fd_, data, room, flags);
    if (received < 0 && errno == EAGAIN) return 0;
    if (received < 0) throw std::system_error(errno, std::generic_category(), "recv");
    require(received > 0, "the other side closed the connection");
    return received;
  }

  template <typename T>
  void send_whole(const T& value) const {
    send(&value, sizeof value);
  }

  template <typename T>
  T receive_whole() const {
    T value;
    require(receive(&value, sizeof value, MSG_WAITALL) == sizeof value, "a message was cut off");
    return value;
  }

 private:
  int fd_;
};

}  // namespace wire
