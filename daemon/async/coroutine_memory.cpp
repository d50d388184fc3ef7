#include "daemon/async/coroutine_memory.hpp"

#include <array>
#include <new>
#include <utility>

namespace blkcache {
namespace {

constexpr std::size_t kStepBytes = 64;
constexpr std::size_t kSizes = 16;
#ifdef __SANITIZE_ADDRESS__
constexpr std::size_t kMaxKeptBytes = 0;  // reuse would hide a use after the end
#else
constexpr std::size_t kMaxKeptBytes = 256 << 10;
#endif

class Shelves {
 public:
  Shelves() = default;
  Shelves(const Shelves&) = delete;
  ~Shelves() {
    for (Kept*& first : kept_) {
      while (first != nullptr) ::operator delete(std::exchange(first, first->next));
    }
  }

  void* take(std::size_t steps) {
    if (steps >= kSizes || kept_[steps] == nullptr) return ::operator new(steps * kStepBytes);
    kept_bytes_ -= steps * kStepBytes;
    return std::exchange(kept_[steps], kept_[steps]->next);
  }

  void put_back(void* memory, std::size_t steps) {
    if (steps >= kSizes || kept_bytes_ + steps * kStepBytes > kMaxKeptBytes) {
      ::operator delete(memory);
      return;
    }
    kept_bytes_ += steps * kStepBytes;
    kept_[steps] = new (memory) Kept{kept_[steps]};
  }

 private:
  struct Kept {
    Kept* next;
  };

  std::array<Kept*, kSizes> kept_{};  // by size in steps
  std::size_t kept_bytes_ = 0;
};

thread_local Shelves shelves;

std::size_t steps_for(std::size_t bytes) { return (bytes + kStepBytes - 1) / kStepBytes; }

}  // namespace

void* ReusesMemory::operator new(std::size_t bytes) { return shelves.take(steps_for(bytes)); }

void ReusesMemory::operator delete(void* memory, std::size_t bytes) {
  shelves.put_back(memory, steps_for(bytes));
}

}  // namespace blkcache
