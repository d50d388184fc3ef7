#pragma once

#include <cstdint>
#include <vector>

#include "daemon/async/wait_group.hpp"
#include "daemon/frontends/ublk/request_buffers.hpp"
#include "daemon/frontends/ublk/tags.hpp"
#include "daemon/worker/worker.hpp"

namespace blkcache::ublk {

// Serves one of a device's queues. Make, use and destroy it on its worker.
//
// From Linux 6.5 we copy a request's data ourselves. An older driver copies it: a write's when we
// ask for it, and a read's when we commit.
class Queue final : private Watcher {
 public:
  Queue(Worker& worker, int char_device, const ublksrv_ctrl_dev_info& info, std::uint16_t index,
        Encoding encoding);
  ~Queue();

  // Ends once the device has been stopped and the driver has given back every tag.
  auto retired() { return live_tags_.all_done(); }

 private:
  void on_ready(std::uint32_t events) override;
  void on_turn_end() override;

  void take_news();
  void admit(std::uint16_t tag);
  Detached carry_on_next_turn();
  void start(std::uint16_t tag);
  void serve(std::uint16_t tag);
  Detached finish(std::uint16_t tag, Request request);
  void answer(std::uint16_t tag, const Request& request);
  void commit(std::uint16_t tag, int error);
  bool submit();
  void release_buffer(std::uint16_t tag);

  Worker& worker_;
  RequestBuffers buffers_;
  Tags tags_;
  WaitGroup live_tags_;
  std::vector<std::uint16_t> waiting_;   // for a buffer, oldest first
  std::vector<std::uint16_t> answered_;  // whose borrowed buffers the next submit may read
  bool has_missed_ = false;              // in this turn
};

}  // namespace blkcache::ublk
