#pragma once

#include "daemon/layers/journal/core/medium.hpp"
#include "daemon/layers/journal/format/label.hpp"

namespace blkcache::journal {

// The journal's device: its label, and its log by position. Calls return 0 or an errno value.
class Ring {
 public:
  explicit Ring(Medium& device) : device_(device) {}

  const Thread& thread() const { return device_.thread(); }
  // As last read, or written with success.
  const Label& label() const { return label_; }
  bool has_banner() const { return has_banner_; }

  struct LabelReading {
    int error = 0;
    LabelFinding finding = LabelFinding::Foreign;
  };
  Task<LabelReading> read_label();
  // Both copies are stable when it returns, so damage to one never brings back an older tail. A
  // power cut leaves the old label or the new. It sets the counter itself.
  Task<int> write_label(Label label);
  Task<int> write_banner();

  // In whole units, and at most the ring's size.
  Task<int> read(Position position, std::span<std::byte> bytes) {
    return transfer(IoKind::Read, position, bytes);
  }
  Task<int> write(Position position, std::span<std::byte> bytes) {
    return transfer(IoKind::Write, position, bytes);
  }
  Task<int> sync() { return device_.run(IoKind::Sync); }

 private:
  Task<int> transfer(IoKind kind, Position position, std::span<std::byte> bytes);

  Medium& device_;
  Label label_;
  bool has_banner_ = false;
  std::uint64_t counter_ = 0;
  std::size_t weaker_copy_ = 0;  // the one to write first, while the other stands
};

}  // namespace blkcache::journal
