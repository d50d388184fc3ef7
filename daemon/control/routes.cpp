#include "daemon/control/routes.hpp"

#include <algorithm>
#include <array>
#include <exception>

#include "config/text.hpp"
#include "daemon/control/json.hpp"
#include "daemon/control/prometheus.hpp"

namespace blkcache {
namespace {

using SendReply = std::function<void(HttpReply)>;

Controller::Done reply_when_done(const SendReply& reply) {
  return [reply](const ControlResult& result) {
    if (result.status == ControlResult::Status::Ok)
      reply({.body = success_json(result.notes)});
    else
      reply(error_reply(result.status == ControlResult::Status::BadRequest ? 400 : 500,
                        result.message));
  };
}

void start_capture(Controller& daemon, const SendReply& reply) {
  RequestLog& log = daemon.request_log();
  if (log.is_recording())
    reply(error_reply(409, "a trace is being recorded already (only one can be at a time)"));
  else
    reply({.content_type = "text/plain", .capture = std::make_shared<Capture>(log)});
}

struct Route {
  std::string_view method;
  std::string_view path;
  void (*serve)(Controller&, const SendReply&);
  ControlAccess needs = ControlAccess::Full;

  bool is_open_to(ControlAccess access) const {
    return access == ControlAccess::Full || needs == ControlAccess::ReadOnly;
  }
};

constexpr std::array kRoutes{
    Route{"GET", "/stats",
          [](Controller& daemon, const SendReply& reply) {
            reply({.body = stats_json(daemon.stats())});
          },
          ControlAccess::ReadOnly},
    Route{"GET", "/metrics",
          [](Controller& daemon, const SendReply& reply) {
            reply({.body = prometheus_text(daemon.stats()), .content_type = kPrometheusType});
          },
          ControlAccess::ReadOnly},
    Route{"GET", "/advice",
          [](Controller& daemon, const SendReply& reply) {
            reply({.body = advice_json(daemon.advice())});
          },
          ControlAccess::ReadOnly},
    Route{"GET", "/trace", start_capture},
    Route{
        "POST", "/reload",
        [](Controller& daemon, const SendReply& reply) { daemon.reload(reply_when_done(reply)); }},
    Route{"POST", "/flush",
          [](Controller& daemon, const SendReply& reply) { daemon.flush(reply_when_done(reply)); }},
};

HttpReply not_found(std::string_view path, ControlAccess access) {
  std::string known;
  for (const Route& route : kRoutes) {
    if (!route.is_open_to(access)) continue;
    known.append(known.empty() ? "" : ", ").append(route.method).append(" ").append(route.path);
  }
  return error_reply(404, "no route " + in_quotes(path) + " (try " + known + ")");
}

HttpReply wrong_method(const Route& route) {
  const std::string method(route.method);
  HttpReply reply =
      error_reply(405, "wrong method for " + std::string(route.path) + " (use " + method + ")");
  reply.allow = method == "GET" ? "GET, HEAD" : method;
  return reply;
}

}  // namespace

HttpReply error_reply(unsigned status, const std::string& message) {
  return {.status = status, .body = error_json(message)};
}

void route_request(Controller& controller, ControlAccess access, std::string_view method,
                   std::string_view target, const SendReply& reply) {
  const std::string_view path = target.substr(0, target.find('?'));
  const auto* route = std::ranges::find(kRoutes, path, &Route::path);
  if (route == kRoutes.end()) {
    reply(not_found(path, access));
  } else if (!route->is_open_to(access)) {
    reply(error_reply(403, "this listener is read-only (use the control socket)"));
  } else if (route->method != (method == "HEAD" ? "GET" : method)) {
    reply(wrong_method(*route));
  } else {
    try {
      route->serve(controller, reply);
    } catch (const std::exception& error) {
      reply(error_reply(500, error.what()));
    }
  }
}

}  // namespace blkcache
