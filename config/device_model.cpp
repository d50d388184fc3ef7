#include "config/device_model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "config/error.hpp"
#include "config/text_file.hpp"
#include "config/units.hpp"
#include "policies/did_you_mean.hpp"

namespace blkcache {
namespace {

// KiB/s, from table 2 of Kim, Ryu and Ramachandran (2012). Its 32,768 requests fall in 1 GiB, which
// we take to be 256 erase blocks.
DeviceModel from_table(double sorted_read, double scattered_read, double sorted_write,
                       double scattered_write) {
  return DeviceModel::fit(4 << 20, sorted_read, scattered_read, {sorted_write, 256.0 / 32768},
                          {scattered_write, 255.0 / 256});
}

const auto& presets() {
  static const DeviceModel emmc1 = from_table(5100.1, 4444.6, 470.9, 16.1);
  static const std::array all{std::pair{"microsd", from_table(4852.7, 4836.6, 545.2, 8.3)},
                              std::pair{"emmc", emmc1}, std::pair{"emmc1", emmc1},
                              std::pair{"emmc2", from_table(3124.5, 2551.5, 566.4, 259.1)},
                              std::pair{"hdd", from_table(6498.4, 537.6, 4836.6, 1004.0)},
                              // These two are round figures, not measurements.
                              std::pair{"ssd", DeviceModel{4 << 20, 10, 90, 20, 20}},
                              std::pair{"remote", DeviceModel{4 << 20, 40, 1000, 40, 500}}};
  return all;
}

constexpr std::array kCostFields{
    std::pair{"read_block_us", &DeviceModel::read_block_us},
    std::pair{"read_seek_us", &DeviceModel::read_seek_us},
    std::pair{"write_block_us", &DeviceModel::write_block_us},
    std::pair{"erase_block_switch_us", &DeviceModel::erase_block_switch_us}};

DeviceModel from_probe(const std::string& path) {
  const auto refusal = [&](std::string_view cause) {
    return ValueError(fmt::format("{}: {} (give what blkcache probe --json prints)", path, cause));
  };
  DeviceModel model;
  try {
    const auto costs = nlohmann::json::parse(read_text_file(path)).at("model");
    model.erase_block_bytes = costs.at("erase_block_bytes");
    for (const auto& [name, field] : kCostFields) {
      model.*field = costs.at(name);
      if (model.*field < 0) throw refusal(fmt::format("{} is negative", name));
    }
  } catch (const nlohmann::json::exception& error) {
    throw refusal(error.what());
  } catch (const ConfigError& error) {
    throw refusal(error.what());
  }
  if (model.erase_block_bytes == 0 || model.erase_block_bytes % 4096 != 0) {
    throw refusal("erase_block_bytes is no multiple of 4096");
  }
  return model;
}

}  // namespace

DeviceModel DeviceModel::fit(std::uint64_t erase_block_bytes, double sorted_read_kib_per_second,
                             double scattered_read_kib_per_second, Writes sorted,
                             Writes scattered) {
  const auto request_us = [](double kib_per_second) { return 4e6 / kib_per_second; };
  const double read_us = request_us(sorted_read_kib_per_second);
  const double more_switches = scattered.switches_per_write - sorted.switches_per_write;
  const double more_us = request_us(scattered.kib_per_second) - request_us(sorted.kib_per_second);
  const double switch_us = more_switches > 0 ? std::max(more_us / more_switches, 0.0) : 0;
  return {.erase_block_bytes = erase_block_bytes,
          .read_block_us = read_us,
          .read_seek_us = std::max(request_us(scattered_read_kib_per_second) - read_us, 0.0),
          .write_block_us = std::max(
              request_us(sorted.kib_per_second) - switch_us * sorted.switches_per_write, 0.0),
          .erase_block_switch_us = switch_us};
}

DeviceModel DeviceModel::load(const std::string& name_or_path) {
  for (const auto& [name, model] : presets()) {
    if (fold_name(name_or_path) == name) return model;
  }
  if (std::error_code ignored; std::filesystem::exists(name_or_path, ignored)) {
    return from_probe(name_or_path);
  }
  throw ValueError(fmt::format("{}: no such file, and none of {}", name_or_path,
                               fmt::join(preset_names(), ", ")));
}

std::vector<const char*> DeviceModel::preset_names() {
  std::vector<const char*> names;
  for (const auto& preset : presets()) names.push_back(preset.first);
  return names;
}

std::string DeviceModel::to_json() const {
  nlohmann::json costs{{"erase_block_bytes", erase_block_bytes}};
  for (const auto& [name, field] : kCostFields) costs[name] = this->*field;
  return costs.dump();
}

}  // namespace blkcache
