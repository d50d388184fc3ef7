find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)

blkcache_part(sim
  SOURCES command.cpp footprint.cpp journal_plan.cpp plan.cpp simulated_journal.cpp
          simulated_log.cpp simulation.cpp study.cpp study_json.cpp suggestion.cpp traffic.cpp
          traffic_simulation.cpp write_back.cpp write_plan.cpp write_plot.cpp
  USES journal_core order policies trace
  PRIVATE output Threads::Threads fmt::fmt nlohmann_json::nlohmann_json)

# The report is one page, built into the program as a string.
set(report_files page.html style.css drawing.js charts.js)
foreach(file IN LISTS report_files)
  cmake_path(GET file STEM stem)
  file(READ report/${file} report_${stem})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS report/${file})
endforeach()
string(CONFIGURE "${report_page}" report_page @ONLY)
file(CONFIGURE OUTPUT generated/report_page.inc CONTENT "R\"page(@report_page@)page\"\n" @ONLY)
target_include_directories(sim PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/generated)

# They format a few rows, which is not worth the time that optimising the JSON library takes.
set_source_files_properties(study_json.cpp suggestion.cpp PROPERTIES COMPILE_OPTIONS -O0)
