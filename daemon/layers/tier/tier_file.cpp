#include "daemon/layers/tier/tier_file.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <span>
#include <tuple>

#include "backends/file/file.hpp"
#include "backends/to_size.hpp"
#include "config/host.hpp"
#include "config/units.hpp"
#include "daemon/async/buffer_pool.hpp"

namespace blkcache {
namespace {

// The label is this line over and over. It covers the places where filesystems, RAID, LVM and
// partition tables start, so that a tier that was put to another use no longer passes for one.
constexpr std::string_view kLabelLine =
    "blkcache flash tier, format 1. Holds only copies; may be wiped.\n";
constexpr std::size_t kLabelBytes = 128 << 10;
static_assert(kLabelBytes % kLabelLine.size() == 0);

constexpr std::uint64_t kMaxSlots = std::uint64_t{1} << 30;
constexpr std::uint64_t kIndexBytesPerSlot = 66;  // with the default policy

class TierFile {
 public:
  explicit TierFile(const Settings& settings) : tier_(settings.flash_tier) {
    if (std::error_code error; !tier_.size_bytes && !std::filesystem::exists(tier_.path, error)) {
      refuse("no such file or device (set flash_tier.size to have a file made)");
    }
    file_ = open_file({.path = tier_.path, .create_bytes = tier_.size_bytes});
    const std::uint32_t block_size = settings.cache.block_size;
    const std::uint64_t size = tier_.size_bytes.value_or(file_.size_bytes);
    check_size(size, settings.cache);

    const bool is_labelled = has_label();
    if (!is_labelled && !file_.was_created && !tier_.overwrite) {
      refuse(
          "blkcached did not create or label this, so it is left alone (to destroy what it holds, "
          "start once with flash_tier.overwrite: true)");
    }
    if (!file_.is_block_device) reserve(size);
    if (!is_labelled) write_label();
    layout_ = {kLabelBytes, block_size, to_size((size - kLabelBytes) / block_size)};
  }

  const TierLayout& layout() const { return layout_; }
  std::unique_ptr<Backend> open() && { return make_file_backend(std::move(file_)); }

 private:
  struct BlockingIo final : Io {
    void on_complete() override {}
  };

  [[noreturn]] void refuse(std::string_view cause) const {
    if (file_.was_created) ::unlink(tier_.path.c_str());  // or the next start would not know it
    throw BackendError(fmt::format("{}: {}", tier_.path, cause));
  }

  void check_size(std::uint64_t size, const CacheSettings& cache) const {
    const std::uint32_t block_size = cache.block_size;
    if (file_.is_block_device && size > file_.size_bytes) {
      refuse(fmt::format("has only {} (lower flash_tier.size, or remove it to use all)",
                         format_size(file_.size_bytes)));
    }
    if (size < kMinFlashTierBytes) {
      refuse(fmt::format("is too small (a tier needs {})", format_size(kMinFlashTierBytes)));
    }
    const std::uint64_t slots = size / block_size;
    if (slots > kMaxSlots || slots * kIndexBytesPerSlot + cache.size_bytes > memory_limit().bytes) {
      refuse(
          fmt::format("its index of {} does not fit in RAM beside the cache (lower "
                      "flash_tier.size, or raise cache.block_size)",
                      format_size(slots * kIndexBytesPerSlot)));
    }
    if (file_.alignment > block_size) {
      refuse(fmt::format("its sectors are larger than cache.block_size (set that to {})",
                         format_size(file_.alignment)));
    }
  }

  void perform(IoKind kind, std::byte* label, const char* doing) const {
    BlockingIo io;
    io.kind = kind;
    io.length = label == nullptr ? 0 : kLabelBytes;
    io.data = label;
    if (const int error = file_.perform(io))
      refuse(fmt::format("{}: {}", doing, error_text(error)));
  }

  bool has_label() {
    if (file_.size_bytes < kLabelBytes) return false;
    const Buffer label = buffers_.take(kLabelBytes);
    perform(IoKind::Read, label.data(), "cannot read");
    for (std::size_t at = 0; at < kLabelBytes; at += kLabelLine.size()) {
      if (std::memcmp(label.data() + at, kLabelLine.data(), kLabelLine.size()) != 0) return false;
    }
    return true;
  }

  void write_label() {
    const Buffer label = buffers_.take(kLabelBytes);
    for (std::size_t at = 0; at < kLabelBytes; at += kLabelLine.size()) {
      std::ranges::copy(std::as_bytes(std::span(kLabelLine)), label.data() + at);
    }
    perform(IoKind::Write, label.data(), "cannot write its label");
    perform(IoKind::Sync, nullptr, "cannot sync its label");
  }

  // A file that grew as it filled could take the room that a sparse backing file needs.
  void reserve(std::uint64_t size) {
    const int fd = file_.buffered.get();
    const auto length = static_cast<off_t>(size);
    int result = ::fallocate(fd, 0, 0, length);
    if (result != 0 && errno == EOPNOTSUPP) {
      result = size > file_.size_bytes ? ::ftruncate(fd, length) : 0;
    }
    if (result != 0) {
      const std::string cause = error_text(errno);
      // It may have taken all the room there was.
      std::ignore = ::ftruncate(fd, static_cast<off_t>(file_.size_bytes));
      refuse(fmt::format("cannot reserve {}: {}", format_size(size), cause));
    }
    file_.size_bytes = std::max(file_.size_bytes, size);
  }

  const FlashTierSettings& tier_;
  BufferPool buffers_;
  File file_;
  TierLayout layout_{};
};

}  // namespace

std::unique_ptr<Layer> open_flash_tier(Backend& store, const Settings& settings) {
  try {
    TierFile file(settings);
    const TierLayout layout = file.layout();
    return std::make_unique<TieredBackend>(store, std::move(file).open(), layout,
                                           settings.flash_tier);
  } catch (const BackendError& error) {
    throw BackendError(fmt::format("flash_tier.path: {}", error.what()));
  } catch (const std::bad_alloc&) {
    throw BackendError("flash_tier.size: not enough memory for its index (choose a smaller size)");
  }
}

}  // namespace blkcache
