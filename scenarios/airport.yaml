# A day of Doppler crossovers at an airport, ranked by the smoothed error that each can cause.
name: airport
seed: 1

# For your own airport, change `source`, `start` and `site`.
constellation:
  source: do229                  # the 24 satellites of RTCA DO-229, built in
  # source: current.alm          # or a YUMA, SEM, RINEX navigation, SP3, TLE or OMM file, found from this folder
  # source: nav/*.rnx.gz         # or several, to be joined
  # systems: [gps, sbas, qzss]   # SBAS and QZSS satellites in those files interfere too
  # ghosts: [13]                 # these transmit and are not tracked, as unhealthy satellites do by default
start: {week: 703, tow_s: 0}     # GPS time
# start: 2016-03-02T00:00:00Z    # or UTC, within the dates of your orbit file
duration_s: 86400

site:
  lat_deg: 39.21                 # near Athens, Ohio
  lon_deg: -82.23
  height_m: 230                  # above the WGS-84 ellipsoid
  mask_deg: 5

# An illustrative layout: offsets from the site, or surveyed lat_deg, lon_deg and height_m.
receivers:
  rr1: {east_m: 0, north_m: 0}
  rr2: {east_m: 140, north_m: 30}
  rr3: {east_m: 110, north_m: 170}
  rr4: {east_m: -40, north_m: 130}

signals:
  # The power difference sets the size of the error, so give your own antenna. The default is an illustrative one.
  # antenna: {5: -8, 15: -3, 30: -1, 60: 0, 90: -1}      # dB by elevation, or the name of a CSV file
  # power_offset_db: {5: 1.5}                            # by PRN
  # flex_power: [{prns: [1, 3, 6], gain_db: 2.5, from_s: 3600, to_s: 10800}]
  bandwidth_hz: 20e6             # two-sided
  # The atmosphere moves slow events a little. All four act in the follow-up scenarios of the worst events.
  ionosphere: true
  troposphere: true
  multipath: true
  receiver_clocks: true

tracking: {spacing_chips: 0.1}
monitors: {smoothing_s: 30}
requirement: {bound_m: 1.6}

studies:
  crossovers:
    worst: 10                    # listed in the summary, each with a scenario that simulates it
    # max_line_khz: 0            # only the 0 kHz line
