#include "daemon/layers/journal/core/recovery.hpp"

#include <algorithm>

#include "backends/to_size.hpp"
#include "daemon/layers/journal/core/log_scanner.hpp"

namespace blkcache::journal {
namespace {

using State = Survey::State;

double share(std::uint64_t part, std::uint64_t whole) {
  return static_cast<double>(part) / static_cast<double>(std::max<std::uint64_t>(whole, 1));
}

}  // namespace

Recovery::Recovery(Ring& ring, std::uint64_t device_bytes, Progress progress)
    : ring_(ring), device_bytes_(device_bytes), progress_(std::move(progress)) {}

Task<Survey> Recovery::survey() {
  if (device_bytes_ < kRingOffset) co_return Survey{};
  const Ring::LabelReading reading = co_await ring_.read_label();
  if (reading.error != 0) co_return Survey{.state = State::Unreadable, .error = reading.error};
  if (reading.finding == LabelFinding::Foreign) co_return Survey{};
  if (reading.finding == LabelFinding::Damaged) co_return Survey{.state = State::NoLabel};
  if (reading.finding == LabelFinding::UnknownVersion)
    co_return Survey{.state = State::UnknownVersion};

  Survey survey{.state = State::Empty};
  if (ring_.label().in_use) {
    if (kRingOffset + ring_.label().ring_bytes > device_bytes_)
      co_return Survey{.state = State::CutShort};
    co_await read_log(survey);
  }
  // An empty journal whose start was overwritten has been put to another use.
  if (survey.state == State::Empty && !ring_.has_banner()) survey.state = State::Foreign;
  survey.was_overwritten = !ring_.has_banner();
  co_return survey;
}

Task<> Recovery::read_log(Survey& survey) {
  const Label& label = ring_.label();
  end_ = label.tail;
  witnesses_ = label.witnesses;
  const auto tell = [&](Position position) {
    progress_(Stage::Reading, share(position - label.tail, label.ring_bytes));
  };

  std::vector<Piece> uncommitted;
  LogScanner::Visitor visitor;
  visitor.on_record = [&](const Record& record, Position position) {
    if (record.kind != RecordKind::Witness) {
      uncommitted.push_back(Piece::of(record, position));
    } else if (Witness witness; record.offset == label.tail &&
                                witness.decode(record.payload.data()) &&
                                witnesses_.size() < 2 * Label::kMaxWitnesses) {
      witnesses_.push_back(witness);
    }
  };
  visitor.on_batch = [&](const BatchHeader& header) {
    tell(header.end());
    if (!header.commits) return;
    for (const Piece& piece : uncommitted) {
      index_.put(piece);
      highest_offset_ = std::max(highest_offset_, piece.end);
    }
    uncommitted.clear();
    end_ = header.end();
    ++survey.commits;
  };
  LogScanner scanner(ring_);
  const Position gap = co_await scanner.scan(scanner.limit(), visitor);
  const std::function<void(Position)> tell_of_rest = tell;
  const bool is_damaged = co_await scanner.was_synced_past(gap, tell_of_rest);

  survey.log_bytes = end_ - label.tail;
  survey.store_bytes_changed = index_.bytes_to_write();
  survey.error = scanner.error();
  survey.damage_offset = kRingOffset + gap % label.ring_bytes;
  if (survey.error != 0) {
    survey.state = State::Unreadable;
  } else if (is_damaged) {
    survey.state = State::Damaged;
  } else if (survey.store_bytes_changed > 0) {
    survey.state = State::HoldsData;
  }
}

Task<StoreCheck> Recovery::check(const Store& store) {
  using Finding = StoreCheck::Finding;
  const Label& label = ring_.label();
  // A store may have been enlarged, or given another name, but then its contents have to speak.
  const bool is_telling = std::ranges::any_of(witnesses_, &Witness::is_telling);
  if (store.size_bytes < std::max(label.store_bytes, highest_offset_) ||
      (store.size_bytes > label.store_bytes && !is_telling &&
       highest_offset_ <= label.store_bytes)) {
    co_return StoreCheck{Finding::OtherSize};
  }

  std::vector<Sighting> changed;
  int error = 0;
  for (auto witness = witnesses_.begin(); witness != witnesses_.end() && error == 0; ++witness) {
    error = co_await look_at(store, *witness, changed);
  }
  if (error == 0 && !changed.empty()) error = co_await strike_logged_versions(changed);
  if (error != 0) co_return StoreCheck{.finding = Finding::Unreadable, .error = error};
  if (!changed.empty()) co_return StoreCheck{Finding::Changed, changed.front().offset};
  const bool has_its_name = store.name.substr(0, Label::kMaxNameBytes) == label.store_name;
  co_return StoreCheck{is_telling || has_its_name ? Finding::Matches : Finding::Unproven};
}

Task<int> Recovery::look_at(const Store& store, const Witness& witness,
                            std::vector<Sighting>& changed) {
  const std::uint64_t unit = std::max(store.alignment, Witness::kSectorBytes);
  const std::uint64_t end = witness.offset + witness.length;
  if (end > store.size_bytes) {
    changed.push_back({witness.offset, 0});
    co_return 0;
  }
  const Span span{witness.offset / unit * unit,
                  std::min((end + unit - 1) / unit * unit, store.size_bytes)};
  const Buffer buffer = ring_.thread().buffers.try_take(span.size());
  if (!buffer) co_return ENOMEM;
  const int error =
      co_await store.medium.run(IoKind::Read, span.offset, span.size(), buffer.data());
  if (error != 0) co_return error;
  for (std::uint64_t sector = 0; sector < witness.sectors(); ++sector) {
    const std::uint64_t offset = witness.offset + sector * Witness::kSectorBytes;
    const std::uint32_t hash = Witness::hash(buffer.data() + (offset - span.offset));
    if (hash != witness.hashes.at(to_size(sector))) changed.push_back({offset, hash});
  }
  co_return 0;
}

// The crash may have come while the log was being applied, and any version in it may have been.
Task<int> Recovery::strike_logged_versions(std::vector<Sighting>& changed) {
  constexpr std::array<std::byte, Witness::kSectorBytes> kZeros{};
  const std::uint32_t hash_of_zeros = Witness::hash(kZeros.data());
  LogScanner::Visitor visitor;
  visitor.on_record = [&](const Record& record, Position /*position*/) {
    if (record.kind == RecordKind::Witness) return;
    std::span<const std::byte> data;
    std::erase_if(changed, [&](const Sighting& seen) {
      if (seen.offset < record.offset ||
          seen.offset + kZeros.size() > record.offset + record.length)
        return false;
      if (record.kind != RecordKind::Data) return seen.hash == hash_of_zeros;
      if (data.empty()) data = codec_.unpack(record);
      return !data.empty() &&
             seen.hash == Witness::hash(&data[to_size(seen.offset - record.offset)]);
    });
  };
  LogScanner scanner(ring_);
  co_await scanner.scan(end_, visitor);
  co_return scanner.error();
}

Task<Applier::Outcome> Recovery::replay(const Store& store) {
  // Writing past the end would make a file grow.
  if (highest_offset_ > store.size_bytes)
    co_return Applier::Outcome{.store_error = ENOSPC, .was_cut_short = true};
  // The last commit may have come out of a cache, if only the daemon crashed. A journal that cannot
  // be synced is replayed all the same.
  co_await ring_.sync();
  const std::uint64_t total = index_.bytes_to_write();
  std::uint64_t done = 0;
  const Applier::Progress tell = [&](std::uint64_t bytes) {
    done += bytes;
    progress_(Stage::Writing, share(done, total));
  };
  StoreSide side(store.medium);
  ExtentReader reader(ring_, codec_);
  Applier applier(index_, reader, side, std::max<std::uint32_t>(store.alignment, kUnitBytes), tell);
  Applier::Outcome outcome = co_await applier.run(end_);
  const int error = co_await side.sync(0);
  if (error != 0) {
    outcome.store_error = error;
    outcome.was_cut_short = true;
  }
  co_return outcome;
}

Task<int> Recovery::mark_empty() {
  Label label = ring_.label();
  label.in_use = false;
  label.ring_bytes = std::max(label.ring_bytes, kUnitBytes);
  label.tail = std::max(label.tail, end_);
  label.witnesses.clear();
  return ring_.write_label(std::move(label));
}

}  // namespace blkcache::journal
