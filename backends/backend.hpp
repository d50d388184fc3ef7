#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace blkcache {

enum class IoKind : std::uint8_t {
  Read,
  Write,
  Sync,           // makes durable what completed before it started; takes no range
  Trim,           // a hint: the range may keep its contents
  Zero,           // may give the space back
  ZeroAllocated,  // keeps the space
  FindHoles,      // may miss some, but lists only ranges that read as zeros
};

struct Hole {
  std::uint64_t offset;
  std::uint64_t end;
};

// One operation. It and its data belong to the queue from start() until on_complete().
struct Io {
  IoKind kind = IoKind::Read;
  std::uint64_t offset = 0;
  std::uint64_t length = 0;
  std::byte* data = nullptr;           // Read and Write only; aligned to a page
  std::vector<Hole>* holes = nullptr;  // FindHoles only; filled in ascending order

  int error = 0;                  // an errno value; 0 means that all of it was done
  std::uint64_t transferred = 0;  // the queue's own progress

  // Called from IoQueue::reap(). It may start more operations, or destroy this one.
  virtual void on_complete() = 0;

 protected:
  ~Io() = default;
};

// One thread's way to a backend. Operations run concurrently and finish in any order.
// Destroy it only when nothing is in flight.
class IoQueue {
 public:
  virtual ~IoQueue() = default;

  // Takes any number of operations. They may be held back until submit().
  virtual void start(Io& io) = 0;
  virtual void submit() = 0;
  // Completes what has finished, without blocking.
  virtual void reap() = 0;
  // One of these polls readable whenever reap() has work.
  virtual std::vector<int> wake_fds() const = 0;
  // Call it about once a second, for deadlines.
  virtual void tick() {}
};

// Block storage of a fixed size. It outlives its queues.
class Backend {
 public:
  virtual ~Backend() = default;

  virtual std::uint64_t size_bytes() const = 0;
  // Offsets and lengths are multiples of this, except a length that reaches the very end.
  virtual std::uint32_t alignment() const = 0;
  // Names the storage itself, by whatever path it was opened.
  virtual std::string identity() const = 0;
  // From any thread: whether the next sync is bound to fail, because writes since the last may be
  // gone. The sooner it is asked for, the more of them can still be repeated.
  virtual bool has_lost_writes() const { return false; }
  // One line for each slower path that had to be taken, with the reason.
  virtual std::vector<std::string> fallbacks() const = 0;
  virtual std::unique_ptr<IoQueue> open_queue() = 0;
};

// A backend could not be opened. The message names the cause and the fix.
class BackendError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace blkcache
