#include "daemon/cache/requests/hole_path.hpp"

#include <algorithm>
#include <span>

#include "backends/to_size.hpp"
#include "daemon/cache/requests/abandoned.hpp"

namespace blkcache {
namespace {

constexpr std::size_t kMaxExtents = 4096;

// Builds the answer from left to right; what is not named a hole is data.
class ExtentList {
 public:
  explicit ExtentList(Request& request) : extents_(*request.extents), position_(request.offset) {}

  void extend_to(std::uint64_t end, bool is_hole) {
    if (end <= position_) return;
    if (extents_.empty() || extents_.back().is_hole != is_hole) extents_.push_back({0, is_hole});
    extents_.back().length += end - position_;
    position_ = end;
  }

 private:
  std::vector<Extent>& extents_;
  std::uint64_t position_;
};

}  // namespace

Task<> HolePath::finish(Request& request) {
  const Geometry& geometry = store_.geometry();
  const auto permit = co_await store_.reserve_staging(geometry.max_run_blocks());
  if (give_up_if_unwanted(request)) co_return;
  const std::size_t max_extents = request.one_extent ? 1 : kMaxExtents;

  // Dirty blocks are listed first: one that is written back meanwhile is then seen at least once.
  BlockRange range = geometry.touched_by(request.offset, request.length);
  std::vector<BlockRange> dirty;
  for (BlockRange rest = range; dirty.size() < max_extents; rest.first = dirty.back().end) {
    const BlockRange run = ledger_.first_run(DirtyLedger::Which::Both, rest, rest.size());
    if (run.empty()) break;
    dirty.push_back(run);
  }
  if (dirty.size() == max_extents) range.end = dirty.back().end;
  std::uint64_t end = std::min(request.offset + request.length, geometry.offset_of(range.end));

  std::shared_ptr<const Survey> survey;
  std::span<const Hole> holes;
  if (dirty.empty() || dirty.front() != range) {
    survey = co_await survey_for(request, max_extents);
    if (!survey) co_return;
    end = std::min(end, survey->end);
    holes = {std::ranges::upper_bound(survey->holes, request.offset, {}, &Hole::end),
             survey->holes.end()};
  }

  ExtentList list(request);
  auto run = dirty.begin();
  for (const Hole& hole : holes) {
    if (hole.offset >= end || request.extents->size() > max_extents) break;
    const std::uint64_t hole_end = std::min(hole.end, end);
    list.extend_to(hole.offset, false);
    for (; run != dirty.end() && geometry.offset_of(run->first) < hole_end; ++run) {
      list.extend_to(geometry.offset_of(run->first), true);
      list.extend_to(std::min(geometry.offset_of(run->end), end), false);
    }
    list.extend_to(hole_end, true);
  }
  list.extend_to(end, false);
  if (request.extents->size() > max_extents) request.extents->resize(max_extents);
}

Task<std::shared_ptr<const HolePath::Survey>> HolePath::survey_for(Request& request,
                                                                   std::size_t max_extents) {
  const Geometry& geometry = store_.geometry();
  const std::uint64_t changes = store_.gate().changes;
  if (request.one_extent && last_ && last_->store_changes == changes &&
      request.offset >= last_->offset && request.offset <= last_->end) {
    if (request.offset < last_->end) co_return last_;
    max_extents = std::min(2 * last_->max_extents, kMaxExtents);
  }

  const auto survey = std::make_shared<Survey>();
  const BlockRange range = geometry.touched_by(request.offset, request.length);
  StoreBatch batch(store_);
  Io& search = batch.add(IoKind::FindHoles, range);
  search.holes = &survey->holes;
  // Those that lie in the first block before the request are of no use.
  search.max_extents = to_size(max_extents + (request.offset % geometry.block_size() + 511) / 512);
  request.error = co_await batch.run();
  if (request.error != 0) co_return nullptr;

  survey->offset = search.offset;
  survey->end = search.offset + search.transferred;
  if (survey->end <= request.offset) survey->end = geometry.offset_of(range.first + 1);
  survey->max_extents = max_extents;
  survey->store_changes = changes;
  if (request.one_extent) last_ = survey;
  co_return survey;
}

}  // namespace blkcache
