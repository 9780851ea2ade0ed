# Does each monitor protect against the paper's event, as the interferer grows from 0 to 20 dB stronger?
name: power_sweep
seed: 1

constellation:
  source: do229
  ghosts: [13]                   # the interferer is not tracked, which `screening` and `predicted` mind
start: {week: 703, tow_s: 20990.895}
duration_s: 800
warmup_s: 200

site: {lat_deg: -25.1017, lon_deg: 2.0}      # the latitude is fitted to the paper's crossover time
receivers:
  north200: {north_m: 200}
  north400: {north_m: 400}
signals:
  cn0_dbhz: {3: 41.3, 13: 51.3}

studies:
  integrity:
    pair: [3, 13]
    power_difference_db: [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20]
    trials: 400                  # at each power difference
    # Code offset, carrier phases, data bits and their timing, and noise are drawn afresh in each trial.
    # To pin one: `code_offset_chips: worst`, `frame_offset_s: 0`, `pinned: [noise]`.
