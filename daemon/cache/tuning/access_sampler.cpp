#include "daemon/cache/tuning/access_sampler.hpp"

namespace blkcache {

void AccessSampler::sample(const Request& request, ModeRules mode, std::chrono::nanoseconds now) {
  const AddressShare share = advisor_.share(now);
  if (share.is_empty()) return;
  const auto pass_on_if = [&](bool is_full) {
    if (is_full) pass_on();
  };
  const Command command = request.command;
  if (command == Command::Flush) {
    if (mode.honours_flush() && !mode.defers_flush()) pass_on_if(batch().add_flush());
  } else if (command == Command::Trim || command == Command::Zero) {
    const BlockRange blocks = geometry_.covered_by(request.offset, request.length);
    if (!blocks.empty()) pass_on_if(batch().add_trim(blocks.first, blocks.size()));
  } else if (command != Command::FindHoles && request.may_admit && request.length > 0) {
    const BlockRange blocks = geometry_.touched_by(request.offset, request.length);
    // What is written through is never written back.
    const bool dirties = command == Command::Write &&
                         mode.reach_of_change(request.fua && !mode.defers_flush()) == Reach::Ram;
    for (BlockId block = blocks.first; block < blocks.end; ++block) {
      pass_on_if(batch().add_access(share, block, dirties ? Op::Write : Op::Read));
    }
  }
}

// If the shadows cannot keep up, they go without.
void AccessSampler::pass_on() {
  const auto full = std::span(batches_).first(++full_batches_);
  if (!advisor_.try_absorb(full) && full.size() < batches_.size()) return;
  for (SampleBatch& each : full) each.clear();
  full_batches_ = 0;
}

}  // namespace blkcache
