#include "daemon/warm/warm_file.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <xxhash.h>

#include <array>
#include <boost/endian/arithmetic.hpp>
#include <filesystem>
#include <fstream>
#include <span>

#include "backends/unique_fd.hpp"

namespace blkcache {
namespace {

namespace fs = std::filesystem;
using Little32 = boost::endian::little_uint32_t;
using Little64 = boost::endian::little_uint64_t;

constexpr std::array<char, 16> kMagic{"blkcache warm\n"};
constexpr std::uint32_t kFormatVersion = 1;

struct Header {
  std::array<char, 16> magic{};
  Little32 version = 0;
  Little32 block_size = 0;
  Little64 disk_bytes = 0;
  Little64 runs = 0;
  Little64 checksum = 0;  // of the records
};

struct Record {
  Little64 first = 0;
  Little32 blocks = 0;
  Little32 hits = 0;
};

std::uint64_t checksum_of(const std::vector<Record>& records) {
  return XXH3_64bits(records.data(), records.size() * sizeof(Record));
}

template <typename T>
bool read_into(std::istream& in, std::span<T> values) {
  const auto bytes = static_cast<std::streamsize>(values.size_bytes());
  return in.read(reinterpret_cast<char*>(values.data()), bytes).gcount() == bytes;
}

// Opening anything else could block, and replacing it would do harm.
bool exists_as_file(const fs::path& path) {
  std::error_code error;
  const fs::file_type type = fs::status(path, error).type();
  if (type == fs::file_type::not_found) return false;
  if (error) throw WarmFileError(error.message());
  if (type != fs::file_type::regular) throw WarmFileError("it is not a regular file");
  return true;
}

// Of a file that is too short, the rest stays zero.
Header read_header(std::ifstream& in) {
  if (!in) throw WarmFileError(error_text(errno));
  Header header;
  read_into(in, std::span(&header, 1));
  return header;
}

void write_all(int fd, std::span<const std::byte> bytes) {
  while (!bytes.empty()) {
    bytes = bytes.subspan(or_throw(::write(fd, bytes.data(), bytes.size()), "write"));
  }
}

// Damage looks the same as a path that names someone else's file by mistake. One that is too
// large for a warm file may be a disk image in use, and must not even be renamed.
std::string keep_if_foreign(const fs::path& path, std::uint64_t max_bytes) {
  if (!exists_as_file(path) || fs::is_empty(path)) return {};
  std::ifstream in(path, std::ios::binary);
  if (read_header(in).magic == kMagic) return {};
  if (fs::file_size(path) > max_bytes)
    throw WarmFileError("it is some other file, and is left alone");
  for (int number = 1;; ++number) {
    std::string kept = fmt::format("{}.kept{}", path.string(), number);
    if (fs::exists(fs::symlink_status(kept))) continue;
    fs::rename(path, kept);
    return kept;
  }
}

}  // namespace

HotSet WarmFile::read() const {
  if (!exists_as_file(path)) throw WarmFileError("it does not exist yet");
  std::ifstream in(path, std::ios::binary);
  const Header header = read_header(in);
  if (header.magic != kMagic) throw WarmFileError("it is not a warm file, or is damaged");
  if (!in) throw WarmFileError("it is damaged (cut short)");
  if (header.version != kFormatVersion) {
    throw WarmFileError(fmt::format("its format {} is unknown", header.version.value()));
  }
  if (header.disk_bytes != disk_bytes || header.block_size != block_size) {
    throw WarmFileError("it is stale (made for another device size or block size)");
  }

  std::error_code ignored;
  const std::uint64_t record_bytes = fs::file_size(path, ignored) - sizeof(Header);
  if (header.runs > disk_blocks() || header.runs * sizeof(Record) != record_bytes) {
    throw WarmFileError("it is damaged (wrong length)");
  }
  std::vector<Record> records(static_cast<std::size_t>(header.runs));
  if (!read_into(in, std::span(records)) || checksum_of(records) != header.checksum) {
    throw WarmFileError("it is damaged (wrong checksum)");
  }

  HotSet runs;
  runs.reserve(records.size());
  for (const Record& record : records) {
    if (record.first >= disk_blocks() || record.blocks > disk_blocks() - record.first ||
        record.hits > Warmth::kMax) {
      throw WarmFileError("it is damaged (an entry is out of range)");
    }
    runs.push_back({record.first, record.blocks, Warmth(static_cast<std::uint8_t>(record.hits))});
  }
  return runs;
}

std::string WarmFile::write(const HotSet& runs) const {
  std::vector<Record> records;
  records.reserve(runs.size());
  for (const HotRun& run : runs) records.push_back({run.first, run.blocks, run.warmth.hits()});
  const Header header{kMagic,     kFormatVersion, block_size,
                      disk_bytes, records.size(), checksum_of(records)};

  std::string draft;
  try {
    const fs::path target = fs::weakly_canonical(path);  // a symbolic link stays one
    fs::create_directories(target.parent_path());
    std::string name = target.string() + ".XXXXXX";
    const UniqueFd file(or_throw(::mkostemp(name.data(), O_CLOEXEC), "create"));
    draft = name;
    write_all(file.get(), std::as_bytes(std::span(&header, 1)));
    write_all(file.get(), std::as_bytes(std::span(records)));
    or_throw(::fsync(file.get()), "fsync");
    std::string kept = keep_if_foreign(target, sizeof(Header) + disk_blocks() * sizeof(Record));
    fs::rename(draft, target);
    return kept;
  } catch (const std::runtime_error& error) {
    if (!draft.empty()) ::unlink(draft.c_str());
    const auto* system = dynamic_cast<const std::system_error*>(&error);
    throw WarmFileError(system != nullptr ? system->code().message() : error.what());
  }
}

}  // namespace blkcache
