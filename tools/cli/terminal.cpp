#include "tools/cli/terminal.hpp"

#define NCURSES_NOMACROS
#include <curses.h>
#include <langinfo.h>
#include <unistd.h>

#include <algorithm>
#include <clocale>
#include <csignal>
#include <string_view>

namespace blkcache {
namespace {

constexpr short kAlarmColours = 1;

volatile std::sig_atomic_t asked_to_quit = 0;

attr_t attributes_of(ScreenLine::Look look) {
  if (look == ScreenLine::Look::Plain) return A_NORMAL;
  if (look == ScreenLine::Look::Heading) return A_BOLD;
  return A_BOLD | (has_colors() ? COLOR_PAIR(kAlarmColours) : A_REVERSE);
}

}  // namespace

// NOLINTBEGIN(concurrency-mt-unsafe): there is one thread
bool can_show_unicode() {
  std::setlocale(LC_CTYPE, "");
  return std::string_view(::nl_langinfo(CODESET)) == "UTF-8";
}
// NOLINTEND(concurrency-mt-unsafe)

std::unique_ptr<Terminal> Terminal::open() {
  if (::isatty(STDIN_FILENO) == 0 || ::isatty(STDOUT_FILENO) == 0) return nullptr;
  can_show_unicode();  // curses reads the locale as it starts
  SCREEN* const screen = ::newterm(nullptr, stdout, stdin);
  if (screen == nullptr) return nullptr;
  auto terminal = std::make_unique<Terminal>(screen);
  return ::tigetstr("cup") != nullptr ? std::move(terminal) : nullptr;
}

Terminal::Terminal(::screen* screen) : screen_(screen) {
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    std::signal(signal, [](int /*signal*/) { asked_to_quit = 1; });
  }
  ::cbreak();
  ::noecho();
  ::curs_set(0);
  if (::has_colors()) {
    ::start_color();
    ::use_default_colors();
    ::init_pair(kAlarmColours, COLOR_RED, -1);
  }
}

Terminal::~Terminal() {
  ::endwin();
  ::delscreen(screen_);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) std::signal(signal, SIG_DFL);
}

ScreenShape Terminal::shape() const {
  return {static_cast<std::size_t>(::getmaxx(stdscr)), static_cast<std::size_t>(::getmaxy(stdscr)),
          can_show_unicode()};
}

void Terminal::show(const std::vector<ScreenLine>& lines) {
  ::werase(stdscr);
  int row = 0;
  for (const ScreenLine& line : lines) {
    ::wattrset(stdscr, static_cast<int>(attributes_of(line.look)));
    ::mvwaddstr(stdscr, row++, 0, line.text.c_str());
  }
  ::wrefresh(stdscr);
}

Terminal::Input Terminal::wait_until(std::chrono::steady_clock::time_point deadline) {
  using std::chrono::milliseconds;
  constexpr milliseconds kSignalDelay(200);  // curses goes on waiting through a signal
  while (asked_to_quit == 0) {
    const auto left = std::chrono::ceil<milliseconds>(deadline - std::chrono::steady_clock::now());
    ::wtimeout(stdscr, static_cast<int>(std::clamp(left, milliseconds(0), kSignalDelay).count()));
    const int key = ::wgetch(stdscr);
    if (key == 'q' || key == 'Q') break;
    if (key == KEY_RESIZE) return Input::Resize;
    if (left.count() <= 0) return Input::Timeout;
  }
  return Input::Quit;
}

}  // namespace blkcache
