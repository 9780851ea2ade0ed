# Where to put four reference receivers: a planned layout judged over a day, and better ones searched for.
name: siting
seed: 1

# For your own airport, change `source`, `start`, `site`, `receivers` and the polygons.
constellation:
  source: do229                  # the 24 satellites of RTCA DO-229; or an almanac, such as current.alm
start: {week: 703, tow_s: 0}     # GPS time; or UTC, such as 2016-03-02T00:00:00Z
duration_s: 86400                # the geometry repeats daily, so take a day at least

# The site of the paper's event, at the latitude fitted to it. Offsets and polygons are metres from here.
site: {lat_deg: -25.1017, lon_deg: 2.0, height_m: 0, mask_deg: 5}

# The layout to judge: an illustrative row beside an east-west runway. Surveyed lat_deg and lon_deg work too.
receivers:
  rr1: {east_m: -225, north_m: 200}
  rr2: {east_m: -75, north_m: 200}
  rr3: {east_m: 75, north_m: 200}
  rr4: {east_m: 225, north_m: 200}

signals:
  cn0_dbhz: {3: 41.3, 13: 51.3}  # the paper's 10 dB, as an illustrative threat
  # antenna: {5: -8, 15: -3, 30: -1, 60: 0, 90: -1}   # your own, in dB by elevation: it sets the power differences

monitors:
  b_value: {k: 5, sigma_m: 0.2}  # illustrative; sigma_m may be a ground accuracy designator: A, B or C
requirement: {bound_m: 1.6}

studies:
  blind_spot:                    # one receiver at the site and one carried round it, through every event
    baseline_m: [100, 200, 400]
    step_deg: 2
  siting:
    optimize:                    # leave this out to judge `receivers` alone
      receivers: 4               # in all, the fixed ones included
      fixed: [rr1]               # already built
      allowed: [[-600, -350], [500, -350], [600, 100], [600, 450], [-300, 450], [-600, 250]]
      # allowed: boundary.geojson                     # or GeoJSON, or a list of polygons and files
      keep_out:
        - [[-700, -75], [700, -75], [700, 75], [-700, 75]]       # the runway strip
        - [[250, 250], [600, 250], [600, 450], [250, 450]]       # the apron
      clearance_m: 30            # from anything in keep_out
      min_separation_m: 100
      failures: 0                # 1 minimises the error with any one receiver failed
      layouts: 3                 # each comes with a scenario of its own
