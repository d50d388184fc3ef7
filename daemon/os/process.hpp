#pragma once

#include <string_view>
#include <vector>

// Settings of the whole process.
namespace blkcache {

// Call it before any thread starts, so that all inherit what it sets. It blocks the signals that
// the daemon acts on, until accept_signals(). It asks the kernel to treat our threads as part of
// its own write-back, and warns of a refusal if there is to be a kernel device.
void prepare_process(bool for_kernel_device);

// Call it before any thread starts too. Loading the libraries has read megabytes of their tables
// and code that nothing will read again; whatever is needed comes back when it is touched.
void release_pages_of_loading();

// Lets this thread, and so only this one, be interrupted by those signals.
void accept_signals();

// Brings all memory in now and keeps it there, or warns that it may not. Paging in or swapping
// while the kernel waits for us to write its pages could deadlock. Of libraries whose names start
// with one of `idle_libraries`, it keeps only the pages that are touched.
void lock_memory(const std::vector<std::string_view>& idle_libraries);

}  // namespace blkcache
