#include "config/keys.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>

#include "config/address.hpp"
#include "config/host.hpp"
#include "config/policy_value.hpp"
#include "config/text.hpp"
#include "policies/auto.hpp"
#include "policies/did_you_mean.hpp"

namespace blkcache {
namespace {

// In the order of Mode.
constexpr std::array kModeNames{"writeback", "writethrough", "writearound", "unsafe", "deferred"};
constexpr std::array kWriteOrderNames{"cluster", "evict", "benefit"};  // likewise
constexpr std::array kLogLevels{"trace", "debug", "info", "warning", "error", "critical", "off"};
constexpr unsigned kMaxAutomaticWorkers = 8;
constexpr std::uint64_t kMaxTierBytes = std::uint64_t{64} << 40;
constexpr unsigned kMaxWorkers = 64;
constexpr std::uint32_t kMaxDeviceNumber = (1U << 20) - 1;  // minor numbers have 20 bits

bool says(const KeyInput& input, std::string_view word) { return lower_case(input.text()) == word; }

bool says_off(const KeyInput& input) {
  return std::ranges::any_of(std::array{"off", "no", "false", "none", "never"},
                             [&](const char* word) { return says(input, word); });
}

// The index of the name that the input spells.
std::size_t read_choice(const KeyInput& input, std::span<const char* const> names) {
  const auto found = std::ranges::find(names, fold_name(input.text()));
  if (found != names.end()) return found - names.begin();
  const std::string nearest = did_you_mean(input.text(), {names.begin(), names.end()});
  throw ValueError("unknown value " + in_quotes(input.text()) +
                   (nearest.empty() ? fmt::format(" (use {})", fmt::join(names, ", ")) : nearest));
}

std::uint64_t read_size_between(const KeyInput& input, std::uint64_t min, std::uint64_t max) {
  const std::uint64_t bytes = parse_size(input.text());
  if (bytes >= min && bytes <= max) return bytes;
  throw ValueError(fmt::format("{} is out of range (use {} to {})", format_size(bytes),
                               format_size(min), format_size(max)));
}

std::uint64_t read_backing_size(const KeyInput& input) {
  const std::uint64_t bytes = parse_size(input.text());
  if (bytes == 0) throw ValueError("a file of 0 bytes holds nothing (give a size such as 1GiB)");
  return bytes;
}

std::string read_optional_path(const KeyInput& input) {
  if (std::ranges::any_of(std::array{"on", "yes", "true"},
                          [&](const char* word) { return says(input, word); }))
    throw ValueError(in_quotes(input.text()) + " is no path (write a path, or off)");
  return says_off(input) ? "" : parse_path(input.text(), input.folder);
}

std::string show_optional_path(const std::string& path) { return path.empty() ? "off" : path; }

std::string read_local_path(const KeyInput& input, std::string_view what) {
  if (is_nbd_uri(input.text()))
    throw ValueError(fmt::format("{} is local (name a file or a block device)", what));
  return read_optional_path(input);
}

PolicySpec read_tier_policy(const KeyInput& input) {
  PolicySpec policy = read_policy(input);
  if (is_auto(policy)) throw ValueError("auto is for the RAM cache (name a policy, such as larc)");
  return policy;
}

std::uint32_t read_block_size(const KeyInput& input) {
  const std::uint64_t bytes = read_size_between(input, 4 << 10, 64 << 10);
  if (std::has_single_bit(bytes)) return static_cast<std::uint32_t>(bytes);
  throw ValueError(
      fmt::format("{} bytes is not a power of two (use 4K, 8K, 16K, 32K or 64K)", bytes));
}

std::optional<std::chrono::milliseconds> read_max_age(const KeyInput& input) {
  if (says_off(input)) return std::nullopt;
  const std::chrono::milliseconds age = parse_duration(input.text());
  if (age.count() > 0) return age;
  throw ValueError("0 could mean never or at once (write off, or use cache.mode writethrough)");
}

std::optional<std::chrono::milliseconds> read_timeout(const KeyInput& input) {
  if (says_off(input)) return std::nullopt;
  const std::chrono::milliseconds timeout = parse_duration(input.text());
  if (timeout >= std::chrono::seconds(1)) return timeout;
  throw ValueError("a healthy store can be silent for that long (give 1s or more, or off)");
}

std::optional<std::uint32_t> read_sector_size(const KeyInput& input) {
  if (says(input, "auto")) return std::nullopt;
  const std::uint64_t bytes = parse_size(input.text());
  if (bytes >= 512 && bytes <= 4096 && std::has_single_bit(bytes)) return bytes;
  throw ValueError(fmt::format("{} bytes is no sector size (use auto, 512 or 4096)", bytes));
}

std::string read_kind(const KeyInput& input) {
  std::error_code ignored;
  const bool is_path = input.text().find_first_of("/.") != std::string_view::npos ||
                       std::filesystem::exists(input.folder / input.text(), ignored);
  const std::string name = fold_name(input.text());
  if (name == "auto") return "";
  std::vector<const char*> names = DeviceModel::preset_names();
  if (is_path && std::ranges::count(names, name) == 0)
    return parse_path(input.text(), input.folder);
  names.push_back("auto");
  return names[read_choice(input, names)];
}

std::string read_export_name(const KeyInput& input) {
  constexpr std::size_t kMaxBytes = 4096;  // by the protocol
  const std::string_view name = input.text();
  if (name.size() > kMaxBytes) throw ValueError(fmt::format("is over {} bytes long", kMaxBytes));
  if (name.find('\0') != name.npos) throw ValueError("has a control character in it (remove it)");
  return std::string(name);
}

void add_listen_address(const KeyInput& input, std::vector<Address>& addresses) {
  const Address address = parse_address(input.text(), input.folder);
  if (std::ranges::find(addresses, address) != addresses.end())
    throw ValueError(to_string(address) + " is listed twice (keep one of the two)");
  addresses.push_back(address);
}

std::vector<Address> read_listen(const KeyInput& input) {
  std::vector<Address> addresses;
  if (input.node.kind != Node::Kind::List) {
    add_listen_address(input, addresses);
    return addresses;
  }
  for (const Node& entry : input.node.children) {
    try {
      add_listen_address({entry, input.folder}, addresses);
    } catch (const ValueError& error) {
      throw EntryError(entry, error.what());
    }
  }
  return addresses;
}

std::string show_listen(const Settings& settings) {
  std::vector<std::string> addresses;
  addresses.reserve(settings.nbd.listen.size());
  for (const Address& address : settings.nbd.listen) addresses.push_back(to_string(address));
  std::ranges::sort(addresses);
  return fmt::format("[{}]", fmt::join(addresses, ", "));
}

std::uint32_t parse_device_number(std::string_view text) {
  return static_cast<std::uint32_t>(parse_count(text, 0, kMaxDeviceNumber));
}

void read_nbd_device(const KeyInput& input, Settings& settings) {
  constexpr std::string_view kPrefix = "/dev/nbd";
  settings.nbd.attach = !says_off(input);
  settings.nbd.device_index.reset();
  if (!settings.nbd.attach || says(input, "auto")) return;
  if (!lower_case(input.text()).starts_with(kPrefix))
    throw ValueError(in_quotes(input.text()) + " is no NBD device (write auto, /dev/nbdN or off)");
  settings.nbd.device_index = parse_device_number(input.text().substr(kPrefix.size()));
}

std::string show_nbd_device(const Settings& settings) {
  if (settings.nbd.device_index) return fmt::format("/dev/nbd{}", *settings.nbd.device_index);
  return settings.nbd.attach ? "auto" : "off";
}

TlsSettings read_tls(const KeyInput& input) {
  constexpr std::array kFileNames{"certificate", "key", "ca"};
  TlsSettings tls;
  const std::array files{&tls.certificate, &tls.key, &tls.ca};
  if (input.node.kind == Node::Kind::Scalar && says_off(input)) return tls;
  if (input.node.kind == Node::Kind::Map) {
    for (const Node& entry : input.node.children) {
      try {
        const Node name{.kind = Node::Kind::Scalar, .text = entry.key};
        std::string& file = *files.at(read_choice({name}, kFileNames));
        if (!file.empty()) throw ValueError(entry.key + " is given twice (keep one of the two)");
        file = parse_path(KeyInput{entry}.text(), input.folder);
      } catch (const ValueError& error) {
        throw EntryError(entry, error.what());
      }
    }
  }
  if (tls.certificate.empty() || tls.key.empty())
    throw ValueError(
        "needs two files (write {certificate: FILE, key: FILE}; ca: FILE is optional)");
  return tls;
}

std::string show_tls(const Settings& settings) {
  const TlsSettings& tls = settings.nbd.tls;
  if (tls.certificate.empty()) return "off";
  return fmt::format("{{certificate: {}, key: {}{}}}", tls.certificate, tls.key,
                     tls.ca.empty() ? "" : ", ca: " + tls.ca);
}

unsigned read_workers(const KeyInput& input) {
  if (says(input, "auto")) return automatic_workers();
  return static_cast<unsigned>(parse_count(input.text(), 1, kMaxWorkers));
}

std::string read_log_level(const KeyInput& input) {
  return says(input, "warn") ? "warning" : kLogLevels[read_choice(input, kLogLevels)];
}

std::string show_size(std::uint64_t bytes) {
  std::uint64_t amount = bytes;
  while (amount >= 1024 && amount % 1024 == 0) amount /= 1024;
  return amount < 1024 ? format_size(bytes) : std::to_string(bytes);
}

using In = const KeyInput&;

// clang-format off
constexpr std::array kKeys{
    Key{"backing.path", Change::NeedsRestart,
        [](In in, Settings& s) {
          s.backing.path =
              is_nbd_uri(in.text()) ? std::string(in.text()) : parse_path(in.text(), in.folder); },
        [](const Settings& s) { return s.backing.path; }},
    Key{"backing.size", Change::NeedsRestart,
        [](In in, Settings& s) { s.backing.size_bytes = read_backing_size(in); },
        [](const Settings& s) {
          return s.backing.size_bytes ? show_size(*s.backing.size_bytes) : "none"; }},
    Key{"backing.read_only", Change::NeedsRestart,
        [](In in, Settings& s) { s.backing.read_only = parse_switch(in.text()); },
        [](const Settings& s) { return fmt::to_string(s.backing.read_only); }},
    Key{"backing.reconnect_wait", Change::NeedsRestart,
        [](In in, Settings& s) { s.backing.reconnect_wait = parse_duration(in.text()); },
        [](const Settings& s) { return format_duration(s.backing.reconnect_wait); }},
    Key{"backing.timeout", Change::NeedsRestart,
        [](In in, Settings& s) { s.backing.timeout = read_timeout(in); },
        [](const Settings& s) {
          return s.backing.timeout ? format_duration(*s.backing.timeout) : "off"; }},
    Key{"backing.sector_size", Change::NeedsRestart,
        [](In in, Settings& s) { s.backing.sector_bytes = read_sector_size(in); },
        [](const Settings& s) {
          return s.backing.sector_bytes ? std::to_string(*s.backing.sector_bytes) : "auto"; }},
    Key{"backing.kind", Change::Live,
        [](In in, Settings& s) { s.backing.kind_given = read_kind(in); },
        [](const Settings& s) {
          return s.backing.kind_given.empty() ? "auto" : s.backing.kind_given; }},

    Key{"cache.size", Change::Live,
        [](In in, Settings& s) { s.cache.size_bytes = parse_size(in.text()); },
        [](const Settings& s) { return show_size(s.cache.size_bytes); }},
    Key{"cache.block_size", Change::NeedsRestart,
        [](In in, Settings& s) { s.cache.block_size = read_block_size(in); },
        [](const Settings& s) { return show_size(s.cache.block_size); }},
    Key{"cache.policy", Change::Live,
        [](In in, Settings& s) {
          s.cache.policy = read_policy(in);
          s.cache.sets_write_cost = sets_parameter(in, Auto::kWriteCost); },
        [](const Settings& s) { return to_string(s.cache.policy); }},
    Key{"cache.mode", Change::Live,
        [](In in, Settings& s) { s.cache.mode = static_cast<Mode>(read_choice(in, kModeNames)); },
        [](const Settings& s) { return std::string(to_string(s.cache.mode)); }},
    Key{"cache.readahead", Change::Live,
        [](In in, Settings& s) {
          s.cache.readahead_bytes = says_off(in) ? 0 : read_size_between(in, 0, 32 << 20); },
        [](const Settings& s) { return show_size(s.cache.readahead_bytes); }},
    Key{"cache.sequential_cutoff", Change::Live,
        [](In in, Settings& s) {
          s.cache.sequential_cutoff_bytes = says_off(in) ? 0 : parse_size(in.text()); },
        [](const Settings& s) { return show_size(s.cache.sequential_cutoff_bytes); }},
    Key{"cache.shadows", Change::Live,
        [](In in, Settings& s) { s.cache.shadows = parse_switch(in.text()); },
        [](const Settings& s) { return fmt::to_string(s.cache.shadows); }},
    Key{"cache.warm_file", Change::NeedsRestart,
        [](In in, Settings& s) { s.cache.warm_file = read_optional_path(in); },
        [](const Settings& s) { return show_optional_path(s.cache.warm_file); }},

    Key{"writeback.order", Change::Live,
        [](In in, Settings& s) {
          s.writeback.order = static_cast<WriteOrder>(read_choice(in, kWriteOrderNames)); },
        [](const Settings& s) { return std::string(to_string(s.writeback.order)); }},
    Key{"writeback.erase_block", Change::Live,
        [](In in, Settings& s) {
          s.writeback.erase_block_bytes = read_size_between(in, 4 << 10, kMaxEraseBlockBytes); },
        [](const Settings& s) { return show_size(s.writeback.erase_block_bytes); }},
    Key{"writeback.max_age", Change::Live,
        [](In in, Settings& s) { s.writeback.max_age = read_max_age(in); },
        [](const Settings& s) {
          return s.writeback.max_age ? format_duration(*s.writeback.max_age) : "off"; }},
    Key{"writeback.dirty_limit", Change::Live,
        [](In in, Settings& s) { s.writeback.dirty_limit = parse_share(in.text()); },
        [](const Settings& s) { return fmt::format("{:.9g}%", s.writeback.dirty_limit * 100); }},

    Key{"flash_tier.path", Change::NeedsRestart,
        [](In in, Settings& s) { s.flash_tier.path = read_local_path(in, "a tier"); },
        [](const Settings& s) { return show_optional_path(s.flash_tier.path); }},
    Key{"flash_tier.size", Change::NeedsRestart,
        [](In in, Settings& s) {
          s.flash_tier.size_bytes = read_size_between(in, kMinFlashTierBytes, kMaxTierBytes); },
        [](const Settings& s) {
          return s.flash_tier.size_bytes ? show_size(*s.flash_tier.size_bytes) : "all"; }},
    Key{"flash_tier.policy", Change::NeedsRestart,
        [](In in, Settings& s) { s.flash_tier.policy = read_tier_policy(in); },
        [](const Settings& s) { return to_string(s.flash_tier.policy); }},
    Key{"flash_tier.overwrite", Change::Live,  // so that it can be taken out after the first start
        [](In in, Settings& s) { s.flash_tier.overwrite = parse_switch(in.text()); },
        [](const Settings& s) { return fmt::to_string(s.flash_tier.overwrite); }},

    Key{"journal.path", Change::NeedsRestart,
        [](In in, Settings& s) { s.journal.path = read_local_path(in, "a journal"); },
        [](const Settings& s) { return show_optional_path(s.journal.path); }},
    Key{"journal.size", Change::NeedsRestart,
        [](In in, Settings& s) {
          s.journal.size_bytes = read_size_between(in, kMinJournalBytes, kMaxJournalBytes); },
        [](const Settings& s) {
          return s.journal.size_bytes ? show_size(*s.journal.size_bytes) : "all"; }},
    Key{"journal.overwrite", Change::Live,
        [](In in, Settings& s) { s.journal.overwrite = parse_switch(in.text()); },
        [](const Settings& s) { return fmt::to_string(s.journal.overwrite); }},

    Key{"nbd.listen", Change::NeedsRestart,
        [](In in, Settings& s) { s.nbd.listen = read_listen(in); },
        show_listen},
    Key{"nbd.export", Change::NeedsRestart,
        [](In in, Settings& s) { s.nbd.export_name = read_export_name(in); },
        [](const Settings& s) { return s.nbd.export_name; }},
    Key{"nbd.device", Change::NeedsRestart, read_nbd_device, show_nbd_device},
    Key{"nbd.tls", Change::NeedsRestart,
        [](In in, Settings& s) { s.nbd.tls = read_tls(in); },
        show_tls},
    Key{"nbd.insecure", Change::NeedsRestart,
        [](In in, Settings& s) { s.nbd.insecure = parse_switch(in.text()); },
        [](const Settings& s) { return fmt::to_string(s.nbd.insecure); }},

    Key{"ublk.enabled", Change::NeedsRestart,
        [](In in, Settings& s) { s.ublk.enabled = parse_switch(in.text()); },
        [](const Settings& s) { return fmt::to_string(s.ublk.enabled); }},
    Key{"ublk.id", Change::NeedsRestart,
        [](In in, Settings& s) {
          s.ublk.id.reset();
          if (!says(in, "auto")) s.ublk.id = parse_device_number(in.text()); },
        [](const Settings& s) { return s.ublk.id ? std::to_string(*s.ublk.id) : "auto"; }},

    Key{"link", Change::NeedsRestart,
        [](In in, Settings& s) { s.link = says_off(in) ? "" : parse_path(in.text(), in.folder); },
        [](const Settings& s) { return show_optional_path(s.link); }},

    Key{"control.socket", Change::NeedsRestart,
        [](In in, Settings& s) { s.control.socket = parse_socket_path(in.text(), in.folder); },
        [](const Settings& s) { return s.control.socket; }},
    Key{"control.metrics", Change::NeedsRestart,
        [](In in, Settings& s) {
          s.control.metrics.reset();
          if (!says_off(in)) s.control.metrics = parse_address(in.text(), in.folder); },
        [](const Settings& s) {
          return s.control.metrics ? to_string(*s.control.metrics) : "off"; }},

    Key{"workers", Change::NeedsRestart,
        [](In in, Settings& s) { s.workers = read_workers(in); },
        [](const Settings& s) { return std::to_string(s.workers); }},

    Key{"log.level", Change::Live,
        [](In in, Settings& s) { s.log_level = read_log_level(in); },
        [](const Settings& s) { return s.log_level; }},
};
// clang-format on

}  // namespace

std::string_view KeyInput::text() const {
  if (node.kind == Node::Kind::Scalar) return trim_blanks(node.text);
  if (node.kind == Node::Kind::Empty) throw ValueError("no value (give one, or remove the key)");
  throw ValueError(node.kind == Node::Kind::List
                       ? "a list where one value belongs (give one value)"
                       : "keys where one value belongs (check the colons and the indentation)");
}

std::span<const Key> config_keys() { return kKeys; }

unsigned automatic_workers() {
  static const unsigned workers = std::min(usable_cpus(), kMaxAutomaticWorkers);
  return workers;
}

std::string_view to_string(WriteOrder order) {
  return kWriteOrderNames.at(static_cast<std::size_t>(order));
}

std::string_view to_string(Mode mode) { return kModeNames.at(static_cast<std::size_t>(mode)); }

}  // namespace blkcache
