title: "He (2005), Example 6.2: four customer types"

model:
  kind: discrete_marked
  arrivals:
    D0: [[0.1, 0.3, 0], [0.2, 0.4, 0.1], [0.1, 0, 0.6]]
    streams:
      - {customers: [1], D: [[0, 0, 0], [0, 0, 0], [0, 0, 0.3]]}
      - {customers: [2], D: [[0.1, 0.1, 0], [0, 0, 0], [0, 0, 0]]}
      - {customers: [3], D: [[0.05, 0.35, 0], [0.1, 0, 0], [0, 0, 0]]}
      - {customers: [4], D: [[0, 0, 0], [0.1, 0.1, 0], [0, 0, 0]]}
  service:
    1: {phase_type: {alpha: [1], T: [[0.1]]}}
    2:
      phase_type:
        alpha: [0.1, 0.1, 0.7, 0.1]
        T: [[0, 0.2, 0, 0], [0.1, 0.1, 0, 0], [0, 0.1, 0.5, 0.1], [0.4, 0, 0, 0]]
    3: {phase_type: {alpha: [0.1, 0.9], T: [[0.5, 0.1], [0.6, 0]]}}
    4: {phase_type: {alpha: [1, 0], T: [[0, 0.8], [0.5, 0.1]]}}

measures:
  load: {of: load}
  v: {of: workload, label: v, statistics: &law [mean, {pmf: {from: 0, to: 40}}]}
  w: {of: batch_waiting_time, label: w, statistics: *law}
  by_type: {of: waiting_time, by: customer, label: "w_{group}", statistics: *law}
  age: {of: generalized_age, statistics: {pmf: {from: -12, to: 40}}}

simulate: {customers: 2e7}

tables:
  table_1:
    caption: The laws of the workload v, of any batch's wait w, and of each type's wait.
    select: {measure: [v, w, by_type], statistic: pmf, at: [0, 1, 2, 3, 4, 5, 6, 7]}
    corner: n
    rows: "P{{label} = n}"
    columns: "{at}"
    format: .4f

figures:
  distributions:
    caption: The waiting time of each type, and the generalized age, which is negative while the server is idle.
    panels:
      - select: {measure: by_type, statistic: pmf}
        series: "Type {group}"
        style: line_points
        xlabel: Waiting time (slots)
        ylabel: Probability
        yscale: log
      - select: {measure: age}
        style: bars
        xlabel: Generalized age (slots)
        ylabel: Probability

published: ../published/he2005_example_6_2.csv
