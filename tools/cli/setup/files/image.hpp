#pragma once

#include <cstdint>
#include <filesystem>

#include "backends/unique_fd.hpp"

// The file that holds a folder's filesystem.
namespace blkcache::setup {

// A new file with an empty ext4, which has room for `files` files and as many again.
void make_image(const std::filesystem::path& image, std::uint64_t bytes, std::uint64_t files);
// Takes the room at once, so that a disk that fills up later cannot fail the image's writes.
void reserve_image(const std::filesystem::path& image, std::uint64_t bytes);

// An image, mounted without the cache and in no folder. No other program can see the mount, and it
// ends with this process, however that ends. Meanwhile no daemon can start on the image.
class ImageMount {
 public:
  enum class Access : std::uint8_t { Read, Write };

  ImageMount(const std::filesystem::path& image, Access access);
  ImageMount(const ImageMount&) = delete;
  ~ImageMount();

  // Also holds for the programs that we run.
  std::filesystem::path root() const;

 private:
  std::filesystem::path image_;
  UniqueFd mount_;
};

}  // namespace blkcache::setup
