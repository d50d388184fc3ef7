#include "config/load.hpp"

#include <fmt/format.h>

#include <cassert>
#include <map>

#include "config/address.hpp"
#include "config/host.hpp"
#include "config/key_lookup.hpp"
#include "config/memory_need.hpp"
#include "config/path_checks.hpp"
#include "config/store_defaults.hpp"
#include "config/store_kind.hpp"
#include "config/text.hpp"

namespace blkcache {
namespace {

// Gathers the settings, and where each came from so that a later check can point there.
class Loader {
 public:
  enum class Checks : std::uint8_t { All, StorageOnly };

  explicit Loader(const ConfigSource& source, Checks checks = Checks::All)
      : file_(source.file.value_or("")) {
    settings_.workers = automatic_workers();
    settings_.cache.size_bytes = default_cache_bytes();
    if (source.file) read_file();
    for (const Override& flag : source.overrides) read_flag(flag);
    check_backing();
    if (checks == Checks::StorageOnly) {
      check_files_differ();
      return;
    }
    fill_in_sockets();
    check_sizes();
    check_flash_tier();
    check_journal();
    check_locked_memory();
    check_link();
    check_exposure();
    check_addresses_differ();
    check_files_differ();
  }

  // Fills in the defaults that follow from the kind of store. `found` is from an earlier look,
  // which spares a reload from asking a store that may hang.
  void suit_store(const StoreKind& found = {}) {
    BackingSettings& backing = settings_.backing;
    if (backing.kind_given.empty()) {
      backing.kind = found.evidence.empty() ? find_store_kind(backing.path) : found;
    } else {
      backing.kind = {.name = backing.kind_given, .costs = load_costs()};
    }
    const DeviceModel& costs = backing.kind.costs;
    WriteBackSettings& writeback = settings_.writeback;
    if (!was_given("writeback.order")) writeback.order = default_order(costs);
    if (!was_given("writeback.dirty_limit"))
      writeback.dirty_limit = default_dirty_limit(writeback.order, costs);
    if (!was_given("writeback.erase_block")) {
      const std::uint64_t block = settings_.cache.block_size;
      const std::uint64_t bytes = std::clamp(costs.erase_block_bytes, block, kMaxEraseBlockBytes);
      writeback.erase_block_bytes = bytes - bytes % block;
    }
    if (!settings_.cache.sets_write_cost) weigh_writes(settings_.cache.policy, costs);
  }

  const Settings& settings() const { return settings_; }
  const std::vector<std::string>& masked_values() const { return masked_values_; }
  bool was_given(std::string_view key) const {
    return lines_.contains(key) || flags_.contains(key);
  }

  [[noreturn]] void refuse(std::string_view key, std::string_view message) const {
    const std::string origin = origin_of(key);
    throw ConfigError(fmt::format("{}{}{}: {}", origin, origin.empty() ? "" : ": ", key, message));
  }

 private:
  std::string origin_of(std::string_view key) const {
    if (flags_.contains(key)) return flags_.at(key);
    if (lines_.contains(key)) return fmt::format("{}:{}", file_, lines_.at(key));
    return file_;
  }

  [[noreturn]] void refuse_at(int line, std::string_view name, std::string_view message) const {
    throw ConfigError(file_, line, fmt::format("{}: {}", printable(name), message));
  }

  void read_file() {
    if (file_.empty()) throw ConfigError("--config: the path is empty (name a YAML file)");
    const Node root = read_document(file_);
    if (root.kind == Node::Kind::Empty) return;
    if (root.kind != Node::Kind::Map)
      throw ConfigError(file_, root.line, "no keys here (write lines of the form key: value)");
    for (const Node& entry : root.children) {
      if (keys_in_section(entry.key).empty())
        read_entry(entry.key, entry);
      else
        read_section(entry);
    }
  }

  void read_section(const Node& section) {
    if (section.kind == Node::Kind::Scalar || section.kind == Node::Kind::List)
      refuse_at(section.line, section.key,
                fmt::format("a section takes keys, not a value (below it, indented, write "
                            "key: value for any of {})",
                            fmt::join(keys_in_section(section.key), ", ")));
    for (const Node& entry : section.children) read_entry(section.key + '.' + entry.key, entry);
  }

  void read_entry(const std::string& name, const Node& node) {
    const Key* key = find_key(name);
    if (key == nullptr) refuse_at(node.line, name, unknown_key_message(name));
    if (const auto [first, is_new] = lines_.emplace(key->name, node.line); !is_new)
      refuse_at(node.line, key->name, duplicate_key_message(first->second));
    try {
      key->read({node, std::filesystem::path(file_).parent_path()}, settings_);
    } catch (const EntryError& error) {
      refuse_at(error.line, key->name, error.what());
    } catch (const ValueError& error) {
      refuse(key->name, error.what());
    }
  }

  void read_flag(const Override& flag) {
    const Key* key = find_key(flag.key);
    assert(key != nullptr);
    Node list{.kind = Node::Kind::List};
    for (const std::string& value : flag.values)
      list.children.push_back({.kind = Node::Kind::Scalar, .text = value});

    const std::string origin = origin_of(key->name);
    const std::string before = key->show(settings_);
    flags_[key->name] = flag.flag;
    try {
      key->read({flag.values.size() == 1 ? list.children.front() : list}, settings_);
    } catch (const ValueError& error) {
      refuse(key->name, error.what());
    }
    if (const std::string after = key->show(settings_);
        lines_.contains(key->name) && after != before)
      masked_values_.push_back(fmt::format("{}: {}: {} has no effect, because {} sets it to {}",
                                           origin, key->name, before, flag.flag, after));
  }

  DeviceModel load_costs() const {
    try {
      return DeviceModel::load(settings_.backing.kind_given);
    } catch (const ValueError& error) {
      refuse("backing.kind", error.what());
    }
  }

  std::string default_socket(std::string_view key, std::string_view name) const {
    try {
      return parse_socket_path(name, runtime_folder());
    } catch (const ValueError& error) {
      refuse(key, error.what());
    }
  }

  void fill_in_sockets() {
    if (settings_.nbd.listen.empty() && !settings_.has_kernel_device())
      settings_.nbd.listen = {{.path = default_socket("nbd.listen", "nbd.sock")}};
    if (settings_.control.socket.empty())
      settings_.control.socket = default_socket("control.socket", kControlSocketName);
  }

  void check_backing() const {
    if (settings_.backing.path.empty())
      refuse("backing.path",
             "not set (name the device or file to cache, with --backing or in a --config file)");
    if (is_nbd_uri(settings_.backing.path) && settings_.backing.size_bytes)
      refuse("backing.size", "an NBD server's export has its own size (remove this)");
  }

  void check_exposure() const {
    if (settings_.nbd.insecure || !settings_.nbd.tls.ca.empty()) return;
    for (const Address& address : settings_.nbd.listen) {
      if (is_local(address)) continue;
      refuse(
          "nbd.listen",
          to_string(address) +
              " is beyond loopback, and anyone there could read and write the disk (ask for "
              "client certificates with nbd.tls.ca, or accept that with insecure: true under nbd)");
    }
  }

  void check_sizes() const {
    const CacheSettings& cache = settings_.cache;
    const std::string size = format_size(cache.size_bytes);
    if (cache.size_bytes < cache.block_size)
      refuse("cache.size", fmt::format("{} is less than one block of {} (write it like 256MiB)",
                                       size, format_size(cache.block_size)));
    if (const MemoryLimit limit = memory_limit(); cache.size_bytes > limit.bytes)
      refuse("cache.size",
             fmt::format("{} is more than {}, {} (choose a smaller cache)", size,
                         limit.set_by_cgroup ? "the RAM that this process's cgroup allows"
                                             : "this machine's RAM",
                         format_size(limit.bytes)));
    if (settings_.writeback.erase_block_bytes % cache.block_size != 0)
      refuse("writeback.erase_block",
             fmt::format("{} bytes is not a whole number of blocks (use a multiple of {})",
                         settings_.writeback.erase_block_bytes, format_size(cache.block_size)));
  }

  void check_flash_tier() const {
    if (was_given("flash_tier.path")) return;
    if (settings_.flash_tier.size_bytes)
      refuse("flash_tier.size", "there is no tier (name its file or device in flash_tier.path)");
  }

  void check_journal() const {
    if (settings_.cache.mode == Mode::Deferred && !settings_.journal.is_on()) {
      refuse(
          "cache.mode",
          "deferred needs a journal (set journal.path to a file or device, which takes a restart)");
    }
    if (settings_.journal.size_bytes && !was_given("journal.path"))
      refuse("journal.size", "there is no journal (name its file or device in journal.path)");
  }

  void check_locked_memory() const {
    if (const auto cause = why_addresses_run_out(settings_)) refuse("cache.size", *cause);
    if (!settings_.has_kernel_device()) return;
    for (const MemoryLimit limit : {memory_limit(), machine_memory()}) {
      if (const auto cause = why_locking_starves(settings_, limit)) refuse("cache.size", *cause);
    }
  }

  void check_link() const {
    if (settings_.link.empty()) return;
    if (!settings_.has_kernel_device())
      refuse("link", "there is no kernel device to link to (set ublk.enabled or nbd.device)");
    if (settings_.link == settings_.backing.path)
      refuse("link", "this is the backing path (choose a new name, such as /dev/blkcache/disk)");
  }

  void check_addresses_differ() const {
    std::map<std::string, std::string_view> users;
    const auto claim = [&](std::string_view key, const Address& address) {
      const auto [first, is_new] = users.emplace(to_string(address), key);
      if (!is_new)
        refuse(key, fmt::format("{} is also {} (give each its own)", first->first, first->second));
    };
    claim("backing.path", {.path = settings_.backing.path});
    claim("control.socket", {.path = settings_.control.socket});
    for (const Address& address : settings_.nbd.listen) claim("nbd.listen", address);
    if (settings_.control.metrics) claim("control.metrics", *settings_.control.metrics);
  }

  // By whatever name, since these are written over.
  void check_files_differ() const {
    const auto keep_apart = [&](std::string_view key, const std::string& path,
                                std::string_view other_name, const std::string& other) {
      if (!path.empty() && is_same_storage(path, other))
        refuse(key, fmt::format("this is {} (give it a path of its own)", other_name));
    };
    const std::string& tier = settings_.flash_tier.path;
    keep_apart("flash_tier.path", tier, "the backing store", settings_.backing.path);
    keep_apart("flash_tier.path", tier, "the config file", file_);
    const std::string& journal = settings_.journal.path;
    keep_apart("journal.path", journal, "the backing store", settings_.backing.path);
    keep_apart("journal.path", journal, "the flash tier", tier);
    keep_apart("journal.path", journal, "the config file", file_);
    const std::string& warm_file = settings_.cache.warm_file;
    keep_apart("cache.warm_file", warm_file, "the backing store", settings_.backing.path);
    keep_apart("cache.warm_file", warm_file, "the flash tier", tier);
    keep_apart("cache.warm_file", warm_file, "the journal", journal);
    keep_apart("cache.warm_file", warm_file, "the config file", file_);
  }

  std::string file_;
  Settings settings_;
  std::map<std::string_view, int> lines_;  // by the names in the table of keys
  std::map<std::string_view, std::string> flags_;
  std::vector<std::string> masked_values_;
};

}  // namespace

Settings load_settings(const ConfigSource& source) {
  Loader loader(source);
  loader.suit_store();
  return loader.settings();
}

Settings load_written_settings(const ConfigSource& source) { return Loader(source).settings(); }

Settings load_storage_settings(const ConfigSource& source) {
  return Loader(source, Loader::Checks::StorageOnly).settings();
}

Settings load_and_check_paths(const ConfigSource& source) {
  Loader loader(source);
  loader.suit_store();
  if (const auto problem = find_path_problem(loader.settings()))
    loader.refuse(problem->key, problem->message);
  return loader.settings();
}

std::vector<std::string> doubts_about(const Settings& settings) {
  constexpr std::uint64_t kSmallestUsualDisk = 1 << 20;
  const std::optional<std::uint64_t> size = settings.backing.size_bytes;
  std::vector<std::string> doubts;
  if (auto doubt = why_memory_is_tight(settings, machine_memory())) doubts.push_back(*doubt);
  if (!size || *size >= kSmallestUsualDisk) return doubts;
  doubts.push_back(fmt::format(
      "backing.size is only {} bytes, which is very small for a disk (a number with no unit counts "
      "bytes; write it like 100MiB or 100GiB)",
      *size));
  return doubts;
}

Settings reload_settings(const ConfigSource& source, const Settings& running,
                         std::vector<std::string>* notes) {
  if (!source.file)
    throw ConfigError("there is no config file to reload (start blkcached with --config FILE)");
  Loader loader(source);
  // A default can follow from another key, so first blame a key that the file has.
  for (const bool given : {true, false}) {
    for (const Key& key : config_keys()) {
      if (key.change == Change::Live || loader.was_given(key.name) != given) continue;
      const std::string before = key.show(running);
      const std::string after = key.show(loader.settings());
      if (before == after) continue;
      if (is_nbd_uri(before) || is_nbd_uri(after))  // not shown, as a URI may hold a secret
        loader.refuse(key.name, "cannot change while running (put it back, or restart the daemon)");
      loader.refuse(key.name, fmt::format("cannot change from {} to {} while running (put it "
                                          "back, or restart the daemon)",
                                          before, after));
    }
  }
  loader.suit_store(running.backing.kind);
  if (notes == nullptr) return loader.settings();
  *notes = loader.masked_values();
  if (auto doubt = why_memory_is_tight(loader.settings(), machine_memory()))
    notes->push_back(*doubt);
  return loader.settings();
}

void create_runtime_folder(const Settings& settings) {
  create_runtime_folder_for(settings.control.socket);
  for (const Address& address : settings.nbd.listen) create_runtime_folder_for(address.path);
}

}  // namespace blkcache
