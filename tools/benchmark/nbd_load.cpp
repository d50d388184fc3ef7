// A load generator for NBD servers that sends requests in batches and costs as little as it can,
// so that the server is what gets measured. Every block holds its own number, and reads check it.

#include <poll.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <deque>
#include <exception>
#include <numeric>
#include <optional>
#include <random>
#include <span>
#include <stdexcept>
#include <string>
#include <system_error>
#include <vector>

#include <fmt/format.h>

#include "daemon/metering/latency_histogram.hpp"
#include "nbd_wire.hpp"

namespace {

using namespace wire;

using Clock = std::chrono::steady_clock;

constexpr std::size_t kBlockBytes = 4096;
// Both ends block while sending, so the small side of each exchange must fit the socket's buffer.
constexpr std::size_t kMaxDepth = 128;

void check(const Reply& reply) {
  require(reply.magic == Reply().magic, "a reply has the wrong magic number");
  if (reply.error != 0) {
    throw std::system_error(static_cast<int>(reply.error), std::generic_category(), "request");
  }
}

class Connection : public Socket {
 public:
  explicit Connection(const std::string& path) : Socket(::socket(AF_UNIX, SOCK_STREAM, 0)) {
    const sockaddr_un address = unix_address(path);
    if (::connect(fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
      throw std::system_error(errno, std::generic_category(), path);
    }
    require(receive_whole<Greeting>().option_magic == kOptionMagic, "not an NBD server");
    send_whole(Big32(Greeting().flags));
    send_whole(Option{.type = kOptionExportName});
    receive_whole<Export>();
  }

  void flush() const {
    send_whole(Request{.command = static_cast<std::uint16_t>(Command::Flush)});
    check(receive_whole<Reply>());
  }

  void disconnect() const {
    send_whole(Request{.command = static_cast<std::uint16_t>(Command::Disconnect)});
  }
};

// Keeps up to `depth` requests for single blocks in flight, sent `batch` at a time.
class Pipeline {
 public:
  Pipeline(const Connection& connection, Command command, std::size_t depth, std::size_t batch,
           blkcache::FineLatencyHistogram& latencies)
      : connection_(connection),
        latencies_(latencies),
        command_(command),
        batch_(batch),
        request_bytes_(sizeof(Request) + (command == Command::Write ? kBlockBytes : 0)),
        reply_bytes_(sizeof(Reply) + (command == Command::Read ? kBlockBytes : 0)),
        outgoing_(batch * request_bytes_, 'x'),
        incoming_(depth * reply_bytes_),
        in_flight_(depth),
        free_cookies_(depth) {
    std::iota(free_cookies_.begin(), free_cookies_.end(), 0);
  }

  // Sends all that it may, and returns whether replies are due. `next_block(now)` gives the block
  // to ask for, or nothing to finish.
  template <typename NextBlock>
  bool send(NextBlock& next_block) {
    while (more_ && free_cookies_.size() >= batch_) more_ = send_batch(next_block);
    return free_cookies_.size() < in_flight_.size();
  }

  void receive_replies() {
    received_ += connection_.receive(&incoming_[received_], incoming_.size() - received_);
    const auto now = Clock::now();
    const char* next = incoming_.data();
    for (; received_ >= sizeof(Reply); next += reply_bytes_, received_ -= reply_bytes_) {
      const auto reply = load<Reply>(next);
      check(reply);  // first, because no data follows an error
      if (received_ < reply_bytes_) break;
      complete(reply.cookie, next + sizeof(Reply), now);
    }
    std::memmove(incoming_.data(), next, received_);
  }

  std::uint64_t answered() const { return answered_; }
  // Leaves out the start, when both ends touch the connection's buffers for the first time.
  Clock::duration longest_later_wait() const { return longest_later_wait_; }

 private:
  struct Pending {
    std::uint64_t block;
    Clock::time_point sent;
  };
  static constexpr std::chrono::milliseconds kSettlingTime{100};
  static constexpr std::size_t kLastStamp = kBlockBytes - sizeof(std::uint64_t);

  template <typename NextBlock>
  bool send_batch(NextBlock& next_block) {
    const auto now = Clock::now();
    std::size_t count = 0;
    for (; count < batch_; ++count) {
      const std::optional<std::uint64_t> block = next_block(now);
      if (!block) break;
      const std::uint64_t cookie = free_cookies_.back();
      free_cookies_.pop_back();
      in_flight_[cookie] = Pending{*block, now};

      char* request = &outgoing_[count * request_bytes_];
      store(request, Request{.command = static_cast<std::uint16_t>(command_),
                             .cookie = cookie,
                             .offset = *block * kBlockBytes,
                             .length = kBlockBytes});
      if (command_ == Command::Write) {
        store(request + sizeof(Request), *block);
        store(request + sizeof(Request) + kLastStamp, *block);
      }
    }
    connection_.send(outgoing_.data(), count * request_bytes_);
    return count == batch_;
  }

  void complete(std::uint64_t cookie, const char* data, Clock::time_point now) {
    require(cookie < in_flight_.size() && in_flight_[cookie], "a reply answers no request");
    const Pending pending = *in_flight_[cookie];
    if (command_ == Command::Read) {
      require(load<std::uint64_t>(data) == pending.block &&
                  load<std::uint64_t>(data + kLastStamp) == pending.block,
              "a read returned the wrong data");
    }
    latencies_.record(now - pending.sent);
    if (answered_ == 0) settled_at_ = now + kSettlingTime;
    if (pending.sent > settled_at_)
      longest_later_wait_ = std::max(longest_later_wait_, now - pending.sent);
    ++answered_;
    in_flight_[cookie].reset();
    free_cookies_.push_back(cookie);
  }

  const Connection& connection_;
  blkcache::FineLatencyHistogram& latencies_;
  Command command_;
  std::size_t batch_;
  std::size_t request_bytes_;
  std::size_t reply_bytes_;
  std::vector<char> outgoing_;
  std::vector<char> incoming_;
  std::size_t received_ = 0;
  std::vector<std::optional<Pending>> in_flight_;  // by cookie
  std::vector<std::uint64_t> free_cookies_;
  std::uint64_t answered_ = 0;
  Clock::time_point settled_at_;
  Clock::duration longest_later_wait_{};
  bool more_ = true;
};

template <typename NextBlock>
void run(std::vector<Pipeline>& pipelines, std::vector<pollfd> sockets, NextBlock next_block) {
  if (pipelines.size() == 1) {
    while (pipelines[0].send(next_block)) pipelines[0].receive_replies();
    return;
  }
  for (std::size_t open = pipelines.size(), round = 0; open > 0; ++round) {
    require(round == 0 || ::poll(sockets.data(), sockets.size(), -1) > 0, "poll failed");
    for (std::size_t i = 0; i < pipelines.size(); ++i) {
      if (round > 0 && sockets[i].revents == 0) continue;
      if (round > 0) pipelines[i].receive_replies();
      if (pipelines[i].send(next_block)) continue;
      sockets[i].fd = -1;
      --open;
    }
  }
}

constexpr const char* kUsage =
    "usage: nbd_load SOCKET flush\n"
    "       nbd_load SOCKET fill RANGE DEPTH BATCH\n"
    "       nbd_load SOCKET read|write RANGE DEPTH BATCH SECONDS [CONNECTIONS]\n"
    "Requests are for 4 KiB. `fill` writes the range once, in order, and must come before `read`.\n"
    "RANGE is BYTES or OFFSET+BYTES. BATCH is from 1 to DEPTH, and DEPTH at most 128.";

void measure(const std::string& socket, std::span<const std::string> arguments) {
  const std::string& action = arguments[0];
  const bool random = action == "read" || action == "write";
  require(random ? arguments.size() == 5 || arguments.size() == 6
                 : action == "fill" && arguments.size() == 4,
          kUsage);
  const std::string& range = arguments[1];
  const std::size_t plus = range.find('+');
  const std::uint64_t first = plus == std::string::npos ? 0 : std::stoull(range) / kBlockBytes;
  const std::uint64_t blocks = std::stoull(range.substr(plus + 1)) / kBlockBytes;
  const std::size_t depth = std::stoul(arguments[2]);
  const std::size_t batch = std::stoul(arguments[3]);
  const std::size_t count = arguments.size() == 6 ? std::stoul(arguments[5]) : 1;
  require(blocks > 0 && count > 0 && batch > 0 && batch <= depth && depth <= kMaxDepth, kUsage);

  blkcache::FineLatencyHistogram latencies;
  std::deque<Connection> connections;
  std::vector<Pipeline> pipelines;
  std::vector<pollfd> sockets;
  while (connections.size() < count) {
    const Connection& connection = connections.emplace_back(socket);
    pipelines.emplace_back(connection, action == "read" ? Command::Read : Command::Write, depth,
                           batch, latencies);
    sockets.push_back({.fd = connection.fd(), .events = POLLIN});
  }

  const auto start = Clock::now();
  std::vector<std::uint64_t> sent_by_second(1);
  if (random) {
    const auto end = start + std::chrono::duration<double>(std::stod(arguments[4]));
    std::mt19937_64 generator(
        start.time_since_epoch().count());  // or each run would hit the last's
    std::uniform_int_distribution<std::uint64_t> any_block(first, first + blocks - 1);
    run(pipelines, sockets, [&](Clock::time_point now) {
      const auto second = static_cast<std::size_t>((now - start) / std::chrono::seconds(1));
      sent_by_second.resize(second + 1);
      ++sent_by_second[second];
      const bool is_over = now >= end && latencies.has_samples();
      return is_over ? std::nullopt : std::optional(any_block(generator));
    });
  } else {
    std::uint64_t next = first;
    run(pipelines, sockets,
        [&](auto) { return next < first + blocks ? std::optional(next++) : std::nullopt; });
  }
  const std::chrono::duration<double> elapsed = Clock::now() - start;
  for (const Connection& connection : connections) connection.disconnect();

  sent_by_second.pop_back();  // only a part of one
  const blkcache::LatencySummary times = latencies.summary();
  const std::chrono::duration<double, std::micro> later_max =
      std::ranges::max_element(pipelines, {}, &Pipeline::longest_later_wait)->longest_later_wait();
  fmt::print(R"({{"requests": {}, "seconds": {}, "p50_us": {}, "p99_us": {}, "p999_us": {}, )"
             R"("max_us": {}, "later_max_us": {}, "fewest_on_a_connection": {}, )"
             R"("requests_by_second": [{}]}})"
             "\n",
             times.count, elapsed.count(), times.p50_us, times.p99_us, times.p999_us, times.max_us,
             later_max.count(),
             std::ranges::min_element(pipelines, {}, &Pipeline::answered)->answered(),
             fmt::join(sent_by_second, ", "));
}

}  // namespace

int main(int argc, char** argv) try {
  const std::vector<std::string> arguments(argv + 1, argv + argc);
  require(arguments.size() >= 2, kUsage);
  if (arguments[1] == "flush") {
    const Connection connection(arguments[0]);
    connection.flush();
    connection.disconnect();
  } else {
    measure(arguments[0], std::span(arguments).subspan(1));
  }
  return 0;
} catch (const std::exception& error) {
  std::fputs((std::string("nbd_load: ") + error.what() + "\n").c_str(), stderr);
  return 1;
}
