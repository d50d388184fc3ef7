#include "daemon/contents/store_reader.hpp"

#include <algorithm>

#include "backends/io_waiter.hpp"
#include "backends/to_size.hpp"
#include "daemon/async/buffer_pool.hpp"

namespace blkcache {
namespace {

struct StoreRead final : Io {
  void on_complete() override { is_done = true; }

  BufferPool pool;
  Buffer buffer;
  std::unique_ptr<IoQueue> queue;
  bool is_done = false;
};

// A read cannot be called back, so its queue and its buffer stay for good.
void abandon(std::unique_ptr<StoreRead> read) {
  static auto& abandoned = *new std::vector<std::unique_ptr<StoreRead>>;
  abandoned.push_back(std::move(read));
}

}  // namespace

DiskBytes read_store(Backend& store, std::uint64_t offset, std::size_t length,
                     std::chrono::milliseconds patience) {
  using Clock = std::chrono::steady_clock;
  constexpr int kPollMs = 100;
  const std::uint64_t size = store.size_bytes();
  if (offset >= size || length == 0) return {};
  const std::uint64_t end = std::min(offset + length, size);
  const std::uint64_t unit = store.alignment();

  auto read = std::make_unique<StoreRead>();
  read->offset = offset / unit * unit;
  read->length = std::min((end + unit - 1) / unit * unit, size) - read->offset;
  read->buffer = read->pool.take(read->length);
  read->data = read->buffer.data();
  read->queue = store.open_queue();
  read->queue->start(*read);
  IoWaiter waiter(*read->queue);
  for (const auto deadline = Clock::now() + patience; !read->is_done;) {
    waiter.submit_and_reap(kPollMs);
    if (read->is_done || Clock::now() < deadline) continue;
    abandon(std::move(read));
    throw std::system_error(ETIMEDOUT, std::generic_category());
  }
  if (read->error != 0) throw std::system_error(read->error, std::generic_category());
  return {
      {reinterpret_cast<const char*>(read->data) + (offset - read->offset), to_size(end - offset)}};
}

}  // namespace blkcache
