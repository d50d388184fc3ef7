#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace blkcache {

// What I/O costs on a device that serves one 4 KiB block at a time. Its times are modelled: they
// rank runs against each other, and are no measurement of any.
struct DeviceModel {
  struct Writes {
    double kib_per_second;
    double switches_per_write;
  };

  std::uint64_t erase_block_bytes = 0;
  double read_block_us = 0;
  double read_seek_us = 0;  // for each read request
  double write_block_us = 0;
  double erase_block_switch_us = 0;

  bool operator==(const DeviceModel&) const = default;

  // The costs that give these rates for 4 KiB requests.
  static DeviceModel fit(std::uint64_t erase_block_bytes, double sorted_read_kib_per_second,
                         double scattered_read_kib_per_second, Writes sorted, Writes scattered);

  // A preset, or a file from `blkcache probe --json`. Throws ValueError.
  static DeviceModel load(const std::string& name_or_path);
  static std::vector<const char*> preset_names();

  std::string to_json() const;

  double scattered_read_us() const { return read_seek_us + read_block_us; }
  double read_seconds(std::uint64_t requests, std::uint64_t blocks) const {
    return (static_cast<double>(requests) * read_seek_us +
            static_cast<double>(blocks) * read_block_us) /
           1e6;
  }
  double write_seconds(std::uint64_t blocks, std::uint64_t switches) const {
    return (static_cast<double>(blocks) * write_block_us +
            static_cast<double>(switches) * erase_block_switch_us) /
           1e6;
  }
};

}  // namespace blkcache
