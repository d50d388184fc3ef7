// The limit that a cache can approach: an NBD server over plain RAM, with no cache logic, no locks
// and no statistics. It serves one connection at a time, batches as the daemon does, and never
// sleeps while it has one.

#include <sched.h>
#include <sys/mman.h>

#include <cstdio>
#include <exception>
#include <fstream>
#include <span>
#include <vector>

#include "nbd_wire.hpp"

namespace {

using namespace wire;

// Data up to this long is copied, to go with other replies in one send. Longer goes from its place.
constexpr std::size_t kMaxCopiedBytes = 64 << 10;
constexpr std::size_t kBufferBytes = 1 << 20;

// Returns whether the client has asked for structured replies.
bool negotiate(const Socket& client, std::uint64_t size) {
  struct OptionReply {
    Big64 magic = 0x3E889045565A9;
    Big32 option;
    Big32 type;
    Big32 length = 0;
  };
  constexpr std::uint32_t kAck = 1;
  constexpr std::uint32_t kInfo = 3;
  constexpr std::uint32_t kUnsupported = 0x80000001;

  client.send_whole(Greeting());
  client.receive_whole<Big32>();
  bool is_structured = false;
  while (true) {
    const auto option = client.receive_whole<Option>();
    for (std::uint32_t left = option.length; left > 0; --left) client.receive_whole<char>();
    if (option.type != kOptionGo && option.type != kOptionExportName) {
      const bool is_known = option.type == kOptionStructuredReplies;
      is_structured = is_structured || is_known;
      client.send_whole(OptionReply{.option = option.type, .type = is_known ? kAck : kUnsupported});
      continue;
    }
    const bool is_go = option.type == kOptionGo;
    if (is_go) {
      client.send_whole(OptionReply{
          .option = option.type, .type = kInfo, .length = sizeof(Big16) + sizeof(Export)});
      client.send_whole(Big16(0));
    }
    client.send_whole(Export{.size = size});
    if (is_go) client.send_whole(OptionReply{.option = option.type, .type = kAck});
    return is_structured;
  }
}

class Session {
 public:
  Session(const Socket& client, std::span<char> disk, bool is_structured)
      : client_(client), disk_(disk), is_structured_(is_structured) {}

  // Ends by an exception, when the client has gone.
  [[noreturn]] void run() {
    while (true) {
      const std::size_t bytes =
          client_.receive(&in_[received_], in_.size() - received_, MSG_DONTWAIT);
      if (bytes == 0) ::sched_yield();
      received_ += bytes;
      std::size_t used = 0;
      while (const std::size_t step = answer(&in_[used], received_ - used)) used += step;
      std::memmove(in_.data(), &in_[used], received_ -= used);
      send_replies();
    }
  }

 private:
  // Returns how many bytes the request took, or 0 if it is not all there.
  std::size_t answer(const char* input, std::size_t available) {
    if (available < sizeof(Request)) return 0;
    const auto request = load<Request>(input);
    const auto command = static_cast<Command>(request.command.value());
    const std::size_t payload = command == Command::Write ? request.length.value() : 0;
    require(command != Command::Disconnect, "goodbye");
    require(request.offset <= disk_.size() && request.length <= disk_.size() - request.offset &&
                payload <= kBufferBytes / 2,
            "a request is out of range");
    if (available < sizeof(Request) + payload) return 0;

    char* const place = disk_.data() + request.offset;
    std::memcpy(place, input + sizeof(Request), payload);
    if (unsent_ + sizeof(DataChunk) + kMaxCopiedBytes > out_.size()) send_replies();
    if (command == Command::Read && is_structured_) {
      const auto length = static_cast<std::uint32_t>(sizeof(Big64) + request.length);
      add_header(DataChunk{.cookie = request.cookie, .length = length, .offset = request.offset});
    } else {
      add_header(Reply{.cookie = request.cookie});
    }
    if (command == Command::Read && request.length <= kMaxCopiedBytes) {
      std::memcpy(&out_[unsent_], place, request.length);
      unsent_ += request.length;
    } else if (command == Command::Read) {
      send_replies();
      client_.send(place, request.length);
    }
    return sizeof(Request) + payload;
  }

  template <typename Header>
  void add_header(const Header& header) {
    store(&out_[unsent_], header);
    unsent_ += sizeof header;
  }

  void send_replies() {
    client_.send(out_.data(), unsent_);
    unsent_ = 0;
  }

  const Socket& client_;
  std::span<char> disk_;
  bool is_structured_;
  std::vector<char> in_ = std::vector<char>(kBufferBytes);
  std::vector<char> out_ = std::vector<char>(kBufferBytes);
  std::size_t received_ = 0;
  std::size_t unsent_ = 0;
};

}  // namespace

int main(int argc, char** argv) try {
  require(argc == 4, "usage: bare_responder SOCKET BYTES READY_FILE");
  const std::size_t size = std::stoull(argv[2]);
  void* const disk =
      ::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  require(disk != MAP_FAILED, "not enough memory");
  ::madvise(disk, size, MADV_HUGEPAGE);

  const Socket listener(::socket(AF_UNIX, SOCK_STREAM, 0));
  const sockaddr_un address = unix_address(argv[1]);
  require(::bind(listener.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 &&
              ::listen(listener.fd(), 8) == 0 && std::ofstream(argv[3], std::ios::app).good(),
          "cannot listen");
  while (true) {
    const Socket client(::accept(listener.fd(), nullptr, nullptr));
    const int send_buffer_bytes = 512 << 10;
    ::setsockopt(client.fd(), SOL_SOCKET, SO_SNDBUF, &send_buffer_bytes, sizeof(int));
    try {
      const bool is_structured = negotiate(client, size);
      Session(client, {static_cast<char*>(disk), size}, is_structured).run();
    } catch (const std::runtime_error&) {
      continue;  // the next client
    }
  }
} catch (const std::exception& error) {
  std::fputs((std::string("bare_responder: ") + error.what() + "\n").c_str(), stderr);
  return 1;
}
