#include "daemon/cache/frames/mapping.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <new>

namespace blkcache {
namespace {

std::size_t in_whole_pages(std::size_t bytes) {
  const auto page = static_cast<std::size_t>(::sysconf(_SC_PAGESIZE));
  return (bytes + page - 1) / page * page;
}

// It leaves a gap, or the kernel would join neighbours. A huge page across the seam would then make
// the unused end of one resident with the start of the next.
void* map_apart(std::size_t bytes) {
  const std::size_t gap = in_whole_pages(1);
  if (bytes > SIZE_MAX - 2 * gap) return MAP_FAILED;
  const std::size_t kept = in_whole_pages(bytes);
  void* const memory =
      ::mmap(nullptr, kept + gap, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory != MAP_FAILED) ::munmap(static_cast<std::byte*>(memory) + kept, gap);
  return memory;
}

}  // namespace

Mapping::~Mapping() {
  if (bytes_ > 0) ::munmap(data_, bytes_);
}

void Mapping::grow(std::size_t bytes) {
  if (bytes <= bytes_) return;
  void* const memory =
      bytes_ == 0 ? map_apart(bytes) : ::mremap(data_, bytes_, bytes, MREMAP_MAYMOVE);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  data_ = static_cast<std::byte*>(memory);
  bytes_ = in_whole_pages(bytes);
  ::madvise(data_, bytes_, MADV_HUGEPAGE);
}

Mapping Mapping::split_at(std::size_t bytes) {
  const std::size_t kept = in_whole_pages(bytes);
  Mapping rest;
  if (kept >= bytes_) return rest;
  rest.data_ = data_ + kept;
  rest.bytes_ = std::exchange(bytes_, kept) - kept;
  return rest;
}

void Mapping::keep_out_of_core_dumps() const { ::madvise(data_, bytes_, MADV_DONTDUMP); }

}  // namespace blkcache
