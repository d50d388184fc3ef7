# A library of its own, because tests are built without optimisation and this has to be fast.
blkcache_part(cache_simulation
  SOURCES exposure.cpp fake_store.cpp faults.cpp journal_trial.cpp model.cpp reboot.cpp
          rig.cpp scenario.cpp simulation.cpp
          simulation_verdicts.cpp
  USES cache journal_core tier
  PRIVATE logging)

blkcache_test(cache_test
  SOURCES benefit_test.cpp cleaner_test.cpp dirty_ledger_test.cpp durability_test.cpp
          journal_test.cpp scarce_memory.cpp serving_test.cpp shadow_shifts_test.cpp
          simulation_test.cpp store_trouble_test.cpp tier_test.cpp warming_test.cpp
  USES cache_frames cache_simulation cache_tuning metering)
set_source_files_properties(scarce_memory.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
