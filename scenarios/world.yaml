# The worst places on Earth for a day: maps of crossovers and their envelope, and the worst events, ready to simulate.
name: world

constellation:
  source: do229                  # the 24 satellites of RTCA DO-229, built in
  # source: current.alm          # or your own orbit file, found from this folder
start: {week: 703, tow_s: 0}     # GPS time; or UTC, such as 2016-03-02T00:00:00Z
duration_s: 86400

# A `world` study needs no site. These set the size of the errors:
signals:
  bandwidth_hz: 20e6             # two-sided
  # antenna: {5: -8, 15: -3, 30: -1, 60: 0, 90: -1}      # dB by elevation; the default is an illustrative antenna
tracking: {spacing_chips: 0.1}
monitors: {smoothing_s: 30}

studies:
  world:
    step_deg: 5                  # 2,664 sites, for under 4 CPU-minutes; 1 degree is 65,160
    mask_deg: 5
    worst: 10                    # events to list
    # lat_deg: [-30, -20]        # a region: south and north,
    # lon_deg: [-3, 7]           # then west and east
