#include "tools/cli/setup/recovery.hpp"

#include <fmt/core.h>

#include "tools/cli/journal/subject.hpp"

namespace blkcache::setup {
namespace {

std::vector<journal::Note> notes_of(const std::string& store) {
  return journal::notes_about(journal::whereabouts_of({.path = store}));
}

// Nor is there anything to recover from what the daemon has refused to take for its journal.
bool holds_data(const journal::OfflineJournal* found) {
  return found != nullptr && found->survey().state != journal::Survey::State::Empty &&
         found->survey().state != journal::Survey::State::Foreign;
}

void recover_journal(const std::string& store, const std::string& path) {
  const JournalOptions options{.action = "recover", .journal = path, .backing = store};
  std::optional<std::uint64_t> generation;
  {
    JournalSubject subject(options, true);
    const journal::OfflineJournal* const found = subject.journal();
    if (!subject.is_noted() && !holds_data(found)) return;
    if (holds_data(found) && found->has_label()) generation = found->label().generation;
  }
  run_journal(options);
  if (generation) journal::forget_note(*generation);  // it names the old place of a moved journal
}

}  // namespace

void recover_store(const std::string& store, const std::string& configured) {
  if (!configured.empty()) recover_journal(store, configured);
  for (const journal::Note& note : notes_of(store)) {
    try {
      recover_journal(store, note.journal_path);
    } catch (const std::exception& error) {
      throw std::runtime_error(fmt::format(
          "a crash has left data of {} in a journal that cannot be replayed: {}. Set journal.path "
          "to where it is now, or give its data up with `blkcache journal discard --force`",
          store, error.what()));
    }
  }
}

bool awaits_recovery(const std::string& store) { return !notes_of(store).empty(); }

}  // namespace blkcache::setup
