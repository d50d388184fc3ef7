#include "daemon/cache/tuning/advisor.hpp"

#include "daemon/log/log.hpp"

namespace blkcache {

bool Advisor::try_absorb(std::span<const SampleBatch> batches) {
  if (!mutex_.try_lock()) return false;
  for (const SampleBatch& batch : batches) absorb(batch);
  mutex_.unlock();
  return true;
}

void Advisor::absorb(const SampleBatch& batch) {
  if (!shadows_) return;
  const auto began = time_.now();
  shadows_->absorb(batch);
  if (proposal_locked()) has_proposal.signal();
  if (const auto next = shifts_.note_work(batch.samples().size(), began, time_.now())) {
    next_shift_ = *next;
  }
}

void Advisor::follow(const CacheSettings& settings, const PolicySpec& active) {
  const std::uint64_t capacity = settings.size_bytes / settings.block_size;
  const Lock lock(mutex_);
  followed_by_auto_ = is_auto(settings.policy) ? std::optional(active) : std::nullopt;
  try {
    if (!settings.shadows) {
      shadows_.reset();
    } else if (shadows_ && shadows_->capacity() == capacity) {
      shadows_->follow(settings.policy, active);
    } else {
      shadows_.emplace(capacity, settings.policy, active);
      shifts_ = {};
      next_shift_ = ShadowShifts::Time();
    }
  } catch (const std::bad_alloc&) {
    shadows_.reset();
    log::warn("not enough memory for the shadow caches; they are off until the next reload");
  }
  share_ = shadows_ ? shadows_->tuner().share() : AddressShare();
}

PolicySpec Advisor::cheapest() const {
  const Lock lock(mutex_);
  return shadows_ ? shadows_->tuner().cheapest() : Auto::candidates().front();
}

std::optional<Tuner::Proposal> Advisor::proposal() const {
  const Lock lock(mutex_);
  return proposal_locked();
}

std::optional<Tuner::Proposal> Advisor::proposal_locked() const {
  if (!shadows_ || !followed_by_auto_) return std::nullopt;
  return shadows_->tuner().better_than(*followed_by_auto_);
}

std::optional<Forecast> Advisor::forecast() const {
  const Lock lock(mutex_);
  return shadows_ ? std::optional(shadows_->forecast()) : std::nullopt;
}

}  // namespace blkcache
