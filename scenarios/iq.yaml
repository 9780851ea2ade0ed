# The paper's event again, this time synthesised as samples and tracked by the batch receiver.
# 80 s around the crossover, in a narrow band, keep it under a minute.
name: iq
seed: 1

constellation:
  source: do229
start: {week: 703, tow_s: 20990.895}
duration_s: 600
warmup_s: 200                    # simulated before `from_s`, so that the filters have settled

# This latitude is FITTED, to put the crossover at the paper's time.
site: {lat_deg: -25.1017, lon_deg: 2.0, height_m: 0, mask_deg: 5}
receivers:
  north200: {east_m: 0, north_m: 200}

signals:
  cn0_dbhz: {3: 41.3, 13: 51.3}
  nav_data: lnav
  bandwidth_hz: 5e6              # the paper's front end has 20e6; a narrower band gives larger errors
tracking: {spacing_chips: 0.1, integration_s: 0.02, loop_bandwidth_hz: 0.5}

studies:
  iq:
    pair: [3, 13]
    code_offset_chips: worst
    carrier_phase_deg: worst
    from_s: 420
    to_s: 500
    sample_rate_hz: 5e6          # complex; at least the bandwidth. The work grows with it.
    monitors: [fdcc, fdcc_policy]
    # sigmf: {path: crossover, datatype: ci8, from_s: 440, to_s: 460}    # also write 200 MB of the samples
