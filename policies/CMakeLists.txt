blkcache_part(policies
  FOLDERS containers density tuning
  SOURCES cache_model.cpp density/reuse_odds.cpp did_you_mean.cpp next_uses.cpp registry.cpp
          tuning/forecaster.cpp tuning/tuner.cpp)
