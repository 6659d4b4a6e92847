title: "Masuyama & Takine's Example 1 on several slower servers"

model:
  parameters:
    streams: P      # both types come in the same bursts, or in independent ones (I)
    times: erlang   # the paper's means by type, the paper's fixed times, or their mean for both
    servers: 1
    g: 1
    lambda_1: 0.15
    lambda_2: 0.15
    r1: 2 * lambda_1 / g
    r2: 2 * lambda_2 / g
  arrivals:
    select: streams
    cases:
      P:
        D0: [[-r1 - r2 - 0.1, 0.1], [0.1, -0.1]]
        streams:
          - {customers: [1], D: [[r1, 0], [0, 0]], batch_size: &size {geometric: {mean: g}}}
          - {customers: [2], D: [[r2, 0], [0, 0]], batch_size: *size}
      I:
        superposition:
          - interrupted_poisson: {customers: 1, rate: r1, mean_on: 10, mean_off: 10, batch_size: *size}
          - interrupted_poisson: {customers: 2, rate: r2, mean_on: 10, mean_off: 10, batch_size: *size}
  service:
    select: times
    cases:
      erlang: {1: {erlang: {phases: 2, mean: servers}}, 2: {erlang: {phases: 2, mean: 4 * servers}}}
      by type: {1: {deterministic: servers}, 2: {deterministic: 4 * servers}}
      one time: {deterministic: 2.5 * servers}
  servers: servers

sweep:
  streams: [P, I]
  times: [erlang, one time, by type]
  servers: [1, 2, 4, 8]

measures:
  wait: {of: waiting_time, statistics: [mean, {ppf: [0.99]}]}
  sojourn: {of: sojourn_time, by: customer}
  number: {of: number_in_system}

# Two different fixed times on several servers have no exact method.
precision: 3%
time_limit: 1 min
simulate: {select: {times: [erlang, one time]}}

tables:
  waits:
    caption: Mean wait. The servers together are as fast as the paper's one.
    select: {measure: wait, statistic: mean}
    corner: Case
    rows: "{streams}, {times}"
    columns: "c = {servers}"
    format: .3f

figures:
  delays:
    caption: Case P. More and slower servers shorten the wait, and lengthen the stay.
    panels:
      - {select: {measure: wait, statistic: ppf, streams: P}, x: servers, series: "{times}",
         style: line_points, xlabel: Servers, ylabel: p99 of the wait (time units)}
      - {select: {measure: sojourn, streams: P, times: erlang}, x: servers, series: "type {group}",
         style: line_points, xlabel: Servers, ylabel: Mean sojourn time (time units)}
