# Is my airport safe from self-interference, with which monitor, and what will that monitor cost?
# Change the lines under 1 to 4, and run it. Then `simcore report` lists the defaults that the answer still rests on.
name: my_airport
seed: 1

# 1. Your almanac, and a day within a week or so of its date.
constellation:
  source: do229                  # the 24 satellites of RTCA DO-229, built in; the real sky has more
  # source: current.alm          # or your YUMA or SEM almanac, or RINEX navigation file, found from this folder
start: {week: 703, tow_s: 0}     # GPS time
# start: 2024-01-01              # or a UTC date, to go with your file
duration_s: 86400                # the geometry nearly repeats each day

# 2. Your airport. This one is near Athens, Ohio. The height is above the WGS-84 ellipsoid.
site: {lat_deg: 39.21, lon_deg: -82.23, height_m: 230, mask_deg: 5}

# 3. Your reference receivers: metres from the site, or surveyed lat_deg, lon_deg and height_m. These are illustrative.
receivers:
  rr1: {east_m: 0, north_m: 0}
  rr2: {east_m: 140, north_m: 30}
  rr3: {east_m: 110, north_m: 170}
  rr4: {east_m: -40, north_m: 130}

# 4. Your hardware. The antenna matters most, since it sets how much stronger one satellite is than another.
signals:
  # antenna: {5: -8, 15: -3, 30: -1, 60: 0, 90: -1}    # dB by elevation, or a file; the default is illustrative
  bandwidth_hz: 20e6             # of the front end, two-sided
  multipath: true
tracking: {spacing_chips: 0.1}   # early to late

# The requirement is GAST-D's by default: no error past 1.6 m without an alert in 2 s, but for a risk of 1e-9.
studies:
  integrity:
    monitors: [fdcc_latched, screening_all_codes, predicted_all_codes]
    trials: 0                    # the verdict comes from a bound; trials add what usually happens
    survey_s: 7200               # time simulated to measure the cost; 86400 narrows its interval, and takes minutes
